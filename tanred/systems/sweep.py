"""The transfer function of a small model at many points, from one Schur form."""

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.errors import SingularError
from tanred.systems.separation import Separated

CHUNK_ENTRIES = 2**20
BLOCK = 32


def sweep(model: Separated, points: Array) -> Array:
    """Points x outputs x inputs."""
    values = np.zeros((len(points), *model.polynomial[0].shape), complex)
    for power, coefficient in enumerate(model.polynomial):
        values += points[:, None, None] ** power * coefficient
    if not len(model.A):
        return values
    T, Q = scipy.linalg.schur(model.A, output="complex")
    if (hit := np.isin(points, T.diagonal())).any():
        raise SingularError(f"{points[hit][0]:g} is a pole of the model")
    B, C, target = Q.conj().T @ model.B, model.C @ Q, values
    if len(C) < B.shape[1]:
        T, B, C, target = T.T[::-1, ::-1], C.T[::-1], B.T[:, ::-1], values.swapaxes(1, 2)
    T, step = np.ascontiguousarray(T), max(1, CHUNK_ENTRIES // B.size)
    for start in range(0, len(points), step):
        target[start : start + step] += _back_substitute(T, B, C, points[start : start + step])
    return values


def _back_substitute(T: Array, B: Array, C: Array, points: Array) -> Array:
    """C (sI − T)⁻¹ B for all points at once."""
    each, states = np.repeat(points, B.shape[1]), np.tile(B, len(points))
    for stop in range(len(T), 0, -BLOCK):
        start = max(0, stop - BLOCK)
        states[start:stop] += T[start:stop, stop:] @ states[stop:]
        for row in range(stop - 1, start - 1, -1):
            states[row] += T[row, row + 1 : stop] @ states[row + 1 : stop]
            states[row] /= each - T[row, row]
    return (C @ states).reshape(len(C), len(points), -1).swapaxes(0, 1)
