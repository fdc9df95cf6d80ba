"""What the residuals say about the error of a projection, at any frequency."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.blas import daxpy

from tanred.arrays import Array, largest_gain
from tanred.dense.small import SmallModel
from tanred.krylov.basis import independent_directions
from tanred.krylov.projection import Projection
from tanred.parallel.ranks import times
from tanred.solvers.pencil import Pencil
from tanred.systems.model import polynomial


@dataclass
class Measure:
    """Some rows times both residuals: `ports(s) − Σ sᵏ terms[k] y(s)`, right side then left."""

    ports: tuple[list[Array], list[Array]]
    terms: list[list[Array]]

    @classmethod
    def sketch(cls, projection: Projection) -> "Measure":
        return cls(projection.sketched_ports, [list(side) for side in projection.sketched_terms])

    def product(self, model: SmallModel, frequencies: Array) -> Array:
        """The product of the sizes of the two residuals."""
        right, left = self.residuals(model, frequencies)
        return largest_gain(right) * largest_gain(left)

    def residuals(self, model: SmallModel, frequencies: Array) -> list[Array]:
        points = model.axis.points(frequencies)
        s, size, powers = points[:, None, None], len(model.B), len(model.terms)
        rows = np.vstack(self.terms[0])
        rows = np.hstack([rows, np.zeros((len(rows), model.C.shape[1] - size))])
        right = model.between(model.B, rows)(points)
        left = model.between(np.vstack(self.terms[1]).T, model.C)(points).swapaxes(1, 2)
        return [
            polynomial(ports, s) - polynomial(np.split(values, powers, axis=1), s)
            for ports, values in zip(self.ports, (right, left), strict=True)
        ]


@dataclass(frozen=True)
class Proportional:
    """A definite pencil of the form P(s) = stiffness(s) K + mass(s) M, by their coefficients."""

    stiffness: list[float]
    mass: list[float]

    @classmethod
    def of(cls, pencil: Pencil) -> "Proportional | None":
        if not pencil.looks_definite:
            return None
        if pencil.degree == 1:
            return cls([1.0], [0.0, 1.0])
        K, damping, M = pencil.terms
        ranks, rest, fit = pencil.rows.ranks, damping.copy(), np.zeros(2)
        gram = ranks.sum(np.array([[M @ M, M @ K], [M @ K, K @ K]]))
        lengths = np.maximum(np.sqrt(np.diag(gram)), 1e-150)
        gram /= np.outer(lengths, lengths)
        for _ in range(2):  # the second pass takes out the rounding of the long sums
            overlap = ranks.sum(np.array([M @ rest, K @ rest])) / lengths
            change = ranks.decide(partial(np.linalg.lstsq, gram, overlap))[0] / lengths
            if rest.size:
                rest = daxpy(K, daxpy(M, rest, a=-change[0]), a=-change[1])
            fit += change
        misfit, size = ranks.sum(np.array([rest @ rest, damping @ damping]))
        if misfit > 1e-24 * size:
            return None
        alpha, beta = np.maximum(fit, 0)
        return cls([1.0, beta], [0.0, alpha, 1.0])

    def amplification(self, points: Array, factored: float, lowest: float) -> Array:
        """The most that |P(factored) / P(s)| can be on a mode with K/M of `lowest` or more."""

        def on_mode(s: Array | float) -> Array:
            return lowest * polynomial(self.stiffness, s) + polynomial(self.mass, s)

        # Over those modes P(s) / P(factored) runs along a segment; find its distance from 0.
        start = on_mode(points) / on_mode(factored)
        span = polynomial(self.stiffness, points) / polynomial(self.stiffness, factored) - start
        along = np.clip(-(start * span.conj()).real / np.maximum(np.abs(span) ** 2, 1e-300), 0, 1)
        return 1 / np.maximum(np.abs(start + along * span), 1e-300)


def residual_span(projection: Projection, targets: list[float]) -> Array:
    """An orthonormal basis of the space that holds a definite pencil's residuals at all points.

    One of the real `targets` is enough, unless its residuals are nearly dependent.
    """
    span = None
    for target in targets:
        residual = projection.joint_residual(target)
        span = residual if span is None else np.hstack([span, residual])
        mix = independent_directions(projection.pencil.rows, span)
        if mix.shape[1] >= projection.port_rank:
            break
    assert span is not None
    return times(span, mix)


def step_and_measure(
    projection: Projection, span: Array, solved: Array, size: int
) -> Measure | None:
    """Add `solved = P(σ)⁻¹ span`, the next step of every chain, to a one-sided projection.

    The same vectors are rows that give the residuals of the first `size` basis vectors in the norm
    of P(σ)⁻¹. None if P(σ) is not definite.
    """
    rows = projection.pencil.rows
    gram = rows.inner(span, solved)
    energies, mix = rows.ranks.decide(lambda: np.linalg.eigh((gram + gram.T) / 2))
    new, coordinates = projection.V.split(solved)
    projection.append(new, new)
    if not energies.size or energies.min() <= 0:
        return None
    unit = (coordinates @ (mix / np.sqrt(energies))).T
    terms = [unit @ term[:, :size] for term in projection.terms]
    return Measure(([unit @ projection.B], [unit @ C for C in projection.outputs]), [terms, terms])


def pole_residual(projection: Projection, pole: complex, scale: float) -> float:
    """How far a projected pole may be from a true one, in units of `scale`, by its residual."""
    pencil, rows = projection.pencil, projection.pencil.rows

    def null_vectors() -> tuple[Array, Array]:
        matrix = polynomial(projection.terms, pole + 1e-9 * scale * (1 + 1j))
        start = np.ones((len(matrix), 1))
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            return start, start
        inverse /= np.abs(inverse).max()
        right = inverse @ (inverse.conj().T @ (inverse @ start))
        return right, inverse.T @ right.conj()

    slope = pencil.values_at(pole + scale) - pencil.values_at(pole)
    distances = []
    for transposed, y in enumerate(rows.ranks.decide(null_vectors)):
        basis = (projection.V, projection.Z)[transposed].vectors
        mode = basis @ y.real + 1j * (basis @ y.imag)
        residual, size = (
            rows.norms(pencil.pattern.multiply(values, mode, bool(transposed)))[0]
            for values in (pencil.values_at(pole), slope)
        )
        rounding = 1e-14 * rows.norms(mode)[0]
        distances.append(max(residual - rounding, 0) / max(size, 1e-300))
    return min(distances)
