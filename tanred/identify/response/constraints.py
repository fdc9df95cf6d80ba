"""Conditions that a fitted model must meet exactly, and the error that they add."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral, Number
from typing import Any

import numpy as np

from tanred.arrays import Array, size_of
from tanred.errors import InputError
from tanred.identify.response.gains import constrained_gains, response_rows

MAX_DERIVATIVE = 100
# Constraints that multiply the error by more than this get a note.
_NOTICEABLE = 1.5
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Constraints:
    nodes: Array
    derivatives: Array
    values: Array  # constraints x outputs x inputs

    def transposed(self) -> "Constraints":
        return replace(self, values=self.values.transpose(0, 2, 1))

    def gains(self, A: Array, C: Array, rows: Array, values: Array) -> Array:
        """The [B; D] that meets the constraints and, with `rows`, fits `values` best."""
        constraint_rows = response_rows(A, C, self.nodes, self.derivatives)
        if (gains := constrained_gains(rows, values, constraint_rows, self.values)) is None:
            raise InputError(
                f"no model with the {len(A)} fitted poles meets the constraints; raise the order, "
                "or leave out constraints that contradict each other or lie at a pole"
            )
        return gains


def checked_constraints(
    shape: tuple[int, ...],
    dt: float,
    dc_gain: Any,
    relative_degree: int | None,
    others: Iterable[Any] = (),
) -> Constraints | None:
    """`others` are triples of node, derivative and value; `shape` is outputs x inputs."""
    found = [_triple(each, shape) for each in others]
    if dc_gain is not None:
        found.append((1.0 if dt else 0.0, 0, _matrix(dc_gain, shape, "the DC gain", real=True)))
    if relative_degree is not None:
        _check_count("the relative degree", relative_degree)
        found += [(np.inf, j, np.zeros(shape)) for j in range(relative_degree)]
    if not found:
        return None
    nodes, derivatives, values = zip(*found, strict=True)
    return Constraints(np.array(nodes, complex), np.array(derivatives), np.array(values))


def add_cost(report: dict[str, Any], free_error: float, free_rms: float) -> None:
    """Put the errors without constraints beside those with them.

    The largest error alone can hide the cost: it falls if the constraint follows an outlier.
    """
    error, rms = report["error_estimate"], report["rms_error"]
    report["unconstrained_error"], report["unconstrained_rms_error"] = free_error, free_rms
    report["added_error"], report["added_rms_error"] = error - free_error, rms - free_rms
    if error > _NEGLIGIBLE and (error > _NOTICEABLE * free_error or rms > _NOTICEABLE * free_rms):
        report["notes"].append(
            f"The constraints raise the error: its RMS goes from {free_rms:.2g} to {rms:.2g}, its "
            f"peak from {free_error:.2g} to {error:.2g}; check that they agree with the data."
        )


def _triple(given: Any, shape: tuple[int, ...]) -> tuple[Any, int, Array]:
    if not (isinstance(given, tuple | list) and len(given) == 3 and isinstance(given[0], Number)):
        raise InputError(f"{given!r} is not a constraint; give (node, derivative, value)")
    node, derivative, value = given
    if np.isnan(node):
        raise InputError("the node of a constraint is NaN; give a number or infinity")
    _check_count("the derivative of a constraint", derivative)
    return node, derivative, _matrix(value, shape, f"the value at {node}", real=not np.imag(node))


def _check_count(name: str, count: Any) -> None:
    if not (isinstance(count, Integral) and 0 <= int(count) <= MAX_DERIVATIVE):
        raise InputError(f"{name} is {count}; give a whole number from 0 to {MAX_DERIVATIVE}")


def _matrix(given: Any, shape: tuple[int, ...], name: str, *, real: bool) -> Array:
    try:
        value = np.asarray(given, complex)
    except (TypeError, ValueError):
        value = np.array(np.nan)
    if not np.isfinite(value).all() or (real and value.imag.any()):
        raise InputError(f"{name} is {given}; give finite{', real' * real} numbers")
    if value.size == 1 and not value.any():
        return np.zeros(shape)
    if value.size != np.prod(shape) or (value.ndim > 1 and value.shape != shape):
        raise InputError(
            f"{name} is {size_of(value.shape)}, but the response is {size_of(shape)}; "
            "give a number for each entry, row after row"
        )
    return value.reshape(shape)
