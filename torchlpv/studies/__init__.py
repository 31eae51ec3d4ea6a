"""What repeats experiments: Monte Carlo studies, and the loop over the perturbation's amplitude."""

from torchlpv.studies.montecarlo import load_study, monte_carlo
from torchlpv.studies.summary import Spread, Study
from torchlpv.studies.trial import Trial

__all__ = ["Spread", "Study", "Trial", "load_study", "monte_carlo"]
