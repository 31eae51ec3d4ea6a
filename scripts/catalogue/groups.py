"""The catalogue's groups of plants, and what each plant may be used for."""

from dataclasses import dataclass, field
from typing import Any, Literal

from scripts.catalogue import (
    awkward,
    coupled,
    formulas,
    free,
    grey_boxes,
    joint,
    measured,
    ridges,
    rigs,
    scheduled,
    servos,
    unseen,
)
from torchlpv.simulation import get_system, system_names

Use = Literal["development", "reporting"]
USES: tuple[Use, ...] = ("development", "reporting")


@dataclass(frozen=True)
class Group:
    """Plants of one kind, by name. A name means one plant only within its group."""

    development: dict[str, Any]
    reporting: dict[str, Any] = field(default_factory=dict)

    @property
    def plants(self) -> dict[str, Any]:
        return self.development | self.reporting

    def use_of(self, name: str) -> Use:
        return "development" if name in self.development else "reporting"


GROUPS = {
    "examples": Group({name: get_system(name) for name in system_names()}),
    "unseen": Group(unseen.DEVELOPMENT, unseen.REPORTING),
    "joint": Group(joint.DEVELOPMENT),
    "ridges": Group(ridges.DEVELOPMENT, ridges.REPORTING),
    "formulas": Group(formulas.DEVELOPMENT, formulas.REPORTING),
    "coupled": Group(coupled.DEVELOPMENT, coupled.REPORTING),
    "free": Group(free.DEVELOPMENT),
    "rigs": Group(rigs.DEVELOPMENT, rigs.REPORTING),
    "grey_boxes": Group(grey_boxes.DEVELOPMENT, grey_boxes.REPORTING),
    "scheduled": Group(scheduled.DEVELOPMENT, scheduled.REPORTING),
    "awkward": Group(awkward.DEVELOPMENT),
    "servos": Group(servos.DEVELOPMENT),
    "measured": Group(measured.DEVELOPMENT),
}
