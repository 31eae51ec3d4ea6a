"""The diagnostics. Each module has `check(outcome)`, which yields its findings, and is listed in `CHECKS`."""

from torchlpv.detection.assessment.checks import (
    amplitude,
    confounding,
    dead_time,
    details,
    disturbances,
    excitation,
    feedback,
    fit,
    knowledge,
    levels,
    order,
    redundancy,
    residual,
    scheduling,
    sensors,
    static,
    trajectory,
    whole_records,
)

# In the order in which they are reported.
CHECKS = (
    fit,
    static,
    disturbances,
    details,
    knowledge,
    residual,
    amplitude,
    whole_records,
    excitation,
    levels,
    scheduling,
    feedback,
    redundancy,
    trajectory,
    confounding,
    order,
    dead_time,
    sensors,
)
