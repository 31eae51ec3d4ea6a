"""Records, pairs, their checks, and file readers."""

from torchlpv.data.channels import Channel, Contents
from torchlpv.data.formats import read_channels
from torchlpv.data.health import clipping, require_live_sensors
from torchlpv.data.pair import Pair
from torchlpv.data.reading import read_record, read_signals
from torchlpv.data.record import Label, Record
from torchlpv.data.signals import Signals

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
    "read_signals",
    "require_live_sensors",
]
