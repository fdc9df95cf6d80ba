"""Statistical tests of a model's residual, which is samples x channels."""

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.special import chdtri

from tanred.arrays import Array

# The chance that noise alone fails a test.
FALSE_ALARM = 1e-4
# A spectrum counts as flat up to this RMS deviation, in dB.
WHITE_DB = 1.5
MAX_LAGS = 64
# The filter's free response is removed from this many samples.
START_UP = 4096
# The noise level at a spectral line is the median over this many bins.
BINS_ABOUT_A_LINE = 65


def innovations(A: Array, B: Array, C: Array, D: Array, series: Array) -> Array:
    """The noise that drives a minimum-phase filter to the series, without the start-up.

    The inverse filter runs in its Schur form, and the first eighth of its output is dropped.
    """
    from scipy.signal import lfilter  # slow to import

    gain = np.linalg.solve(D.T, B.T).T
    T, Z = scipy.linalg.schur(A - gain @ C, output="complex")
    states = Z.conj().T @ gain @ series.T
    for row in reversed(range(len(T))):
        drive = states[row] + T[row, row + 1 :] @ states[row + 1 :]
        states[row] = lfilter([0, 1], [1, -T[row, row]], drive)
    noise = np.linalg.solve(D, series.T - (C @ Z @ states).real).T[len(series) // 8 :]
    # The initial state is unknown. With strong tones its free response outlasts the dropped
    # samples, so it is fitted and subtracted.
    start = noise[:START_UP]
    free, power = np.linalg.solve(D, C), A - gain @ C
    while len(free) < start.size:
        free, power = np.vstack([free, free @ power]), power @ power
    free = free[: start.size]
    if np.isfinite(free).all() and 2 * len(A) < start.size:
        start -= (free @ np.linalg.lstsq(free, start.ravel())[0]).reshape(start.shape)
    return noise


def colour_db(residual: Array) -> float:
    """The RMS deviation of the spectrum from flat that chance does not explain.

    This is Ljung and Box's statistic: half the variance of the spectrum is the sum of the squared
    autocorrelations.
    """
    if not np.isfinite(residual).all():
        return np.inf
    white = scipy.linalg.orth(residual)
    count, channels = white.shape
    lags = range(1, max(1, min(MAX_LAGS, count // 4)) + 1)
    if not channels or count < 2:
        return 0.0
    squares = sum(np.sum(np.abs(white[k:].conj().T @ white[:-k]) ** 2) / (count - k) for k in lags)
    excess = (count + 2) * squares - chdtri(len(lags) * channels**2, FALSE_ALARM) / count
    return float(10 / np.log(10) * np.sqrt(2 * max(excess, 0) / channels))


def colour_note(decibels: float, cure: str) -> str:
    return (
        f"the model's errors of prediction are not white, so its spectrum is off by about "
        f"{decibels:.2g} dB RMS; {cure}"
    )


def lines(residual: Array) -> tuple[float, float]:
    """The fraction of the energy in narrow peaks, and the highest peak's cycles per sample.

    A peak is compared with the neighbouring bins, so smooth coloured noise has none.
    """
    from scipy.ndimage import median_filter

    if not 0 < (peak := np.abs(residual).max()) < np.inf:
        return 0.0, 0.0
    size = scipy.fft.next_fast_len(len(residual))
    power = np.sum(np.abs(scipy.fft.fft(residual / peak, size, axis=0)) ** 2, axis=1)
    width = min(BINS_ABOUT_A_LINE, max(size // 8 | 1, 11))
    level = median_filter(power, width, mode="wrap") / np.log(2)
    # The factor allows for the scatter of the median.
    peaks = np.where(power > 2 * np.log(size / FALSE_ALARM) * level, power, 0)
    return float(peaks.sum() / power.sum()), float(abs(np.fft.fftfreq(size)[peaks.argmax()]))
