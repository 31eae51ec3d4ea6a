"""Butcher's conditions, which say what order a Runge–Kutta method has."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from torchlpv.solvers.integrator import EXPLICIT, IMPLICIT
from torchlpv.solvers.tableaus import TABLEAUS


@cache
def trees(nodes):
    """All rooted trees with that many nodes. A tree is the sorted tuple of the trees on its root."""
    if nodes == 1:
        return {()}
    pairs = (pair for size in range(1, nodes) for pair in product(trees(nodes - size), trees(size)))
    return {tuple(sorted((*stem, branch))) for stem, branch in pairs}


def size(tree):
    return 1 + sum(map(size, tree))


def density(tree):
    return size(tree) * np.prod([density(branch) for branch in tree])


def stage_weights(matrix, tree):
    return np.prod([np.ones(len(matrix)), *(matrix @ stage_weights(matrix, x) for x in tree)], axis=0)


def order_of(matrix, weights):
    order = 0
    while all(abs(weights @ stage_weights(matrix, x) - 1 / density(x)) < 1e-13 for x in trees(order + 1)):
        order += 1
    return order


def test_the_trees_are_as_many_as_cayley_counted():
    assert [len(trees(nodes)) for nodes in range(1, 7)] == [1, 1, 2, 4, 9, 20]


@pytest.mark.parametrize(("pair", "order"), [(EXPLICIT, 5), (IMPLICIT, 4)])
def test_each_pair_has_its_orders_and_ends_at_the_solution(pair, order):
    matrix, weights, last = TABLEAUS.matrix[pair], TABLEAUS.weights[pair], TABLEAUS.stages[pair] - 1
    assert order_of(matrix, weights) == order
    assert order_of(matrix, weights - TABLEAUS.errors[pair]) == order - 1
    assert (matrix[last] == weights).all() and TABLEAUS.times[pair, last] == pytest.approx(1.0)


def test_the_implicit_method_is_l_stable():
    matrix, last = TABLEAUS.matrix[IMPLICIT], TABLEAUS.stages[IMPLICIT] - 1

    def growth(z):
        """What one step makes of 1 under dx = z x."""
        return abs(np.linalg.solve(np.eye(7) - z * matrix, np.ones(7))[last])

    assert max(map(growth, 1j * np.geomspace(1e-2, 1e6, 200))) <= 1 + 1e-9 and growth(-1e8) < 1e-6
