"""Scalar kernels, the matrix-valued kernels built on them, and Gram matrices of their derivatives."""

from torchlpv.kernels.base import Kernel, ScaledKernel
from torchlpv.kernels.combinations import Product, Restricted, Sum
from torchlpv.kernels.functionals import Functionals, partials
from torchlpv.kernels.gram import gram
from torchlpv.kernels.matern import Matern
from torchlpv.kernels.periodic import Periodic
from torchlpv.kernels.polynomial import Polynomial
from torchlpv.kernels.rational_quadratic import RationalQuadratic
from torchlpv.kernels.squared_exponential import SquaredExponential
from torchlpv.kernels.stretched import Stretched
from torchlpv.kernels.vector import BlockDiagonal, CurlFree, Diagonal, VectorKernel

__all__ = [
    "BlockDiagonal",
    "CurlFree",
    "Diagonal",
    "Functionals",
    "Kernel",
    "Matern",
    "Periodic",
    "Polynomial",
    "Product",
    "RationalQuadratic",
    "Restricted",
    "ScaledKernel",
    "SquaredExponential",
    "Stretched",
    "Sum",
    "VectorKernel",
    "gram",
    "partials",
]
