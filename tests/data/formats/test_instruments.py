"""Files from real instruments, which are not ours. TORCHLPV_DATA names the folder that has them."""

import os
from pathlib import Path

import numpy as np
import pytest

from torchlpv.data import read_channels

FOLDER = Path(os.environ.get("TORCHLPV_DATA", "absent")) / "instruments"


@pytest.mark.skipif(not FOLDER.is_dir(), reason="TORCHLPV_DATA names no folder with the instruments' files")
@pytest.mark.parametrize(
    ("name", "output", "samples", "step"),
    [
        ("rigol_DS2072A.csv", "CH2", 1400, 5e-6),
        ("tektronix_MSO3012.csv", "CH2", 10_000, 40e-9),
        ("keysight_scope_0.csv", "2", 2000, 1e-9),
        ("siglent_SDS1102CML.csv", "CH2", 10_000, 80e-9),
        ("picoscope_3206_semicolon.csv", "Channel B", 19_972, 2.504e-6),
        ("labview_multi_ch.lvm", "m_1", 16_384, 1 / 1024),  # printed as 0.000977
        ("ni_raw1.tdms", "Second Chan", 2000, 20e-6),
        ("dspace_controldesk_v73.mat", "In2", 44_099, 1e-3),
        ("simulink_struct_with_time.mat", "Theta1", 231_757, 1e-4),
        ("ltspice_tran.txt", "V(n002)", 791, 1.8e-3 / 790),
    ],
)
def test_samples_and_step(name, output, samples, step, read):
    record = read(FOLDER / name, None, output)
    assert (len(record), 1 / record.fs) == (samples, pytest.approx(step, rel=1e-4))


@pytest.mark.skipif(not FOLDER.is_dir(), reason="TORCHLPV_DATA names no folder with the instruments' files")
def test_a_simulink_dataset(read):
    """Six logged signals over 10 s: two buses of two, two scalars and two vectors of two."""
    contents = read_channels(FOLDER / "simulink_dataset.mat")
    lengths = [len(channel) for channel in contents.channels if channel.time is not None]
    assert lengths == [5001, 501, 5001, 501, 501, 501, 5001, 5001, 5001, 5001]
    assert contents.notices == ()
    record = read(FOLDER / "simulink_dataset.mat", "Motor1Cur", "Motor1Vel.Speed")
    assert (len(record), record.fs) == (501, 50)
    # The second position is the measured one, which follows the first.
    position = read(FOLDER / "simulink_dataset.mat", "Motor1Pos_0", "Motor1Pos_1")
    assert position.fs == 500 and np.corrcoef(position.u, position.y)[0, 1] > 0.9


@pytest.mark.skipif(not FOLDER.is_dir(), reason="TORCHLPV_DATA names no folder with the measured rigs")
def test_rigs_with_two_outputs(read):
    heaters, temperatures = ["Heater 1", "Heater 2"], ["Temperature 1", "Temperature 2"]
    board = read(FOLDER.parent / "heater_board" / "energy_balance_mimo.csv", heaters, temperatures)
    assert (board.u.shape, board.y.shape, board.fs) == ((599, 2), (599, 2), pytest.approx(1, rel=0.01))
    masses = read(FOLDER.parent / "two_masses" / "real_double_linear_h_1.txt", None, ["x1", "x2"])
    assert (masses.y.shape, masses.fs) == ((495, 2), pytest.approx(30, rel=0.01))
