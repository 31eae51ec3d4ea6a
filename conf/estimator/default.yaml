# A search by evidence decides. Whatever is null is chosen from the data.
_target_: torchlpv.detection.detect
band: null  # Hz
transient_degree: null  # -1 is no transient
scales: null  # by variable, such as {y:2.0,u:0.5}
lengthscales: null  # by variable, in standard deviations
noise: null  # known, for a simulation's own; or variances, such as {output:1e-4,input:1e-6}
order_penalties: null
scheduling_penalties: null
