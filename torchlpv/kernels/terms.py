"""The released import path of the terms that a model's `Parameters` hold."""

from torchlpv.bases import Factor, Power, Spline, Term

__all__ = ["Factor", "Power", "Spline", "Term"]
