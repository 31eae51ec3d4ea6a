"""Records, pairs, their checks, and file readers."""

from torchlpv.data.health import clipping, require_live_sensors
from torchlpv.data.pair import Pair
from torchlpv.data.reading import read_record
from torchlpv.data.record import Label, Record

__all__ = ["Label", "Pair", "Record", "clipping", "read_record", "require_live_sensors"]
