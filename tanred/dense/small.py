"""A small model that is polynomial in s, in Schur form, with all its poles."""

from functools import cached_property
from typing import Any

import numpy as np

from tanred.arrays import Array, dense
from tanred.dense.conditioning import DECOMPOSITIONS
from tanred.dense.decomposed import RIGID_RADIUS, UNDAMPED, Decomposed, Scales
from tanred.dense.part import Part
from tanred.dense.resolvent import ROUNDING, finite_poles
from tanred.dense.response import Response
from tanred.dense.sums import Sums
from tanred.models.axis import Axis
from tanred.models.model import Model
from tanred.models.terms import Form

# Rounding spreads a double pole at 0 over about 1e-8 of the shift.
ZERO_RADIUS = 3e-7


class SmallModel(Decomposed):
    """`[C₀ C₁ ...] [I; sI; ...] (Σ sᵏ terms[k])⁻¹ B + D`, with dense matrices."""

    def __init__(
        self,
        terms: list[Array],
        B: Array,
        C: Array,
        D: Array,
        axis: Axis,
        scales: Scales,
        sums: Sums | None = None,
    ) -> None:
        """`sums` keeps the separate terms from which these matrices were added up."""
        self._sums, self.size = sums, len(B)
        self.terms, self.B, self.C, self.D = terms, B, C, D
        self.axis, self.scales = axis, scales
        self.real = not any(map(np.iscomplexobj, (*terms, B, C, D)))
        self._decompose()
        if not axis.dt and not 1 / 300 < self.next_scales.centre / scales.centre < 300:
            self.scales = self.next_scales
            self._decompose()
        # Splitting off the infinite poles costs digits, so it is done only for an unbounded band.
        if np.isfinite(axis.top) or np.isfinite(scales.far):
            self._response = Response(self.resolvent, B, C, [D], scales.condition)
        else:
            self._response = Response(self.parts[0], B, C, self.polynomial, scales.condition)

    @classmethod
    def of(cls, model: Model, axis: Axis, scales: Scales) -> "SmallModel":
        terms = [dense(term) for term in model._terms()]
        return cls(terms, model.B, np.hstack(model._output_terms()), model.D, axis, scales)

    def _decompose(self) -> None:
        shift, far = (2.0, 1e8) if self.axis.dt else (self.scales.centre, self.scales.far)
        decompose = DECOMPOSITIONS[self.scales.coordinates]
        self.resolvent = decompose(self.terms, (self.B, self.C), shift)
        self._finite = finite_poles(self.resolvent, far)
        self.poles = self.resolvent.shift - 1 / self.resolvent.eigenvalues[self._finite]
        self.at_zero, self.unstable, self.marginal = self.classify(self.poles)

    def classify(self, poles: Array) -> tuple[Array, Array, Array]:
        """Masks of the poles that are, up to rounding, at frequency 0, unstable and marginal."""
        rates, shift, dt = self.axis.rates(poles), self.resolvent.shift, self.axis.dt
        noise: Any
        if dt:
            noise, radius = 1e3 * ROUNDING / dt, ZERO_RADIUS / dt
        else:
            noise = 100 * ROUNDING * np.abs(shift - poles) ** 2 / shift
            noise, radius = noise + 4 * ROUNDING * self.scales.fastest, ZERO_RADIUS * shift
            noise = np.minimum(noise, np.maximum(1e-9 * np.abs(poles), radius))
        noise = np.maximum(noise, UNDAMPED * np.abs(rates))
        at_zero = np.abs(rates) < radius + noise
        at_zero &= (at_zero & (rates.real >= -noise)).any()
        if not dt:
            at_zero |= self._rigid(rates, rates.real >= -noise)
        return at_zero, (rates.real > noise) & ~at_zero, (np.abs(rates.real) <= noise) & ~at_zero

    def _rigid(self, poles: Array, lasting: Array) -> Array:
        """The poles of rigid-body modes, which the rounding of the stiffness has moved off 0."""
        near = np.flatnonzero(np.abs(poles) < RIGID_RADIUS * self.scales.fastest)
        sums = np.abs(poles[near, None] + poles[near])
        mirrored = sums < np.abs(poles[near]) / 10
        # Rounding splits a double pole at 0 into a pair ±p. In first-order form, only that mirror
        # image tells it from a slow unstable pole.
        moved = lasting[near] & (mirrored.any(axis=0) | (len(self.terms) > 2))
        return np.isin(np.arange(len(poles)), near[moved | mirrored[moved].any(axis=0)])

    @cached_property
    def parts(self) -> tuple[Part, Part]:
        """The finite poles, and the infinite ones."""
        return self.resolvent.split(self._finite)

    def without(self, poles: Array) -> Part:
        """All but the poles of a mask, with the infinite ones."""
        chosen = np.zeros(self.resolvent.order, bool)
        chosen[self._finite] = poles
        return self.resolvent.split(chosen)[1] if chosen.any() else self.resolvent

    @cached_property
    def polynomial(self) -> list[Array]:
        """The polynomial part: D and the response of the infinite poles, by rising power of s.

        If the band reaches infinity, powers that are only rounding are dropped.
        """
        finite, infinite = self.parts
        if not infinite.order:
            return [self.D]
        coefficients, shift = infinite.polynomial(self.B, self.C), finite.shift
        size = np.linalg.norm(self.C @ self.resolvent.right)
        size *= np.linalg.norm(self.resolvent.left @ self.B)
        if np.linalg.norm(coefficients[0]) < 100 * ROUNDING * size:
            coefficients[0] = np.zeros_like(coefficients[0])
        coefficients[0] = coefficients[0] + self.D
        if np.isinf(self.axis.top):
            while power := len(coefficients) - 1:
                # A finite `far` marks a projection, whose full model has been found to be proper.
                real = np.linalg.norm(coefficients[-1]) * shift**power > 1e-11 * size
                if real and np.isinf(self.scales.far):
                    break
                coefficients.pop()
        return coefficients

    @property
    def is_improper(self) -> bool:
        return len(self.polynomial) > 1

    @cached_property
    def sums(self) -> Sums:
        outputs = [C.T for C in np.hsplit(self.C, len(self.terms) - 1)]
        form = Form.of_degree(len(outputs))
        return self._sums or Sums(form, self.terms, [self.B], outputs, [self.D])

    def response(self, points: Array) -> Array:
        return self._response(points)

    def states(self, points: Array, right: Array, left: Array) -> tuple[Array, Array]:
        right = np.hstack([right, np.zeros((len(right), self.C.shape[1] - len(self.B)))])
        transposed = self.between(left.T, self.C)(points).swapaxes(1, 2)
        return self.between(self.B, right)(points), transposed

    def between(self, B: Array, C: Array) -> Response:
        """The response of the same pencil between other ports."""
        return Response(self.resolvent, B, C, condition=self.scales.condition)
