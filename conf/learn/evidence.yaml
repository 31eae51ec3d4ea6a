# Maximise the marginal likelihood of the LPV estimator, from these values.
_target_: torchlpv.estimators.learning.EvidencePlan
steps: 60
rate: 0.2  # the first step's change of each parameter's logarithm
lengthscales: 2.0  # in standard deviations; one number, or a table such as {y:1.5,u:3}
amplitude: 2.0
ridge: 1.0
variables: null  # those that get a coefficient, such as [y,dy,u]; null is all
rows: 800  # longer data is thinned to evenly spaced segments with at most this many equations
