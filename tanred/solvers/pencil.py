"""The large model as algorithms see it: products, factorizations and sums over ranks."""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from tanred.arrays import Array
from tanred.errors import SHARED_ERRORS, InputError, SingularError, SingularPencilError
from tanred.models.box import Box
from tanred.models.model import Model
from tanred.models.terms import Point
from tanred.parallel.threads import in_pieces
from tanred.solvers import reach, scaling
from tanred.solvers.choice import choose_for_model, choose_solver
from tanred.solvers.factor import Factor, Work
from tanred.solvers.partition import partitioned
from tanred.solvers.pattern import Pattern
from tanred.solvers.precise import PreciseMatrix
from tanred.solvers.proportional import Proportional, weighted_sum
from tanred.solvers.protocol import Structure
from tanred.solvers.rigid import Geometry
from tanred.solvers.traits import Traits

# Sums of terms are formed in pieces of this many values, which stay in the cache.
CACHED_VALUES = 2**15
# A step of refinement squares the relative error, so it stops once the outputs change this little.
SETTLED_CHANGE, REFINEMENTS = 1e-7, 3


def _linear_combination(terms: list[Array], weights: list[Any], absolute: bool = False) -> Array:
    """Σ weights[i] terms[i], or the sum of their sizes. Pieces avoid large temporary arrays."""
    total = np.zeros(len(terms[0]), float if absolute else np.result_type(*weights, *terms))

    def fill(span: slice) -> None:
        for weight, term in zip(weights, terms, strict=True):
            total[span] += abs(weight) * np.abs(term[span]) if absolute else weight * term[span]

    in_pieces(fill, len(total), CACHED_VALUES)
    return total


class RealShift(complex):
    """A shift of a structure at which the real matrix K + s²M is factored in place of P(s).

    At s = iω that is K − ω²M, without the damping.
    """


def moved(point: complex, s: complex) -> complex:
    """The point `s`, with the parameter values of `point` if that has any."""
    return Point(s, point.values) if isinstance(point, Point) else s


class Pencil:
    """H(s) = C(s) P(s)⁻¹ B + D with P(s) = Σ fᵢ(s) Pᵢ, such as P₀ = −A and P₁ = E.

    Everything here is equilibrated: Pᵢ is `diag(left) Pᵢ diag(right)` of the user's model. Under
    MPI it may be renumbered too. `to_user` undoes both for a basis.
    """

    def __init__(
        self,
        model: Model,
        solver: str = "auto",
        frequency: float | None = None,
        accuracy: float = 1e-12,
        keep_symmetry: bool = False,
        prune: bool = False,
    ) -> None:
        """The scaling suits |s| = `frequency` best; `accuracy` is for iterative solves.

        `keep_symmetry` scales by a congruence whenever the leading term is symmetric. `prune` sets
        aside the states that cannot show in the response.
        """
        self._keep_symmetry, self.damping_ratio = keep_symmetry, model.damping_ratio
        self.dt, self.D = model.dt, model.D
        self.form, self.feedthrough = model._form, model._feedthrough_terms()
        self.numbering, pattern, self.terms = partitioned(model._terms(), model._rows)
        self.pattern, self.rows, inward = pattern, pattern.rows, self.numbering.inward
        self.real = pattern.everywhere(model._is_real())
        dtype = float if self.real else complex
        self.terms = [term.astype(dtype, copy=False) for term in self.terms]
        self.degree = self.form.degree
        self._refuse_empty()
        inputs = [inward(term) for term in model._input_terms()]
        outputs = [inward(term.T) for term in model._output_terms()]
        self.idle = np.zeros(self.rows.count, bool)
        if prune:
            inputs, outputs = self._prune(inputs, outputs)
        self.box = Box(model.parameters)
        self._centre_point = Point(1j * (frequency or 1.0), self.box.centre)
        self._nominal_mix = self._nominal_weights()
        self.typical = scaling.typical_frequency(
            pattern, self.nominal[0], self.nominal[-1], self.degree
        )
        del self.nominal  # Drop the cached sums, since the scaling changes the terms.
        self._scale(inputs, outputs, 1.0 if self.dt else frequency or self.typical, dtype)
        self.fastest = scaling.fastest_frequency(pattern, self.nominal, self.typical)
        self._classify(model._located)
        self._choose_solver(solver, accuracy)
        self.work = Work()

    def _prune(self, inputs: list[Array], outputs: list[Array]) -> tuple[list[Array], list[Array]]:
        """Uncouple the states that cannot show in the response, and zero them in the ports."""
        ports = (np.abs(np.hstack(side)).sum(axis=1) > 0 for side in (inputs, outputs))
        self.idle = reach.idle_states(self.pattern, self.terms, *ports)
        if self.pattern.everywhere(~self.idle):
            return inputs, outputs
        reach.set_aside(self.pattern, self.terms, self.idle)
        active = ~self.idle[:, None]
        return [term * active for term in inputs], [term * active for term in outputs]

    def _classify(self, located: Array | None) -> None:
        """Find the properties of the scaled terms by which solvers and methods are chosen."""
        pattern, inward = self.pattern, self.numbering.inward
        diagonals = [term[pattern.diagonal] for term in self.nominal]
        self.structure = Structure(
            self.symmetric,
            full_diagonal=pattern.everywhere(sum(map(np.abs, diagonals)) > 0),
            geometry=None if located is None else Geometry(self.rows, inward(located), self.right),
            second_order=self.degree > 1,
        )
        # These conditions are necessary for definiteness; only a factorization proves it.
        self.looks_definite = (
            self.real
            and self.symmetric
            and self.structure.full_diagonal
            and not self.dt
            and pattern.everywhere(np.array(diagonals).real >= 0)
        )
        lossy = not (self.real or pattern.everywhere(self.terms[0].imag == 0))
        self.hysteretic = self.degree > 1 and lossy
        self.undamped = (
            self.degree > 1
            and self.symmetric
            and not self.hysteretic
            and "s" not in self.form.pencil.names
            and not np.imag(self.form.pencil.at(moved(self._centre_point, 1.0))).any()
            and pattern.everywhere(self.nominal[1] == 0)
        )
        leading = np.abs(self.nominal[-1])
        self.algebraic = not pattern.everywhere(
            (pattern.sums(leading) > 0) & (pattern.sums(leading, of_columns=True) > 0)
        )

    def _choose_solver(self, name: str, accuracy: float) -> None:
        pattern = self.pattern
        self.entries = int(self.rows.ranks.sum(len(pattern.columns)))
        diagonals = [term[pattern.diagonal] for term in self.nominal]
        positive = self.real and pattern.everywhere(np.array(diagonals).real > 0)
        diffusive = positive and self.degree == 1 and not self.dt
        self.solver, self._solver_reason = choose_for_model(
            name, self.structure, pattern, accuracy, diffusive
        )

    @cached_property
    def traits(self) -> Traits:
        return Traits(
            self.rows.total,
            int(self.rows.ranks.sum(np.count_nonzero(~self.idle))),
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
            self.hysteretic,
            proportional=self.proportional if self.degree > 1 else None,
            box=self.box,
            solver_reason=self._solver_reason,
            diffusive=self.looks_definite and self.degree == 1 and "s" not in self.form.names,
        )

    def _nominal_weights(self) -> Array:
        """For each power of s, the real part of each term's factor in the middle of the domain."""
        coefficients, at = self.form.pencil, self._centre_point
        factors = [
            1.0 if each is None else each(at, at.values).real for each in coefficients.factors
        ]
        return (np.arange(self.degree + 1)[:, None] == coefficients.powers) * np.array(factors)

    @cached_property
    def nominal(self) -> list[Array]:
        """The matrices of 1, s and s², with each factor frozen in the middle of its domain.

        They show the structure and the sizes of a pencil with coefficients. Without coefficients
        they are the terms themselves.
        """
        return [weighted_sum(weights, self.terms) for weights in self._nominal_mix]

    @property
    def _has_symmetric_lead(self) -> bool:
        return all(np.array(self.symmetric_terms)[self._nominal_mix[-1] != 0])

    @cached_property
    def proportional(self) -> Proportional | None:
        """None unless the stiffness and the mass look definite, and make up all other terms."""
        K, M = (each[self.pattern.diagonal].real for each in self.nominal[:: self.degree])
        definite = self.pattern.everywhere((K >= 0) & (M >= 0) & (K + M > 0))
        if self.dt or not (self.symmetric and definite and (self.real or self.hysteretic)):
            return None
        return Proportional.of(self.pattern, self.terms, self._nominal_mix[:: self.degree])

    def copy_on(self, pattern: Pattern, terms: list[Array]) -> Self:
        """The same pencil with a solver of its own, perhaps on other ranks; it can only factor."""
        other = copy.copy(self)
        other.pattern, other.rows, other.terms, other.work = pattern, pattern.rows, terms, Work()
        name, accuracy = self.solver.name, self.solver.accuracy
        other.solver = choose_solver(name, self.structure, other.rows, self.entries, accuracy)
        vars(other).pop("nominal", None)
        return other

    def _scale(
        self, inputs: list[Array], outputs: list[Array], frequency: float, dtype: type
    ) -> None:
        """Equilibrate the terms at that frequency, and scale the inputs and outputs to match."""
        pattern = self.pattern
        sizes = _linear_combination(
            self.terms,
            self.form.pencil.at(Point(1j * frequency, self._centre_point.values)),
            absolute=True,
        )
        self.symmetric_terms = [pattern.is_symmetric(term) for term in self.terms]
        self.symmetric = all(self.symmetric_terms)
        # The same scaling on both sides keeps the leading term symmetric, so it stays an energy.
        self.congruent = self.symmetric or (
            self._has_symmetric_lead and (self._keep_symmetry or self._evenly_coupled(sizes))
        )
        left, right = scaling.equilibrate(pattern, sizes, self.congruent)
        if not self.congruent:
            units = scaling.balance_parts(
                pattern, left[:, None] * np.hstack(inputs), right[:, None] * np.hstack(outputs)
            )
            left, right = left / units, right * units
        # Equations that were written with the opposite sign are negated, to make them definite.
        leading = weighted_sum(self._nominal_mix[-1], self.terms)[pattern.diagonal]
        negative = np.count_nonzero(leading.real < 0)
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

    def _refuse_empty(self) -> None:
        sizes = _linear_combination(self.terms, [1.0] * len(self.terms), absolute=True)
        for name, of_columns in (("row", False), ("column", True)):
            is_empty = self.numbering.outward(self.pattern.sums(sizes, of_columns) == 0)
            empty = np.flatnonzero(is_empty) + self.numbering.given.start + 1
            if number := self.rows.ranks.max(int(empty.max(initial=0))):
                raise InputError(
                    f"the pencil is singular: {name} {number} is zero in every matrix; remove "
                    "unused states, or check that the export is complete"
                )

    def to_user(self, basis: Array, left: bool = False) -> Array:
        """Vectors of V, or of Z if `left`, in the user's units and order. Collective."""
        return self.numbering.outward((self.left if left else self.right)[:, None] * basis)

    def from_user(self, basis: Array, left: bool = False) -> Array:
        return self.numbering.inward(basis) / (self.left if left else self.right)[:, None]

    def multiply(self, index: int, block: Array, transposed: bool = False) -> Array:
        """Pᵢ block, or Pᵢᵀ block."""
        return self.pattern.multiply(self.terms[index], block, transposed and not self.symmetric)

    @cached_property
    def _stiffness_terms(self) -> dict[int, PreciseMatrix]:
        """The terms without a power of s, by index. Their products are the ones that cancel."""
        pairs = enumerate(zip(self.form.pencil.powers, self.terms, strict=True))
        return {k: PreciseMatrix(self.pattern, term) for k, (power, term) in pairs if not power}

    def multiply_basis(self, index: int, block: Array, transposed: bool) -> Array:
        """As `multiply`, for vectors of length 1, without cancellation in stiffness terms."""
        if not (stiff := self._stiffness_terms.get(index)):
            return self.multiply(index, block, transposed)
        # In a definite model, cancellation shows as a short product, so the plain one is tried.
        if self.looks_definite:
            return stiff.checked_times(block, False, resonant=self.degree > 1)
        return stiff.times(block, transposed and not self.symmetric)

    def precise_residual(self, weights: Any, forces: Array, states: Array) -> Array:
        """`forces − Σ weights[i] Pᵢ states`, without the rounding of sums that cancel.

        It goes term by term, since P(s) itself is rounded. A weight may differ between columns.
        """
        for index, weight in enumerate(weights):
            stiff = self._stiffness_terms.get(index)
            forces = forces - weight * (
                stiff.times(states) if stiff else self.multiply(index, states)
            )
        return forces

    def values_at(self, s: complex) -> Array:
        """P(s) on the pattern; at infinity, its leading term."""
        if np.isinf(s):
            return self.nominal[-1]
        if isinstance(s, RealShift):
            return _linear_combination(
                [each.real for each in self.nominal[::2]], [1.0, (s * s).real]
            )
        weights = self.form.pencil.at(s)
        return _linear_combination(
            self.terms, weights if np.imag(weights).any() else [*np.real(weights)]
        )

    def ports_at(self, s: complex, transposed: bool) -> Array:
        """The right-hand side B, or C(s)ᵀ of the transposed system."""
        if transposed:
            return self.form.outputs.sum(self.outputs, s)
        return self.form.inputs.sum(self.inputs, s)

    def read(self, s: complex, states: Array, directions: Array) -> Array:
        """The outputs C(s) states + D(s) directions, for the states that those inputs cause."""
        direct = self.form.feedthrough.sum(self.feedthrough, s) @ directions
        return self.rows.ranks.sum(self.ports_at(s, True).T @ states) + direct

    def response(self, s: complex) -> Array:
        """H(s), from a factorization of its own."""
        factor = self.factor(s)
        factor.check_regular()
        inputs = np.eye(self.D.shape[1])
        return self.responses([s], inputs, lambda blocks: [factor.solve(blocks[0])])[0]

    def responses(
        self, points: list[complex], directions: Array, solve: Callable[[list[Array]], list[Array]]
    ) -> list[Array]:
        """H times input directions at some factored points, refined until the outputs settle."""
        forces = [self.ports_at(s, False) @ directions for s in points]
        weights = [self.form.pencil.at(s) for s in points]
        read = partial(self.read, directions=directions)
        states = solve(forces)
        values = list(map(read, points, states))
        for _ in range(0 if self.solver.accuracy else REFINEMENTS):
            residuals = list(map(self.precise_residual, weights, forces, states))
            states = list(map(np.add, states, solve(residuals)))
            values, before = list(map(read, points, states)), values
            if np.allclose(values, before, rtol=SETTLED_CHANGE, atol=0):
                break
        return values

    def factor(self, s: complex) -> Factor:
        """Factor P(s). This frees the factor before it."""
        factor = Factor(self.pattern, self.values_at(s), self.structure, self.solver, self.work)
        positive = factor.real and not s.imag and s.real >= 0
        definite = self.looks_definite or isinstance(s, RealShift)
        factor.compute(expect_definite=definite and positive)
        return factor

    def first_factor(self, s: complex) -> tuple[complex, Factor]:
        """Factor at or near s, and refuse a pencil that is singular everywhere."""
        for point in (s, moved(s, s * 1.37), moved(s, s * (31 + 17j))):
            try:
                factor = self.factor(point)
                factor.check_regular()
                return point, factor
            except SingularError:
                continue
        raise SingularPencilError(
            "the pencil is singular at every frequency; look for repeated equations, floating "
            "nodes, unused states, or a null space that needs a gauge"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        # Release is collective: after an error on one rank it would wait for the others for ever.
        if failure is None or self.rows.ranks.size == 1 or issubclass(failure, SHARED_ERRORS):
            self.solver.release()
