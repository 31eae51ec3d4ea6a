"""Closed forms for a model's curves. `Result.formula` is the way in."""

from torchlpv.formulas.formula import Formula, RunnerUp

__all__ = ["Formula", "RunnerUp"]
