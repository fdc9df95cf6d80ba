"""Pieces of a reduced model, each with the bases that relate its states to the projection's."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tanred.arrays import Array


@dataclass(frozen=True)
class Piece:
    """`C (sE − A)⁻¹ B`. The projection's state is about `right x`; `left` projects its forces."""

    E: Array
    A: Array
    B: Array
    C: Array
    right: Array
    left: Array

    @classmethod
    def standard(cls, A: Array, right: Array, left: Array, B: Array, C: Array) -> "Piece":
        return cls(np.eye(len(A)), A, left @ B, C @ right, right, left)

    @property
    def order(self) -> int:
        return len(self.A)

    def transformed(self, right: Array, left: Array) -> "Piece":
        """The projection of a standard piece, for `left @ right = I`."""
        return Piece(
            np.eye(len(left)),
            left @ self.A @ right,
            left @ self.B,
            self.C @ right,
            self.right @ right,
            left @ self.left,
        )

    def leading(self, count: int) -> "Piece":
        E, A = self.E[:count, :count], self.A[:count, :count]
        return Piece(
            E, A, self.B[:count], self.C[:, :count], self.right[:, :count], self.left[:count]
        )

    def __add__(self, other: "Piece") -> "Piece":
        return Piece(
            scipy.linalg.block_diag(self.E, other.E),
            scipy.linalg.block_diag(self.A, other.A),
            np.vstack([self.B, other.B]),
            np.hstack([self.C, other.C]),
            np.hstack([self.right, other.right]),
            np.vstack([self.left, other.left]),
        )


def polynomial_piece(
    coefficients: list[Array], frequency: float, negligible: float, like: Piece
) -> Piece:
    """A descriptor piece for Σₖ≥₁ sᵏ coefficients[k], less what is `negligible` at `frequency`."""
    piece = like.leading(0)
    for power, coefficient in enumerate(coefficients[1:], 1):
        U, values, Vh = np.linalg.svd(coefficient * frequency**power, full_matrices=False)
        rank = int((values > negligible).sum())
        roots, size = np.sqrt(values[:rank]), rank * (power + 1)
        # A chain of differentiators: each block of states is s / frequency times the next.
        B = np.zeros((size, Vh.shape[1]), Vh.dtype)
        C = np.zeros((len(U), size), U.dtype)
        B[size - rank :], C[:, :rank] = -roots[:, None] * Vh[:rank], U[:, :rank] * roots
        right, left = np.zeros((len(like.right), size)), np.zeros((size, like.left.shape[1]))
        piece += Piece(np.eye(size, k=rank) / frequency, np.eye(size), B, C, right, left)
    return piece
