"""A rational Krylov space that is built by pyMOR's operator interface alone."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.operators.constructions import LincombOperator
from pymor.tools.random import new_rng

from tanred.arrays import Array
from tanred.errors import InputError, SolverError
from tanred.interop.pymor.models import Operators
from tanred.krylov.projected import Projected, ResidualRows
from tanred.krylov.projection import SKETCH_SIZE
from tanred.krylov.space import Aim
from tanred.models.terms import Form, polynomial
from tanred.parallel.meter import Meter
from tanred.parallel.ranks import Ranks
from tanred.solvers.factor import Work
from tanred.solvers.traits import Traits

# The relative residual that a solve must reach. A response is corrected by the adjoint solution, so
# its error is about the square of this.
RESIDUAL = 1e-5
# A vector is deflated if less than this share of its length is left after orthogonalization.
DEPENDENT = 1e-11
# A step takes every port, so many ports get fewer steps: about this many solves at a shift.
SOLVES_PER_SHIFT = 16


class OperatorSpace:
    """One real orthonormal basis `V` for both sides. See `krylov.space.Space`."""

    two_sided, width = False, 1
    limit = 600  # Vectors are orthogonalized one by one, which is slow beyond this.
    factorization_cost = 1.0  # pyMOR's solver may factor again for each solve.

    def __init__(self, operators: Operators) -> None:
        self.operators, self.V = operators, operators.B.space.empty()
        self.terms = [term.assemble(operators.mu) for term in operators.terms]
        self.ranks, self.meter, self.work, self.shifts = Ranks(), Meter(), Work(), list[complex]()
        self._projected = [np.zeros((0, 0)) for _ in self.terms]
        with new_rng(0):
            self._probes = self.V.space.random(SKETCH_SIZE, distribution="normal")
        self.traits = self._traits()

    def _traits(self) -> Traits:
        """The model's traits, judged from the operators' action on random vectors."""
        operators, probes, degree = self.operators, self._probes, len(self.terms) - 1
        images = [term.apply(probes) for term in self.terms]
        sizes = [float(image.norm().sum() / probes.norm().sum()) for image in images]
        typical = (sizes[0] / sizes[-1]) ** (1 / degree) if sizes[0] and sizes[-1] else 1.0
        blocks = [*images, operators.B, *operators.outputs]
        real = not (any(each.imag.norm().any() for each in blocks) or np.imag(operators.D).any())
        symmetric = tuple(_is_symmetric(probes.inner(image)) for image in images)
        # The estimators expect the residuals of an equilibrated pencil, so scale the probes.
        self._probes = probes * (1 / (polynomial(sizes, typical) * SKETCH_SIZE**0.5))
        undamped = degree > 1 and all(symmetric) and not sizes[1]
        return Traits(
            order=operators.B.dim,
            active=operators.B.dim,
            form=Form.of_degree(degree),
            ports=operators.D.shape,
            dt=operators.dt,
            real=real,
            symmetric_terms=symmetric,
            congruent=True,
            undamped=undamped,
            typical=typical,
            fastest=typical,
            solver="pymor",
        )

    @property
    def size(self) -> int:
        return len(self.V)

    def projected(self, one_sided: bool = False) -> Projected:
        V, operators, probes = self.V, self.operators, self._probes

        def typed(matrices: Iterable[Array]) -> list[Array]:
            return [matrix.real if self.traits.real else matrix for matrix in matrices]

        terms = [
            (term + term.T) / 2 if symmetric else term
            for term, symmetric in zip(self._projected, self.traits.symmetric_terms, strict=True)
        ]
        sketch = ResidualRows(
            self.traits.form,
            ([probes.inner(operators.B)], [C.inner(probes).T for C in operators.outputs]),
            (
                [term.apply_adjoint(probes).inner(V) for term in self.terms],
                [V.inner(term.apply(probes)).T for term in self.terms],
            ),
        )
        outputs = [C.inner(V).T for C in operators.outputs]
        inputs, direct = typed([V.inner(operators.B)]), typed([operators.D])
        return Projected(self.traits.form, typed(terms), inputs, typed(outputs), direct, sketch)

    def factor(self, shifts: list[complex], first: bool = False) -> None:
        """Solve for both sides' ports; the model's solver factors as it sees fit."""
        s = shifts[0] if shifts[0].imag else shifts[0].real
        if np.isinf(s):
            self._pencil = _combination(self.terms[1:], [1.0]).assemble()
            self._slope, C = self.terms[0], self.operators.outputs[0]
        else:
            powers = [s**k for k in range(len(self.terms))]
            self._pencil = _combination(self.terms, powers).assemble()
            slopes = [k * power for k, power in enumerate(powers[:-1], 1)]
            self._slope = _combination(self.terms[1:], slopes)
            C = polynomial(self.operators.outputs, s.conjugate())
        self.shifts, B = shifts, self.operators.B
        self.work.factorizations += 1
        self._solutions = X, Y = self._solve(B, False), self._solve(C, True)
        self._response = C.inner(X) + Y.inner(B - self._pencil.apply(X)) + self.operators.D

    def extend(self, steps: int, aim: Aim) -> None:
        self.add_chains(int(np.clip(SOLVES_PER_SHIFT // sum(self.traits.ports), 1, steps)))

    def add_chains(self, steps: int) -> None:
        """Add `steps` blocks on each side, at the present shift."""
        for block, adjoint in zip(self._solutions, (False, True), strict=True):
            chain = self.V.space.empty()
            for step in range(steps):
                if step:
                    push = self._slope.apply_adjoint if adjoint else self._slope.apply
                    block = self._solve(push(block), adjoint)
                if not len(block := _extend(chain, block)):
                    break
            parts = chain.real.copy()
            parts.append(chain.imag)
            self._project(_extend(self.V, parts, unit=True))
        if not self.size:
            raise InputError("B and C are zero, so the response is D; there is nothing to reduce")

    def responses(self, directions: Array) -> list[Array]:
        return [self._response @ directions]

    def iterate(self, points: list[complex], directions: Array) -> list[Array | None]:
        return [None] * len(points)

    def slope(self) -> float:
        X, Y = self._solutions
        return float(np.linalg.norm(self.shifts[0] * Y.inner(self._slope.apply(X))))

    def lift(self, right: Array, left: Array) -> tuple[Any, Any]:
        basis = self.V[: left.shape[1]]
        return basis.lincomb(right[: len(basis)]), basis.lincomb(left.T)

    def _solve(self, block: Any, adjoint: bool) -> Any:
        pencil, s = self._pencil, self.shifts[0]
        inverse = pencil.apply_inverse_adjoint if adjoint else pencil.apply_inverse
        try:
            solution = inverse(block, solver=self.operators.solver)
        except (InversionError, NotImplementedError) as problem:
            raise InputError(
                f"pyMOR cannot solve with the model's pencil at s = {s:.4g} ({str(problem)[-120:]})"
                "; unless that is a pole, give the model a shifted_system_solver, or a pyMOR "
                "solver as solver="
            ) from None
        self.work.solves += len(block)
        gap = block - (pencil.apply_adjoint if adjoint else pencil.apply)(solution)
        if not (gap.norm() <= RESIDUAL * block.norm()).all():
            raise SolverError(
                f"the model's solver left a relative residual above {RESIDUAL:g} at s = {s:.4g}; "
                "tighten its tolerance"
            )
        return solution

    def _project(self, new: Any) -> None:
        """Extend the projected terms by the rows and columns of the `new` basis vectors."""
        if not len(new):
            return
        old = len(self.V) - len(new)
        for k, term in enumerate(self.terms):
            below = term.apply_adjoint(new).inner(self.V)[:, :old]
            beside = self.V.inner(term.apply(new))
            self._projected[k] = np.hstack([np.vstack([self._projected[k], below]), beside])


def _combination(operators: list[Any], factors: list[Any]) -> Any:
    """A flat sum, like the shifted operators that pyMOR's own methods give to a solver."""
    pairs: list[tuple[Any, Any]] = []
    for operator, factor in zip(operators, factors, strict=True):
        if isinstance(operator, LincombOperator):
            flat = _combination(operator.operators, [factor * c for c in operator.coefficients])
            pairs += zip(flat.operators, flat.coefficients, strict=True)
        else:
            pairs.append((operator, factor))
    return LincombOperator(*zip(*pairs, strict=True))


def _is_symmetric(matrix: Array) -> bool:
    return bool(np.linalg.norm(matrix - matrix.T) <= 1e-12 * np.linalg.norm(matrix))


def _extend(basis: Any, block: Any, unit: bool = False) -> Any:
    """Orthonormalize the block against a basis, append what is left, and return those vectors.

    With `unit`, deflation is judged against a length of 1 and not each vector's own.
    """
    start = len(basis)
    for index in range(len(block)):
        vector = block[index].copy()
        size = 1.0 if unit else vector.norm()[0]
        for _ in range(2 if len(basis) else 0):
            vector = vector - basis.lincomb(basis.inner(vector))
        if (length := vector.norm()[0]) > DEPENDENT * size and len(basis) < basis.dim:
            basis.append(vector * (1 / length))
    return basis[start:].copy()
