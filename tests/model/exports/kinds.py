"""The catalogue's kinds of model, and one whose input acts late and through two derivatives."""

from scripts.catalogue import model_kinds
from scripts.catalogue.model_kinds import steps_for
from tests.model import known

__all__ = ["KINDS", "model_of", "steps_for"]

KINDS = (*model_kinds.KINDS, "second_derivative")


def model_of(kind):
    if kind == "second_derivative":
        return known.linear({"y": -2.0, "dy": -1.0, "u": 1.0, "du": 0.4, "d2u": 0.2}, delays=(0.13,))
    return model_kinds.model_of(kind)
