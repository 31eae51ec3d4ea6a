"""A kernel's own parameters are learned."""

import json
import math
from dataclasses import replace

import pytest
import torch
from torch import nn

from torchlpv.equations import build_equation
from torchlpv.errors import TorchLPVWarning
from torchlpv.estimators import LPVEstimator
from torchlpv.estimators.learning import EvidencePlan, SelectorPlan, evidence_loss, learn
from torchlpv.estimators.learning.own_parameters import LearnableKernel
from torchlpv.estimators.learning.prior import standardised_kernel
from torchlpv.kernels import Periodic, Polynomial, RationalQuadratic, ScaledKernel, Stretched
from torchlpv.simulation import example


class Mixture(ScaledKernel):
    """Its parameters are no logarithms: one lies beyond a logarithm's limits, and one must stay positive."""

    def __init__(self, weight=0.3):
        super().__init__()
        self.weight = nn.Parameter(torch.tensor(weight))
        self.offsets = nn.Parameter(torch.tensor([40.0, 50.0]))
        self.fixed = nn.Parameter(torch.tensor(0.5), requires_grad=False)

    def profile(self, x, y):
        smooth = torch.exp(-self.fixed * ((x - y) ** 2).sum(-1))
        rough = torch.exp(-self.offsets.sum() * ((x - y) ** 2).sum(-1))
        return smooth + 1e-3 * self.weight.sqrt() * rough


@pytest.fixture(scope="module")
def pair():
    return example("duffing", samples=300)


@pytest.mark.parametrize(
    ("kernel", "names"),
    [
        (RationalQuadratic(), ["log_alpha"]),
        (Periodic(periods=[5.0, 6.0, 7.0, 8.0]), ["log_periods"]),
        (
            Periodic() + Polynomial().requires_grad_(False),
            ["kernels.0.log_lengthscales", "kernels.0.log_amplitude", "kernels.0.log_periods"],
        ),
    ],
    ids=["alpha", "periods", "members"],
)
def test_the_gradients_are_those_of_the_kernel_that_a_detection_builds(pair, kernel, names):
    equation, lengthscales = build_equation(pair, 1, 1).standardised(), [1.5, 2.0, 2.5, 3.0]

    def loss(stretched):
        estimator = LPVEstimator(stretched, 1.0, variables=["y", "u"])
        return evidence_loss(estimator, equation, 0.01 * equation.target.var()).loss

    learnable = LearnableKernel(kernel, lengthscales, 2.0, equation.scale)
    assert list(learnable.own) == names
    loss(learnable).backward()
    for name in names:
        ends = []
        for shift in (1e-4, -1e-4):
            moved = learnable.learned_copy()
            with torch.no_grad():
                moved.get_parameter(name).add_(shift)
                fixed = Stretched(standardised_kernel(moved, equation), lengthscales, 2.0, keep_periods=True)
                ends.append(loss(fixed).item())
        assert learnable.own[name].grad.sum().item() == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-3)


def test_a_step_out_of_a_parameters_range_is_taken_back_and_the_given_kernel_is_spared(pair):
    given = Mixture()
    with pytest.warns(TorchLPVWarning, match="took step . back"):
        learned = learn(pair, 1, 1, EvidencePlan(steps=4), kernel=given)
    assert type(learned.kernel) is Mixture
    assert 0 < learned.kernel.weight.item() < 0.1 and learned.kernel.fixed.item() == 0.5
    assert learned.kernel.weight.item() == pytest.approx(learned.best.kernel["weight"], rel=1e-6)
    assert learned.kernel.offsets.tolist() == pytest.approx([40, 50], abs=1)
    assert learned.kernel.lengthscales.item() == learned.kernel.amplitude.item() == 1
    assert given.weight.item() == pytest.approx(0.3) and given.offsets.tolist() == [40, 50]
    assert "kernel's offsets/1" in str(learned)


def test_a_checkpoint_of_format_1_held_them_fixed_and_goes_on_learning_them(pair, tmp_path):
    plan, path = SelectorPlan(steps=2, nodes=3, reweightings=0), tmp_path / "checkpoint.json"
    earlier = learn(pair, 1, 1, plan, kernel=RationalQuadratic().requires_grad_(False), checkpoint=path)
    stored = json.loads(path.read_text())
    steps = [{"loss": step["loss"], "gradient": step["gradient"]} for step in stored["steps"]]
    path.write_text(json.dumps(stored | {"format": 1, "finished": False, "steps": steps}))

    events = []
    more = {"kernel": RationalQuadratic(), "checkpoint": path, "progress": events.append}
    assert learn(pair, 1, 1, replace(plan, steps=4), **more).losses[:2] == earlier.losses
    third, fourth = (event.scalars["kernel/log_alpha"] for event in events if event.scalars)
    assert third == pytest.approx(math.log(2))
    assert abs(fourth - third) == pytest.approx(plan.rate)
