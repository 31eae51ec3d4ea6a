# Your own function, such as plant.equation for `def equation(y, dy, u, k=1.0)` in ./plant.py.
# +system.k=2 sets its other arguments, and +system.delay=0.3 gives it a dead time in seconds.
# For several outputs, name a list of functions of y1, dy1, y2 and so on.
_target_: ???
order: 2  # or a list, with one for each output
blocks: null  # the true nonlinear subfunctions, such as [[y,dy],[u]]; task=montecarlo needs them
nb: 2
rms: 0.7  # of the input
top: 0.4  # Hz, the highest frequency to excite
