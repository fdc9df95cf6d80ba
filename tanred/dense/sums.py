"""The dense matrices of a small model, with the coefficients of the model that they came from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tanred.arrays import Array, dense
from tanred.models.model import Model
from tanred.models.terms import Coefficients, Form

# Entries of a batch of matrices that are factored together.
BATCH_ENTRIES = 2**19


@dataclass(frozen=True)
class Sums:
    """H(s) = (Σ outputs)ᵀ (Σ terms)⁻¹ (Σ inputs) + Σ feedthrough, weighted as `form` says."""

    form: Form
    terms: list[Array]
    inputs: list[Array]
    outputs: list[Array]
    feedthrough: list[Array]

    @staticmethod
    def of(model: Model) -> "Sums":
        terms = [dense(term) for term in model._terms()]
        outputs = [term.T for term in model._output_terms()]
        return Sums(model._form, terms, model._input_terms(), outputs, model._feedthrough_terms())

    @property
    def size(self) -> int:
        return len(self.terms[0])

    @property
    def polynomial(self) -> tuple[list[Array], Array, Array, Array]:
        """The terms by power, B, [C₀ C₁ ...] and D, if no coefficient has a factor with s in it."""
        form = self.form
        (B,), (D,) = (
            _by_power(form.inputs, self.inputs, 0),
            _by_power(form.feedthrough, self.feedthrough, 0),
        )
        outputs = _by_power(form.outputs, self.outputs, form.degree - 1)
        return _by_power(form.pencil, self.terms, form.degree), B, np.vstack(outputs).T, D

    def congruent(self, basis: Array) -> "Sums":
        """The projection on a real basis. A symmetric term stays exactly so."""
        terms = [basis.T @ term @ basis for term in self.terms]
        for index, term in enumerate(self.terms):
            if np.array_equal(term, term.T):
                terms[index] = (terms[index] + terms[index].T) / 2
        inputs, outputs = (
            [basis.T @ each for each in side] for side in (self.inputs, self.outputs)
        )
        return Sums(self.form, terms, inputs, outputs, self.feedthrough)

    def with_form(self, form: Form) -> "Sums":
        """The same matrices, such as at one value of the parameters."""
        return replace(self, form=form)

    def weights(self, points: Array) -> Array:
        """Points x terms."""
        return np.array(np.broadcast_arrays(points + 0j, *self.form.pencil.at(points))[1:]).T

    @cached_property
    def _stack(self) -> Array:
        return np.array(self.terms).reshape(len(self.terms), -1).T

    def matrices(self, weights: Array) -> Array:
        """P for each row of weights."""
        stack, shape = self._stack, (len(weights), self.size, self.size)
        if np.iscomplexobj(stack):
            return (weights @ stack.T).reshape(shape)
        # With the real and imaginary parts side by side, the product is real.
        parts = np.stack([weights.real, weights.imag], axis=2)
        return (stack @ parts).view(complex).reshape(shape)

    def solve(self, points: Array, forces: Array, transposed: bool = False) -> Array:
        """P(s)⁻¹ times a block, or a block for each point, by a plain solve at each point."""
        step, weights = max(1, BATCH_ENTRIES // max(self.size**2, 1)), self.weights(points)
        forces = np.broadcast_to(forces, (len(points), *forces.shape[-2:]))
        states = np.empty(forces.shape, complex)
        for start in range(0, len(points) * bool(self.size), step):
            span = slice(start, start + step)
            matrices = self.matrices(weights[span])
            matrices = matrices.swapaxes(1, 2) if transposed else matrices
            try:
                states[span] = np.linalg.solve(matrices, forces[span])
            except np.linalg.LinAlgError:
                states[span] = np.linalg.pinv(matrices) @ forces[span]
        return states

    def response(self, points: Array) -> Array:
        """The response at each point, by direct solves and not from a decomposition."""
        form, s = self.form, points[:, None, None]
        states = self.solve(points, form.inputs.sum(self.inputs, s))
        outputs = form.outputs.sum(self.outputs, s).swapaxes(-2, -1)
        return outputs @ states + form.feedthrough.sum(self.feedthrough, s)


def _by_power(coefficients: Coefficients, matrices: list[Array], degree: int) -> list[Array]:
    if coefficients.is_plain and coefficients.powers == tuple(range(degree + 1)):
        return matrices
    totals = [np.zeros(matrices[0].shape) for _ in range(degree + 1)]
    for power, factor, matrix in zip(
        coefficients.powers, coefficients.at(1.0), matrices, strict=True
    ):
        totals[power] = totals[power] + factor * matrix
    return totals
