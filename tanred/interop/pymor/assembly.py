"""pyMOR's operators as a sparse matrix plus a term of low rank, never as a large dense one."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np
from pymor.operators import constructions as kinds
from pymor.operators.block import BlockOperatorBase
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.block import BlockVectorSpace
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy import sparse

from tanred.arrays import Array, Matrix


class NoMatrix(Exception):
    """An operator can only be applied; the message is the name of its type."""


@dataclass
class Assembled:
    """`matrix + left @ right`."""

    matrix: Matrix
    left: Array
    right: Array

    @classmethod
    def of(cls, matrix: Matrix) -> Self:
        rows, columns = matrix.shape
        return cls(sparse.csr_array(matrix), np.zeros((rows, 0)), np.zeros((0, columns)))

    @classmethod
    def zero(cls, shape: tuple[int, int]) -> Self:
        return cls.of(sparse.csr_array(shape))

    def __add__(self, other: "Assembled") -> "Assembled":
        left, right = np.hstack([self.left, other.left]), np.vstack([self.right, other.right])
        return Assembled(self.matrix + other.matrix, left, right)

    def __mul__(self, factor: complex) -> "Assembled":
        return Assembled(factor * self.matrix, factor * self.left, self.right)

    def __matmul__(self, other: "Assembled") -> "Assembled":
        left = np.hstack(
            [self.matrix @ other.left + self.left @ (self.right @ other.left), self.left]
        )
        right = np.vstack([other.right, self.right @ other.matrix])
        return Assembled(self.matrix @ other.matrix, left, right)

    def adjoint(self) -> "Assembled":
        return Assembled(self.matrix.conj().T.tocsr(), self.right.conj().T, self.left.conj().T)


def assemble(operator: Any, mu: Any) -> Assembled:
    """The operator at `mu` as matrices. Raises NoMatrix if it can only be applied."""
    if _is_numpy(operator.source) and _is_numpy(operator.range):
        if found := _by_kind(operator, mu):
            return found
        fixed = operator.assemble(mu)
        if fixed is not operator and not isinstance(fixed, kinds.FixedParameterOperator):
            return assemble(fixed, None)
    raise NoMatrix(type(operator).__name__)


def bordered(terms: list[Assembled]) -> list[Matrix]:
    """Sparse matrices for a polynomial Σ sᵏ terms[k] whose terms have parts of low rank.

    Further unknowns z = right x carry those parts. The inverse of the bordered polynomial has the
    inverse of the given one as its leading block.
    """
    right = sparse.csr_array(np.vstack([term.right for term in terms]))
    if not (rank := right.shape[0]):
        return [term.matrix for term in terms]
    matrices = []
    for term in terms:
        left = np.hstack([each.left * (each is term) for each in terms])
        below = sparse.hstack([right, -sparse.eye_array(rank)]) * float(term is terms[0])
        above = sparse.hstack([term.matrix, sparse.csr_array(left)])
        matrices.append(sparse.vstack([above, below], format="csr"))
    return matrices


def _is_numpy(space: Any) -> bool:
    if isinstance(space, BlockVectorSpace):
        return all(map(_is_numpy, space.subspaces))
    return isinstance(space, NumpyVectorSpace)


def _by_kind(operator: Any, mu: Any) -> Assembled | None:
    """The matrices of an operator of a known class, or None."""
    shape = operator.range.dim, operator.source.dim
    match operator:
        case NumpyMatrixOperator():
            return Assembled.of(operator.matrix)
        case kinds.IdentityOperator():
            return Assembled.of(sparse.eye_array(shape[0]))
        case kinds.ZeroOperator():
            return Assembled.zero(shape)
        case kinds.FixedParameterOperator():
            return assemble(operator.operator, operator.mu)
        case kinds.LincombOperator():
            pairs = zip(operator.operators, operator.evaluate_coefficients(mu), strict=True)
            return reduce(Assembled.__add__, (assemble(op, mu) * factor for op, factor in pairs))
        case kinds.ConcatenationOperator():
            return reduce(Assembled.__matmul__, (assemble(op, mu) for op in operator.operators))
        case kinds.AdjointOperator(source_product=None):
            adjoint, weight = assemble(operator.operator, mu).adjoint(), operator.range_product
            return adjoint if weight is None else adjoint @ assemble(weight, mu)
        case kinds.VectorArrayOperator():
            columns = _low_rank(operator.array.to_numpy(), np.eye(len(operator.array)))
            return columns.adjoint() if operator.adjoint else columns
        case kinds.LowRankOperator():
            core = np.linalg.inv(operator.core) if operator.inverted else operator.core
            return _low_rank(operator.left.to_numpy() @ core, operator.right.to_numpy().conj().T)
        case BlockOperatorBase():
            return joined([[assemble(block, mu) for block in row] for row in operator.blocks])
    return None


def _low_rank(left: Array, right: Array) -> Assembled:
    """`left @ right`, multiplied out only if the product is sparse."""
    shape = len(left), right.shape[1]
    entries = np.count_nonzero(left, axis=0) @ np.count_nonzero(right, axis=1)
    if entries <= 2 * max(shape) and min(shape) > len(right):  # as for a few discrete dampers
        return Assembled.of(sparse.csr_array(left) @ sparse.csr_array(right))
    return Assembled(sparse.csr_array(shape), left, right)


def joined(parts: list[list[Assembled]]) -> Assembled:
    """The block matrix with these rows of blocks."""
    whole = Assembled.of(sparse.block_array([[part.matrix for part in row] for row in parts]))
    tops = np.cumsum([0, *(row[0].matrix.shape[0] for row in parts)])
    sides = np.cumsum([0, *(part.matrix.shape[1] for part in parts[0])])
    for i, j in np.ndindex(len(parts), len(parts[0])):
        left = np.pad(parts[i][j].left, ((tops[i], tops[-1] - tops[i + 1]), (0, 0)))
        right = np.pad(parts[i][j].right, ((0, 0), (sides[j], sides[-1] - sides[j + 1])))
        whole.left, whole.right = np.hstack([whole.left, left]), np.vstack([whole.right, right])
    return whole
