"""The adaptive method over a box of parameters: the same loop and verdict, on a larger domain."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from tanred.compress.box import BoxCompressor
from tanred.compress.protocol import Compressed
from tanred.dense.kinds import decomposed
from tanred.estimate.box import BoxEstimator
from tanred.krylov.projected import Projected
from tanred.krylov.space import Sample
from tanred.models.box import described
from tanred.reduction.adaptive import ATTEMPTS, allowed_error, start, target_for
from tanred.reduction.coefficients import is_real_valued
from tanred.reduction.goal import FLOOR, Goal, Reason, Stop
from tanred.reduction.loop import Loop
from tanred.reduction.sampling import fresh_samples, iterated_samples
from tanred.reduction.verdict import (
    Evidence,
    Outcome,
    evidence_from_samples,
    frequencies_to_test,
    verdict,
)

Values = Mapping[str, float]
# The result is tested at its worst value, at the corners of the box, and at this many random
# values. If the corners are too many, as many random ones are taken.
RANDOM_VALUES = 2
# After a failed test the target is divided by this.
TIGHTENING = 2


def run(loop: Loop, goal: Goal) -> Outcome:
    """Grow, compress and test. It may be called again on the same loop with a tighter goal."""
    estimator, target, failures = loop.estimator, target_for(loop, goal.tolerance), list[Outcome]()
    assert isinstance(estimator, BoxEstimator)
    tester = _BoxTester(loop, estimator)
    if not loop.started:
        start(loop, goal)
    while True:
        early_stop = loop.grow(target)
        with loop.space.meter.stage("compress"):
            result = loop.decide(partial(_compress, loop, estimator, goal, loop.space.projected()))
        needed = target_for(loop, max(result.error, FLOOR))
        if goal.order and not early_stop and estimator.error > 2 * needed:
            target = needed
            continue
        if estimator.exact or result.error > (goal.tolerance or np.inf):
            early_stop = early_stop or Reason(Stop.NOISE_FLOOR)
        evidence, worst = tester.evidence_on(result)
        outcome = replace(verdict(goal, result, evidence, early_stop), worst_value=dict(worst))
        if result.unstable_at:
            outcome.reason = Reason(Stop.UNSTABLE_AT, described(result.unstable_at))
        failures.append(outcome)
        if outcome.reason.converged or result.unstable_at or early_stop or len(failures) > ATTEMPTS:
            break
        target = max(target / TIGHTENING, FLOOR)
        if evidence.frequency is not None:
            estimator.values = worst
            loop.visit([estimator.shift_for(evidence.frequency)], counts=False)
    if not outcome.reason.converged:
        outcome = replace(min(failures, key=lambda each: each.error), reason=outcome.reason)
    # The report's curves are those at the worst value.
    estimator.focus(outcome.worst_value or worst)
    small = loop.decide(partial(_at, estimator, outcome.compressed)).small
    return replace(outcome, compressed=replace(outcome.compressed, small=small))


def _compress(loop: Loop, estimator: BoxEstimator, goal: Goal, projected: Projected) -> Compressed:
    traits = loop.space.traits
    rational = traits.real and "s" not in traits.form.names
    has_poles = rational and is_real_valued(traits.form, estimator.scales.centre, traits.box.ranges)
    reference_at = partial(estimator.reference_at, projected)
    compressor = BoxCompressor(
        projected, traits.box, reference_at, allowed_error(loop, goal), has_poles
    )
    return compressor.to_order(goal.order) if goal.order else compressor.to_error()


def _at(estimator: BoxEstimator, result: Compressed) -> Compressed:
    """The result with its parameters fixed at the estimator's current `values`."""
    sums = result.system.with_form(result.system.form.bound(estimator.point(0).values))
    small = decomposed(sums, estimator.axis, replace(estimator.scales, far=np.inf))
    return replace(result, system=sums, small=small)


class _BoxTester:
    """Tests a result against solves with the full model over the box. They never join the basis."""

    def __init__(self, loop: Loop, estimator: BoxEstimator) -> None:
        self._loop, self._estimator = loop, estimator
        self._samples: list[tuple[Values, list[Sample]]] = []

    def evidence_on(self, result: Compressed) -> tuple[Evidence, Values]:
        """The largest error that the estimate or a solve shows, and the values at which it is."""
        estimator, box, loop = self._estimator, self._estimator.box, self._loop
        projection_error, worst = (
            max(estimator.error, estimator.status.noise),
            result.family[0].values,
        )
        found, random = (
            Evidence(max(result.error + projection_error, FLOOR)),
            np.random.default_rng(loop.space.size),
        )
        corners = box.all_corners()
        corners = (
            corners if corners.size else random.integers(0, 2, (RANDOM_VALUES, len(box.ranges)))
        )
        places = [*random.random((RANDOM_VALUES, len(box.ranges))), *corners]
        for values in [worst, *map(box.values, places)]:
            estimator.focus(values)
            samples = next((kept for at, kept in self._samples if at == values), None)
            if not samples:
                choose = partial(self._frequencies, result)
                self._samples.append((values, samples := self._sample(loop.decide(choose))))
            with loop.space.meter.stage("test"):
                there = loop.decide(
                    partial(self._evidence_from_samples, result, samples, projection_error)
                )
            if there.error > found.error:
                found, worst = there, values
        return found, worst

    def _frequencies(self, result: Compressed) -> list[float]:
        return frequencies_to_test(self._estimator, _at(self._estimator, result))

    def _evidence_from_samples(
        self, result: Compressed, samples: list[Sample], projection_error: float
    ) -> Evidence:
        return evidence_from_samples(
            self._estimator, _at(self._estimator, result), samples, projection_error
        )

    def _sample(self, frequencies: list[float]) -> list[Sample]:
        """Sample by iteration; where that fails, factor once at these values and iterate again."""
        estimator = self._estimator
        samples = iterated_samples(estimator, frequencies)
        left = sorted(set(frequencies) - {sample.frequency for sample in samples})
        if len(left) > 1 and not estimator.exact:
            self._loop.space.factor([estimator.shift_for(left[(len(left) - 1) // 2])], first=True)
        return samples + fresh_samples(estimator, left)
