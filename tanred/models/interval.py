"""Interval arithmetic: bounds on a real coefficient over boxes of parameters."""

from collections.abc import Mapping

import numpy as np

from tanred.arrays import Array
from tanred.models.expression import FUNCTIONS, Expression, Tree

Interval = tuple[Array, Array]


def enclosure(expression: Expression, ranges: Mapping[str, Interval]) -> Interval:
    """The lower and the upper bound for each box, up to rounding.

    They are NaN where a part of the formula may be complex or infinite.
    """
    with np.errstate(all="ignore"):
        return _enclosed(expression._tree, ranges)


def _enclosed(tree: Tree, ranges: Mapping[str, Interval]) -> Interval:
    if isinstance(tree, str):
        return ranges[tree]
    if not isinstance(tree, tuple):
        number = np.array(np.nan if tree.imag else tree.real)
        return number, number
    operands = [_enclosed(part, ranges) for part in tree[1:]]
    lo, hi = _unary(tree[0], *operands[0]) if len(operands) == 1 else _binary(tree[0], *operands)
    known = np.isfinite(lo) & np.isfinite(hi)
    for ends in operands:
        known = known & np.isfinite(ends[0])
    return np.where(known, lo, np.nan), np.where(known, hi, np.nan)


def _unary(operation: str, lo: Array, hi: Array) -> Interval:
    if operation == "negate":
        return -hi, -lo
    first, last = FUNCTIONS[operation](lo), FUNCTIONS[operation](hi)
    if operation not in ("sin", "cos"):
        return first, last

    def reaches(angle: float) -> Array:
        return np.ceil((lo - angle) / (2 * np.pi)) <= (hi - angle) / (2 * np.pi)

    crest = np.pi / 2 if operation == "sin" else 0.0
    return (
        np.where(reaches(crest + np.pi), -1, np.minimum(first, last)),
        np.where(reaches(crest), 1, np.maximum(first, last)),
    )


def _binary(operation: str, left: Interval, right: Interval) -> Interval:
    if operation == "+":
        return left[0] + right[0], left[1] + right[1]
    if operation == "-":
        return left[0] - right[1], left[1] - right[0]
    if operation == "*":
        values = [x * y for x in left for y in right]
    elif operation == "/":
        pole = (right[0] <= 0) & (right[1] >= 0)
        values = [np.where(pole, np.nan, x / y) for x in left for y in right]
    else:
        # A power is monotonic on either side of 0, and real below it for whole exponents only.
        real = (left[0] >= 0) | ((right[0] == right[1]) & (right[0] % 1 == 0))
        bases = *left, np.clip(0.0, *left)
        values = [np.where(real, x**y, np.nan) for x in bases for y in right]
    corners = np.array(np.broadcast_arrays(*values))
    return corners.min(axis=0), corners.max(axis=0)
