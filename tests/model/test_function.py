import csv
import pickle
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.io import loadmat

from tests.model import known
from torchlpv import DataError, SettingError
from torchlpv.data import Label
from torchlpv.model import Model

POINTS = np.random.default_rng(0).uniform(-2, 2, (40, 6))
Y, DY, U, _, D2U, _ = POINTS.T


@pytest.fixture(scope="module")
def model():
    return known.van_der_pol(labels={"y": Label("=1+1;@cmd\n*/", "m"), "u": Label("force", "N")})


def test_the_terms_give_the_structure(model):
    assert model.structure.blocks == (("y", "dy"), ("u",))
    assert model.structure.linear == pytest.approx({"d2u": 0.2}, abs=1e-4)
    assert model.structure.dropped == ("du", "d3u")


def test_f_takes_arrays_names_and_tensors(model):
    truth = known.van_der_pol_f(Y, DY, U, D2U)
    np.testing.assert_allclose(model(POINTS), truth, atol=1e-3)
    np.testing.assert_allclose(model({"y": Y, "dy": DY, "u": U, "d2u": D2U}), truth, atol=1e-3)
    assert model(POINTS.reshape(4, 10, 6)).shape == (4, 10)
    assert model(POINTS[:0]).shape == (0,)
    points = torch.tensor(POINTS, requires_grad=True)
    model(points).sum().backward()
    np.testing.assert_allclose(points.grad, model.coefficients(POINTS).value, atol=1e-10)


def test_the_compiled_f_agrees_with_torch_far_outside_the_knots_too(model):
    field = known.machine_code(model)
    np.testing.assert_allclose([field(point)[0] for point in 9 * POINTS], model(9 * POINTS), rtol=1e-10)


def test_the_coefficients_and_the_hessian_have_their_closed_forms(model):
    slopes = np.zeros_like(POINTS)
    slopes[:, :3], slopes[:, 4] = np.transpose([-1 - Y * DY, 0.5 * (1 - Y * Y), 2 + 2 * np.cos(2 * U)]), 0.2
    np.testing.assert_allclose(model.coefficients(POINTS).value, slopes, atol=0.01)
    curvature, hessian = np.zeros((40, 6, 6)), model.hessian(POINTS)
    curvature[:, 0, 0], curvature[:, 2, 2] = -DY, -4 * np.sin(2 * U)
    curvature[:, 0, 1] = curvature[:, 1, 0] = -Y
    np.testing.assert_allclose(hessian.value, curvature, atol=0.1)
    assert not hessian.value[:, :2, 2:].any() and not hessian.deviation[:, 3:].any()


def test_the_parts_add_up_to_f(model):
    f1, f2 = model.subfunctions.values()
    np.testing.assert_allclose(f2(U), 2 * U + np.sin(2 * U), atol=1e-3)
    total = model.constant + f1(Y, dy=DY) + f2(u=U) + model.structure.linear["d2u"] * D2U
    np.testing.assert_allclose(total, model(POINTS), atol=1e-10)
    assert known.linear({"y": -1.0}, constant=0.7).constant == pytest.approx(0.7)


def test_the_bands_cover_draws_from_the_posterior():
    model, generator = known.duffing(noise=1.0), torch.Generator().manual_seed(0)
    point, definition = POINTS[0, :5], model.definition
    views = [
        lambda m: m.evaluate(point),
        lambda m: m.coefficients(point),
        lambda m: m.hessian(point),
        lambda m: m.subfunctions["f1"].evaluate(1.7),
    ]
    noise = torch.randn(600, model.spread.shape[1], generator=generator, dtype=torch.float64)
    draws = [Model(replace(definition, weights=model.weights + model.spread @ z)) for z in noise]
    for view in views:
        low, high = (np.ravel(end)[0] for end in view(model).band())
        assert 0.92 < np.mean([low < np.ravel(view(draw).value)[0] < high for draw in draws]) < 0.98


def test_a_model_survives_the_trip_to_a_worker(model):
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model))(POINTS), model(POINTS))


def test_bad_points_are_refused(model):
    for points, cause in [
        (POINTS[:, :4], "one column for each"),
        ({"y": Y}, "lack dy, u, d2u"),
        (POINTS * np.nan, "missing or infinite"),
        ({"y": Y, "dy": DY[:3], "u": 0, "d2u": 0}, "broadcast"),
    ]:
        with pytest.raises(DataError, match=cause):
            model(points)
    with pytest.raises(SettingError, match="each of y, dy"):
        model.subfunctions["f1"](Y)
    with pytest.raises(SettingError, match="level is 95"):
        model.evaluate(POINTS).band(95)


def test_a_csv_table_holds_the_subfunction_and_no_formula(model, tmp_path):
    model.subfunctions["f1"].table(7).save(tmp_path / "f1.csv")
    lines = (tmp_path / "f1.csv").read_text(encoding="utf-8-sig").splitlines()
    for delimiter in ",;\t":
        assert all(cell[0].isalpha() for cell in next(csv.reader(lines, delimiter=delimiter)))
    y, dy, value, _ = np.loadtxt(lines[1:], delimiter=",").T
    assert len(y) == 49
    np.testing.assert_allclose(value, -y + 0.5 * (1 - y * y) * dy, atol=5e-3)


def test_a_mat_table_is_indexed_in_the_order_of_the_variables(model, tmp_path):
    model.subfunctions["f1"].table().save(tmp_path / "f1.mat")
    table = loadmat(tmp_path / "f1.mat", simplify_cells=True)["f1"]
    y, dy = table["breakpoints"]["y"][:, None], table["breakpoints"]["dy"]
    np.testing.assert_allclose(table["values"], -y + 0.5 * (1 - y * y) * dy, atol=5e-3)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_header_table_compiles(model, tmp_path):
    table = model.subfunctions["f1"].table(5)
    table.save(tmp_path / "f1.h")
    source = '#include <stdio.h>\n#include "f1.h"\nint main(void) { printf("%.17g", f1_values[1][3]); }\n'
    (tmp_path / "main.c").write_text(source)
    subprocess.run(["cc", "main.c", "-o", "main"], cwd=tmp_path, check=True)
    assert float(subprocess.check_output(tmp_path / "main")) == table.values[1, 3]


def test_bad_tables_are_refused(model, tmp_path):
    for points in (1, 2.5, 10**6):
        with pytest.raises(SettingError, match="from 2 to 1,000"):
            model.subfunctions["f1"].table(points)
    with pytest.raises(SettingError, match=".csv, .mat or .h"):
        model.subfunctions["f2"].table().save(tmp_path / "f2.xls")
