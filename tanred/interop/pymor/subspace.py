"""A rational Krylov space that is built by pyMOR's operator interface alone."""

from typing import Any

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.operators.constructions import LincombOperator
from pymor.tools.random import new_rng

from tanred.arrays import Array
from tanred.errors import InputError, SolverError
from tanred.interop.pymor.models import Operators, model_from
from tanred.systems.first_order import System
from tanred.systems.model import polynomial
from tanred.systems.second_order import SecondOrderSystem

# A response is corrected by the adjoint solution, so its error is about the square of this.
RESIDUAL = 1e-5
DEPENDENT = 1e-11
PROBES = 6


class Subspace:
    """One real orthonormal basis `V` for both sides, and the model projected on it."""

    def __init__(self, operators: Operators) -> None:
        self.operators, self.V = operators, operators.B.space.empty()
        self.terms = [term.assemble(operators.mu) for term in operators.terms]
        self.shifts = self.solves = 0
        self._projected = [np.zeros((0, 0)) for _ in self.terms]
        with new_rng(0):
            self._probes = self.V.space.random(PROBES, distribution="normal")

    def typical_frequency(self) -> float:
        low, high = (self.terms[k].apply(self._probes).norm().sum() for k in (0, -1))
        return float((low / high) ** (1 / (len(self.terms) - 1))) if low and high else 1.0

    def visit(self, s: complex, steps: int) -> Array:
        """Add `steps` blocks on each side at s, and return H(s)."""
        s = complex(s) if s.imag else float(s.real)
        if np.isinf(s):
            pencil = _combination(self.terms[1:], [1.0]).assemble()
            slope, C = self.terms[0], self.operators.outputs[0]
        else:
            powers = [s**k for k in range(len(self.terms))]
            pencil = _combination(self.terms, powers).assemble()
            slopes = [k * power for k, power in enumerate(powers[:-1], 1)]
            slope = _combination(self.terms[1:], slopes)
            C = polynomial(self.operators.outputs, s.conjugate())
        self.shifts += 1
        B = self.operators.B
        X, Y = self._solve(pencil, B, s, False), self._solve(pencil, C, s, True)
        response = C.inner(X) + Y.inner(B - pencil.apply(X)) + self.operators.D
        for block, adjoint in ((X, False), (Y, True)):
            chain = self.V.space.empty()
            for step in range(steps):
                if step:
                    force = slope.apply_adjoint(block) if adjoint else slope.apply(block)
                    block = self._solve(pencil, force, s, adjoint)
                if not len(block := _extend(chain, block)):
                    break
            parts = chain.real.copy()
            parts.append(chain.imag)
            self._project(_extend(self.V, parts, unit=True))
        return response

    def _solve(self, pencil: Any, block: Any, s: complex, adjoint: bool) -> Any:
        inverse = pencil.apply_inverse_adjoint if adjoint else pencil.apply_inverse
        try:
            solution = inverse(block, solver=self.operators.solver)
        except (InversionError, NotImplementedError) as problem:
            raise InputError(
                f"pyMOR cannot solve with the model's pencil at s = {s:.4g} ({str(problem)[-120:]})"
                "; unless that is a pole, give the model a shifted_system_solver, or a pyMOR "
                "solver as solver="
            ) from None
        self.solves += len(block)
        gap = block - (pencil.apply_adjoint if adjoint else pencil.apply)(solution)
        if not (gap.norm() <= RESIDUAL * block.norm()).all():
            raise SolverError(
                f"the model's solver left a relative residual above {RESIDUAL:g} at s = {s:.4g}; "
                "tighten its tolerance"
            )
        return solution

    def _project(self, new: Any) -> None:
        if not len(new):
            return
        old = len(self.V) - len(new)
        for k, term in enumerate(self.terms):
            below = term.apply_adjoint(new).inner(self.V)[:, :old]
            beside = self.V.inner(term.apply(new))
            self._projected[k] = np.hstack([np.vstack([self._projected[k], below]), beside])

    def model(self) -> System | SecondOrderSystem:
        terms = [_symmetrized(term) for term in self._projected]
        outputs = [C.inner(self.V) for C in self.operators.outputs]
        return model_from(terms, self.V.inner(self.operators.B), outputs, self.operators)

    def sketch(self) -> tuple[Array, list[Array]]:
        """A few random combinations of the rows of B and of each Pₖ V, which measure residuals."""
        terms = [term.apply_adjoint(self._probes).inner(self.V) for term in self.terms]
        return self._probes.inner(self.operators.B), terms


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


def _symmetrized(matrix: Array) -> Array:
    """Rounding must not hide a symmetry from the reduction of the small model."""
    symmetric = np.linalg.norm(matrix - matrix.T) <= 1e-12 * np.linalg.norm(matrix)
    return (matrix + matrix.T) / 2 if symmetric else matrix


def _extend(basis: Any, block: Any, unit: bool = False) -> Any:
    """Append what is new in the block to an orthonormal basis, and return that."""
    start = len(basis)
    for index in range(len(block)):
        vector = block[index].copy()
        size = 1.0 if unit else vector.norm()[0]
        for _ in range(2 if len(basis) else 0):
            vector = vector - basis.lincomb(basis.inner(vector))
        if (length := vector.norm()[0]) > DEPENDENT * size and len(basis) < basis.dim:
            basis.append(vector * (1 / length))
    return basis[start:].copy()
