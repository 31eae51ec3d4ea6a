"""Records and Pairs as frequency-domain rows, and the covariance of their error."""

from torchlpv.equations.build import build_equation
from torchlpv.equations.covariance import error_covariance
from torchlpv.equations.equation import Equation
from torchlpv.equations.noise import NoiseSpectrum
from torchlpv.equations.segment import transient_basis

__all__ = ["Equation", "NoiseSpectrum", "build_equation", "error_covariance", "transient_basis"]
