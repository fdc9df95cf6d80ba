"""Krylov steps on a definite pencil, which also measure its residuals."""

import numpy as np

from tanred.arrays import Array
from tanred.krylov.basis import independent_directions
from tanred.krylov.projected import ResidualRows
from tanred.krylov.projection import Projection
from tanred.parallel.ranks import times


def residual_span(projection: Projection, targets: list[float], least: int = 1) -> Array:
    """An orthonormal basis of the space that holds a definite pencil's residuals at all points.

    The residuals at one real target span it, unless they are nearly dependent, or so small that
    rounding has moved them out of it. The first `least` targets are used in any case.
    """
    span = None
    for count, target in enumerate(targets, 1):
        residual = projection.joint_residual(target)
        span = residual if span is None else np.hstack([span, residual])
        mix = independent_directions(projection.pencil.rows, span)
        if count >= least and mix.shape[1] >= projection.port_rank:
            break
    assert span is not None
    return times(span, mix)


def step_and_measure(
    projection: Projection, span: Array, solved: Array, size: int
) -> ResidualRows | None:
    """Add `solved = P(σ)⁻¹ span`, the next step of every chain, to a one-sided projection.

    The same vectors give rows that measure the residuals of the projection on the first `size`
    basis vectors, in the norm of P(σ)⁻¹. Returns those rows, or None if P(σ) is not definite.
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
    inputs, outputs = (
        [unit @ each for each in side] for side in (projection.inputs, projection.outputs)
    )
    return ResidualRows(projection.pencil.form, (inputs, outputs), (terms, terms))
