"""How noise on the signals becomes error in the equation's rows.

Noise is a sum of sinusoids at half-bin spacing. Whole bins would be periodic, and miss the leakage.
"""

from math import pi, sqrt

import numpy as np
import torch
from jaxtyping import Complex, Float
from torch import Tensor

from torchlpv.equations.equation import Equation
from torchlpv.equations.noise import NoiseSpectrum
from torchlpv.equations.resampling import STOPBAND, gain
from torchlpv.equations.segment import Segment, real_rows

# The filter has removed all but a thousandth of the noise's power past this share of its stopband.
NOISE_REACH = 0.9


class Sinusoids:
    """One segment's noise sinusoids: H cosines, then H sines. Unit amplitudes make unit white noise."""

    def __init__(self, equation: Equation, segment: Segment) -> None:
        self.equation, self.segment = equation, segment
        top = min(NOISE_REACH * STOPBAND * equation.band, equation.fs / 2)
        self.frequencies = np.arange(int(2 * segment.samples * top / equation.fs)) / (2 * segment.samples)
        self.frequencies *= equation.fs
        self._amplitudes = np.full(len(self.frequencies), 1 / sqrt(segment.samples))
        self._amplitudes[0] /= sqrt(2)

    def transfer(self, factors: np.ndarray) -> Tensor:
        """(1 + variables, H): each sinusoid in the target and the variables, from `factors` (signals, H)."""
        equation, variables = self.equation, self.equation.variables
        filters = np.array([gain(self.frequencies, passband) for passband in equation.passbands])
        signals, orders = np.array([(variables.output, variables.na + 1), *variables.layout]).T
        transfer = (factors * filters * self._amplitudes)[signals] * (2j * pi * self.frequencies) ** orders[
            :, None
        ]
        if equation.held:
            transfer[(signals >= variables.outputs) & (orders > 0)] = 0.0
        scales = torch.cat([equation.scale.new_tensor([equation.target_scale]), equation.scale])
        return torch.as_tensor(transfer, device=scales.device) / scales[:, None]

    def response(
        self,
        coefficients: Float[Tensor, "points variables"],
        transfer: Complex[Tensor, "variables+1 sinusoids"],
    ) -> Float[Tensor, "rows 2*sinusoids"]:
        """The error that each cosine and each sine leaves, under the LPV `coefficients`."""
        segment, count = self.segment, transfer.shape[1]
        weights = torch.cat([torch.ones_like(coefficients[:, :1]), -coefficients], 1)
        live = transfer.abs().amax(1) * weights.abs().amax(0) > 0
        if not live.any():
            return coefficients.new_zeros(segment.size, 2 * count)
        # A sinusoid at half-bin h moves the coefficients' spectrum: bin k reads it at 2k − h and 2k + h.
        shifts = torch.arange(1 - count, 2 * segment.bins + count, device=weights.device)
        spectra = torch.fft.fft(weights.T[live], 2 * segment.length)[:, shifts % (2 * segment.length)]
        windows = (spectra * segment.phases(shifts / 2) / 2).unfold(1, count, 1)
        up, down = (spectra.new_zeros(segment.bins + 1, count) for _ in range(2))
        for window, factor in zip(windows, transfer[live], strict=True):
            up.addcmul_(window[: 2 * segment.bins + 1 : 2], factor.flip(0))
            down.addcmul_(window[count - 1 :: 2], factor.conj().resolve_conj())
        up = up.flip(1)
        return segment.project(real_rows(torch.cat([up + down, -1j * (up - down)], 1)))

    def realise(
        self, amplitudes: Float[Tensor, " amplitudes"], transfer: Complex[Tensor, "signals sinusoids"]
    ) -> Float[Tensor, "points signals"]:
        """The noise with these `amplitudes`, in the target and the variables."""
        length, count = self.segment.length, transfer.shape[1]
        half_step = torch.exp(1j * pi * torch.arange(count, device=amplitudes.device).double() / (2 * length))
        spectrum = transfer * torch.complex(amplitudes[:count], -amplitudes[count:]) * half_step
        return torch.fft.ifft(spectrum, 2 * length, norm="forward").real[:, :length].T


def error_covariance(
    equation: Equation, coefficients: Float[Tensor, "points variables"], noise: NoiseSpectrum
) -> Float[Tensor, "rows rows"]:
    """W: the covariance of the rows' error, given the LPV `coefficients`.

    The coefficients are in the equation's units, and the noise is in the user's.
    """
    blocks = []
    for segment, local in zip(equation.segments, equation.split(coefficients.detach()), strict=True):
        sinusoids = Sinusoids(equation, segment)
        sources = noise.factors(sinusoids.frequencies, equation.variables.inputs)
        response = torch.cat([sinusoids.response(local, sinusoids.transfer(s)) for s in sources], 1)
        blocks.append(response @ response.T)
    return torch.block_diag(*blocks)
