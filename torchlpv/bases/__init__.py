"""What f is made of. Every kind of basis function follows the `Basis` protocol."""

from torchlpv.bases.basis import Basis, basis_values
from torchlpv.bases.powers import Power
from torchlpv.bases.products import Factor, Term
from torchlpv.bases.splines import Spline
from torchlpv.expressions.splines import SPLINE_DEGREE

__all__ = ["SPLINE_DEGREE", "Basis", "Factor", "Power", "Spline", "Term", "basis_values"]
