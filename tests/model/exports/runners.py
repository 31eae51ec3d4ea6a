"""Each export as a function (model, u, fs, state, folder) → the outputs under held inputs u (N, inputs).

A run starts from `state`, or at rest if that is None. A new export needs only an entry in RUNNERS.
"""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
# Two instances take turns, under different inputs, so that anything which they share would show.
DRIVER = """
#include "plant.h"

int run(int samples, const double *state, const double *u, double *y)
{
    plant_instance own, other;
    double unused[PLANT_OUTPUTS];
    int status = 0;
    if (state)
        plant_start_at(&own, state, u);
    else
        plant_start(&own, u);
    other = own;
    for (int k = 0; k < samples; k++) {
        status |= plant_step(&own, u + k * PLANT_INPUTS, y + k * PLANT_OUTPUTS);
        plant_step(&other, u + (samples - 1 - k) * PLANT_INPUTS, unused);
    }
    return status;
}
"""


def require_compiler():
    if not shutil.which("cc"):
        pytest.skip("There is no C compiler.")


def in_c(model, u, fs, state, folder, **options):
    require_compiler()
    if not (folder / "plant.so").exists():
        model.export(folder / "plant.c", fs=fs, **options)
        (folder / "driver.c").write_text(DRIVER)
        command = ["cc", *STRICT, "-O1", "-shared", "-fPIC", "plant.c", "driver.c", "-o", "plant.so", "-lm"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    u, y = np.ascontiguousarray(u), np.zeros((len(u), model.variables.outputs))
    addresses = [None if x is None else ctypes.c_void_p(x.ctypes.data) for x in (state, u, y)]
    assert ctypes.CDLL(str(folder / "plant.so")).run(len(u), *addresses) == 0
    return y


def _unit(model, state, folder, **options):
    """The validated and unpacked FMU, its inputs and outputs, and the values that start it from the state."""
    require_compiler()
    fmpy = pytest.importorskip("fmpy")
    from fmpy.validation import validate_fmu

    if not (folder / "unit").exists():
        model.export(folder / "plant.fmu", **options)
        assert validate_fmu(str(folder / "plant.fmu")) == []
        fmpy.extract(folder / "plant.fmu", folder / "unit")
        sources = sorted((folder / "unit" / "sources").glob("*.c"))
        done = subprocess.run(["cc", *STRICT, "-fsyntax-only", *sources], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    description = fmpy.read_model_description(folder / "plant.fmu", validate=False)
    signals = [[x for x in description.modelVariables if x.causality == kind] for kind in ("input", "output")]
    if state is None:
        return description, *signals, {}
    starts = {f"start.{name}": value for name, value in zip(model.states, state, strict=True)}
    return description, *signals, starts | {"start_at_rest": False}


def in_co_simulation(model, u, fs, state, folder, **options):
    description, inputs, outputs, starts = _unit(model, state, folder, **options)
    from fmpy.simulation import apply_start_values, instantiate_fmu

    unit, y = instantiate_fmu(str(folder / "unit"), description, "CoSimulation"), []
    inputs, outputs = ([x.valueReference for x in signals] for signals in (inputs, outputs))
    unit.setupExperiment(startTime=3.0)
    apply_start_values(unit, description, starts)
    unit.enterInitializationMode()
    unit.setReal(inputs, u[0])
    unit.exitInitializationMode()
    for k, held in enumerate(u):
        unit.setReal(inputs, held)
        y.append(unit.getReal(outputs))
        # Two steps of different lengths make one sample.
        unit.doStep(3.0 + k / fs, 0.3 / fs)
        unit.doStep(3.0 + (k + 0.3) / fs, 0.7 / fs)
    unit.terminate()
    unit.freeInstance()
    return np.array(y)


def in_model_exchange(model, u, fs, state, folder, **options):
    """SciPy integrates the unit's rates, from one event to the next."""
    description, inputs, outputs, starts = _unit(model, state, folder, **options)
    from fmpy.simulation import apply_start_values, instantiate_fmu
    from scipy.integrate import solve_ivp

    unit, y = instantiate_fmu(str(folder / "unit"), description, "ModelExchange"), []
    inputs, outputs = ([x.valueReference for x in signals] for signals in (inputs, outputs))
    x, dx = np.zeros((2, description.numberOfContinuousStates))
    x_address, dx_address = (each.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for each in (x, dx))

    def rates(time, values):
        x[:] = values
        unit.setTime(time)
        unit.setContinuousStates(x_address, len(x))
        unit.getDerivatives(dx_address, len(x))
        return dx.copy()

    unit.setupExperiment(startTime=0.0)
    apply_start_values(unit, description, starts)
    unit.enterInitializationMode()
    unit.setReal(inputs, u[0])
    unit.exitInitializationMode()
    unit.getContinuousStates(x_address, len(x))
    for k, held in enumerate(u):
        time, end = k / fs, (k + 1) / fs
        unit.setReal(inputs, held)
        while time < end:
            *_, has_event, event_time = unit.newDiscreteStates()
            unit.enterContinuousTimeMode()
            y += [unit.getReal(outputs)] * (len(y) == k)
            until = event_time if has_event and event_time < end - 1e-9 / fs else end
            solution = (
                solve_ivp(rates, (time, until), x.copy(), "LSODA", rtol=1e-6, atol=1e-8) if len(x) else None
            )
            rates(until, solution.y[:, -1] if solution else x)
            unit.completedIntegratorStep()
            unit.enterEventMode()
            time = until
    unit.terminate()
    unit.freeInstance()
    return np.array(y)


def by_step(model, u, fs, state, folder, **options):
    x, y = model.initial_state(u[0], state, fs=fs, **options), []
    for held in u:
        x, output, *_ = model.step(x, held, fs=fs, **options)
        y.append(output)
    return np.array(y)


def in_casadi(model, u, fs, state, folder, **options):
    pytest.importorskip("casadi")
    step, y = model.to_casadi(fs=fs, **options), []
    x = model.initial_state(u[0], state, fs=fs, **options)
    for held in u:
        x, output = step(x, held)
        y.append(output.full().ravel())
    return np.array(y)


def in_python_control(model, u, fs, state, folder, **options):
    control = pytest.importorskip("control")
    system, x = model.to_control(dt=1 / fs, **options), model.initial_state(u[0], state, fs=fs, **options)
    inputs = u.T if u.size else 0
    return control.input_output_response(system, np.arange(len(u)) / fs, inputs, x, squeeze=False).outputs.T


RUNNERS = {
    "c": in_c,
    "co-simulation": in_co_simulation,
    "model exchange": in_model_exchange,
    "casadi": in_casadi,
    "step": by_step,
    "python-control": in_python_control,
}
