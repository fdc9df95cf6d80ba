"""Block Lanczos bidiagonalization, H V = U T, grown until the rank is clear.

Unlike the libraries' methods it needs no rank in advance, and spends no steps on resolving noise.
"""

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.hankel.operator import BlockHankel
from tanred.hankel.rank import RankRule
from tanred.hankel.triplets import Triplets

# This is the first block size; it doubles if a repeated value fills a block.
WIDTH = 4
# A kept triplet has converged at this relative residual.
TOLERANCE = 1e-10
# The relative residual that is enough for a value whose vectors are not kept.
ROUGH = 0.1
# Values with a smaller relative difference count as repeated.
REPEATED = 1e-8


def block_lanczos(
    operator: BlockHankel, rule: RankRule, most: int, restarts: int, width: int = WIDTH
) -> Triplets | None:
    """None if `most` vectors are not enough, even with that many thick `restarts`."""
    rng = np.random.default_rng(0)
    left, right = (_Basis(size, operator.dtype, rng) for size in operator.shape)
    right.extend(rng.standard_normal((width, operator.shape[1])).astype(operator.dtype))
    columns, due = [], rule.rank or 0
    while right.count + width <= most:
        columns.append(left.extend((operator @ right.rows[-width:].T).T / rule.norm))
        spill = right.extend(operator.adjoint_times(left.rows[-width:].T).T / rule.norm)[-width:]
        size, full = left.count, right.count + width > most
        if size < due and not full:
            continue
        due = size + size // 8
        T = np.hstack([np.pad(column, [(0, size - len(column)), (0, 0)]) for column in columns])
        P, unit, Qh = scipy.linalg.svd(T, check_finite=False)
        residuals = np.linalg.norm(spill @ P[-width:], axis=0)
        if settled := _settled(rule, unit, residuals):
            rank, reason, known = settled
            # A block finds no more copies of a value than it has vectors.
            nonzero = unit[:rank][unit[:rank] > rule.rounding * unit[0]]
            if (nonzero[width - 1 :] >= (1 - REPEATED) * nonzero[: 1 - width]).any():
                return block_lanczos(operator, rule, most, restarts, 2 * width)
            U = (P[:, :rank].T @ left.rows).T
            Vh = (Qh[:rank].conj() @ right.rows[:size]).conj()
            return Triplets(U, unit[:known] * rule.norm, Vh, rank, reason)
        if full and restarts:
            # Go on from the leading half of the Ritz vectors, and the block that was next.
            kept, restarts = size // 2, restarts - 1
            left.replace(P[:, :kept].T @ left.rows)
            right.replace(np.vstack([Qh[:kept].conj() @ right.rows[:size], right.rows[size:]]))
            columns = [np.diag(unit[:kept])]
    return None


def _settled(rule: RankRule, unit: Array, residuals: Array) -> tuple[int, str, int] | None:
    """The rank, its reason and the number of roughly known values, once those kept converge."""
    if not (cut := rule.cut(unit * rule.norm)):
        return None
    rank, zero = cut[0], rule.rounding * unit[0]
    known = int(np.cumprod(residuals <= ROUGH * unit + zero).sum())
    converged = (residuals <= TOLERANCE * unit + zero / 8)[:rank].all()
    return (*cut, known) if converged and known >= rank + (rule.rank is None) else None


class _Basis:
    """Orthonormal vectors, stored as rows so that each is contiguous for the FFT."""

    def __init__(self, size: int, dtype: np.dtype, rng: np.random.Generator) -> None:
        self._store, self._rng, self.count = np.empty((min(size, 128), size), dtype), rng, 0

    @property
    def rows(self) -> Array:
        return self._store[: self.count]

    def replace(self, rows: Array) -> None:
        self._store[: len(rows)], self.count = rows, len(rows)

    def extend(self, block: Array) -> Array:
        """Take in the rows of `block`; each column of the result expresses one in the basis."""
        width, old = len(block), self.count
        weights = np.zeros((old + width, width), block.dtype)
        # Up to rounding, the block overlaps only the latest vectors, so one sweep over all usually
        # suffices after those are removed.
        recent = max(old - width, 0)
        weights[recent:old] = _remove(self.rows[recent:], block)
        factor = np.eye(width)
        while True:
            before = np.linalg.norm(block)
            weights[:old] += _remove(self.rows, block) @ factor
            Q, R = scipy.linalg.qr(block.T, mode="economic", overwrite_a=True, check_finite=False)
            turn, sizes, back = np.linalg.svd(R)
            if sizes[-1] > 0.01 * before:
                block, factor = Q.T, R @ factor
                break
            block = turn.T @ Q.T
            lost = sizes <= np.finfo(float).eps * before
            block[lost] = self._rng.standard_normal((lost.sum(), len(Q))) / len(Q) ** 0.5
            factor = (np.where(lost, 0, sizes)[:, None] * back) @ factor
        weights[old:] = factor
        if old + width > len(self._store):
            larger = np.empty((2 * (old + width), block.shape[1]), block.dtype)
            larger[:old] = self.rows
            self._store = larger
        self._store[old : old + width] = block
        self.count += width
        return weights


def _remove(basis: Array, block: Array) -> Array:
    weights = (basis @ block.conj().T).conj()
    block -= weights.T @ basis
    return weights
