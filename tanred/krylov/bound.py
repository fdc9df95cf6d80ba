"""A bound on the error of a definite pencil's Galerkin projection; see docs/mathematics.md.

With modes wⱼ of the projection, the residual of the ports P = [B Cᵀ] is

    r(s) = r(0) − Σ gⱼ (wⱼᵀ P) s / (kⱼ + s eⱼ),    gⱼ = E wⱼ − (eⱼ / kⱼ) K wⱼ.

The columns of [r(0) g] lie close to a space of low dimension, in which solves measure their norm.
The remainder outside that space is bounded in the norm of diag(K)⁻¹.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.dense.modal import NOISE, definite_modes
from tanred.dense.supremum import Rational
from tanred.krylov.basis import Basis, leading_directions
from tanred.krylov.projection import Projection
from tanred.parallel.ranks import Rows
from tanred.solvers.definiteness import Floor, massless_rows
from tanred.solvers.pool import FactorPool

COLUMNS_AT_ONCE = 32
# The space is built from at most SKETCHES random blocks, at first OVERSAMPLING wider than the
# ports.
SKETCHES, OVERSAMPLING = 8, 4
# The remainder may contribute this share of the target error.
REMAINDER_SHARE = 0.01


@dataclass(frozen=True)
class Residual:
    """One side's residual: its part in the low-dimensional space, and the remainder's sizes."""

    inside: Rational
    outside_at_zero: float
    outside: Array

    def remainder(self, hi: Array) -> Array:
        """Each |s / (k + s e)| grows with the frequency, so an interval's top end bounds it."""
        present = self.outside > 0
        k, e = self.inside.denominators[:, present]
        with np.errstate(divide="ignore"):
            return self.outside_at_zero + 1 / np.hypot(k / hi[:, None], e) @ self.outside[present]


@dataclass(frozen=True)
class Snapshot:
    """The projection at one basis size, with the residual norms that bound its error."""

    model: Rational
    guess: Floor  # from Ritz values, so not yet proved
    residuals: tuple[Residual, ...] = ()  # none for a projection on the whole space
    # Each shift σ, with rows that map the low-dimensional space to its (K + σE)⁻¹ norm.
    norms: tuple[tuple[float, Array], ...] = ()

    def error(self, floor: Floor, lo: Array, hi: Array) -> Array:
        """An upper bound of σ₁(H − model) over each interval of frequencies."""
        if not self.residuals:
            return np.zeros(len(lo))
        bounds = np.full(len(lo), np.inf)
        for point, rows in self.norms:
            growth = np.sqrt(amplification(point, floor.rate, lo))
            right, left = (
                growth * residual.inside.premultiplied(rows).above(lo, hi)
                + residual.remainder(hi) / np.sqrt(floor.margin)
                for residual in self.residuals
            )
            with np.errstate(invalid="ignore"):
                bounds = np.fmin(bounds, np.where((right == 0) | (left == 0), 0, right * left))
        return bounds


def amplification(point: float, rate: float, frequencies: Array) -> Array:
    """The most that (λ + point) / |λ + iω| can be for λ ≥ rate. It falls as ω grows."""
    worst = np.maximum(frequencies * (frequencies / point), rate)
    return (worst + point) / np.hypot(worst, frequencies)


def snapshot(
    projection: Projection, pool: FactorPool, shift: float, top: float, wanted: float
) -> Snapshot | None:
    """Measure the residuals with the pool's factors, whose shifts must be real and positive.

    `shift` lies amid the poles. The absolute error `wanted` at frequencies up to `top` sets only
    the effort, not the validity. Returns None if the pencil turns out not to be definite.
    """
    pencil, rows = projection.pencil, projection.pencil.rows
    diagonal = pencil.terms[0][pencil.pattern.diagonal]
    K, E = projection.terms
    found = rows.ranks.decide(partial(definite_modes, K, E, shift))
    if not found or not pencil.pattern.everywhere(diagonal > 0):
        return None
    modes, (k, e) = found
    if whole := projection.size == rows.total:
        e[: rows.ranks.sum(np.count_nonzero(massless_rows(pencil)))] = 0
    sides = modes.T @ projection.inputs[0], modes.T @ projection.outputs[0]
    columns, lengths = _residual_columns(projection, modes, k, e, np.hstack(sides))
    # Rounding in products with K and E scales with their diagonals, and rounding in the modes with
    # K + shift E.
    uncertainty = NOISE * (lengths + np.array([[1], [1 / shift]]))
    model = Rational.proper(pencil.D, sides[1].T, sides[0], np.array([k, e]), uncertainty)
    slowest = 1 / (e / k).max() if e.any() else 0.0
    guess = Floor(slowest / 2, float((k / lengths[0]).min(initial=1)) / 8)
    if whole:
        return Snapshot(model, guess)

    energies = [float(largest_gain(side / np.sqrt(k)[:, None])) or 1.0 for side in sides]
    drive = sum(np.linalg.norm(x, axis=1) / size for x, size in zip(sides, energies, strict=True))
    widths = [side.shape[1] for side in sides]
    weights = np.append(np.repeat(np.reciprocal(energies), widths), drive / np.hypot(k / top, e))
    # The remainder is multiplied by the other side's residual, whose size lies between 1 and the
    # square root of the error.
    negligible = REMAINDER_SHARE * np.sqrt(guess.margin) * (wanted / np.prod(energies)) ** 0.75
    roots = np.sqrt(diagonal)[:, None]
    columns /= roots
    span, inside = _split(rows, columns, weights, negligible, projection.port_rank)
    outside, ports = rows.norms(columns), sum(widths)
    fractions = np.outer([0, 1], np.ones(len(k))), model.denominators, 0 * uncertainty
    residuals = tuple(
        Residual(
            Rational(inside[:, own], -inside[:, ports:], side, *fractions),
            float(np.linalg.norm(outside[own])),
            outside[ports:] * np.linalg.norm(side, axis=1),
        )
        for side, own in zip(sides, (slice(widths[0]), slice(widths[0], ports)), strict=True)
    )
    return Snapshot(model, guess, residuals, _norms(pool, roots * span))


def _residual_columns(
    projection: Projection, modes: Array, k: Array, e: Array, ports: Array
) -> tuple[Array, Array]:
    """[r(0) g], and each mode's squared length by the diagonals of K and of E."""
    pencil, V, count = projection.pencil, projection.V.vectors, ports.shape[1]
    diagonals = np.array([term[pencil.pattern.diagonal] for term in pencil.terms])
    columns, lengths = np.empty((len(V), count + len(k))), np.empty((2, len(k)))
    static = pencil.multiply(0, V @ (modes @ (ports / k[:, None])))
    columns[:, :count] = np.hstack([pencil.B, *pencil.outputs]) - static
    for start in range(0, len(k), COLUMNS_AT_ONCE):
        span = slice(start, start + COLUMNS_AT_ONCE)
        shapes = V @ modes[:, span]
        stiff, heavy = (projection.pencil.multiply(power, shapes) for power in (0, 1))
        stiff *= e[span] / k[span]
        np.subtract(heavy, stiff, out=columns[:, count:][:, span])
        lengths[:, span] = diagonals @ np.square(shapes, out=shapes)
    return columns, pencil.rows.ranks.sum(lengths)


def _split(
    rows: Rows, columns: Array, weights: Array, negligible: float, rank: int
) -> tuple[Array, Array]:
    """A thin orthonormal Q and coefficients T; `columns` is overwritten with `columns − Q T`.

    Q comes from random sketches. An unlucky draw only leaves a larger remainder.
    """
    basis, inside = Basis(rows, real=True), np.zeros((0, len(weights)))
    random, width = np.random.default_rng(0), rank + OVERSAMPLING
    for _ in range(SKETCHES):
        sketch = columns @ (weights[:, None] * random.normal(size=(len(weights), width)))
        values, directions = leading_directions(rows, sketch / np.sqrt(width))
        negligible = max(negligible, NOISE * values.max(initial=0))
        if basis.size >= len(weights) or not (kept := values > negligible).any():
            break
        new = basis.new_directions(sketch @ directions[:, kept])
        basis.append(new)
        width = min(max(width, basis.size), len(weights))
        coefficients = rows.inner(new, columns)
        inside, step = np.vstack([inside, coefficients]), COLUMNS_AT_ONCE**2
        for start in range(0, len(columns), step):
            columns[start : start + step] -= new[start : start + step] @ coefficients
    return basis.vectors, inside


def _norms(pool: FactorPool, span: Array) -> tuple[tuple[float, Array], ...]:
    rows, norms = pool.pencil.rows, []
    for point, solved in zip(pool.points, pool.solve([span] * len(pool.points)), strict=True):
        gram = rows.inner(span, solved)
        squares, mixes = rows.ranks.decide(partial(np.linalg.eigh, (gram + gram.T) / 2))
        # The Gram matrix should be symmetric, so its skew part measures the error of the solves.
        noise = np.linalg.norm(gram - gram.T) + NOISE * squares.max(initial=0)
        norms.append((point.real, (mixes * np.sqrt(np.abs(squares) + noise)).T))
    return tuple(norms)
