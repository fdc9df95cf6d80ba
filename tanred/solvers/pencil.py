"""The large model as algorithms see it: products, factorizations and sums over ranks."""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from tanred.arrays import Array
from tanred.errors import SHARED_ERRORS, InputError, SingularError
from tanred.models.model import Model
from tanred.parallel.threads import in_pieces
from tanred.solvers import scaling
from tanred.solvers.choice import choose_solver
from tanred.solvers.factor import Factor, Work
from tanred.solvers.pattern import Pattern
from tanred.solvers.proportional import Proportional
from tanred.solvers.protocol import Structure
from tanred.solvers.traits import Traits

CACHED_VALUES = 2**15


def _combined(terms: list[Array], weights: list[Any], absolute: bool = False) -> Array:
    """Σ weights[i] terms[i], in pieces: memory for whole temporaries costs more than the sums."""
    total = np.zeros(len(terms[0]), float if absolute else np.result_type(*weights, *terms))

    def fill(span: slice) -> None:
        for weight, term in zip(weights, terms, strict=True):
            total[span] += abs(weight) * np.abs(term[span]) if absolute else weight * term[span]

    in_pieces(fill, len(total), CACHED_VALUES)
    return total


class Pencil:
    """H(s) = C(s) P(s)⁻¹ B + D with P(s) = Σ fᵢ(s) Pᵢ, such as P₀ = −A and P₁ = E.

    Everything here is equilibrated: Pᵢ is `diag(left) Pᵢ diag(right)` of the user's model, so a
    basis V or Z goes back to the user's units as `right * V` or `left * Z`.
    """

    def __init__(
        self,
        model: Model,
        solver: str = "auto",
        frequency: float | None = None,
        accuracy: float = 1e-12,
        keep_symmetry: bool = False,
    ) -> None:
        """The scaling suits |s| = `frequency` best; `accuracy` is for iterative solves.

        `keep_symmetry` scales by a congruence whenever the leading term is symmetric.
        """
        self._keep_symmetry, self.damping_ratio = keep_symmetry, model.damping_ratio
        self.rows, self.dt, self.D = model._rows, model.dt, model.D
        self.form, self.feedthrough = model._form, model._feedthrough_terms()
        matrices = model._terms()
        self.pattern = pattern = Pattern(matrices, self.rows)
        self.real = pattern.everywhere(model._is_real())
        dtype = float if self.real else complex
        self.terms = [pattern.values_of(matrix).astype(dtype, copy=False) for matrix in matrices]
        self.degree = self.form.degree
        self.typical = scaling.typical_frequency(
            pattern, self.terms[0], self.terms[-1], self.degree
        )
        self._scale(model, 1.0 if self.dt else frequency or self.typical, dtype)
        self.fastest = scaling.fastest_frequency(pattern, self.terms, self.typical)
        diagonals = [term[pattern.diagonal] for term in self.terms]
        self.structure = Structure(
            self.symmetric, full_diagonal=pattern.everywhere(sum(map(np.abs, diagonals)) > 0)
        )
        # Necessary for definiteness; a factorization settles it.
        self.looks_definite = (
            self.real
            and self.symmetric
            and self.structure.full_diagonal
            and not self.dt
            and pattern.everywhere(np.array(diagonals).real >= 0)
        )
        self.undamped = (
            self.degree > 1 and self.symmetric and pattern.everywhere(self.terms[1] == 0)
        )
        leading = np.abs(self.terms[-1])
        self.algebraic = not pattern.everywhere(
            (pattern.sums(leading) > 0) & (pattern.sums(leading, of_columns=True) > 0)
        )
        self.entries = int(self.rows.ranks.sum(len(pattern.columns)))
        self.solver = choose_solver(solver, self.structure, self.rows, self.entries, accuracy)
        self.work = Work()

    @cached_property
    def traits(self) -> Traits:
        return Traits(
            self.rows.total,
            self.form,
            self.D.shape,
            self.dt,
            self.real,
            tuple(self.symmetric_terms),
            self.congruent,
            self.undamped,
            self.typical,
            self.fastest,
            self.solver.name,
            self.algebraic,
            self.damping_ratio,
            self.solver.accuracy,
        )

    @cached_property
    def proportional(self) -> Proportional | None:
        """None unless the pencil looks definite, with Rayleigh damping or none."""
        return Proportional.of(self.terms, self.rows.ranks) if self.looks_definite else None

    def copy_on(self, pattern: Pattern, terms: list[Array]) -> Self:
        """The same pencil with a solver of its own, perhaps on other ranks; it can only factor."""
        other = copy.copy(self)
        other.pattern, other.rows, other.terms, other.work = pattern, pattern.rows, terms, Work()
        name, accuracy = self.solver.name, self.solver.accuracy
        other.solver = choose_solver(name, self.structure, other.rows, self.entries, accuracy)
        return other

    def _scale(self, model: Model, frequency: float, dtype: type) -> None:
        pattern = self.pattern
        sizes = _combined(self.terms, self.form.pencil.at(frequency), absolute=True)
        self._refuse_empty(sizes)
        self.symmetric_terms = [pattern.is_symmetric(term) for term in self.terms]
        self.symmetric = all(self.symmetric_terms)
        # A congruence keeps a symmetric leading term, and with it the model's energy, in view.
        self.congruent = self.symmetric or (
            self.symmetric_terms[-1] and (self._keep_symmetry or self._evenly_coupled(sizes))
        )
        left, right = scaling.equilibrate(pattern, sizes, self.congruent)
        inputs, outputs = model._input_terms(), [term.T for term in model._output_terms()]
        if not self.congruent:
            units = scaling.balance_parts(
                pattern, left[:, None] * np.hstack(inputs), right[:, None] * np.hstack(outputs)
            )
            left, right = left / units, right * units
        negative = sum(np.count_nonzero(t[pattern.diagonal].real < 0) for t in self.terms[-1:])
        if self.rows.ranks.sum(negative) == self.rows.total:
            left = -left
        self.left, self.right = left, right
        factors = pattern.by_row(left) * pattern.by_column(right)
        for term in self.terms:
            term *= factors
        self.inputs: list[Array] = [
            (left[:, None] * term).astype(dtype, copy=False) for term in inputs
        ]
        self.B: Array = self.inputs[0]
        # The transposes of the coefficients of C, so that they are blocks of vectors too.
        self.outputs: list[Array] = [
            (right[:, None] * term).astype(dtype, copy=False) for term in outputs
        ]

    def _evenly_coupled(self, sizes: Array) -> bool:
        """Whether each row is about as large as its column."""
        rows, columns = self.pattern.sums(sizes), self.pattern.sums(sizes, of_columns=True)
        return self.pattern.everywhere((rows <= 4 * columns) & (columns <= 4 * rows))

    def _refuse_empty(self, sizes: Array) -> None:
        for name, of_columns in (("row", False), ("column", True)):
            empty = np.flatnonzero(self.pattern.sums(sizes, of_columns) == 0) + self.rows.start + 1
            if number := self.rows.ranks.max(int(empty.max(initial=0))):
                raise InputError(
                    f"the pencil is singular: {name} {number} is zero in every matrix; remove "
                    "unused states, or check that the export is complete"
                )

    def drop_unlinked_ports(self) -> None:
        """Zero the ports on parts with no input or no output, whose response would be rounding."""
        parts, closed = self.pattern.parts
        driven, seen = (
            np.bincount(parts, block.any(axis=1), len(closed)) > 0
            for block in map(np.hstack, (self.inputs, self.outputs))
        )
        for block in (*self.inputs, *self.outputs):
            block[(closed & ~(driven & seen))[parts]] = 0

    def multiply(self, index: int, block: Array, transposed: bool = False) -> Array:
        """Pᵢ block, or Pᵢᵀ block."""
        return self.pattern.multiply(self.terms[index], block, transposed and not self.symmetric)

    def values_at(self, s: complex) -> Array:
        """P(s) on the pattern; at infinity, its leading term."""
        if np.isinf(s):
            return self.terms[-1]
        return _combined(self.terms, self.form.pencil.at(s))

    def ports_at(self, s: complex, transposed: bool) -> Array:
        """The right-hand side B, or C(s)ᵀ of the transposed system."""
        if transposed:
            return self.form.outputs.sum(self.outputs, s)
        return self.form.inputs.sum(self.inputs, s)

    def read(self, s: complex, states: Array, directions: Array) -> Array:
        """The outputs for the `states` that some input `directions` cause at s."""
        direct = self.form.feedthrough.sum(self.feedthrough, s) @ directions
        return self.rows.ranks.sum(self.ports_at(s, True).T @ states) + direct

    def response(self, s: complex) -> Array:
        """H(s), from a factorization of its own."""
        factor = self.factor(s)
        factor.check_regular()
        return self.read(s, factor.solve(self.ports_at(s, False)), np.eye(self.D.shape[1]))

    def factor(self, s: complex) -> Factor:
        """Factor P(s). This frees the factor before it."""
        factor = Factor(self.pattern, self.values_at(s), self.structure, self.solver, self.work)
        factor.compute(expect_definite=self.looks_definite and not s.imag and s.real >= 0)
        return factor

    def first_factor(self, s: complex) -> tuple[complex, Factor]:
        """Factor at or near s, and refuse a pencil that is singular everywhere."""
        for point in (s, s * 1.37, s * (31 + 17j)):
            try:
                factor = self.factor(point)
                factor.check_regular()
                return point, factor
            except SingularError:
                continue
        raise InputError(
            "the pencil is singular at every frequency, so the model has no response; look for "
            "repeated equations, floating nodes or unused states"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        # Release is collective: after an error on one rank it would wait for the others for ever.
        if failure is None or self.rows.ranks.size == 1 or issubclass(failure, SHARED_ERRORS):
            self.solver.release()
