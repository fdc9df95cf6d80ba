"""Solves with the full model on the frequency axis, against which a result is tested."""

import numpy as np

from tanred.arrays import Array
from tanred.dense.reference import Reference
from tanred.errors import SingularError
from tanred.estimate.base import Estimator
from tanred.krylov.space import Sample
from tanred.models.axis import Axis
from tanred.models.terms import Point
from tanred.solvers.pencil import RealShift

# With more inputs than this, that many random combinations of them are solved for.
MOST_DIRECTIONS = 8
# Iteration costs a solve per direction and step, so directions times states are limited to this.
ITERATED_ENTRIES = 20_000
# The compression's margin absorbs an unforeseen error of this share of the tolerance.
HARMLESS_GAP = 0.015


def samples_at_shifts(estimator: Estimator) -> list[Sample]:
    """Samples at those factored shifts that lie on the axis within the band."""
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
    """Samples by iteration on the current factors or, where that fails, by new factorizations.

    The basis does not change. A frequency that is a pole of the full model gives no sample.
    """
    samples = _samples_within_the_estimate(estimator, frequencies)
    done = {sample.frequency for sample in samples}
    return samples + factored_samples(estimator, [w for w in frequencies if w not in done])


class KeptSamples:
    """Caches test samples while one space is reused for one goal after another."""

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
        """The samples factored for earlier goals, except where a shift has since been put."""
        used = set(estimator.history.shifts)
        return [
            sample
            for point, found in self._earlier.items()
            for sample in found
            if point == estimator.axis.points(sample.frequency) and point not in used
        ]

    def test(self, estimator: Estimator, frequencies: list[float]) -> list[Sample]:
        """Samples for a closing test, which are reused if this projection has passed one before.

        In that case only the compression is new, so at the new frequencies dense solves with the
        projection replace those with the full model.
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

        Iterated samples are not cached: they are accurate only relative to the error of the
        projection from which they started.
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
    """Iterated samples that agree with the estimate. A larger gap may be the iteration's error."""
    tolerance = estimator.measure.tolerance
    expected = max(estimator.error, HARMLESS_GAP * tolerance)
    return iterated_samples(estimator, frequencies, largest_gap=expected)


def iterated_samples(
    estimator: Estimator, frequencies: list[float], least: int = 1, largest_gap: float = np.inf
) -> list[Sample]:
    """Samples by iteration on the current factors, along `least` input directions or more.

    A sample that differs from the projection by more than `largest_gap` or the tolerance is left
    out. It would fail the result, so the caller must repeat it with a factorization.
    """
    space, largest_gap = estimator.space, min(largest_gap, estimator.measure.tolerance)
    count = int(np.clip(ITERATED_ENTRIES // space.traits.order, least, MOST_DIRECTIONS))
    directions = _directions(estimator, count, seed=space.size)
    points = [estimator.point(complex(estimator.axis.points(w))) for w in frequencies]
    found = zip(frequencies, space.iterate(points, directions), strict=True)
    samples = [Sample(w, directions, values) for w, values in found if values is not None]
    gaps = estimator.decide(
        lambda: [error_at_sample(estimator.projection, each) for each in samples]
    )
    return [each for each, gap in zip(samples, gaps, strict=True) if gap <= largest_gap]


def factored_samples(
    estimator: Estimator, frequencies: list[float], most: int = MOST_DIRECTIONS
) -> list[Sample]:
    """Samples from one factorization each, along at most `most` input directions."""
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


def error_at_sample(reference: Reference, sample: Sample, values: Array | None = None) -> float:
    """The relative error of `values` against a sample; by default, that of the reference."""
    gains = reference.model(np.array([sample.frequency]))
    gaps = (gains if values is None else values) @ sample.directions - sample.values
    # Random input directions see only a part of the reference's error, so it is scaled up.
    share = np.divide(*sample.directions.shape) ** -0.5 if values is None else 1.0
    return float(reference.scale.errors(gaps, gains, sample.directions)[0] / share)
