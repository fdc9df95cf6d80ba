"""Covariances of a series by Burg's lattice, in Vieira and Morf's form for several channels.

Sums of lagged products treat the series as zero outside the record. That jump leaks the peaks of
the spectrum into its valleys. The lattice uses only errors of prediction from within the record,
and still gives a positive definite sequence whose lag 0 is the variance.
"""

from collections.abc import Iterator

import numpy as np

from tanred.arrays import Array

# Amplitudes of added white noise, relative to each channel, that are tried in turn.
FLOORS = (1e-5, 1e-4, 1e-3, 1e-2)


def with_noise_floors(series: Array) -> Iterator[tuple[Array, list[str]]]:
    """Yield the series less its mean, then with ever more white noise added, each with notes.

    A series of exact tones has no spectral factor, so callers go on until one works.
    """
    series = series - series.mean(axis=0)
    yield series, []
    noise = series.std(axis=0) * np.random.default_rng(0).standard_normal(series.shape)
    for floor in FLOORS:
        note = (
            "the series is almost exactly predictable, so white noise was added "
            f"{-20 * np.log10(floor):.0f} dB below its variance"
        )
        yield series + floor * noise, [note]


def burg(series: Array, most: int) -> tuple[Array, Array]:
    """The covariances at lags 0 to `most`, and for each lag the size of the prediction error.

    That size is the log determinant of the error's covariance, when so many past samples are used.
    Raises `LinAlgError` if the series can be predicted to rounding.
    """
    count, channels = series.shape
    root, solve = np.linalg.cholesky, np.linalg.solve
    forward = backward = series.T
    lags = [series.T @ series / count]
    # The covariances of the forward and the backward error, and the two predictors.
    P = Q = lags[0]
    ahead = behind = np.zeros((0, channels, channels))
    errors = [2 * np.log(np.diag(root(P))).sum()]
    for _ in range(most):
        forward, backward = forward[:, 1:], backward[:, :-1]
        partial = solve(root(forward @ forward.T), forward @ backward.T)
        partial = solve(root(backward @ backward.T), partial.T).T
        cross = root(P) @ partial @ root(Q).T
        lags.append(cross + np.sum(ahead @ np.array(lags)[:0:-1], axis=0))
        K, L = solve(Q, cross.T).T, solve(P, cross).T
        ahead, behind = (
            np.concatenate([ahead - K @ behind[::-1], [K]]),
            np.concatenate([behind - L @ ahead[::-1], [L]]),
        )
        forward, backward = forward - K @ backward, backward - L @ forward
        P, Q = P - K @ cross.T, Q - L @ cross
        errors.append(2 * np.log(np.diag(root(P))).sum())
    return np.array(lags), np.array(errors)


def best_lag(errors: Array, shape: tuple[int, ...], penalty: float) -> int:
    """The order of autoregression, at least 1, that an information criterion prefers.

    `errors` come from `burg`, and `shape` is that of the series. The `penalty` for a coefficient is
    2 for Akaike's criterion, and log(samples) for Schwarz's.
    """
    scores = shape[0] * errors + penalty * shape[1] ** 2 * np.arange(len(errors))
    return 1 + int(np.argmin(scores[1:]))
