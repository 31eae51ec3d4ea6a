import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]


@pytest.mark.skipif(sys.platform != "linux", reason="the script caps its memory as Linux does")
def test_the_first_cases_of_the_fuzzer_pass(tmp_path):
    run = subprocess.run(
        [sys.executable, "-m", "scripts.fuzz_readers", "--cases=240", f"--keep={tmp_path}"],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert run.returncode == 0 and " 0 failed" in run.stdout, run.stdout + run.stderr
