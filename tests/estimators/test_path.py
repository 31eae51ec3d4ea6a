"""The reweighted path on plain matrices."""

import pytest
import torch

from torchlpv.errors import SettingError
from torchlpv.estimators import ZERO, sparsity_path

EYE = torch.eye(4, dtype=torch.float64)
TARGET = torch.tensor([20.0, -6.0, 1.0, 0.0], dtype=torch.float64)


def test_an_orthonormal_design_gives_iterated_soft_thresholding():
    expected, peaks = [], TARGET.abs()
    for penalty in (2.0, 30.0):
        peaks = (TARGET.abs() - penalty / (peaks + ZERO)).clamp(min=0)
        expected.append(peaks)
    found = sparsity_path(EYE, TARGET, 0.0, EYE, torch.arange(4), (2.0, 30.0), reweightings=1)
    torch.testing.assert_close(found, torch.stack(expected), atol=1e-6, rtol=0)


def test_the_path_ends_at_the_true_support_whatever_the_constraints_units():
    generator = torch.Generator().manual_seed(0)
    design = torch.randn(80, 9, dtype=torch.float64, generator=generator)
    truth = torch.tensor([2.0, -1.0, 3.0, 0, 0, 0, 0, 4.0, 0], dtype=torch.float64)
    target = design @ truth + torch.randn(80, dtype=torch.float64, generator=generator)
    groups, constraints = torch.arange(9) // 3, torch.eye(9, dtype=torch.float64)
    path = sparsity_path(design, target, 0.1, constraints, groups)
    assert (path[-1] > ZERO).tolist() == [True, False, True]
    rescaled = sparsity_path(design, target, 0.1, constraints * 1e6 ** (groups[:, None] - 1.0), groups)
    torch.testing.assert_close(rescaled, path, atol=1e-5, rtol=1e-5)


def test_a_group_that_is_identically_zero_has_no_peak():
    constraints = torch.diag(torch.tensor([1.0, 0.0, 1.0, 1.0], dtype=torch.float64))
    assert (sparsity_path(EYE, TARGET, 1.0, constraints, torch.arange(4))[:, 1] == 0).all()
    assert sparsity_path(EYE, TARGET, 1.0, EYE[:0], torch.arange(0)).shape == (4, 0)


def test_a_negative_penalty_is_refused():
    with pytest.raises(SettingError, match="positive finite"):
        sparsity_path(EYE, TARGET, 1.0, EYE, torch.arange(4), [-1.0])
