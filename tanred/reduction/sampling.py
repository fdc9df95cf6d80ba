"""Solves with the full model on the axis, which the verdict holds against a result."""

import numpy as np

from tanred.arrays import Array
from tanred.dense.reference import Reference
from tanred.errors import SingularError
from tanred.estimate.base import Estimator
from tanred.krylov.space import Sample
from tanred.models.axis import Axis
from tanred.models.terms import Point
from tanred.solvers.pencil import RealShift

# With more inputs than this, random mixes of them stand in for all.
MOST_DIRECTIONS = 8
# Iteration costs a solve for each direction in each step, so a large model gets fewer of them.
ITERATED_ENTRIES = 20_000
# The compression leaves room for a gap of this share of the tolerance.
HARMLESS_GAP = 0.015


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
    samples = _samples_within_the_estimate(estimator, frequencies)
    done = {sample.frequency for sample in samples}
    return samples + factored_samples(estimator, [w for w in frequencies if w not in done])


class KeptSamples:
    """The tests of a space that serves one goal after another."""

    def __init__(self) -> None:
        self._factored: dict[complex, list[Sample]] = {}  # by point; empty at a pole
        # The size and the axis of a tested projection, and its samples.
        self._latest: tuple[tuple[int, Axis], list[Sample]] | None = None
        self._passed: tuple[tuple[int, Axis], list[Sample]] | None = None
        self._earlier: dict[complex, list[Sample]] = {}  # those factored for earlier goals

    def passed(self) -> None:
        """Call this once a result has converged."""
        self._passed, self._earlier = self._latest, dict(self._factored)

    def earlier(self, estimator: Estimator) -> list[Sample]:
        """What earlier goals have factored, at points that have not built the space since."""
        used = set(estimator.history.shifts)
        return [
            sample
            for point, found in self._earlier.items()
            for sample in found
            if point == estimator.axis.points(sample.frequency) and point not in used
        ]

    def test(self, estimator: Estimator, frequencies: list[float]) -> list[Sample]:
        """A projection that has passed its test needs no second one for another compression.

        The samples of that test still count. At the new frequencies, plain solves with the
        projection check the compression.
        """
        projection = estimator.space.size, estimator.axis
        if not (self._passed and self._passed[0] == projection):
            self._latest = projection, self.samples(estimator, frequencies)
            return self._latest[1]
        values = estimator.space.projected().response(estimator.axis.points(np.array(frequencies)))
        inputs = np.eye(estimator.space.traits.ports[1])
        found = zip(frequencies, values, strict=True)
        return self._passed[1] + [Sample(w, inputs, H) for w, H in found if np.isfinite(H).all()]

    def samples(self, estimator: Estimator, frequencies: list[float]) -> list[Sample]:
        """As `fresh_samples`, but no point is factored twice.

        Iterated samples are not kept: they are accurate only beside the error of their projection.
        """
        points = {w: complex(estimator.axis.points(w)) for w in frequencies}
        new = [w for w in frequencies if points[w] not in self._factored]
        samples = _samples_within_the_estimate(estimator, new)
        left = [w for w in new if all(each.frequency != w for each in samples)]
        factored = factored_samples(estimator, left)
        for w in left:
            self._factored[points[w]] = [each for each in factored if each.frequency == w]
        return samples + [each for s in points.values() for each in self._factored.get(s, [])]


def _samples_within_the_estimate(estimator: Estimator, frequencies: list[float]) -> list[Sample]:
    """A gap beyond the estimate can fail a result, and may be the iteration's own error."""
    tolerance = estimator.measure.tolerance
    expected = max(estimator.error, HARMLESS_GAP * tolerance)
    return iterated_samples(estimator, frequencies, largest_gap=expected)


def iterated_samples(
    estimator: Estimator, frequencies: list[float], least: int = 1, largest_gap: float = np.inf
) -> list[Sample]:
    """Those that the present factors give, along at `least` so many input directions.

    A failure is too grave to rest on an iteration, so a sample that is against the projection is
    left out, to be taken anew with a factorization.
    """
    space, largest_gap = estimator.space, min(largest_gap, estimator.measure.tolerance)
    count = int(np.clip(ITERATED_ENTRIES // space.traits.order, least, MOST_DIRECTIONS))
    directions = _directions(estimator, count, seed=space.size)
    points = [estimator.point(complex(estimator.axis.points(w))) for w in frequencies]
    found = zip(frequencies, space.iterate(points, directions), strict=True)
    samples = [Sample(w, directions, values) for w, values in found if values is not None]
    gaps = estimator.decide(lambda: [missed(estimator.projection, each) for each in samples])
    return [each for each, gap in zip(samples, gaps, strict=True) if gap <= largest_gap]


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
