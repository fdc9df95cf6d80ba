"""The bilinear map s = shift (z - 1) / (z + 1) between discrete and continuous time."""

import numpy as np

from tanred.arrays import Array, dense
from tanred.errors import InputError
from tanred.systems.first_order import System


def to_continuous(model: System, shift: float) -> System:
    """The continuous model whose value at s is that of `model` at (shift + s) / (shift - s)."""
    if not model.dt:
        raise InputError("the model is already in continuous time; use it as it is")
    _check(shift)
    A, E = dense(model.A), dense(model.E)
    inverse = _inverse(E + A, "z = -1, which maps to infinity; remove that pole")
    gain = np.sqrt(2 * shift)
    B = inverse @ model.B
    return System(
        shift * inverse @ (A - E), gain * B, gain * model.C @ inverse @ E, model.D - model.C @ B
    )


def to_discrete(model: System, shift: float) -> System:
    """The inverse of `to_continuous`. This is Tustin's rule with the step 2 / shift."""
    if model.dt:
        raise InputError("the model is already in discrete time; use it as it is")
    _check(shift)
    A, E = dense(model.A), dense(model.E)
    inverse = _inverse(shift * E - A, f"s = {shift:g}; choose another shift")
    gain = np.sqrt(2 * shift)
    B = inverse @ model.B
    return System(
        inverse @ (shift * E + A),
        gain * B,
        gain * model.C @ inverse @ E,
        model.D + model.C @ B,
        dt=2 / shift,
    )


def _check(shift: float) -> None:
    if not 0 < shift < np.inf:
        raise InputError(f"the shift is {shift}; it must be a positive frequency in rad/s")


def _inverse(matrix: Array, where: str) -> Array:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise InputError(f"the model has a pole at {where}") from None
