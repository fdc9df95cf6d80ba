"""Interpolation conditions: as users write them, and as the chains that they ask for."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError

INFINITY = complex(np.inf)
# Computed conjugates, and points like exp(iπ), are off by a few rounding units.
SAME_POINT = 1e-15
FORMS = "a point, a tuple (point, direction[, multiplicity]) or a Condition"


@dataclass(frozen=True, eq=False)
class Condition:
    """An interpolation condition, for `interpolate` and `verify_rom`.

    On the right it asks for (H − Ĥ)(s) u(s) = O((s − point)^multiplicity), where H is the full
    response and Ĥ the reduced one. On the left it asks the same of u(s)ᵀ (H − Ĥ)(s).

    Parameters
    ----------
    point : complex
        The value of s, or of z in discrete time. The frequency ω in rad/s is ``1j * ω``. At
        ``inf`` the powers are those of 1/s, so Markov parameters are matched.
    direction : array_like, optional
        A vector u with an entry for each input (on the left, each output), or a 2-D array whose
        row k is the coefficient of (s − point)ᵏ in u(s). By default all directions are matched.
    multiplicity : int, default 1
        The number of Taylor coefficients to match: 1 for the value, 2 for the slope too, and so on.

    Examples
    --------
    Match the static gain and its first two derivatives:

    >>> import numpy as np
    >>> import tanred
    >>> model = tanred.System(np.diag(-np.arange(1.0, 11)), np.ones(10), np.ones(10))
    >>> found = tanred.interpolate(model, right=[tanred.Condition(0, multiplicity=3)])
    >>> found.model.order
    3
    """

    point: complex
    direction: Any = None
    multiplicity: int = 1


@dataclass(frozen=True, eq=False)
class Chain:
    """`length` vectors at one point, along one direction."""

    point: complex
    coefficients: Array  # a row for each power of (point − s), or of 1/s at infinity
    length: int
    mirrored: bool = False  # the conjugate of another chain, so it adds no real vector

    def conjugate(self) -> "Chain":
        return replace(self, point=self.point.conjugate(), coefficients=self.coefficients.conj())

    def key(self) -> tuple[complex, ...]:
        """Equal for chains with the same point and direction."""
        return (self.point, *self.coefficients.ravel().tolist())


def name_of(point: complex) -> str:
    return f"{point if point.imag else point.real:g}"


def read_conditions(
    right: Any, left: Any, inputs: int, outputs: int, real: bool
) -> tuple[list[Chain], list[Chain]]:
    """The chains of each side, in the order given; for a `real` model, with their conjugates."""
    known: list[complex] = []
    sides = [
        _merged(_read_side(entries, side, ports, known))
        for entries, side, ports in ((right, "right", inputs), (left, "left", outputs))
    ]
    if not any(sides):
        raise InputError("there are no conditions; give right, left or both, as in right=[0, 1j]")
    if real:
        sides = [_with_conjugates(chains) for chains in sides]
    return sides[0], sides[1]


def _read_side(entries: Any, side: str, ports: int, known: list[complex]) -> list[Chain]:
    if isinstance(entries, str | dict) or not np.iterable(entries):
        raise InputError(f"{side} must be a list, each entry {FORMS}; put it in brackets")
    chains = []
    for index, entry in enumerate(entries):
        try:
            condition = _as_condition(entry)
            point = _snapped(_as_point(condition.point), known)
            length = _as_length(condition.multiplicity)
            for taylor in _as_directions(condition.direction, ports, side):
                signs = (1 if point == INFINITY else -1) ** np.arange(len(taylor))
                chains.append(Chain(point, signs[:, None] * taylor, length))
        except InputError as error:
            raise InputError(f"{side}[{index}]: {error}") from None
    return chains


def _as_condition(entry: Any) -> Condition:
    if isinstance(entry, Condition):
        return entry
    if not isinstance(entry, tuple | list):
        return Condition(entry)
    if not 1 <= len(entry) <= 3:
        raise InputError(f"the entry has {len(entry)} items; write {FORMS}")
    return Condition(*entry)


def _as_numbers(value: Any, role: str) -> Array:
    try:
        numbers = np.asarray(value)
    except ValueError:
        raise InputError(f"the {role} has rows of different lengths; fill them with 0") from None
    if numbers.dtype.kind not in "biufc":
        raise InputError(f"the {role} is {value!r}; it must be numeric")
    return numbers.astype(complex)


def _as_point(value: Any) -> complex:
    point = _as_numbers(value, "point")
    if point.ndim:
        raise InputError("the point is an array; give each point an entry of its own")
    if np.isinf(point):
        return INFINITY
    if np.isnan(point):
        raise InputError("the point is NaN; it must be a number or inf")
    return complex(point)


def _snapped(point: complex, known: list[complex]) -> complex:
    """The point, or the real or `known` one that differs from it only by rounding."""
    if point == INFINITY:
        return point
    for other in (*known, complex(point.real)):
        if abs(point - other) <= SAME_POINT * abs(point):
            point = other
            break
    if point not in known:
        known += [point, point.conjugate()]
    return point


def _as_length(value: Any) -> int:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"the multiplicity is {value!r}; it must be an integer, 1 or more")
    return int(value)


def _as_directions(value: Any, ports: int, side: str) -> list[Array]:
    """The Taylor coefficients of each direction that `value` stands for."""
    if value is None:
        return list(np.eye(ports)[:, None, :])
    taylor = _as_numbers(value, "direction")
    if not taylor.ndim:
        raise InputError(
            "the direction is a single number; give a vector, or write "
            "(point, None, multiplicity) for a multiplicity"
        )
    if taylor.ndim > 2 or taylor.shape[-1] != ports:
        raise InputError(
            f"the direction has shape {taylor.shape}; give a vector of length {ports}, an entry "
            f"for each {'input' if side == 'right' else 'output'}, or one such row for each "
            "power of (s - point)"
        )
    if not np.isfinite(taylor).all():
        raise InputError("the direction holds NaN or an infinite value; give finite entries")
    if not taylor.any():
        raise InputError("the direction is zero, which asks for nothing; correct it or drop it")
    taylor = np.atleast_2d(taylor if taylor.imag.any() else taylor.real)
    degree = np.flatnonzero(taylor.any(axis=1))[-1]
    return [taylor[: degree + 1]]


def _merged(chains: list[Chain]) -> list[Chain]:
    """Repeats add up, as repeated nodes do in Hermite interpolation."""
    merged: dict[tuple[complex, ...], Chain] = {}
    for chain in chains:
        before = merged[chain.key()].length if chain.key() in merged else 0
        merged[chain.key()] = replace(chain, length=before + chain.length)
    return list(merged.values())


def _with_conjugates(chains: list[Chain]) -> list[Chain]:
    """A conjugate that is not listed follows its chain; a pair takes its greater length."""
    listed = {chain.key(): index for index, chain in enumerate(chains)}
    closed = []
    for index, chain in enumerate(chains):
        partner = listed.get(chain.conjugate().key())
        if partner is None:
            closed += [chain, replace(chain.conjugate(), mirrored=True)]
        else:
            length = max(chain.length, chains[partner].length)
            closed.append(replace(chain, length=length, mirrored=partner < index))
    return closed
