"""Substitution with one upper triangular T, at many points at once."""

import numpy as np

from tanred.arrays import Array

# This many rows are substituted between two matrix products.
BLOCK = 24


def triangular_transfer(
    T: Array, B: Array, C: Array, shifts: Array | float, scales: Array | float
) -> Array:
    """C (shift I + scale T)⁻¹ B for each shift and scale, as points x outputs x inputs."""
    if len(C) < B.shape[1]:
        transposed = T.T[::-1, ::-1], C.T[::-1], B.T[:, ::-1]
        return triangular_transfer(*transposed, shifts, scales).swapaxes(1, 2)
    shifts, scales = np.broadcast_arrays(shifts, scales)
    each = (np.repeat(factors, B.shape[1]) for factors in (shifts, scales))
    states = _back_substitute(T, np.tile(B, len(shifts)), *each)
    return (C @ states).reshape(len(C), len(shifts), -1).swapaxes(0, 1)


def times_resolvent(rows: Array, T: Array, points: Array) -> Array:
    """rows[k] (points[k] I − T)⁻¹ for each k."""
    columns, shifts = rows.reshape(-1, len(T)).T, np.repeat(points, rows.shape[1])
    # Reversing the order of the states makes the transpose upper triangular.
    states = _back_substitute(T.T[::-1, ::-1], columns[::-1], shifts, -1.0)
    return states[::-1].T.reshape(rows.shape)


def _back_substitute(T: Array, columns: Array, shifts: Array, scales: Array | float) -> Array:
    """(shift I + scale T)⁻¹ column, where each column has its own shift and scale."""
    T, states = np.ascontiguousarray(T), columns.astype(complex, order="C")
    for stop in range(len(T), 0, -BLOCK):
        start = max(0, stop - BLOCK)
        if stop < len(T):
            states[start:stop] -= scales * (T[start:stop, stop:] @ states[stop:])
        for row in range(stop - 1, start - 1, -1):
            states[row] -= scales * (T[row, row + 1 : stop] @ states[row + 1 : stop])
            states[row] /= shifts + scales * T[row, row]
    return states
