"""The check on an array of data that several methods share."""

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
