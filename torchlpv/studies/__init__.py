"""What repeats experiments: Monte Carlo studies, and the loop over the perturbation's amplitude."""

from torchlpv.studies.montecarlo import load_study, monte_carlo
from torchlpv.studies.noise import known_noise
from torchlpv.studies.storage import read_study
from torchlpv.studies.summary import Spread, Study
from torchlpv.studies.trial import Trial

__all__ = ["Spread", "Study", "Trial", "known_noise", "load_study", "monte_carlo", "read_study"]
