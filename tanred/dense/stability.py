"""Which poles a reduced model must keep as they are, and how others are made stable."""

from dataclasses import replace

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.dense.balancing import balance, gramian_factors
from tanred.dense.part import Part
from tanred.dense.realization import Piece
from tanred.dense.resolvent import schur_with_exact_zeros
from tanred.dense.small import SmallModel
from tanred.errors import InputError
from tanred.models.axis import Axis
from tanred.models.measure import Scale

# Relative to the peak gain: a pole that shows less than this is not part of the response.
INVISIBLE = 1e-12


def nearest(poles: Array, among: Array) -> Array:
    """For each pole, the place of the closest in `among`; reordering moves poles by rounding."""
    if not poles.size:
        return np.zeros(0, int)
    return np.abs(poles[:, None] - among).argmin(axis=1)


def marked(model: SmallModel, poles: Array) -> Array:
    """A mask over the model's poles, for those nearest to the given ones."""
    return np.isin(np.arange(len(model.poles)), nearest(poles, model.poles))


def split_by(part: Part, model: SmallModel, chosen: Array) -> tuple[Part, Part]:
    """Split a part of a model by a mask over the model's poles."""
    return part.split(chosen[nearest(part.poles, model.poles)])


def minimal_piece(
    part: Part, model: SmallModel, at_zero: bool = False, scale: Scale | None = None
) -> Piece:
    """A minimal realization of a part, stable or not, with the ports weighted by `scale`."""
    piece = Piece.standard(*part.standard(), model.B, model.C)
    if not part.order:
        return piece
    # Moved into the stable half-plane, the part has Gramians with the same ranges.
    unit = 1.0 if model.axis.dt else model.scales.centre
    offset = 2 * max(part.poles.real.max(), 0) + (unit if at_zero else 0.01 * abs(part.poles).min())
    moved, discrete = replace(part, shift=part.shift - offset), False
    if not at_zero:
        # A shift far from the axis would make visible poles look invisible; mirroring keeps their
        # gain.
        moved, discrete = _mirrored(part, model.axis), bool(model.axis.dt)
    rows, columns = (scale.output_weights[:, None], scale.input_weights) if scale else (1, 1)
    factors = gramian_factors(moved, model.B * columns, rows * model.C, discrete)
    values, right, left = balance(*factors)
    gain = largest_gain(
        rows * model.response(model.axis.points(model.scales.centre * 1.01)) * columns
    )
    rank = int((values > INVISIBLE * max(gain[0], values.max(initial=0))).sum())
    if rank < piece.order or at_zero:
        piece = piece.transformed(right[:, :rank], left[:rank])
    return _exactly_at_zero(piece, model.axis.dt, unit) if at_zero and piece.order else piece


def _mirrored(part: Part, axis: Axis) -> Part:
    """H(−s), or H(1/z) less a constant, in the same states; poles on the axis move just inside."""
    if not axis.dt:
        margin = 0.01 * np.abs(part.poles).min()
        return replace(part, S=-part.S, shift=-part.shift - margin)
    A, right, left = part.standard()
    return Part(-1.01 * A, right, left, 0.0)


def _exactly_at_zero(piece: Piece, dt: float, unit: float) -> Piece:
    """The least change of A that puts all its poles at frequency 0."""
    origin = np.eye(piece.order) * bool(dt)
    for noise in unit * np.logspace(-13, 0, 14):
        T, Q = schur_with_exact_zeros(piece.A - origin, noise)
        if not np.tril(T).any():
            break
    return replace(piece.transformed(Q, Q.conj().T), A=T + origin)


def reflected(A: Array, axis: Axis) -> Array:
    """A with each unstable eigenvalue mirrored in the axis, or in the circle."""
    values, vectors = np.linalg.eig(A)
    unstable = axis.rates(values).real >= 0
    if not unstable.any():
        return A
    values[unstable] = (1 / values[unstable] if axis.dt else -values[unstable]).conj()
    stable = (vectors * values) @ np.linalg.pinv(vectors)
    return stable.real if np.isrealobj(A) else stable


def refuse_unbounded(axis: Axis, at_zero: bool, at_infinity: bool) -> None:
    """Raise InputError if the band reaches an end at which the response is unbounded."""
    if at_zero and not axis.bottom:
        raise InputError(
            "the response grows without bound towards frequency 0 (an integrator, or a free "
            "structure), so a relative error down to 0 has no meaning; give a band that starts "
            "above 0"
        )
    if at_infinity and np.isinf(axis.top):
        raise InputError(
            "the response grows without bound at high frequencies (the model is improper), "
            "so a relative error over all frequencies has no meaning; give a finite band"
        )
