"""The H2 distance of a reduced model from a small stable one, and the way to lower it.

A reduced model is one array [[A, B], [C, 0]] in continuous time. A discrete G(z) enters as
F(s) = √2 G((1 + s)/(1 − s)) / (1 − s), which has the same order and the same H2 norm.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.dense.balancing import balance, gramian_factors
from tanred.dense.part import Part
from tanred.dense.realization import Piece


@dataclass(frozen=True)
class Iterate:
    """A stable reduced model, and the bases that interpolate at its mirrored poles."""

    matrix: Array
    right: Array
    left: Array
    error: float  # in the H2 norm, absolute
    # IRKA's projection differs from `matrix` by `change`, and its E from the identity by
    # `change_of_E`.
    change: Array
    change_of_E: Array
    downhill: Array  # the gradient of −error²/2 with respect to `matrix`

    @property
    def order(self) -> int:
        return len(self.left)

    @property
    def tangent(self) -> Array:
        """The step of IRKA, to first order."""
        tangent = self.change.copy()
        tangent[: self.order] -= self.change_of_E @ self.matrix[: self.order]
        return tangent

    @property
    def residual(self) -> float:
        """The H2 norm of the share of the error that a small change of the model could remove.

        It is 0 just where H b, cᵀ H and cᵀ H′ b are matched at every mirrored pole.
        """
        return float(np.sqrt(abs(np.vdot(self.downhill, self.tangent).real)))

    def stepped(self, share: float) -> Array:
        """The interpolant of share · H + (1 − share) · Ĥ. A small share always lowers the error."""
        matrix, E = self.matrix + share * self.change, np.eye(self.order) + share * self.change_of_E
        matrix[: self.order] = np.linalg.lstsq(E, matrix[: self.order], rcond=None)[0]
        return matrix


class Objective:
    """The H2 distance from `C part B`, for a stable part."""

    def __init__(self, part: Part, B: Array, C: Array, discrete: bool) -> None:
        self._piece = piece = Piece.standard(*part.standard(), B, C)
        self._discrete, self._real = discrete, not any(map(np.iscomplexobj, (part.S, B, C)))
        controllability, self._observability = gramian_factors(part, B, C, discrete)
        self.norm = float(np.linalg.norm(piece.C @ controllability))
        self.hankel_values, right, left = balance(controllability, self._observability)
        self._balanced = piece.transformed(right, left)
        self._A, self._B = self._continuous(piece)
        if discrete:
            self._observability = (
                self._observability + piece.A.conj().T @ self._observability
            ) / 2**0.5
        T, self._X, self._inverse = part.triangular()
        triangle = np.triu(self._inverse @ self._A @ self._X)
        self._T = np.diag(triangle) if T.ndim == 1 else triangle

    def _continuous(self, piece: Piece) -> tuple[Array, Array]:
        if not self._discrete:
            return piece.A, piece.B
        identity = np.eye(piece.order)
        cayley = np.linalg.inv(piece.A + identity)
        return identity - 2 * cayley, 2**0.5 * cayley @ piece.B

    def truncation(self, order: int) -> Iterate | None:
        piece = self._balanced.leading(order)
        return self.at(_joined(*self._continuous(piece), piece.C))

    def at(self, matrix: Array) -> Iterate | None:
        """The iterate for a reduced model; None if that is unstable or not minimal."""
        order, C = len(matrix) - len(self._piece.C), self._piece.C
        small_A, small_B, small_C = _split(matrix, order)
        if not np.isfinite(matrix).all():
            return None
        S, Q = scipy.linalg.schur(small_A, output="complex")
        if (np.diag(S).real >= 0).any():
            return None
        X, inverse, Qh = self._X, self._inverse, Q.conj().T
        with np.errstate(all="ignore"):
            V, controllability, rest = _cross_factor(self._T, inverse @ self._B, S, Qh @ small_B)
            flipped = _flipped(self._T), (C @ X).conj().T[::-1], _flipped(S)
            W, observability, _ = _cross_factor(*flipped, (small_C @ Q).conj().T[::-1])
        if not (np.isfinite(V).all() and np.isfinite(W).all()):
            return None
        right, left = X @ (V @ Qh), (W[::-1, ::-1] @ Qh).conj().T @ inverse
        controllability, observability = Q @ controllability, Q[:, ::-1] @ observability
        P, R = controllability @ controllability.conj().T, observability @ observability.conj().T
        if self._real:
            right, left, P, R = right.real, left.real, P.real, R.real
        change = _joined(left @ self._A @ right, left @ self._B, C @ right) - matrix
        change_of_E = left @ right - np.eye(order)
        _, change_of_B, change_of_C = _split(change, order)
        # The error is a sum of squares of two orthogonal parts, so no digits cancel.
        shares = change_of_C @ controllability, self._observability.conj().T @ (X @ rest)
        error = float(np.linalg.norm([np.linalg.norm(share) for share in shares]))
        downhill = _joined(R @ change_of_E @ P, R @ change_of_B, change_of_C @ P)
        return Iterate(matrix, right, left, error, change, change_of_E, downhill)

    def piece(self, iterate: Iterate) -> Piece:
        """An iterate as a realization, transformed back to discrete time if need be."""
        whole, identity, left = self._piece, np.eye(iterate.order), iterate.left
        A, B, C = _split(iterate.matrix, iterate.order)
        if self._discrete:
            cayley = np.linalg.inv(identity - A)
            A, B = 2 * cayley - identity, 2**0.5 * cayley @ B
            left = cayley @ (left - left @ self._A)
        return Piece(identity, A, B, C, whole.right @ iterate.right, left @ whole.left)


def _joined(A: Array, B: Array, C: Array) -> Array:
    return np.block([[A, B], [C, np.zeros((len(C), B.shape[1]))]])


def _split(matrix: Array, order: int) -> tuple[Array, Array, Array]:
    return matrix[:order, :order], matrix[:order, order:], matrix[order:, :order]


def _flipped(T: Array) -> Array:
    """The adjoint with its states in reverse, which is upper triangular again."""
    return np.flip(T.conj().T)


def _cross_factor(T: Array, B: Array, S: Array, small_B: Array) -> tuple[Array, Array, Array]:
    """Hammarling's recursion on the models (T, B) and (S, small_B), over the states of S only.

    Returns V, whose columns span the solves at the mirrored poles of S; the factor U of the
    Gramian of S, with V U Uᴴ the Gramian between the two; and B − V small_B.
    """
    order = len(S)
    B, small_B = B.astype(complex), small_B.astype(complex)
    U, cross = np.zeros((order, order), complex), np.zeros((len(T), order), complex)
    large, small = np.array(T, complex), np.array(S)
    for k in reversed(range(order)):
        shift = S[k, k].conjugate()
        U[k, k] = np.linalg.norm(small_B[k]) / np.sqrt(-2 * shift.real)
        row = small_B[k] / U[k, k]
        if T.ndim == 1:
            cross[:, k] = -(B @ row.conj()) / (T + shift)
        else:
            cross[:, k] = -_shifted_solve(large, np.diag(T) + shift, B @ row.conj())
        if k:
            column = small_B[:k] @ row.conj() + S[:k, k] * U[k, k]
            U[:k, k] = -_shifted_solve(small[:k, :k], np.diag(S)[:k] + shift, column)
        B -= np.outer(cross[:, k], row)
        small_B[:k] -= np.outer(U[:k, k], row)
    return scipy.linalg.blas.ztrsm(1, U, cross, side=1), U, B


def _shifted_solve(scratch: Array, diagonal: Array, column: Array) -> Array:
    np.fill_diagonal(scratch, diagonal)
    return scipy.linalg.blas.ztrsv(scratch.T, column, lower=1, trans=1)
