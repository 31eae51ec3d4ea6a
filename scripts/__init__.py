"""The commands behind the docs' figures. Run each from the repository's root, as `python -m scripts.NAME`.

accuracy         the accuracy benchmark, on simulated plants and measured rigs, against a stored reference
grey_boxes       how often `fit` reaches the noise on the user's own equations, and what its intervals cover
formulas         how often the closed forms are right
lpv              the dependencies that `scheduling=` finds, what bands cover, and `to_lpv`'s error
free_responses   chaotic and coupled systems without an input
odebench         63 published autonomous systems, beside PySINDy
speed            a detection's time, alone or beside another checkout's; also speed.simulation, speed.reading
speed.exports    the exported C step, beside simulate
predictions      what the bands of predictions cover, and how often the residual tests pass
peers            torchlpv beside PySINDy and SysIdentPy; peers.measured does so on the measured rigs
paper.NAME       the paper's figures, and the studies of its selectors
catalogue        lists the plants that these share, and which of them are for development
screening        how often joins, wraps and spikes are found, and how often sound records are touched
fuzz_readers     feeds damaged files to the readers
run_manual       runs an earlier revision's manual against the present code
"""
