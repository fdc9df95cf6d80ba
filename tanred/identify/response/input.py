"""The checks on what `fit` is given."""

from numbers import Integral
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError


def check_options(tol: float | None, order: int | None, poles: int | None, dt: float) -> None:
    options = {"tol": tol, "order": order, "poles": poles}
    if len(given := [name for name, value in options.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(given)} are given together; give one")
    if tol is not None and not 0 < tol < 1:
        raise InputError(f"tol is {tol}; give a number between 0 and 1, such as 1e-3")
    for name, size in (("order", order), ("poles", poles)):
        if size is not None and not (isinstance(size, Integral) and size >= 1):
            raise InputError(f"{name} is {size}; give a whole number from 1")
    if not 0 <= dt < np.inf:
        raise InputError(f"dt is {dt}; it must be the time step, or 0 for continuous time")


def checked_samples(frequencies: Any, values: Any, dt: float) -> tuple[Array, Array]:
    """Rising frequencies from 0 on, and a matrix for each."""
    frequencies, values = np.asarray(frequencies), np.asarray(values)
    if frequencies.dtype.kind not in "iuf" or frequencies.ndim != 1:
        raise InputError("the frequencies are not a real vector; give ω in rad/s, not iω")
    if values.dtype.kind not in "iufc" or values.ndim > 3 or values.shape[:1] != frequencies.shape:
        raise InputError(
            f"there are {len(frequencies)} frequencies, but the values have shape {values.shape}; "
            "give numbers as samples x outputs x inputs"
        )
    values = values.astype(complex).reshape((*values.shape, 1, 1)[:3])
    finite = np.isfinite(frequencies) & np.isfinite(values).all(axis=(1, 2))
    if not finite.all():
        raise InputError(f"sample {finite.argmin() + 1} is NaN or infinite; leave it out")
    values[frequencies < 0] = values[frequencies < 0].conj()
    frequencies = abs(frequencies.astype(float))
    if (distinct := len(np.unique(frequencies))) < 3:
        raise InputError(f"a fit needs 3 different frequencies, not {distinct}; give more samples")
    if not values.any():
        raise InputError("the response is zero at every frequency; check the data")
    if frequencies.max() * dt > np.pi * (1 + 1e-6):
        raise InputError(
            f"the frequency {frequencies.max():g} rad/s is above half the sampling rate, "
            f"{np.pi / dt:g} rad/s; correct the time step or the unit"
        )
    rising = np.argsort(frequencies, kind="stable")
    return frequencies[rising], values[rising]
