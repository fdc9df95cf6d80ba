"""Compression of a model with parameters: one congruence that serves the whole box."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tanred.arrays import Array
from tanred.compress.congruence import vectors_for
from tanred.compress.greedy import GreedyBasis
from tanred.compress.protocol import Compressed, ResultAtValue
from tanred.dense.decomposed import Decomposed
from tanred.dense.kinds import decomposed
from tanred.dense.reference import Reference
from tanred.dense.stability import refuse_unbounded
from tanred.dense.sums import Sums
from tanred.models.box import Box

# A test draws DRAWS new values per parameter, and then searches locally from its CLIMBERS worst
# ones with shrinking STRIDES. The first basis is grown on FIRST_DRAWS values.
DRAWS, MOST_DRAWS, FIRST_DRAWS = 12, 48, 16
CLIMBERS, STRIDES = 2, (0.25, 0.25, 0.12, 0.12, 0.06, 0.06)
# For each draw, SCREENED more values are checked cheaply at a few FREQUENCIES, and the worst
# SUSPECTS of them are tested in full.
SCREENED, FREQUENCIES, SUSPECTS = 16, 4, 12
# Untested values may be worse than tested ones. So the basis is grown to GROWN_TO times the allowed
# error, and a test passes only below PASSED_AT times that error.
GROWN_TO, PASSED_AT = 0.7, 0.85
MOST_TESTS = 20
# After a failed test, the basis is also grown on this many of the worst values.
LEARNED = 4
# The poles of the result alone are cheap, so stability is searched at more values.
STABILITY_DRAWS = 100


@dataclass
class _Trial:
    place: Array
    reference: Reference | None  # It is large, so only a trial that fails keeps it.
    states: Array  # where the error is largest
    small: Decomposed
    error: float
    frequency: float


class BoxCompressor:
    """Grows a greedy basis on some parameter values, tests it on others, and repeats."""

    def __init__(
        self,
        sums: Sums,
        box: Box,
        reference_at: Callable[[Mapping[str, float]], Reference],
        allowed: float,
        has_poles: bool,
    ) -> None:
        """`has_poles` says that the model is real and rational in s, so stability can be tested."""
        self._box, self._reference_at, self._allowed = box, reference_at, allowed
        self._greedy, self._sums, self._has_poles = GreedyBasis(sums), sums, has_poles
        self._random = np.random.default_rng(sums.size)
        self._known: list[tuple[Array, Reference]] = []
        for place in np.vstack([box.all_corners(), box.draw(self._random, FIRST_DRAWS)]):
            self._learn(place, reference := reference_at(box.values(place)))
            model = reference.model
            refuse_unbounded(model.axis, model.shows_integrators, model.is_improper)

    def _learn(self, place: Array, reference: Reference) -> None:
        """Add these values to those on which the basis is grown."""
        if not any(reference is known for _, known in self._known):
            self._known.append((place, reference))
            self._greedy.watch(reference)

    def to_error(self) -> Compressed:
        greedy = self._greedy
        for remaining in reversed(range(MOST_TESTS)):
            greedy.grow(GROWN_TO * self._allowed, self._sums.size)
            trials, size = self._test(LEARNED if remaining else np.inf), greedy.basis.shape[1]
            failed = [each for each in trials if each.error > PASSED_AT * self._allowed][:LEARNED]
            unstable = None if failed and remaining else self._unstable_trial()
            if not remaining or not (failed := failed or [*filter(None, [unstable])]):
                break
            for trial in failed:
                reference = trial.reference or self._reference_at(self._box.values(trial.place))
                self._learn(trial.place, reference)
                if trial is failed[0]:
                    # This may be a resonance of the result, which no grid holds yet.
                    greedy.add(reference, trial.frequency)
            greedy.grow(GROWN_TO * self._allowed, self._sums.size)
            if greedy.basis.shape[1] == size:
                trials, unstable = self._test(np.inf), self._unstable_trial()
                break
        return self._finished(trials, unstable)

    def to_order(self, order: int) -> Compressed:
        self._greedy.grow(0.0, vectors_for(order, self._sums.form.degree))
        return self._finished(self._test(np.inf), self._unstable_trial())

    def _small_at(self, place: Array) -> Decomposed:
        like, small = self._known[0][1].model, self._greedy.small
        sums = small.with_form(small.form.bound(self._box.values(place)))
        return decomposed(sums, like.axis, replace(like.scales, far=np.inf))

    def _trial(self, place: Array, reference: Reference | None = None) -> _Trial:
        reference, small = (
            reference or self._reference_at(self._box.values(place)),
            self._small_at(place),
        )
        error, frequency = reference.distance(small)
        kept = reference if error > PASSED_AT * self._allowed else None
        states = self._greedy.states(reference, frequency)
        return _Trial(place, kept, states, small, error, frequency)

    def _test(self, most_failures: float) -> list[_Trial]:
        """The errors at new values and at the known ones, the worst first."""
        trials, failures = list[_Trial](), 0
        for trial in self._trials(trials):
            trials.append(trial)
            trials.sort(key=lambda each: -each.error)
            failures += trial.error > PASSED_AT * self._allowed
            if failures >= most_failures:
                break
        return trials

    def _trials(self, so_far: list[_Trial]) -> Iterator[_Trial]:
        count = min(DRAWS * len(self._box.ranges), MOST_DRAWS)
        yield from map(self._trial, self._random.permutation(self._box.draw(self._random, count)))
        yield from (self._trial(place, reference) for place, reference in self._known)
        yield from map(self._trial, self._suspects(so_far, SCREENED * count))
        for stride in STRIDES:
            for start in so_far[:CLIMBERS]:
                yield self._trial(self._beside(start.place, stride))

    def _suspects(self, trials: list[_Trial], count: int) -> Array:
        """The worst of many more values, judged by a cheap substitute for the projection.

        The error has narrow peaks between the values on which the basis grew. The substitute is the
        basis plus the states that the trials lacked, compared at the trials' worst frequencies.
        """
        greedy, like = self._greedy, self._known[0][1]
        lacking = greedy.leading(np.hstack([each.states for each in trials]), greedy.small.size)
        wider = self._sums.congruent(np.hstack([greedy.basis, lacking]))
        places, errors = self._box.draw(self._random, count), []
        for place in places:
            drawn = self._random.choice([each.frequency for each in trials], FREQUENCIES)
            points = like.model.axis.points(np.unique([like.grid[0], *drawn]))
            form = wider.form.bound(self._box.values(place))
            H, other = (each.with_form(form).response(points) for each in (wider, greedy.small))
            H, gaps = np.nan_to_num(H), np.nan_to_num(H - other)
            scale = like.measure.scale(H, float(np.linalg.norm(H, 2, (1, 2)).max()))
            errors.append(scale.errors(gaps, H).max())
        return places[np.argsort(errors)[::-1][:SUSPECTS]]

    def _beside(self, place: Array, stride: float) -> Array:
        """A random step from a place. Errors peak on faces and edges, so it seldom leaves one."""
        inside = (place > 0) & (place < 1)
        free = inside | (self._random.random(len(place)) < 0.2) | (not inside.any())
        return np.clip(place + stride * free * self._random.normal(size=len(place)), 0, 1)

    def _unstable_trial(self) -> _Trial | None:
        """A value at which the result is unstable, from a random and then a local search."""
        if not self._has_poles:
            return None

        def growth(place: Array) -> float:
            small = self._small_at(place)
            rates = small.axis.rates(small.poles[~small.at_zero])
            return (
                np.inf if small.unstable.any() else float((rates.real / abs(rates)).max(initial=-1))
            )

        places = [*self._box.all_corners(), *self._box.draw(self._random, STABILITY_DRAWS)]
        worst, place = max(((growth(at), at) for at in places), key=lambda pair: pair[0])
        for stride in np.repeat(STRIDES, 4):
            if worst < (there := growth(other := self._beside(place, stride))):
                worst, place = there, other
        if worst < np.inf:
            return None
        trial = self._trial(place)
        pole = trial.small.axis.rates(trial.small.poles[trial.small.unstable])[0]
        return replace(trial, frequency=float(abs(pole.imag) or abs(pole)))

    def _finished(self, trials: list[_Trial], unstable: _Trial | None) -> Compressed:
        worst, basis = trials[0], self._greedy.basis
        family = [
            ResultAtValue(
                self._box.values(each.place), each.error, each.small.grid, each.small.values
            )
            for each in trials
        ]
        return Compressed(
            self._greedy.small,
            worst.small,
            basis,
            basis.T,
            worst.error,
            worst.frequency,
            np.zeros(0),
            int(unstable.small.unstable.sum()) if unstable else 0,
            family=family,
            unstable_at=self._box.values(unstable.place) if unstable else None,
        )
