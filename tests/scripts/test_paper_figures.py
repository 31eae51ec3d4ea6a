"""The script behind the paper's figures, for one run."""

import pytest

from scripts.paper.figures import main


def test_it_draws_four_figures_and_prints_the_peaks(tmp_path, capsys):
    main(["--runs", "1", "--out", str(tmp_path)])
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"figure{n}.png" for n in (1, 2, 3, 4)]
    lines = capsys.readouterr().out.splitlines()
    refit = next(line for line in lines if line.startswith("the refit's"))
    assert float(refit.split()[3]) == pytest.approx(0.2, abs=0.1)
