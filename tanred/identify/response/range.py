"""The step that all subspace fits share: from basis functions times data to the state matrix.

If G = D + C (xI - A)⁻¹ B, the part of φ G that lies outside the span of the basis functions φ is
C φ(A) (xI - A)⁻¹ B. Its range gives the blocks C φ(A), and their recurrence gives A.
"""

import numpy as np

from tanred.arrays import Array
from tanred.identify.response.modes import stacked


class ObservabilityRange:
    def __init__(
        self,
        basis: Array,
        products: Array,
        relation: tuple[Array, Array],
        *,
        weighting: Array | None = None,
    ) -> None:
        """`basis` is real and orthonormal, `products` is samples x inputs x functions x outputs.

        `relation` is that of `recurrence`. The noise in the products has the covariance K Kᵀ,
        where K is `weighting`.
        """
        count, _, size, outputs = products.shape
        rest = orthogonal_part(basis, stacked(products.reshape(count, -1)))
        self.triangle = lower_factor(rest.reshape(-1, size * outputs))
        white = self.triangle if weighting is None else np.linalg.solve(weighting, self.triangle)
        left, self.singular_values, _ = np.linalg.svd(white, full_matrices=False)
        self.blocks = (left if weighting is None else weighting @ left).reshape(size, outputs, -1)
        self._relation = relation

    def state_matrix(self, order: int) -> Array:
        """A, by least squares from the recurrence of the leading `order` singular vectors."""
        before, after = (
            np.tensordot(side, self.blocks[:, :, :order], 1).reshape(-1, order)
            for side in self._relation
        )
        return np.linalg.lstsq(before, after, rcond=None)[0]


def recurrence(basis: Array, shifted: Array) -> tuple[Array, Array]:
    """Matrices with x · before φ(x) = after φ(x), from the orthonormal φ and from x φ."""
    # Multiplying by x leaves the basis in one direction only; the others give the recurrence.
    leaving = orthogonal_part(basis, shifted)
    before = np.linalg.eigh(leaving.T @ leaving)[1][:, :-1].T
    return before, before @ (shifted.T @ basis)


def capacity(multiplicity: int, size: int, outputs: int, inputs: int) -> int:
    """The highest order that a basis of this size can determine."""
    return min(outputs * (size - 1), inputs * (multiplicity - size))


def lower_factor(matrix: Array) -> Array:
    """Lower triangular L with L Lᵀ = matrixᵀ matrix."""
    return np.transpose(np.linalg.qr(matrix, mode="r"))


def orthogonal_part(basis: Array, columns: Array) -> Array:
    """The part of `columns` that is orthogonal to the orthonormal `basis`."""
    return columns - basis @ (basis.T @ columns)
