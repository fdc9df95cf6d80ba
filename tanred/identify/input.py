"""The checks on data and options that several methods share."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError


def finite_array(value: Any, name: str, *, real: bool) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"the rows of the {name} differ in length; pass an array") from None
    if array.dtype.kind not in "iufc" or not array.ndim:
        raise InputError(f"the {name} must be an array of numbers")
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(array))[0][0] + 1
        raise InputError(f"row {row} of the {name} is NaN or infinite; remove or replace it")
    if real and array.imag.any():
        raise InputError(f"the {name} must be real; pass the real part")
    return array.real.astype(float) if real else array.astype(complex)


def check_count(value: Any, name: str) -> None:
    if value is not None and not (isinstance(value, Integral) and int(value) >= 1):
        raise InputError(f"{name} is {value}; it must be a whole number, at least 1")


def check_time_step(dt: Any) -> None:
    if not (isinstance(dt, Real) and 0 < float(dt) < np.inf):
        raise InputError(f"dt is {dt}; it must be the positive time between samples")


def check_order_or_tolerance(order: Any, tol: Any, name: str = "tolerance") -> None:
    """At most one may be given. Messages call `tol` by `name`."""
    if order is not None and tol is not None:
        raise InputError(f"both an order and a {name} are given; leave one out")
    check_count(order, "the order")
    if tol is not None and not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InputError(f"the {name} is {tol}; it must lie between 0 and 1")
