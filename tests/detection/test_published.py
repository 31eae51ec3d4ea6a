"""The published pipeline, on a plant and at settings where it can succeed."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from torchlpv.data import Label, Pair
from torchlpv.detection.published import detect_published, published_stages
from torchlpv.equations import NoiseSpectrum, build_equation
from torchlpv.errors import DataError, SettingError
from torchlpv.kernels import Matern
from torchlpv.simulation import Noise, example, simulate_example

BAND = 1.2
SETTINGS = {
    "lengthscales": {"y": 2.0, "dy": 7.0},
    "nodes": 15,
    "order_penalty": 100.0,
    "scheduling_penalty": 100.0,
    "reweightings": 3,
}


@pytest.fixture(scope="module")
def simulation():
    return simulate_example("duffing", noise=Noise(50.0))


@pytest.fixture(scope="module")
def result(simulation):
    records = [replace(record, labels={"y": Label("position", "m")}) for record in simulation.data.records]
    noise = NoiseSpectrum(simulation.deviations[0] ** 2)
    return detect_published(Pair(*records), 1, 1, band=BAND, noise=noise, **SETTINGS)


def test_the_structure_and_its_constants_are_the_plants(result):
    assert (result.structure.blocks, result.structure.dropped) == ((("y",),), ("du",))
    assert result.structure.linear == pytest.approx({"dy": -0.5, "u": 1.0}, rel=0.01)
    assert [step.selector for step in result.paths] == ["order", "scheduling"]
    assert [check.name for check in result.diagnostics if check.warning] == ["published"]
    assert result.settings["lengthscales"] == {"y": 2.0, "dy": 7.0, "u": 7.0, "du": 7.0}
    assert result.model.labels["y"].unit == "m"


def test_the_model_is_f_with_its_constant_and_simulates(simulation, result):
    points = simulation.trajectory[:, :4]
    assert np.abs(result.model(points) - simulation.system.value(simulation.trajectory)).max() < 0.01
    baseline = simulation.data.baseline
    assert np.std(result.model.run(baseline).y - baseline.y) < 0.01 * baseline.y.std()


def test_the_bands_are_of_the_size_of_the_errors(simulation, result):
    found = result.model.coefficients(simulation.trajectory[:, :4])
    errors = (found.value - simulation.system.gradient(simulation.trajectory)[:, :4])[:, :3]
    assert 0.1 < np.sqrt(np.mean((errors / found.deviation[:, :3]) ** 2)) < 3


def test_the_model_equals_the_kernel_estimate_in_a_block_of_several_variables(simulation):
    settings = {"nodes": 5, "order_penalty": 0.01, "scheduling_penalty": 0.01, "threshold": 1e-9}
    equation = build_equation(simulation.data, 1, 0, band=BAND)
    model = detect_published(simulation.data, 1, 0, band=BAND, **settings).model
    assert model.structure.blocks == (("y", "dy", "u"),)
    with torch.no_grad():
        expected = published_stages(equation, **settings).refit.fit.coefficients().numpy()
    np.testing.assert_allclose(model.coefficients(equation.trajectory.numpy()).value, expected, atol=1e-4)


def test_penalties_that_leave_nothing_still_give_a_result(simulation):
    result = detect_published(simulation.data, 1, 0, band=BAND, nodes=5, order_penalty=1e9, threshold=10.0)
    assert result.equation == "d2y = constant"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lengthscales": [1.0, 2.0]}, "one for each of y, dy"),
        ({"lengthscales": {"x": 1.0}}, "no variable 'x'"),
        ({"lengthscales": -1}, "positive"),
        ({"order_penalty": 0}, "order_penalty is 0"),
        ({"kernel": Matern(nu=1.5)}, "too rough"),
        ({"nodes": 0}, "number of nodes"),
    ],
)
def test_bad_settings_are_named(simulation, keywords, message):
    with pytest.raises(SettingError, match=message):
        detect_published(simulation.data, **keywords)


def test_a_single_record_is_sent_to_the_smoother():
    with pytest.raises(DataError, match="data=smoothed"):
        detect_published(example("duffing", "record", samples=500))


def test_the_command_reports_it_like_any_other(command):
    rule = "estimator.nodes={_target_:torchlpv.estimators.RandomNodes,count:8}"
    outcome = command("estimator=paper", "system=duffing", "model.nb=0", f"estimator.band={BAND}", rule)
    assert outcome.result["settings"].items() >= {"estimator": "paper", "nodes": 8, "noise": "given"}.items()
    assert outcome.result["equation"] in outcome.out and not outcome.result["certain"]
    assert (outcome.folder / "report.html").exists()
