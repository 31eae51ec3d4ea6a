"""Records, pairs, their checks, and file readers."""

from torchlpv.data.record import Label, Pair, Record

__all__ = ["Label", "Pair", "Record"]
