"""Vector fitting (Gustavsen and Semlyen): stable common poles for weighted samples.

Unlike `fit` it takes many hundreds of poles, but it needs samples without noise.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.identify.response.modes import LEAST_DAMPING, fractions, stacked
from tanred.systems.first_order import System

# A few random combinations of the entries have the poles of all entries, and cost less.
MIXES = 3
RIDGE = 1e-13


@dataclass(frozen=True)
class PartialFractions:
    """D + Σ residue / (s − pole), plus the conjugate term of each pole above the real axis."""

    poles: Array
    residues: Array  # poles x outputs x inputs
    D: Array

    def __call__(self, points: Array) -> Array:
        paired = self.poles.imag > 0
        poles = np.append(self.poles, self.poles[paired].conj())
        residues = np.concatenate([self.residues, self.residues[paired].conj()])
        pieces = np.array_split(points, 1 + len(points) * len(poles) // 2**20)
        sums = [np.tensordot(1 / (piece[:, None] - poles), residues, 1) for piece in pieces]
        return np.concatenate(sums) + self.D

    def realized(self, output_weights: Array, input_weights: Array) -> System:
        """The real modal form, with a state for each pole and each rank of its residue.

        The weights bring the ports to one size, so that none is lost in another's rounding.
        """
        blocks, rows, columns = [], [], []
        levelled = output_weights[:, None] * self.residues * input_weights
        for pole, residue in zip(self.poles, levelled, strict=True):
            U, sizes, Vh = np.linalg.svd(residue if pole.imag else residue.real)
            for rank in np.flatnonzero(sizes > 1e-14 * sizes[0]):
                root = np.sqrt(sizes[rank] * (2 if pole.imag else 1))
                c, b = root * U[:, rank] / output_weights, root * Vh[rank] / input_weights
                blocks.append(_block(pole))
                rows += [b.real, b.imag] if pole.imag else [b]
                columns += [c.real, -c.imag] if pole.imag else [c]
        if not blocks:  # A model needs a state, even if its response is constant.
            outputs, inputs = self.D.shape
            return System(-np.eye(1), np.zeros((1, inputs)), np.zeros((outputs, 1)), self.D)
        return System(scipy.linalg.block_diag(*blocks), np.array(rows), np.array(columns).T, self.D)


def count(poles: Array) -> int:
    """The number of poles, with the conjugates that are not listed."""
    return len(poles) + int(np.count_nonzero(poles.imag))


def best_residues(poles: Array, points: Array, values: Array, weights: Array) -> PartialFractions:
    """The residues and D for given poles, by least squares with a weight for each point."""
    design, scales = _design(poles, points, weights)
    Q, R = _regularized_qr(stacked(design))
    data = stacked(weights[:, None] * values.reshape(len(points), -1))
    solution = scipy.linalg.solve_triangular(R, Q.T @ data) / scales[:, None]
    solution = solution.reshape(-1, *values.shape[1:])
    residues, paired = solution[: len(poles)].astype(complex), poles.imag > 0
    residues[paired] += 1j * solution[len(poles) : -1]
    residues[~paired] *= 2  # `fractions` adds the conjugate term even for a real pole.
    return PartialFractions(poles, residues, solution[-1])


def relocated(
    poles: Array, points: Array, values: Array, weights: Array, *, mirror: bool = True
) -> Array:
    """The zeros of the rational function σ for which σ times the values has these poles.

    `mirror` makes them stable. The entries of the values should be of comparable importance.
    """
    entries = values.reshape(len(points), -1)
    if entries.shape[1] > MIXES:
        entries = entries @ np.random.default_rng(0).standard_normal((entries.shape[1], MIXES))
    design, scales = _design(poles, points, weights)
    Q, _ = _regularized_qr(stacked(design))
    triangles = []
    for entry in entries.T:
        products = stacked(entry[:, None] * design)
        triangles.append(np.linalg.qr(products - Q @ (Q.T @ products), mode="r"))
    # The mean of σ is held at 1, which converges better than holding its value at infinity.
    size = np.linalg.norm(weights[:, None] * entries) / len(points) ** 0.5 or 1.0
    mean = size * (design / weights[:, None]).real.mean(axis=0)
    matrix = np.vstack([*triangles, mean])
    lengths = np.linalg.norm(matrix, axis=0) + 1e-300
    Q, R = _regularized_qr(matrix / lengths)
    sigma = scipy.linalg.solve_triangular(R, Q[-1]) / lengths / scales
    residues, paired = sigma[: len(poles)].astype(complex), poles.imag > 0
    residues[paired] += 1j * sigma[len(poles) : -1]
    b = np.concatenate([[2, 0] if pole.imag else [2] for pole in poles])
    c = np.concatenate(
        [[r.real, -r.imag][: 1 + p] for r, p in zip(residues, 1 * paired, strict=True)]
    )
    with np.errstate(all="ignore"):
        A = scipy.linalg.block_diag(*map(_block, poles)) - np.outer(b, c) / sigma[-1]
    if not np.isfinite(A).all():
        return poles
    zeros = np.linalg.eigvals(A).astype(complex)
    zeros = zeros[zeros.imag >= 0]
    least = LEAST_DAMPING * np.maximum(np.abs(zeros), np.abs(points[points != 0]).min())
    sides = np.where((zeros.real > 0) & (not mirror), 1, -1)
    return sides * np.maximum(np.abs(zeros.real), least) + 1j * zeros.imag


def _block(pole: complex) -> Array:
    return np.array(
        [[pole.real, -pole.imag], [pole.imag, pole.real]] if pole.imag else [[pole.real]]
    )


def _design(poles: Array, points: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted partial fractions and the constant as unit columns, and their lengths."""
    columns = np.column_stack([fractions(points, poles, poles.imag > 0), np.ones(len(points))])
    columns *= weights[:, None]
    scales = np.linalg.norm(columns, axis=0)
    return columns / scales, scales


def _regularized_qr(matrix: Array) -> tuple[Array, Array]:
    """A ridge keeps the residues of poles that nearly coincide finite."""
    Q, R = np.linalg.qr(np.vstack([matrix, RIDGE * np.eye(matrix.shape[1])]))
    return Q[: len(matrix)], R
