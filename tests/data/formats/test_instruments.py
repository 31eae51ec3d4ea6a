"""Files from real instruments, which are not ours. TORCHLPV_DATA names the folder that has them."""

import os
from pathlib import Path

import pytest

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
        ("labview_multi_ch.lvm", "m_1", 16_384, 0.977e-3),
        ("ni_raw1.tdms", "Second Chan", 2000, 20e-6),
        ("dspace_controldesk_v73.mat", "In2", 44_099, 1e-3),
        ("simulink_struct_with_time.mat", "Theta1", 231_757, 1e-4),
        ("ltspice_tran.txt", "V(n002)", 791, 1.8e-3 / 790),
    ],
)
def test_samples_and_step(name, output, samples, step, read):
    record = read(FOLDER / name, None, output)
    assert (len(record), 1 / record.fs) == (samples, pytest.approx(step, rel=1e-4))
