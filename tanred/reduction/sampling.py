"""Solves with the full model on the axis, which the verdict holds against a result."""

import numpy as np

from tanred.arrays import Array
from tanred.dense.reference import Reference
from tanred.errors import SingularError
from tanred.estimate.base import Estimator
from tanred.krylov.space import Sample
from tanred.models.terms import Point
from tanred.solvers.pencil import RealShift

# With more inputs than this, random mixes of them stand in for all.
MOST_DIRECTIONS = 8
# Iteration costs a solve for each direction in each step, so a large model gets fewer of them.
ITERATED_ENTRIES = 20_000


def samples_at_shifts(estimator: Estimator) -> list[Sample]:
    """At those of the factored shifts that lie on the axis."""
    space, axis = estimator.space, estimator.axis
    frequencies = axis.rates(np.array(space.shifts)).imag
    on_axis = np.isclose(axis.points(frequencies), space.shifts, rtol=1e-14, atol=0)
    on_axis &= (axis.lo <= frequencies) & (frequencies <= axis.hi)
    if not on_axis.any() or isinstance(space.shifts[0], RealShift | Point):
        return []
    directions = _directions(estimator, MOST_DIRECTIONS, seed=len(estimator.history.samples))
    found = zip(frequencies, space.responses(directions), on_axis, strict=True)
    return [Sample(float(w), directions, values) for w, values, kept in found if kept]


def fresh_samples(estimator: Estimator, frequencies: list[float]) -> list[Sample]:
    """By iteration on the present factors where that converges, and else by new ones.

    The space stays as it is. A pole of the full model gives no sample.
    """
    samples = iterated_samples(estimator, frequencies)
    done = {sample.frequency for sample in samples}
    return samples + factored_samples(estimator, [w for w in frequencies if w not in done])


def iterated_samples(estimator: Estimator, frequencies: list[float]) -> list[Sample]:
    """Those that the present factors give. A failure is too grave to rest on an iteration, so a
    sample that is against the projection is left out, to be taken anew with a factorization."""
    space, tolerance = estimator.space, estimator.measure.tolerance
    count = int(np.clip(ITERATED_ENTRIES // space.traits.order, 1, MOST_DIRECTIONS))
    directions = _directions(estimator, count, seed=space.size)
    points = [estimator.point(complex(estimator.axis.points(w))) for w in frequencies]
    found = zip(frequencies, space.iterate(points, directions), strict=True)
    samples = [Sample(w, directions, values) for w, values in found if values is not None]
    gaps = estimator.decide(lambda: [missed(estimator.projection, each) for each in samples])
    return [each for each, gap in zip(samples, gaps, strict=True) if gap <= tolerance]


def factored_samples(
    estimator: Estimator, frequencies: list[float], most: int = MOST_DIRECTIONS
) -> list[Sample]:
    """With a factorization each, along at most `most` input directions."""
    space, samples = estimator.space, []
    directions = _directions(estimator, most, seed=space.size)
    for start in range(0, len(frequencies), space.width):
        batch = frequencies[start : start + space.width]
        try:
            space.factor([estimator.point(complex(estimator.axis.points(w))) for w in batch])
            found = zip(batch, space.responses(directions), strict=True)
        except SingularError:
            continue
        samples += [Sample(w, directions, values) for w, values in found]
    return samples


def _directions(estimator: Estimator, most: int, seed: int) -> Array:
    weights = estimator.status.scale.input_weights
    if len(weights) <= most:
        return np.eye(len(weights))
    noise = np.random.default_rng(seed).normal(size=(len(weights), most))
    return weights[:, None] * estimator.decide(lambda: np.linalg.qr(noise)[0])


def missed(reference: Reference, sample: Sample, values: Array | None = None) -> float:
    """The relative error of some `values` at a sample; by default, of the reference's own."""
    gains = reference.model(np.array([sample.frequency]))
    gaps = (gains if values is None else values) @ sample.directions - sample.values
    # A random mix of the inputs shows only its share of the reference's unknown error.
    share = np.divide(*sample.directions.shape) ** -0.5 if values is None else 1.0
    return float(reference.scale.errors(gaps, gains, sample.directions)[0] / share)
