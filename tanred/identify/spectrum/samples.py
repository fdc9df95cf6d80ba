"""Check samples of a spectrum, and place them on the unit circle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.identify.input import finite_array

MIN_SAMPLES = 4
MAX_RESAMPLED_ROWS = 4096
# Files in single precision are Hermitian, and reach the Nyquist frequency, only this closely.
ROUNDING = 1e-5


@dataclass
class PowerSamples:
    """Hermitian `values` at z = exp(i angles), with angles that rise within [0, pi]."""

    angles: Array
    values: Array

    @property
    def channels(self) -> int:
        return self.values.shape[1]

    @property
    def weights(self) -> Array:
        """The square root of how often each sample occurs on the whole circle, for broadcasting."""
        return np.where((self.angles > 0) & (self.angles < np.pi), np.sqrt(2), 1)[:, None, None]

    @property
    def is_even(self) -> bool:
        even = np.linspace(0, np.pi, len(self.angles))
        return bool(np.abs(self.angles - even).max() < 1e-3 * even[1])

    def on_even_grid(self) -> "PowerSamples":
        """Linear interpolation, which keeps samples positive; the ends of the band are held."""
        count = len(self.angles)
        if self.is_even:
            return PowerSamples(np.linspace(0, np.pi, count), self.values)
        wanted = np.pi / np.quantile(np.diff(self.angles), 0.1)
        steps = max(count, round(min(wanted, MAX_RESAMPLED_ROWS / self.channels**2)))
        angles = np.linspace(0, np.pi, steps + 1)
        line = make_interp_spline(self.angles, self.values, k=1)
        return PowerSamples(angles, line(np.clip(angles, self.angles[0], self.angles[-1])))

    def smoothed(self, steps: int) -> "PowerSamples":
        """An even grid of fewer `steps`, with only the covariance lags that it can hold."""
        lags = np.fft.irfft(self.values, axis=0)[: steps + 1]
        lags[0] /= 2
        half = np.fft.rfft(lags, 2 * steps, axis=0)
        return PowerSamples(np.linspace(0, np.pi, steps + 1), half + adjoint(half))


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-2, -1)


def channel_units(values: Array, *, balance: bool) -> Array:
    """An amplitude for each channel to be divided by.

    Channels within a factor of ten of the largest share its amplitude, so that their singular
    values change by one factor only. Without `balance`, all channels share it.
    """
    amplitudes = np.sqrt(np.einsum("kii->i", values).real / len(values))
    decades = np.trunc(np.log10(amplitudes / amplitudes.max()))
    return amplitudes.max() * 10 ** (decades * balance)


def relative_misfit(fitted: Array, values: Array) -> float:
    peak = np.abs(values).max()
    return float(np.linalg.norm((fitted - values) / peak) / np.linalg.norm(values / peak))


def checked_values(samples: Any) -> Array:
    values = finite_array(samples, "samples", real=False)
    if values.shape[1:] in ((), (1,)):
        values = values.reshape(-1, 1, 1)
    if values.ndim != 3 or values.shape[1] != values.shape[2] or not values.shape[1]:
        raise InputError(
            f"the samples have the shape {values.shape}; pass N numbers or N x l x l matrices"
        )
    if len(values) < MIN_SAMPLES:
        raise InputError(f"there are {len(values)} samples; pass at least {MIN_SAMPLES}")
    hermitian = (values + adjoint(values)) / 2
    if np.abs(values - hermitian).max() > np.sqrt(ROUNDING) * np.abs(values).max():
        raise InputError(
            "the samples are not Hermitian, so they are not a power spectrum; "
            "for a frequency response H, pass H H*, its squared magnitude"
        )
    power = np.einsum("kii->i", hermitian).real
    if (power <= 0).any():
        raise InputError(
            f"channel {np.argmax(power <= 0) + 1} has no positive power; "
            "leave it out if it is constant, or convert it from decibels"
        )
    return hermitian


def checked_step(dt: float) -> float:
    if not 0 < dt < np.inf:
        raise InputError(f"dt is {dt}; it must be the positive time step")
    return float(dt)


def checked_frequencies(frequencies: Any, count: int) -> Array:
    grid = finite_array(frequencies, "frequencies", real=True).ravel()
    if len(grid) != count:
        raise InputError(f"there are {len(grid)} frequencies for {count} samples; pass one each")
    if grid[0] < 0 or (np.diff(grid) <= 0).any():
        raise InputError(
            "the frequencies must be zero or more and rise strictly; "
            "sort them, and leave out the negative and the repeated ones"
        )
    return grid


def discrete_angles(frequencies: Array, dt: float) -> Array:
    angles = frequencies * dt
    if angles[-1] > np.pi * (1 + ROUNDING):
        raise InputError(
            f"the frequencies reach {frequencies[-1]:g} rad/s, above the Nyquist frequency "
            f"{np.pi / dt:g} rad/s; lower dt or leave it out"
        )
    return angles * min(1, np.pi / angles[-1])
