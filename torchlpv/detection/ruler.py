"""How much a change of f moves the model's output."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchlpv.detection.cholesky import factorise
from torchlpv.detection.components import Component, Expansion
from torchlpv.detection.evidence import Choice
from torchlpv.detection.features import component_rows, whiten_all
from torchlpv.detection.weighting import Weighting

# A simpler f imitates a richer one as if it were data with noise of this share of the output.
IMITATION_NOISE = 0.01
# The forced response counts as at least this share of the output, which a ring-down after a kick needs.
LEAST_FORCED = 0.3
# Sizes in this range are measured a second time. Outside it, that would change no decision.
IN_DOUBT = (2e-3, 0.05)


class Ruler:
    """Rows whitened for white output noise have the length of the output error that they stand for.

    That leaves out each segment's free response, without which an integrator's drift would outweigh all else.
    """

    def __init__(self, weighting: Weighting) -> None:
        self.weighting, equation = weighting, weighting.equation
        self.factors = _white_factors(weighting)
        self._columns: dict[Component, Tensor] = {}
        order, signals = equation.variables.na + 1, weighting.signals
        samples = sum(segment.samples for segment in equation.segments)
        whole = float(signals[:, 0].std() * equation.scale[0]) * samples**0.5
        driven = equation.target - (weighting.coefficients * equation.signals)[:, :order].sum(1)
        forced = float(self.whitened(equation.rows(driven)).norm())
        self.output = max(forced, LEAST_FORCED * whole) if equation.variables.inputs else whole
        self.output = self.output or 1.0

    @property
    def volume(self) -> float:
        """½ log det of the whitening: what turns a likelihood of the rows into one of the output."""
        return float(sum(factor.diagonal().log().sum() for factor in self.factors))

    def whitened(self, rows: Tensor) -> Tensor:
        return whiten_all(self.factors, rows[:, None])[:, 0]

    def columns(self, components: Sequence[Component]) -> Tensor:
        if missing := [component for component in components if component not in self._columns]:
            rows = component_rows(self.weighting.equation, self.weighting.signals, missing, self.factors)
            self._columns.update(zip(missing, rows.split([c.size for c in missing], 1), strict=True))
        none = self.factors[0].new_zeros(self.weighting.equation.size, 0)
        return torch.cat([none, *(self._columns[component] for component in components)], 1)

    def distance(self, rich: Expansion, simple: Choice) -> float:
        """The share of the output that the best f made of `simple` cannot imitate of `rich`."""
        values = self.columns(rich.components) @ rich.weights
        imitation, missed, effort = self._imitate(values, simple)
        # On few rows a flexible f imitates anything, so what it needs beyond the rich one counts as missed.
        size = (missed**2 + max(effort - self._imitate(values, rich.choice)[2], 0.0)) ** 0.5
        if not IN_DOUBT[0] < size < IN_DOUBT[1]:
            return size
        # The simple f answers a force with its own dynamics, which may have lost a damping or a spring.
        weighting = self.weighting
        difference = sum(
            sign * component_rows(weighting.equation, weighting.signals, each.components, None) @ each.weights
            for sign, each in ((1, rich), (-1, imitation))
        )
        factors = _white_factors(weighting.about(imitation.gradient(weighting.points)))
        return max(
            size, float(whiten_all(factors, torch.as_tensor(difference)[:, None]).norm()) / self.output
        )

    def _imitate(self, values: Tensor, choice: Choice) -> tuple[Expansion, float, float]:
        """The fit, the share of the output that it misses, and its Occam factor as a squared share."""
        share = IMITATION_NOISE / self.weighting.equation.size**0.5
        scales = 3 * values.new_tensor([a for c, a in choice.items() for _ in range(c.size)]).exp()
        target, design = (
            values / (share * self.output),
            self.columns(list(choice)) * (scales / (share * self.output)),
        )
        factor = factorise(design.T @ design + torch.eye(len(scales)).to(design))
        unit = torch.cholesky_solve((target @ design)[:, None], factor)[:, 0]
        effort = float(unit @ unit + 2 * factor.diagonal().log().sum()) * share**2
        imitation = Expansion(tuple(choice), tuple(choice.values()), unit * scales)
        return imitation, float((target - design @ unit).norm()) * share, effort


def _white_factors(weighting: Weighting) -> list[Tensor]:
    outputs = (each.response[:, : 2 * each.transfers[0].shape[1]] for each in weighting.errors)
    return [factorise(response @ response.T) for response in outputs]
