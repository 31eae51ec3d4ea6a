"""Data that cannot decide, or that the model class cannot describe, must say so."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from torchlpv import NoiseSpectrum, Pair, Record, TorchLPVWarning, detect, read_record
from torchlpv.simulation import Multisine, Noise, Sine, get_system, simulate, simulate_example


def warned(result):
    return {check.name for check in result.diagnostics if check.warning}


@pytest.fixture(scope="module")
def record():
    return simulate_example("duffing", "record", seed=1, samples=1200).data


@pytest.mark.parametrize("pole", [0.0, 0.9])
def test_an_output_of_pure_noise_gives_no_certain_decision(record, pole):
    noise = lfilter([1.0], [1.0, -pole], np.random.default_rng(0).normal(size=len(record)))
    result = detect(replace(record, y=noise))
    assert not any(decision.certain for decision in result.decisions)
    assert "fit" in warned(result)


def test_a_pair_whose_outputs_differ_by_noise_gives_no_certain_decision():
    baseline, perturbed = simulate_example("duffing", seed=2).data.records
    noise = 1e-3 * np.random.default_rng(1).normal(size=len(baseline))
    result = detect(Pair(baseline, replace(perturbed, y=baseline.y + noise)))
    assert not any(decision.certain for decision in result.decisions)
    assert {"fit", "amplitude"} <= warned(result)


def test_one_sine_is_poor_excitation_and_leaves_the_structure_uncertain():
    result = detect(simulate_example("linear", "record", samples=1000, excitation=Sine(1.0, 0.2)).data)
    assert {"excitation", "confounding"} <= warned(result)
    assert not result.certain
    assert "runner-up" in str(result)


def test_two_inputs_that_move_together_cannot_be_told_apart(record):
    result = detect(Record(np.column_stack([record.u, 2 * record.u]), record.y, record.fs), nb=0)
    assert "confounding" in warned(result)
    assert not any(
        d.certain for d in result.decisions if d.question == "present" and d.variables[0][0] == "u"
    )


def test_a_clipped_output_warns_once(record):
    table = {"u": record.u, "y": np.minimum(record.y, np.quantile(record.y, 0.93))}
    with pytest.warns(TorchLPVWarning, match="clipped"):
        read = read_record(table, input="u", output="y", fs=record.fs)
    (check,) = (x for x in detect(read, nb=0).diagnostics if "clipped" in x.message)
    assert check.name == "clipping" and check.warning


def test_a_long_delay_is_outside_the_model_class(record):
    result = detect(Record(record.u[60:], record.y[:-60], record.fs), nb=0)
    assert "fit" in warned(result) and not result.certain


def test_too_high_an_order_warns(record):
    assert "order" in warned(detect(record[:600], na=2, nb=1))


def test_understated_noise_warns(record):
    result = detect(record[:600], nb=0, noise=NoiseSpectrum((0.003 * record.y.std()) ** 2))
    assert "residual" in warned(result)


def test_coloured_noise_is_told_from_white():
    for coloured, word in ((False, "white"), (True, "coloured")):
        result = detect(simulate_example("tank", seed=3, noise=Noise(25.0, coloured=coloured)).data, 0, 1)
        assert word in next(check.message for check in result.diagnostics if check.name == "residual")


@pytest.mark.filterwarnings("ignore:The signals of")
def test_a_large_perturbation_warns_and_still_gives_the_structure():
    system = get_system("saturation")
    experiment = replace(system.pair, perturbation=Multisine(0.8, (0.0, system.pair.top)), mirrored=True)
    result = detect(simulate(system, experiment, Noise(35.0)).data)
    assert "amplitude" in warned(result)
    assert result.structure.matches(system.structure)


def test_an_exact_model_of_an_accelerometer_gets_no_order_warning():
    generator, time = np.random.default_rng(0), np.arange(800) / 10
    rates, phases = generator.uniform(0.2, 4.0, 30), generator.uniform(0, 7, 30)
    waves = np.exp(1j * (np.outer(time, rates) + phases))
    y = (waves @ (-(rates**2) / (2 - rates**2 + 0.5j * rates))).real
    result = detect(Record(waves.real.sum(1), y + 0.01 * generator.normal(size=800), 10.0))
    assert result.structure.linear == pytest.approx({"y": -2, "dy": -0.5, "d2u": 1}, rel=0.02)
    assert "order" not in warned(result)
