"""The transfer function of a small model at many points, from one decomposition."""

from collections.abc import Sequence

import numpy as np

from tanred.arrays import Array
from tanred.dense.part import MODAL_CONDITION, Part
from tanred.dense.triangular import triangular_transfer

CHUNK_ENTRIES = 2**20


class Response:
    """`C part B + Σ sᵏ polynomial[k]`, as an array of points x outputs x inputs."""

    def __init__(
        self,
        part: Part,
        B: Array,
        C: Array,
        polynomial: Sequence[Array] = (),
        condition: float = MODAL_CONDITION,
    ) -> None:
        self._T, X, inverse = part.triangular(condition)
        self._shift, self._polynomial = part.shift, polynomial
        self._B, self._C = inverse @ (part.left @ B), C @ part.right @ X

    def __call__(self, points: Array) -> Array:
        points = np.atleast_1d(points)
        values = np.zeros((len(points), len(self._C), self._B.shape[1]), complex)
        step = max(1, CHUNK_ENTRIES // max(1, len(self._T) * min(values.shape[1:])))
        evaluate = self._modal if self._T.ndim == 1 else self._triangular
        with np.errstate(all="ignore"):
            for start in range(0, len(points) if len(self._T) else 0, step):
                values[start : start + step] = evaluate(points[start : start + step] - self._shift)
        for power, coefficient in enumerate(self._polynomial):
            values += points[:, None, None] ** power * coefficient
        return values

    def _modal(self, offsets: Array) -> Array:
        weights = 1 / (1 + offsets[:, None] * self._T)
        B, C, count = self._B, self._C, len(offsets)
        if len(C) * B.shape[1] <= count:
            residues = (C.T[:, :, None] * B[:, None, :]).reshape(len(B), -1)
            return (weights @ residues).reshape(count, len(C), -1)
        if len(C) <= B.shape[1]:
            return ((weights[:, None] * C).reshape(-1, len(B)) @ B).reshape(count, len(C), -1)
        flipped = (weights[:, None] * B.T).reshape(-1, len(B)) @ C.T
        return flipped.reshape(count, -1, len(C)).swapaxes(1, 2)

    def _triangular(self, offsets: Array) -> Array:
        return triangular_transfer(self._T, self._B, self._C, 1.0, offsets)
