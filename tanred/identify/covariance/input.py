"""From what the user gives to conditions and spectral zeros."""

from typing import Any

import numpy as np

from tanred.arrays import Array, size_of
from tanred.errors import InputError
from tanred.identify.autoregression import best_lag, burg
from tanred.identify.covariance.conditions import ROUNDING, Conditions, with_conjugates
from tanred.identify.covariance.equation import companion, radius
from tanred.identify.input import finite_array

# A Newton step factors a dense Jacobian with n l² rows.
MAX_UNKNOWNS = 600
MAX_DEGREE = 200
MAX_CHOSEN_LAGS = 40


def most_lags(ports: int) -> int:
    return min(MAX_UNKNOWNS // ports**2, MAX_DEGREE)


def most_chosen_lags(samples: int, ports: int) -> int:
    return min(MAX_CHOSEN_LAGS, most_lags(ports), samples // (10 * ports))


def check_size(degree: int, ports: int) -> None:
    if degree < 1:
        raise InputError("there is just one condition; give at least two lags or values")
    if degree > most_lags(ports):
        raise InputError(
            f"{degree} lags or conditions past the first are above the limit of {most_lags(ports)} "
            f"for {ports} channel(s); use fewer lags or channels, or declare a time series as one"
        )


def of_covariances(data: Any, lags: int | None) -> Conditions:
    values = _blocks(data, "covariances", real=True)
    if lags and lags >= len(values):
        raise InputError(f"the data end at lag {len(values) - 1}, not {lags}; ask for fewer lags")
    values = values[: lags + 1] if lags else values
    check_size(len(values) - 1, values.shape[1])
    scale = np.sqrt(np.abs(np.diag(values[0])))
    if (np.abs(values[0] - values[0].T) > 1e-5 * np.outer(scale, scale)).any():
        raise InputError("lag 0 is not symmetric, so it is no covariance; start the data at lag 0")
    values[0] = (values[0] + values[0].T) / 4
    return Conditions(np.zeros(len(values)), values)


def of_values(data: Any, nodes: Any) -> Conditions:
    values = _blocks(data, "values", real=False)
    points = finite_array(nodes, "nodes", real=False).ravel()
    if len(points) != len(values):
        raise InputError(
            f"there are {len(points)} nodes for {len(values)} values; give one each, "
            "and repeat a node for each derivative"
        )
    check_size(len(points) - (not points.imag.any()), values.shape[1])
    if (outside := points[np.abs(points) >= 1]).size:
        raise InputError(
            f"the node {np.real_if_close(outside[0]):g} is not inside the unit circle; "
            "for the model's response at z, give the node 1/z"
        )
    return with_conjugates(Conditions(points, values))


def checked_series(data: Any) -> Array:
    series = finite_array(data, "series", real=True)
    if series.ndim > 2 or not series.size:
        raise InputError(f"the series is {size_of(series.shape)}; give samples x channels")
    series = series.reshape(len(series), -1)
    if len(series) > 1 and (constant := np.flatnonzero(np.ptp(series, axis=0) == 0)).size:
        raise InputError(f"channel {constant[0] + 1} is constant; leave it out")
    if len(series) > series.shape[1]:
        scaled = (series - series.mean(axis=0)) / series.std(axis=0)
        if np.linalg.matrix_rank(scaled.T @ scaled) < series.shape[1]:
            raise InputError("one channel is a combination of the others; leave it out")
    return series


def of_series(series: Array, lags: int | None, order: int | None, zeros: int) -> Conditions:
    """`series` has no mean. Raises `LinAlgError` if it can be predicted to rounding."""
    count, ports = series.shape
    if order and not lags:
        lags = max(-(-order // ports), zeros)
    most = lags or max(1, zeros, most_chosen_lags(count, ports))
    check_size(most, ports)
    if count <= (most + 1) * ports:
        raise InputError(
            f"{count} samples of {ports} channel(s) are too few for {most} lag(s); "
            "give a longer record with time first, or fewer lags"
        )
    # The lattice needs more errors of prediction than it has coefficients.
    if count < 2 * (most + 1) * ports:
        sums = [series[lag:].T @ series[: count - lag] for lag in range(most + 1)]
        return of_covariances(np.array(sums) / count, None)
    covariances, errors = burg(series, most)
    return of_covariances(
        covariances, lags or max(zeros, best_lag(errors, series.shape, np.log(count)))
    )


def _blocks(data: Any, name: str, *, real: bool) -> Array:
    values = finite_array(data, name, real=real)
    if values.shape[1:] in ((), (1,)):
        values = values.reshape(-1, 1, 1)
    if values.ndim != 3 or values.shape[1] != values.shape[2] or not values.size:
        raise InputError(
            f"the {name} are {size_of(values.shape)}; give a vector or N x l x l matrices, "
            "or declare a time series as one"
        )
    return values


def checked_zeros(zeros: Any) -> Array:
    """The zeros with their conjugates added, or the coefficients Σ₁ … Σₙ as given."""
    given = finite_array([] if zeros is None else zeros, "zeros", real=False)
    if given.ndim == 3 and given.size and given.shape[1] == given.shape[2]:
        given = finite_array(given, "matrix polynomial of zeros", real=True)
        check_size(*given.shape[:2])
        largest = radius(companion(given))
    elif given.ndim == 1:
        check_size(max(len(given), 1), 1)
        given = np.where(np.abs(given.imag) < ROUNDING, given.real, given)
        upper, lower = given[given.imag > 0], given[given.imag < 0].conj().tolist()
        for zero in upper:
            if twins := [other for other in lower if abs(other - zero) < ROUNDING]:
                lower.remove(twins[0])
        upper = np.append(upper, lower)
        given = np.concatenate([given[given.imag == 0], upper, upper.conj()])
        largest = np.abs(given).max(initial=0)
    else:
        raise InputError(f"the zeros are {size_of(given.shape)}; give a list or n x l x l matrices")
    if largest >= 1:
        raise InputError(
            f"a spectral zero has the modulus {largest:.6g}; give zeros inside the unit circle"
        )
    return given


def padded_zeros(zeros: Array, conditions: Conditions) -> Array:
    """Add zeros at the origin, up to the number that the conditions need."""
    degree, ports = len(conditions) - 1, conditions.ports
    if zeros.shape[1:] not in ((), (ports, ports)):
        raise InputError(f"the zeros are {size_of(zeros.shape)}; give {ports} x {ports} matrices")
    if len(zeros) > degree:
        raise InputError(
            f"there are {len(zeros)} zeros, conjugates included, but the data allow {degree}; "
            "give fewer zeros or more conditions"
        )
    return np.concatenate([zeros, np.zeros((degree - len(zeros), *zeros.shape[1:]))])
