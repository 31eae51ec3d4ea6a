"""The fewest variables that can schedule a set of functions.

Functions are linear in all but their scheduling variables if every second derivative that is not zero
involves one of those. So the scheduling variables are a smallest vertex cover of the Hessians' pattern.
"""

from collections.abc import Sequence

from torchlpv.expressions.graph import Expression
from torchlpv.model.lpv.jumps import switching_variables
from torchlpv.model.state_equations import StateEquations

# Two variables, by position, that have a second derivative together. They may be the same.
Pair = frozenset[int]


def interactions(functions: Sequence[Expression]) -> set[Pair]:
    """The pattern of the functions' Hessians. A variable that sets a jump interacts with itself."""
    found = {frozenset([j]) for j in switching_variables(functions)}
    for function in functions:
        for leaf, slope in function.gradient.items():
            if leaf.operation == "variable":
                found |= {frozenset([leaf.value, j]) for j in slope.variables}
    return found


def fewest_scheduling_variables(pairs: set[Pair], equations: StateEquations) -> list[int]:
    """The positions of a smallest set that holds one of each of the `pairs`. Of several, the handiest."""

    def smallest(open_pairs: set[Pair]) -> frozenset[int]:
        if not open_pairs:
            return frozenset()
        # Either a pair's first variable schedules, or all those that it interacts with do.
        first = min(min(open_pairs, key=lambda pair: (len(pair), sorted(pair))))
        options = [frozenset([first])]
        if options[0] not in open_pairs:
            options.append(frozenset(j for pair in open_pairs if first in pair for j in pair) - {first})
        covers = [taken | smallest({pair for pair in open_pairs if not pair & taken}) for taken in options]
        return min(covers, key=lambda cover: (len(cover), sum(_awkwardness(j, equations) for j in cover)))

    return sorted(smallest(pairs))


def _awkwardness(position: int, equations: StateEquations) -> int:
    """A rank for a variable as a controller's scheduling signal, where the lowest serves best.

    Further inputs come first, since they are usually measured conditions such as a speed. The outputs follow.
    The first input is taken to be the controller's own, which it cannot know before it has computed it.
    """
    chains = equations.measured.values()
    ranks = (
        equations.input_levels[1:],
        [chain[0] for chain in chains],
        [j for chain in chains for j in chain[1:]],
        equations.input_levels[:1],
        equations.hidden,
    )
    return next((rank for rank, members in enumerate(ranks) if position in members), len(ranks))
