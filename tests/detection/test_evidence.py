import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal

from torchlpv.bases import Power, Term
from torchlpv.detection.components.expansion import (
    Component,
)
from torchlpv.detection.components.patterns import Pattern, Question, beyond
from torchlpv.detection.search.evidence import Regressors, price
from torchlpv.detection.search.greedy import GreedySearch


def component(size, *degrees):
    term = Term(tuple(Power(j, degree) for j, degree in enumerate(degrees) if degree))
    return Component(term, torch.ones(1, size, dtype=torch.float64))


LINE, OTHER, PRODUCT, CURVE = component(1, 1), component(1, 0, 1), component(1, 1, 1), component(4, 0, 0, 2)


@pytest.fixture
def regressors():
    generator = torch.Generator().manual_seed(0)
    columns = 10 * torch.randn(60, 7, dtype=torch.float64, generator=generator)
    weights = torch.tensor([1.0, 0, 0, 0.3, -0.2, 0.1, 0.4], dtype=torch.float64)
    target = columns @ weights + torch.randn(60, dtype=torch.float64, generator=generator)
    return Regressors([LINE, OTHER, PRODUCT, CURVE], columns, target, free_level=False)


def test_the_evidence_is_the_gaussian_density(regressors):
    regressors.free_level = True
    fit = regressors.fit({LINE: 0.0, CURVE: -1.0})
    design = (regressors.columns[:, [0, 3, 4, 5, 6]] * fit.scales).numpy()
    density = multivariate_normal(cov=design @ design.T + fit.variance * np.eye(60)).logpdf(regressors.target)
    assert fit.evidence == pytest.approx(density + 30 * np.log(2 * np.pi))


def test_offers_and_drops_predict_the_refit(regressors):
    small = regressors.fit({LINE: 0.0}, steps=0)
    for offer in regressors.offers(small, [False, True, True, True]):
        large = regressors.fit({LINE: 0.0, offer.component: offer.amplitude}, steps=0)
        gain = large.evidence - small.evidence - price(offer.component, offer.amplitude)
        assert offer.gain == pytest.approx(gain)
        assert large.drop_gains()[1] == pytest.approx(-gain)


def test_the_search_finds_the_components_that_made_the_data(regressors):
    winner = GreedySearch(regressors).settle({OTHER: 0.0, PRODUCT: 0.0})
    assert set(winner.components) == {LINE, CURVE}
    assert winner.pattern == Pattern(frozenset({0, 2}), ((2,),))


def test_a_ban_holds_whatever_the_evidence(regressors):
    bans = frozenset({Question("nonlinear", (2,))})
    assert CURVE not in GreedySearch(regressors).settle({LINE: 0.0, CURVE: 0.0}, bans).components


def test_every_simplification_gives_up_claims_that_the_shape_makes():
    pattern = Pattern(frozenset({0, 1, 2, 4}), ((0, 1, 2),))
    steps = list(pattern.simplifications())
    assert len(steps) == 4 + 3 + 3
    assert frozenset().union(*steps) == pattern.claims
    assert beyond(pattern, 5).isdisjoint(pattern.claims)
