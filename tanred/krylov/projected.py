"""The small matrices of a projection, and what they tell of its residuals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.dense.decomposed import Decomposed
from tanred.dense.sums import Sums
from tanred.models.terms import Form


@dataclass(frozen=True)
class ResidualRows:
    """A few rows times the residuals `ports(s) − Σ fᵢ(s) terms[i] y(s)`, for right and left.

    They give a residual's length at any frequency without work on vectors of full size.
    """

    form: Form
    ports: tuple[list[Array], list[Array]]
    terms: tuple[list[Array], list[Array]]

    def at(self, model: Decomposed, points: Array) -> tuple[Array, Array]:
        """The right and the left residuals of the projection `model`."""
        form = self.form
        s, seen = points[:, None, None], model.states(points, *map(np.vstack, self.terms))
        right, left = (
            side.sum(ports, s) - form.pencil.sum(np.split(values, len(self.terms[0]), axis=1), s)
            for side, ports, values in zip(
                (form.inputs, form.outputs), self.ports, seen, strict=True
            )
        )
        return right, left


@dataclass(frozen=True)
class Projected(Sums):
    """`terms[i] = Zᵀ Pᵢ V`, `inputs[i] = Zᵀ Bᵢ` and `outputs[i] = (Cᵢ V)ᵀ`."""

    # Random combinations of the rows, which give the length of a residual at any frequency.
    sketch: ResidualRows

    def at(self, values: Mapping[str, float]) -> "Projected":
        """At one value of the parameters."""
        form = self.form.bound(values)
        return replace(self, form=form, sketch=replace(self.sketch, form=form))

    def leading(self, size: int) -> "Projected":
        """The projection on the first vectors of the bases."""
        right, left = ([term[:, :size] for term in side] for side in self.sketch.terms)
        return replace(
            self,
            terms=[term[:size, :size] for term in self.terms],
            inputs=[each[:size] for each in self.inputs],
            outputs=[each[:size] for each in self.outputs],
            sketch=replace(self.sketch, terms=(right, left)),
        )

    def states(self, s: complex) -> tuple[Array, Array]:
        """The solutions of the projected system and of its transpose."""
        return self._solve(s, False), self._solve(s, True)

    def _solve(self, s: complex, transposed: bool) -> Array:
        form, matrix = self.form, self.form.pencil.sum(self.terms, s)
        ports = form.outputs.sum(self.outputs, s) if transposed else form.inputs.sum(self.inputs, s)
        try:
            return np.linalg.solve(matrix.T if transposed else matrix, ports)
        except np.linalg.LinAlgError:
            return np.linalg.pinv(matrix.T if transposed else matrix) @ ports

    def pole_residual(self, pole: complex, unit: float) -> float:
        """The distance to the nearest true pole, estimated from the Ritz residual, over `unit`."""
        pencil = self.form.pencil
        matrix = pencil.sum(self.terms, pole + 1e-9 * unit * (1 + 1j))
        right = left = np.ones((len(matrix), 1))
        *factor, singular = scipy.linalg.lapack.zgetrf(matrix)
        if not singular:
            for transposed in (0, 2, 0):  # Inverse iteration gives the least singular vector.
                right = scipy.linalg.lu_solve(factor, right, transposed, check_finite=False)
                right /= np.abs(right).max()
            left = scipy.linalg.lu_solve(factor, right.conj(), 1, check_finite=False)
        distances = []
        for terms, mode in zip(self.sketch.terms, (right, left), strict=True):
            residual = pencil.sum(terms, pole) @ mode
            slope = pencil.sum(terms, pole + unit) @ mode - residual
            excess = float(np.linalg.norm(residual) - 1e-14 * np.linalg.norm(mode))
            distances.append(max(excess, 0.0) / max(float(np.linalg.norm(slope)), 1e-300))
        return min(distances)
