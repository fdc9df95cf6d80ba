"""Compression of a model with parameters: one congruence that serves the whole box."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tanred.arrays import Array
from tanred.compress.congruence import vectors_for
from tanred.compress.greedy import Greedy
from tanred.compress.protocol import Compressed, Member
from tanred.dense.decomposed import Decomposed
from tanred.dense.kinds import decomposed
from tanred.dense.reference import Reference
from tanred.dense.stability import refuse_unbounded
from tanred.dense.sums import Sums
from tanred.models.box import Box

# Each test draws so many new values, and then climbs from its worst ones in shrinking strides.
DRAWS, CLIMBERS, STRIDES = 16, 2, (0.25, 0.25, 0.12, 0.12, 0.06, 0.06)
# The values that a test misses may be worse than those that it finds, so the basis is grown to
# this share of the allowed error, and must pass with this one.
GROWN_TO, PASSED_AT = 0.8, 0.9
MOST_TESTS = 12
# So many of the values that fail a test join those on which the basis grows.
LEARNED = 4
# The poles of the result alone are cheap, so stability is searched at more values.
STABILITY_DRAWS = 100


@dataclass
class _Trial:
    place: Array
    reference: Reference
    small: Decomposed
    error: float
    frequency: float


class BoxCompressor:
    def __init__(
        self,
        sums: Sums,
        box: Box,
        reference_at: Callable[[Mapping[str, float]], Reference],
        allowed: float,
        has_poles: bool,
    ) -> None:
        """`has_poles` says that the model is an ordinary real one at each value."""
        self._box, self._reference_at, self._allowed = box, reference_at, allowed
        self._greedy, self._sums, self._has_poles = Greedy(sums), sums, has_poles
        self._random = np.random.default_rng(sums.size)
        self._known: list[tuple[Array, Reference]] = []
        for place in np.vstack([box.all_corners(), box.draw(self._random, DRAWS)]):
            self._learn(place, reference := reference_at(box.values(place)))
            model = reference.model
            refuse_unbounded(model.axis, model.shows_integrators, model.is_improper)

    def _learn(self, place: Array, reference: Reference) -> None:
        if not any(reference is known for _, known in self._known):
            self._known.append((place, reference))
            self._greedy.watch(reference)

    def to_error(self) -> Compressed:
        greedy = self._greedy
        for remaining in reversed(range(MOST_TESTS)):
            greedy.grow(GROWN_TO * self._allowed, self._sums.size)
            trials, size = self._test(), greedy.basis.shape[1]
            failed = [each for each in trials if each.error > PASSED_AT * self._allowed][:LEARNED]
            unstable = None if failed and remaining else self._unstable_trial()
            if not remaining or not (failed := failed or [*filter(None, [unstable])]):
                break
            for trial in failed:
                self._learn(trial.place, trial.reference)
            # The worst frequency may be a resonance of the result, which no grid holds yet.
            greedy.add(failed[0].reference, failed[0].frequency)
            greedy.grow(GROWN_TO * self._allowed, self._sums.size)
            if greedy.basis.shape[1] == size:
                unstable = self._unstable_trial()
                break
        return self._finished(trials, unstable)

    def to_order(self, order: int) -> Compressed:
        self._greedy.grow(0.0, vectors_for(order, self._sums.form.degree))
        return self._finished(self._test(), self._unstable_trial())

    def _small_at(self, place: Array) -> Decomposed:
        like, small = self._known[0][1].model, self._greedy.small
        sums = small.with_form(small.form.bound(self._box.values(place)))
        return decomposed(sums, like.axis, replace(like.scales, far=np.inf))

    def _trial(self, place: Array, reference: Reference | None = None) -> _Trial:
        reference, small = (
            reference or self._reference_at(self._box.values(place)),
            self._small_at(place),
        )
        return _Trial(place, reference, small, *reference.distance(small))

    def _test(self) -> list[_Trial]:
        """The errors at the known values and at new ones, the worst first."""
        trials = [self._trial(place, reference) for place, reference in self._known]
        trials += map(self._trial, self._box.draw(self._random, DRAWS))
        for stride in STRIDES:
            trials.sort(key=lambda trial: -trial.error)
            if trials[0].error > self._allowed:
                break
            trials += [self._trial(self._beside(each.place, stride)) for each in trials[:CLIMBERS]]
        return sorted(trials, key=lambda trial: -trial.error)

    def _beside(self, place: Array, stride: float) -> Array:
        return np.clip(place + stride * self._random.normal(size=len(place)), 0, 1)

    def _unstable_trial(self) -> _Trial | None:
        """A value at which the result is unstable, sought at random and by climbing."""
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
            Member(self._box.values(each.place), each.error, each.small.grid, each.small.values)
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
