# The published pipeline, for pairs. Nothing is chosen from the data but the band. See docs/paper.md.
_target_: torchlpv.detection.published.detect_published
# As published:
lengthscales: null  # in the data's units; null is 2 for dy and 7 for the others
ridge: 1.0e-3
nodes: 50  # evenly spaced; or a rule, such as {_target_:torchlpv.estimators.RandomNodes,count:50}
noise: known  # a simulation's own; for files, and with null, white noise sized from the residual
reweightings: 0  # passes of the reweighted penalty, which the paper does not use
# The paper leaves these open:
order_penalty: 10.0
scheduling_penalty: 10.0
threshold: 0.01  # a normalised peak below this is zero
band: null  # Hz
transient_degree: null  # -1 is no transient
