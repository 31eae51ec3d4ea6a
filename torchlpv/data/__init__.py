"""Records, pairs, their checks, and file readers."""

from torchlpv.data.pair import Pair
from torchlpv.data.reading.channels import Channel, Contents
from torchlpv.data.reading.formats import read_channels
from torchlpv.data.reading.records import read_record, read_runs, read_signals
from torchlpv.data.reading.signals import Signals
from torchlpv.data.record import Label, Record
from torchlpv.data.screening.sensors import clipping, require_live_sensors

__all__ = [
    "Channel",
    "Contents",
    "Label",
    "Pair",
    "Record",
    "Signals",
    "clipping",
    "read_channels",
    "read_record",
    "read_runs",
    "read_signals",
    "require_live_sensors",
]
