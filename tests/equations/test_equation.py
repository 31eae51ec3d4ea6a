import numpy as np
import pytest
import torch

from torchlpv import DataError, NoiseSpectrum, Pair, Record, SettingError
from torchlpv.equations import build_equation, error_covariance, transient_basis
from torchlpv.equations.segment import Segment
from torchlpv.simulation import Noise, simulate_example


@pytest.fixture(scope="module")
def clean():
    return simulate_example(noise=Noise(None))


def true_coefficients(simulation, equation):
    points = (equation.centre + equation.scale * equation.trajectory).numpy()
    return torch.tensor(simulation.system.gradient(points)) * equation.scale / equation.target_scale


def error(equation, coefficients):
    return equation.rows(equation.target - (coefficients * equation.directions).sum(1))


def test_rows_are_the_unitary_dft():
    values = torch.randn(200, 1, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    spectrum = np.fft.rfft(values[:, 0].numpy(), norm="ortho")[:41]
    rows = Segment(200, 1, 40, -1).rows(values)
    assert rows.square().sum() == pytest.approx(abs(spectrum[0]) ** 2 + 2 * (abs(spectrum[1:]) ** 2).sum())


def test_the_projection_is_orthonormal_and_removes_the_transient():
    segment = Segment(300, 1, 50, 3)
    projection = segment.project(torch.eye(101, dtype=torch.float64))
    assert torch.allclose(projection @ projection.T, torch.eye(97, dtype=torch.float64), atol=1e-12)
    assert segment.project(transient_basis(50, 3)).abs().max() < 1e-12


def test_the_true_coefficients_satisfy_the_equation(clean):
    for equation in (build_equation(clean.data, 1, 3), build_equation(clean.data, 1, 3).standardised()):
        residual = error(equation, true_coefficients(clean, equation))
        assert residual.norm() < 2e-4 * equation.rows(equation.target).norm()


def test_the_true_f_satisfies_a_record():
    simulation = simulate_example("duffing", "record", noise=Noise(None), samples=1500)
    equation = build_equation(simulation.data)
    residual = equation.target - torch.tensor(simulation.system.value(equation.trajectory.numpy()))
    assert equation.rows(residual).norm() < 1e-3 * equation.rows(equation.target).norm()


@pytest.mark.parametrize("coupling", [0.0, 0.8])
def test_the_covariance_is_that_of_sampled_noise(clean, coupling):
    """Coloured output noise, white input noise, and a share of the latter, delayed, in the former."""
    baseline, perturbed = clean.data.records
    size, delay, draws = 3e-5, 6, []
    colour, generator = Noise(coloured=True), np.random.default_rng(0)
    frequencies = np.linspace(0, 10, 4000)
    noise = NoiseSpectrum(
        output=size**2 * (colour.power(frequencies / 20, 0.02) + coupling**2),
        input=size**2,
        cross=size**2 * coupling * np.exp(-2j * np.pi * frequencies * delay / 20),
        frequencies=frequencies,
    )
    for _ in range(30):
        on_input = generator.normal(size=1000 + delay)
        on_output = colour.draw(1000, 0.02, generator) + coupling * on_input[:-delay]
        noisy = Record(perturbed.u + size * on_input[delay:], perturbed.y + size * on_output, 20.0)
        equation = build_equation(Pair(baseline, noisy), 1, 3, band=2.2)
        coefficients = true_coefficients(clean, equation)
        factor = torch.linalg.cholesky(error_covariance(equation, coefficients, noise))
        draws.append(
            torch.linalg.solve_triangular(factor, error(equation, coefficients)[:, None], upper=False)
        )
    whitened = torch.cat(draws, 1)
    assert whitened.square().mean() == pytest.approx(1, abs=0.08)
    assert all(0.75 < part.square().mean() < 1.25 for part in whitened.chunk(6))


def test_long_and_unequal_records_become_segments():
    records = [simulate_example("duffing", "record", seed=n, samples=n).data for n in (900, 2500)]
    equation = build_equation(records)
    assert len(equation.segments) > 2 and max(segment.bins for segment in equation.segments) <= 128
    assert sum(segment.samples for segment in equation.segments) == pytest.approx(3400, abs=4)
    assert equation.rows(equation.trajectory).shape == (equation.size, 5)


def test_data_that_does_not_belong_together_is_refused(clean):
    record = clean.data.baseline
    for data, cause in [
        ([], "nothing"),
        ([record, clean.data], "Pair, Record"),
        (record.y, "ndarray"),
        (record[:40], "too few samples"),
        ([record, record[::2]], "rates differ"),
        ([record, Record(None, record.y, 20.0)], "inputs differ in number"),
    ]:
        with pytest.raises(DataError, match=cause):
            build_equation(data)


@pytest.mark.parametrize(
    "setting", [{"band": 10.0}, {"band": -1}, {"band": "wide"}, {"transient_degree": 2.5}]
)
def test_a_bad_setting_is_named(clean, setting):
    with pytest.raises(SettingError, match=next(iter(setting))):
        build_equation(clean.data, **setting)


@pytest.mark.parametrize(
    "arguments",
    [
        {"output": -1.0},
        {"output": [1.0, 2.0]},
        {"output": 1.0, "input": 1.0, "cross": 2.0},
        {"output": "loud"},
    ],
)
def test_an_impossible_noise_spectrum_is_refused(arguments):
    with pytest.raises(SettingError, match="noise"):
        NoiseSpectrum(**arguments)
