"""The bases V and Z with the pencil projected on them, updated as they grow."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tanred.arrays import Array
from tanred.krylov.basis import Basis, independent_directions
from tanred.krylov.projected import Projected, ResidualRows
from tanred.parallel.ranks import times
from tanred.solvers.pencil import Pencil

# This many random rows give a residual's length to within a factor of two.
SKETCH_SIZE = 8
# Wider blocks are projected no faster, and their products take memory.
WIDEST_BLOCK = 48


class Projection:
    """The bases, the projected matrices, and a sketch of the residuals. One-sided if Z is V."""

    def __init__(self, pencil: Pencil, two_sided: bool) -> None:
        self.pencil, self.two_sided = pencil, two_sided
        # A real basis keeps the stiffness and the loss of a hysteretic structure definite.
        self.V = Basis(pencil.rows, pencil.real or (pencil.hysteretic and not two_sided))
        self.Z = Basis(pencil.rows, pencil.real) if two_sided else self.V
        dtype = pencil.B.dtype
        self.terms = [np.zeros((0, 0), dtype) for _ in pencil.terms]
        self.inputs = [np.zeros((0, pencil.B.shape[1]), dtype) for _ in pencil.inputs]
        self.outputs = [np.zeros((0, len(pencil.D)), dtype) for _ in pencil.outputs]
        self.sketch = pencil.rows.noise(SKETCH_SIZE, seed=2) / SKETCH_SIZE**0.5
        self.sketched_ports = (
            [self._dot(self.sketch, term) for term in pencil.inputs],
            [self._dot(self.sketch, term) for term in pencil.outputs],
        )
        self.sketched_terms = [
            [np.zeros((SKETCH_SIZE, 0), dtype) for _ in pencil.terms] for _ in "VZ"
        ]

    @property
    def size(self) -> int:
        return self.V.size

    @property
    def small(self) -> Projected:
        form, (right, left) = self.pencil.form, self.sketched_terms
        sketch = ResidualRows(form, self.sketched_ports, (list(right), list(left)))
        matrices = list(self.terms), self.inputs, self.outputs, self.pencil.feedthrough
        return Projected(form, *matrices, sketch)

    @cached_property
    def port_rank(self) -> int:
        """How many inputs and outputs are independent."""
        ports = np.hstack([*self.pencil.inputs, *self.pencil.outputs])
        return independent_directions(self.pencil.rows, ports).shape[1]

    def _products(self, block: Array, transposed: bool = False) -> Array:
        """Each term times the block, side by side, so that one pass over a basis serves all."""
        block = np.ascontiguousarray(block)
        indices = range(len(self.terms))
        return np.hstack([self.pencil.multiply_basis(k, block, transposed) for k in indices])

    def _against(self, vectors: Array, products: Array) -> list[Array]:
        return np.hsplit(self._dot(vectors, products), len(self.terms))

    def _dot(self, left: Array, right: Array) -> Array:
        return self.pencil.rows.ranks.sum(times(left.T, right))

    def extend(self, right: Array, left: Array) -> int:
        """Add what is new in blocks for V and for Z; return the number of new vectors."""
        if not self.two_sided:
            new = self.V.new_directions(np.hstack([right, left]) if left.shape[1] else right)
            return self.append(new, new)
        right, left = self.V.new_directions(right), self.Z.new_directions(left)
        if right.shape[1] < left.shape[1]:
            right = self._padded(self.V, right, left)
        elif left.shape[1] < right.shape[1]:
            left = self._padded(self.Z, left, right)
        count = min(right.shape[1], left.shape[1])
        return self.append(right[:, :count], left[:, :count])

    @staticmethod
    def _padded(basis: Basis, block: Array, other: Array) -> Array:
        """Pad one side's new vectors with the other side's, since V and Z must grow equally."""
        size = basis.size
        basis.append(block)
        padding = basis.new_directions(other.conj())
        basis.size = size
        return np.hstack([block, padding])

    def append(self, right: Array, left: Array) -> int:
        """Add vectors that are orthonormal to the bases already."""
        self.V.append(right)
        if self.two_sided:
            self.Z.append(left)
        self.catch_up()
        return right.shape[1]

    def catch_up(self) -> None:
        """Project on the vectors that the bases have gained."""
        for start in range(len(self.terms[0]), self.size, WIDEST_BLOCK):
            self._project(start, min(start + WIDEST_BLOCK, self.size))

    def _project(self, old: int, size: int) -> None:
        pencil, (V, Z) = self.pencil, (basis.vectors[:, :size] for basis in (self.V, self.Z))
        right, left = V[:, old:], Z[:, old:]
        mirror = pencil.symmetric and not self.two_sided
        products = [self._products(right)]
        columns = rows = self._against(Z, products[0])
        if not mirror:
            products.append(self._products(left, transposed=True))
            rows = self._against(V, products[1])
        for power, term in enumerate(self.terms):
            if pencil.symmetric_terms[power] and not self.two_sided:
                rows[power] = columns[power]
            corner = (columns[power][old:] + rows[power][old:].T) / 2
            self.terms[power] = np.block(
                [[term, columns[power][:old]], [rows[power][:old].T, corner]]
            )
        sketches = [self._against(self.sketch, side) for side in products]
        for terms, new in zip(self.sketched_terms, (sketches[0], sketches[-1]), strict=True):
            terms[:] = [np.hstack(pair) for pair in zip(terms, new, strict=True)]
        self.inputs = self._with_rows(self.inputs, left, pencil.inputs)
        self.outputs = self._with_rows(self.outputs, right, pencil.outputs)

    def _with_rows(self, small: list[Array], vectors: Array, ports: list[Array]) -> list[Array]:
        return [
            np.vstack([old, self._dot(vectors, large)])
            for old, large in zip(small, ports, strict=True)
        ]

    def residuals(self, s: complex, mixes: Sequence[Array]) -> tuple[Array, Array]:
        """`B − P(s) V y` and `C(s)ᵀ − P(s)ᵀ Z w`, where y and w solve the projected systems.

        They are multiplied by the two `mixes`, of the inputs and of the outputs.
        """
        pencil = self.pencil
        right, left = (pencil.ports_at(s, bool(side)) @ mixes[side] for side in range(2))
        if not self.size:
            return right, left
        y, w = map(np.matmul, pencil.rows.ranks.decide(lambda: self.small.states(s)), mixes)
        values = pencil.values_at(s)
        if pencil.symmetric and not self.two_sided:
            both = pencil.pattern.multiply(values, times(self.V.vectors, np.hstack([y, w])))
            return right - both[:, : y.shape[1]], left - both[:, y.shape[1] :]
        return (
            right - pencil.pattern.multiply(values, times(self.V.vectors, y)),
            left - pencil.pattern.multiply(values, times(self.Z.vectors, w), transposed=True),
        )

    def joint_residual(self, s: float) -> Array:
        """Both residuals of a symmetric one-sided projection at a real point, side by side."""
        pencil = self.pencil
        states = pencil.rows.ranks.decide(lambda: np.hstack(self.small.states(s)))
        both = pencil.pattern.multiply(pencil.values_at(s), times(self.V.vectors, -states))
        inputs = pencil.ports_at(s, False)
        both[:, : inputs.shape[1]] += inputs
        both[:, inputs.shape[1] :] += pencil.ports_at(s, True)
        return both
