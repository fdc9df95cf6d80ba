"""A, B and C from the shift structure of a Hankel matrix, and their response."""

from typing import TypeAlias

import numpy as np

from tanred.arrays import Array
from tanred.hankel.operator import BlockHankel, CenteredHankel
from tanred.hankel.svd import Triplets

Matrices: TypeAlias = tuple[Array, Array, Array]


def from_triplets(triplets: Triplets, order: int, outputs: int, inputs: int) -> Matrices:
    """The balanced A, B, C with C Aᵏ B ≈ block k of the Hankel matrix; `order` ≤ its rank."""
    U = triplets.U[:, :order]
    upper, lower, last = U[:-outputs], U[outputs:], U[-outputs:]
    # U is orthonormal, so the normal equations cost one product; they are mostly well conditioned.
    gram = np.eye(U.shape[1]) - last.conj().T @ last
    if np.linalg.eigvalsh(gram).min(initial=1) > 0.01:
        shift = np.linalg.solve(gram, upper.conj().T @ lower)
    else:
        shift = np.linalg.lstsq(upper, lower)[0]
    return _balanced(triplets, shift, U[:outputs], inputs)


def from_step(triplets: Triplets, order: int, outputs: int, inputs: int) -> Matrices:
    """As `from_triplets`, for the centered Hankel matrix of a step response.

    Differencing the samples would amplify their noise. Instead the block rows of U obey Uₖ₊₁ = Uₖ A
    + offset, and C is the first increment.
    """
    U = triplets.U[:, :order].reshape(-1, outputs, order)
    upper, lower = U[:-1].mean(axis=0), U[1:].mean(axis=0)
    shift = np.linalg.lstsq(*(x.reshape(-1, order) for x in (U[:-1] - upper, U[1:] - lower)))[0]
    return _balanced(triplets, shift, (U[0] - upper) @ shift + lower - U[0], inputs)


def _balanced(triplets: Triplets, shift: Array, C: Array, inputs: int) -> Matrices:
    roots = np.sqrt(triplets.values[: len(shift)])
    A = shift * roots / np.where(roots > 0, roots, np.inf)[:, None]
    return A, roots[:, None] * triplets.Vh[: len(shift), :inputs], C * roots


def hankel_of(blocks: Array, step: bool) -> BlockHankel:
    """The block Hankel matrix, as nearly square as possible, which averages the noise best."""
    count, outputs, inputs = blocks.shape
    rows = min(-(-(count + 1) * inputs // (outputs + inputs)) + step, count)
    rows = max(rows, 2 + step)
    return (CenteredHankel if step else BlockHankel)(blocks, rows, count + 1 - rows)


def markov(A: Array, B: Array, C: Array, count: int) -> Array:
    """C Aᵏ B for k < `count`, as one product of two tables of √count powers."""
    stride = int(count**0.5) + 1
    leap, lefts, rights = np.linalg.matrix_power(A, stride), [C], [B]
    for _ in range(stride - 1):
        lefts.append(lefts[-1] @ A)
        rights.append(leap @ rights[-1])
    table = (np.vstack(lefts) @ np.hstack(rights)).reshape(stride, len(C), stride, -1)
    return table.transpose(2, 0, 1, 3).reshape(stride**2, len(C), -1)[:count]
