"""Estimators that press whole coefficients, or whole entries of the Hessian, to zero."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product
from typing import Any, ClassVar

import torch
from jaxtyping import Float
from torch import Tensor, nn

from torchlpv.equations import Equation
from torchlpv.errors import SettingError
from torchlpv.estimators.base import (
    KernelEstimator,
    names_of,
    positive_number,
    require_equation,
    whole_number,
)
from torchlpv.estimators.fit import Fit
from torchlpv.estimators.nodes import GridNodes, Nodes
from torchlpv.estimators.path import ZERO, deviations, inverse, reweight, walk
from torchlpv.estimators.reduced import Covariance, Reduced, reduce
from torchlpv.estimators.representer_basis import RepresenterBasis
from torchlpv.inference.gaussian import Posterior
from torchlpv.kernels import Kernel, VectorKernel, partials
from torchlpv.kernels.base import log_parameter
from torchlpv.qp import Solution, Solver, SparseQP, make_solver
from torchlpv.qp.problem import group_maxima
from torchlpv.structure import connected

NORMALISATIONS = ("posterior", "range", "none")


@dataclass(frozen=True, eq=False)
class Selection:
    """A selector's answer. Its entries are coefficients ("dy") and entries of their Jacobian ("y,dy")."""

    fit: Fit
    names: tuple[str, ...]  # of the entries
    peaks: Float[Tensor, " entries"]  # each one's largest magnitude over the nodes, normalised
    support: tuple[str, ...]  # the entries whose peak is above the threshold
    kept: tuple[str, ...]  # the variables whose coefficient was not pressed to zero
    blocks: tuple[tuple[str, ...], ...]  # the variables that the Jacobian's support connects
    nodes: Float[Tensor, "nodes variables"]
    problem: SparseQP  # the last one solved
    solution: Solution
    emphasis: Float[Tensor, " bounds"]  # ω: what that problem's penalties were multiplied by


@dataclass(frozen=True, eq=False)
class _Constrained(Reduced):
    basis: RepresenterBasis
    nodes: Tensor
    entries: tuple[tuple[int, ...], ...]


class Selector(KernelEstimator):
    """Minimises eᵀ W⁻¹ e + ridge ‖c‖² + Σ (penalty ω τ + elastic τ²), with τ an entry's peak at the `nodes`.

    `normalise` divides each entry by its RMS posterior deviation, or scales it by the variables' ranges as
    the paper does. ω is 1, or 1 / (τ + threshold) after each of the `reweightings`. An entry whose peak is
    below `threshold` counts as zero. The variables of each of the `groups` share their bounds, so they stay
    or go together. With a differentiable `solver`, gradients reach the kernel, the ridge and the penalties.
    """

    orders: ClassVar[tuple[int, ...]]  # 1 bounds the coefficients, and 2 their Jacobian

    def __init__(
        self,
        kernel: Kernel | VectorKernel | None = None,
        ridge: float = 1e-3,
        penalty: float | Sequence[float] = 10.0,
        *,
        nodes: Nodes | None = None,
        solver: str | Solver = "piqp",
        reweightings: int = 0,
        normalise: str = "posterior",
        groups: Sequence[Sequence[str]] = (),
        elastic: float = 0.0,
        threshold: float = ZERO,
        variables: Sequence[str] | None = None,
        rank: int | None = None,
        inducing: int | None = None,
    ) -> None:
        super().__init__(kernel, ridge, variables, rank, inducing)
        logarithms = log_parameter("penalty", penalty, single=len(self.orders) == 1)
        self.log_penalties = nn.Parameter(logarithms.detach().reshape(len(self.orders)))
        self.log_elastic = None if elastic == 0 else log_parameter("elastic", elastic, single=True)
        self.nodes = GridNodes() if nodes is None else nodes
        self.solver = make_solver(solver)
        self.reweightings = whole_number("reweightings", reweightings, 0)
        self.normalise, self.threshold = normalise, positive_number("threshold", threshold)
        self.groups = tuple(names_of("groups", group) for group in groups)
        if not callable(self.nodes):
            raise SettingError(f"nodes is {nodes!r}. Give a rule for them, such as GridNodes(50).")
        if normalise not in NORMALISATIONS:
            raise SettingError(f"normalise is {normalise!r}. Choose one of {', '.join(NORMALISATIONS)}.")
        if self.kernel.over_time and 2 in self.orders:
            raise SettingError(
                "Coefficients over time have no scheduling variables to select. "
                "Use the order selector, or a kernel over the operating point."
            )

    @property
    def penalties(self) -> Tensor:
        """γ_ord, γ_sch or both."""
        return self.log_penalties.exp()

    def forward(
        self, equation: Equation, covariance: Covariance = None, emphasis: Tensor | None = None
    ) -> Selection:
        """`covariance` is W, by default I. `emphasis` is a fixed ω, in place of the reweightings."""
        return self.solve(self.reduce(equation, covariance), emphasis)

    def reduce(self, equation: Equation, covariance: Covariance = None) -> Reduced:
        require_equation(equation)
        basis = self._basis(equation)
        if not basis.kept:
            raise SettingError("variables is empty, so there is nothing to select from. Name at least one.")
        nodes = self.nodes(equation, basis.points)
        if not isinstance(nodes, Tensor) or nodes.shape[1:] != basis.points.shape[1:] or not len(nodes):
            raise SettingError(
                f"The rule for the nodes must return a tensor (nodes, {basis.points.shape[1]}), with at "
                "least one row. Correct it, or use GridNodes."
            )
        entries = [
            list(
                combinations_with_replacement(basis.kept, order)
                if self.kernel.symmetric
                else product(basis.kept, repeat=order)
            )
            for order in self.orders
        ]
        basis = replace(
            basis, constraints=tuple(partials(nodes, e, len(equation.variables)) for e in entries)
        )
        flat = tuple(entry for part in entries for entry in part)
        groups = torch.arange(len(flat), device=nodes.device).repeat_interleave(len(nodes))
        reduced = reduce(basis, covariance, self.rank, groups=groups)
        return _Constrained(**vars(reduced), basis=basis, nodes=nodes, entries=flat)

    def solve(self, reduced: Reduced, emphasis: Tensor | None = None) -> Selection:
        """The selection at the module's own penalties."""
        problem, start = self._problem(reduced)
        solve, penalties = self.solver.prepare(problem), problem.penalties
        if emphasis is None and self.reweightings:
            solution, emphasis = reweight(solve, penalties, start, self.reweightings, self.threshold)
        else:
            emphasis = torch.ones_like(penalties) if emphasis is None else torch.as_tensor(emphasis).to(start)
            if emphasis.shape != penalties.shape:
                raise SettingError(f"emphasis needs {len(penalties)} numbers, one for each bound. Give them.")
            solution = solve(penalties * emphasis)
        return self._selection(reduced, problem, solution, emphasis)

    def path(self, reduced: Reduced, factors: Sequence[float]) -> list[Selection]:
        """The selections with the penalties multiplied by each of the `factors`, which should rise.

        Each reweighting starts from the last selection's peaks. A factor of 0 gives the plain estimate.
        """
        problem, start = self._problem(reduced)
        steps = walk(problem, self.solver, start, factors, self.reweightings, self.threshold)
        return [
            self._selection(reduced, replace(problem, penalties=factor * problem.penalties), *step)
            for factor, step in zip(factors, steps, strict=True)
        ]

    def _problem(self, reduced: Reduced) -> tuple[SparseQP, Tensor]:
        """The QP, and its bounds without the penalty."""
        if not isinstance(reduced, _Constrained):
            raise SettingError("This problem has no constraints. Take it from the selector's own `reduce`.")
        posterior = Posterior.from_rows(reduced.design, reduced.target, self.ridge)
        constraints = reduced.constraints * self._scales(reduced, posterior)[reduced.groups, None]
        bound_of, penalties = self._bounds(reduced)
        elastic = (
            None if self.log_elastic is None else self.log_elastic.exp().to(penalties).expand(len(penalties))
        )
        groups = bound_of[reduced.groups]
        problem = SparseQP(
            reduced.design, reduced.target, self.ridge, constraints, groups, penalties, elastic
        )
        return problem, problem.peaks(posterior.weights)

    def _selection(
        self, reduced: Reduced, problem: SparseQP, solution: Solution, emphasis: Tensor
    ) -> Selection:
        assert isinstance(reduced, _Constrained)
        peaks = group_maxima(
            (problem.constraints @ solution.weights).abs(), reduced.groups, len(reduced.entries)
        )
        alive = [e for e, peak in zip(reduced.entries, peaks.tolist(), strict=True) if peak > self.threshold]
        kept = [j for j in reduced.basis.kept if 1 not in self.orders or (j,) in alive]
        blocks = connected(entry for entry in alive if len(entry) == 2 and set(entry) <= set(kept))

        def named(indices: Sequence[int]) -> tuple[str, ...]:
            return tuple(reduced.basis.equation.variables.names[j] for j in indices)

        return Selection(
            fit=reduced.fit(solution.weights),
            names=tuple(",".join(named(entry)) for entry in reduced.entries),
            peaks=peaks,
            support=tuple(",".join(named(entry)) for entry in alive),
            kept=named(kept),
            blocks=tuple(map(named, blocks)),
            nodes=reduced.nodes,
            problem=replace(problem, penalties=problem.penalties * emphasis),
            solution=solution,
            emphasis=emphasis,
        )

    def _scales(self, reduced: _Constrained, posterior: Posterior) -> Tensor:
        """(entries,): what each entry is multiplied by, given the posterior without the penalty."""
        if self.normalise == "none":
            return reduced.design.new_ones(len(reduced.entries))
        if self.normalise == "posterior":
            return inverse(deviations(posterior, reduced.constraints, reduced.groups, len(reduced.entries)))
        ranges = reduced.basis.equation.trajectory.abs().amax(0)
        if (ranges[list(reduced.basis.kept)] == 0).any():
            raise SettingError(
                "A variable is 0 along the whole trajectory, so it has no range to normalise by. "
                "Use normalise='posterior'."
            )
        scales = ranges[[entry[-1] for entry in reduced.entries]]
        if 2 not in self.orders:
            return scales
        sizes = inverse(reduced.fit(posterior.weights).coefficients().abs().amax(0))
        return scales * torch.stack([sizes[e[0]] ** (len(e) - 1) for e in reduced.entries])

    def _bounds(self, reduced: _Constrained) -> tuple[Tensor, Tensor]:
        """The bound of each entry, and the bounds' penalties: each pays for all the entries under it."""
        index = reduced.basis.equation.variables.index
        leader = {j: group[0] for group in connected(map(index, g) for g in self.groups) for j in group}
        keys = [[leader.get(j, j) for j in entry] for entry in reduced.entries]
        numbers: dict[tuple[int, ...], int] = {}
        bound_of = reduced.groups.new_tensor(
            [numbers.setdefault(tuple(sorted(k) if self.kernel.symmetric else k), len(numbers)) for k in keys]
        )
        prices = self.penalties.to(reduced.design)[[self.orders.index(len(key)) for key in keys]]
        return bound_of, prices.new_zeros(len(numbers)).index_add(0, bound_of, prices)


class OrderSelector(Selector):
    """Finds the variables that f depends on, by bounding each coefficient. `penalty` is γ_ord."""

    orders = (1,)


class SchedulingSelector(Selector):
    """Finds what each coefficient depends on, by bounding the Hessian's entries. `penalty` is γ_sch."""

    orders = (2,)


class CombinedSelector(Selector):
    """Both selections in one problem. It takes the keywords of `Selector`."""

    orders = (1, 2)

    def __init__(
        self,
        kernel: Kernel | VectorKernel | None = None,
        ridge: float = 1e-3,
        order_penalty: float = 10.0,
        scheduling_penalty: float = 10.0,
        **keywords: Any,
    ) -> None:
        penalties = [
            positive_number("order_penalty", order_penalty),
            positive_number("scheduling_penalty", scheduling_penalty),
        ]
        super().__init__(kernel, ridge, penalties, **keywords)
