"""Balanced realizations of a stable part, whose leading blocks are the candidates for a result."""

from dataclasses import dataclass, replace

import numpy as np

from tanred.arrays import Array
from tanred.dense.balancing import balance, gramian_factors, thin_factor
from tanred.dense.part import Part
from tanred.dense.realization import Piece
from tanred.dense.reference import Reference
from tanred.dense.response import Response

# Relative to the largest: smaller Hankel singular values are rounding.
NUMERICAL_RANK = 1e-14


@dataclass
class Family:
    """A balanced realization, whose leading blocks are its truncations."""

    piece: Piece
    values: Array  # Hankel singular values, in units of the relative error

    def leading(self, count: int) -> Piece:
        return self.piece.leading(count)


@dataclass
class BandFamily(Family):
    """Truncations whose A and B are refitted within the band.

    Poles far above the band add a constant to the response, which plain truncation mixes into A.
    Fitting s x = A x + B u to the leading states leaves that constant to D.
    """

    samples: Array  # of [u, x, s x] over the band, as the triangular factor of their columns

    def leading(self, count: int) -> Piece:
        piece, inputs = self.piece.leading(count), self.piece.B.shape[1]
        known, rates = self.samples[: inputs + count], inputs + self.piece.order
        lengths = np.linalg.norm(known[:, : inputs + count], axis=0)
        fit = np.linalg.lstsq(known[:, : inputs + count] / lengths, known[:, rates : rates + count])
        matrix = fit[0].T / lengths
        return replace(piece, A=matrix[:, inputs:], B=matrix[:, :inputs])


def whole_family(part: Part, reference: Reference) -> Family:
    """From the Gramians over all frequencies of a stable part; every truncation is stable."""
    model = reference.schur
    piece = Piece.standard(*part.standard(), model.B, model.C)
    if not part.order:
        return Family(piece, np.zeros(0))
    factors = gramian_factors(part, *_ports(reference), bool(model.axis.dt))
    values, right, left = _significant(reference, *balance(*factors))
    return Family(piece.transformed(right, left), values)


def band_family(part: Part, reference: Reference) -> Family:
    """From the Gramians over the band, weighted as the measure is; it gives lower orders.

    The part may hold any poles, infinite ones too. The Gramians come from the trapezoidal rule.
    """
    model, grid, (B, C) = reference.schur, reference.grid, _ports(reference)
    if not part.order:
        return whole_family(part, reference)
    points, weights = model.axis.points(grid), reference.weights / reference.weights.min()
    weights = np.sqrt(weights * np.gradient(grid) * (model.axis.dt or 1) / np.pi)[:, None, None]
    identity, condition = np.eye(part.order), model.scales.condition
    part.triangular()  # Both sides share this decomposition.
    controllability = Response(part.between(identity, part.left), B, identity, (), condition)(
        points
    )
    observability = Response(part.between(part.right, identity), identity, C, (), condition)(points)
    factors = (
        thin_factor(np.hstack(list(controllability * weights)), model.real),
        thin_factor(np.vstack(list(observability * weights)).conj().T, model.real),
    )
    values, right, left = _significant(reference, *balance(*factors, part.S))
    A, rows = left @ (part.shift * part.S - identity) @ right, left @ part.S
    piece = Piece.standard(A, part.right @ right, left @ part.left, model.B, model.C)
    states = np.tensordot(rows, controllability, (1, 1)).swapaxes(0, 1)
    inputs = np.broadcast_to(np.diag(reference.scale.input_weights), (len(grid), *[B.shape[1]] * 2))
    samples = weights * np.concatenate([inputs, states, points[:, None, None] * states], axis=1)
    samples = samples.swapaxes(1, 2).reshape(-1, samples.shape[1])
    samples = np.vstack([samples.real, samples.imag]) if model.real else samples
    return BandFamily(piece, values, np.asarray(np.linalg.qr(samples, mode="r")))


def _ports(reference: Reference) -> tuple[Array, Array]:
    model, scale = reference.schur, reference.scale
    return model.B * scale.input_weights, scale.output_weights[:, None] * model.C


def _significant(
    reference: Reference, values: Array, right: Array, left: Array
) -> tuple[Array, Array, Array]:
    """The values in units of the relative error, and the bases without rounding-level states."""
    values = values * reference.weights.min()
    rank = int((values > NUMERICAL_RANK * min(values.max(initial=0), 1)).sum())
    return values, right[:, :rank], left[:rank]
