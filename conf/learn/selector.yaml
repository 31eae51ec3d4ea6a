# Backpropagate through a selector's QP, from these values.
defaults:
  - override /solver@_global_.solver: cvxpylayers

_target_: torchlpv.estimators.learning.SelectorPlan
selector: order  # or scheduling, or combined
loss: laplace  # or held_out
steps: 40
rate: 0.2  # the first step's change of each parameter's logarithm
lengthscales: 2.0  # in standard deviations; one number, or a table such as {y:1.5,u:3}
amplitude: 2.0
ridge: 1.0
order_penalty: 6.0
scheduling_penalty: 6.0
variables: null  # those that get a coefficient, such as [y,dy,u]; null is all
rows: 800  # longer data is thinned to evenly spaced segments with at most this many equations
nodes: 50
reweightings: 2  # each costs one solve; 0 is the plain penalty
folds: 3  # of the held-out loss; each repeats the solves
