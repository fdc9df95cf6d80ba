"""Measures all residuals of a basis W with one factorization; see docs/mathematics.md.

At any frequency and any values of the parameters, a residual is a combination of the columns of
[ports, M₁W, M₂W, …]. So their Gram matrix in the norm of N⁻¹ gives its length.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tanred.arrays import Array
from tanred.dense.modal import NOISE
from tanred.solvers.factor import Factor
from tanred.solvers.pencil import Pencil
from tanred.solvers.semidefinite import Weights

COLUMNS_AT_ONCE = 64


@dataclass(frozen=True)
class Anchor:
    """A residual norm from one factorization of N = Σ weights[i] Mᵢ.

    The residual with the coefficients x has an N⁻¹ norm of at most ‖rows @ x‖.
    """

    weights: Array
    rows: Array

    def ratios(self, weights: Array) -> Array:
        """At other weights, the squared norm is at most the anchor's times the largest of these."""
        with np.errstate(divide="ignore"):
            return self.weights / np.where(self.weights > 0, weights, 1)


@dataclass(frozen=True)
class Galerkin:
    """The projection on W. The ports are B, and beside it Cᵀ unless the two are equal."""

    terms: Array
    ports: Array
    sides: tuple[slice, slice]  # where B and Cᵀ are among the ports
    feedthrough: Array


class ResidualColumns:
    def __init__(self, pencil: Pencil, weights: Weights, basis: Array) -> None:
        self._pencil, self._weights = pencil, weights
        B, C = pencil.ports_at(0j, False), pencil.ports_at(0j, True)
        same = B.shape == C.shape and pencil.pattern.everywhere(B == C)
        ports = B if same else np.hstack([B, C])
        products = [
            pencil.pattern.multiply(weights.matrix(pencil, unit), basis)
            for unit in np.eye(len(weights.factors))
        ]
        self._columns = np.hstack([ports, *products])
        terms = np.array([pencil.rows.inner(basis, each) for each in products])
        self.galerkin = Galerkin(
            (terms + terms.swapaxes(1, 2)) / 2,
            pencil.rows.inner(basis, ports),
            (slice(B.shape[1]), slice(0 if same else B.shape[1], ports.shape[1])),
            pencil.form.feedthrough.sum(pencil.feedthrough, 0j),
        )

    def anchor(self, weights: Array) -> Anchor:
        """Factor at these weights and measure the columns. The pencil's current factor is freed."""
        pencil, columns = self._pencil, self._columns
        values = self._weights.matrix(pencil, weights)
        factor = Factor(pencil.pattern, values, pencil.structure, pencil.solver, pencil.work)
        factor.compute(expect_definite=True)
        starts = range(0, columns.shape[1], COLUMNS_AT_ONCE)
        solved = (factor.solve(columns[:, start : start + COLUMNS_AT_ONCE]) for start in starts)
        gram = np.hstack([pencil.rows.inner(columns, block) for block in solved])
        return Anchor(weights, pencil.rows.ranks.decide(partial(_root, gram)))


def _root(gram: Array) -> Array:
    """R with RᵀR no less than the Gram matrix, allowing for its rounding errors."""
    lengths = np.sqrt(np.abs(np.diag(gram)))
    scale = np.where(lengths > 0, lengths, 1)
    gram = gram / np.outer(scale, scale)
    squares, mixes = np.linalg.eigh((gram + gram.T) / 2)
    # The Gram matrix should be symmetric, so its skew part measures the error of the solves.
    noise = np.linalg.norm(gram - gram.T) + NOISE * squares.max()
    return (mixes * np.sqrt(np.abs(squares) + noise)).T * lengths
