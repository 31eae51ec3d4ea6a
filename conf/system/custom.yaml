# Your own function, such as plant.equation for `def equation(y, dy, u, k=1.0)` in ./plant.py.
# +system.k=2 sets its other arguments.
_target_: ???
order: 2
blocks: null  # the true nonlinear subfunctions, such as [[y,dy],[u]]; task=montecarlo needs them
nb: 2
rms: 0.7  # of the input
top: 0.4  # Hz, the highest frequency to excite
