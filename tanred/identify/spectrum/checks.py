"""Checks of a fitted spectrum between its samples, and against the time series."""

from typing import NamedTuple

import numpy as np

from tanred.arrays import Array
from tanred.identify.residual import WHITE_DB, colour_db, colour_note, innovations
from tanred.identify.spectrum.factor import SpectralFactor
from tanred.systems.first_order import System

# A model's power may differ by these factors from that of a series, and from that of samples.
SERIES_POWER, SAMPLED_POWER = 1.25, 1.5


class SeriesCheck(NamedTuple):
    variance_ratio: float  # model over series, in the channel where it is furthest from 1
    colour_db: float
    score: float  # Schwarz's criterion

    @property
    def has_variance(self) -> bool:
        return within_factor(self.variance_ratio, SERIES_POWER)

    @property
    def is_white(self) -> bool:
        return self.colour_db <= WHITE_DB

    def notes(self) -> list[str]:
        remarks = {
            f"the model has {self.variance_ratio:.3g} times the variance of the series; remove "
            "tones and drift, or change the order": not self.has_variance,
            colour_note(self.colour_db, "give a higher order"): not self.is_white,
        }
        return [note for note, applies in remarks.items() if applies]


def check_series(factor: SpectralFactor, series: Array) -> SeriesCheck:
    """Test how the factor predicts `series`, whose mean must be removed."""
    noise = innovations(*factor, series)
    count, channels = noise.shape
    error = np.linalg.slogdet(noise.T @ noise)[1] + 2 * np.linalg.slogdet(factor.D)[1]
    return SeriesCheck(
        worst_ratio(np.diag(factor.covariance().Lambda0), series.var(axis=0)),
        colour_db(noise),
        float(count * error + 2 * channels * len(factor.A) * np.log(count)),
    )


def hidden_power(model: System, fitted: Array, frequencies: Array, decibels: float) -> float:
    """The model's power in the band over its power at the samples, if that is suspect; else 0.

    A large ratio means a narrow peak between samples. It is accepted if the misfit, `decibels`, is
    small enough for the samples to determine such a peak.
    """
    ratio = float((band_power(model, frequencies) / sampled_power(fitted, frequencies)).max())
    # The width of a peak r times as strong as its samples show changes them by about 1 / r².
    is_determined = ratio**2 * decibels <= 1
    return 0.0 if ratio <= SAMPLED_POWER or is_determined else ratio


def band_power(model: System, frequencies: Array) -> Array:
    """Each channel's spectrum, integrated over the band on a grid that resolves every pole."""
    poles = model.poles().astype(complex)
    poles = np.log(poles[poles != 0]) / model.dt if model.dt else poles
    beside = np.abs(poles.imag) + np.outer(np.sinh(np.linspace(-12, 12, 161)), poles.real)
    grid = np.unique(np.append(frequencies, beside.clip(frequencies[0], frequencies[-1])))
    power = np.sum(np.abs(model.frequency_response(grid)) ** 2, axis=2)
    return np.asarray(np.trapezoid(power, grid, axis=0))


def sampled_power(values: Array, frequencies: Array) -> Array:
    return np.asarray(np.trapezoid(np.einsum("kii->ki", values).real, frequencies, axis=0))


def worst_ratio(found: Array, expected: Array) -> float:
    """The ratio that is furthest from 1, on a logarithmic scale."""
    ratios = found / expected
    return float(ratios[np.argmax(np.maximum(ratios, 1 / ratios))])


def within_factor(ratio: float, factor: float) -> bool:
    return 1 / factor <= ratio <= factor
