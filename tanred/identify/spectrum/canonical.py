"""Spectral factors from the series itself, by canonical correlation of its past and future.

They resolve lines that Welch's segments smear, and have the variance of the series by construction.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.errors import SolverError
from tanred.identify.autoregression import best_lag, burg
from tanred.identify.spectrum.factor import SpectralFactor, innovations_form

MAX_PAST = 256  # samples times channels


def canonical_factors(series: Array, orders: Iterable[int]) -> Iterator[SpectralFactor]:
    """One factor for each order that the record allows.

    Raises `LinAlgError` if the series has no noise.
    """
    count, channels = series.shape
    horizon = max(1, min(MAX_PAST, count // 8) // channels)
    size = horizon * channels
    lags, errors = burg(series, horizon)
    lags = _continued(lags[: best_lag(errors, series.shape, 2) + 1], 2 * horizon)
    joint = _toeplitz(lags)  # newest first: the future, and then the past
    root = np.linalg.cholesky(joint[: size + channels, : size + channels])
    white = np.linalg.inv(root[:size, :size])
    weights = np.linalg.svd(white @ joint[:size, size:] @ white.T)[2] @ white
    for order in (order for order in orders if order <= size):
        # Rows are random variables in an orthonormal basis, so regression is a product.
        state = weights[:order] @ root[channels:]
        later = np.vstack([weights[:order] @ root[:size], root[:channels]])
        gains = later @ state.T
        B, D = np.split(later - gains @ state, [order])
        with suppress(SolverError):
            yield innovations_form(gains[:order], gains[order:], B @ B.T, B @ D.T, D @ D.T)


def _continued(lags: Array, count: int) -> Array:
    """Extend the covariances to `count` lags, by the autoregression that they define."""
    degree, found = len(lags) - 1, list(lags)
    predictor = np.linalg.solve(_toeplitz(lags[:-1]), np.hstack(found[1:]).T).T
    while len(found) < count:
        found.append(predictor @ np.vstack(found[: -degree - 1 : -1]))
    return np.array(found)


def _toeplitz(lags: Array) -> Array:
    count, channels, _ = lags.shape
    both = np.concatenate([lags, lags[:0:-1].swapaxes(1, 2)])
    offsets = scipy.linalg.toeplitz(-np.arange(count), np.arange(count))
    return both[offsets].swapaxes(1, 2).reshape(count * channels, -1)
