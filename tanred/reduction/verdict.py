"""The one place where a result is called converged, and the evidence that it takes."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tanred.compress.protocol import Compressed
from tanred.dense.reference import Reference
from tanred.estimate.base import Estimator
from tanred.estimate.rounding import QUIET
from tanred.krylov.space import Sample
from tanred.reduction.goal import FLOOR, Goal, Reason, Stop
from tanred.reduction.loop import Loop
from tanred.reduction.sampling import fresh_samples, missed

RANDOM_POINTS, RESONANCES = 2, 2
# At the noise floor more resonances are tested, and the noise between them may be this much larger.
RESONANCES_AT_NOISE, NOISE_MARGIN = 20, 2
# A result of a given order passes with this many times the error of its compression, or with a
# negligible error.
ORDER_SLACK, NEGLIGIBLE = 2, 1e-9


@dataclass(frozen=True)
class Evidence:
    """A result's relative error against the full model, from a bound or from solves."""

    error: float
    frequency: float | None = None  # of a solve that shows a larger error than was expected


@dataclass
class Outcome:
    compressed: Compressed
    error: float
    reason: Reason
    bound: float | None = None  # proved, and relative like `error`
    notes: list[str] = field(default_factory=list)
    reference: Reference | None = None  # the intermediate model, if it is no projection
    worst_value: dict[str, float] | None = None  # of the parameters


def verdict(goal: Goal, result: Compressed, evidence: Evidence, obstacle: Reason | None) -> Outcome:
    """`obstacle` is what ended the work early; it is the reason if the evidence is against."""
    allowed = goal.tolerance or max(ORDER_SLACK * result.error, NEGLIGIBLE)
    if evidence.error <= allowed:
        reason = Reason(Stop.TOLERANCE_MET if goal.tolerance else Stop.ORDER_REACHED)
    else:
        reason = obstacle or Reason(Stop.TEST_FAILED)
    return Outcome(result, evidence.error, reason)


def evidence_on(loop: Loop, result: Compressed, test: bool = True) -> Evidence:
    """The compression's error plus the projection's, and no less than any solve shows.

    Unless the residuals bound the projection's error, a `test` solves with the full model at
    points that did not build the result.
    """
    estimator, samples, kept = loop.estimator, loop.history.samples, loop.plan.kept
    # Residuals know nothing of the rounding in the projection's own matrices.
    quiet = estimator.status.noise <= QUIET * estimator.measure.tolerance
    if test and not (quiet and estimator.bounds(loop.target)):
        samples = samples + _test_samples(loop, result, quiet)
    elif estimator.status.at_zero and not estimator.axis.bottom:
        # This may be a pole that is only too slow to be told from 0.
        samples = samples + (kept.samples if kept else fresh_samples)(estimator, [0.0])
    with loop.space.meter.stage("test"):
        own = max(estimator.error, estimator.status.noise)
        return loop.decide(partial(weigh, estimator, result, samples, own))


def _test_samples(loop: Loop, result: Compressed, quiet: bool) -> list[Sample]:
    estimator, kept = loop.estimator, loop.plan.kept
    choose = partial(frequencies_to_test, estimator, result)
    if not kept:
        return fresh_samples(estimator, loop.decide(choose))
    # The points of earlier tests know as little of this result as random ones would.
    earlier, aimed = kept.earlier(estimator), loop.decide(partial(choose, draws=0))
    spare = sum(sample.frequency not in aimed for sample in earlier)
    frequencies = loop.decide(partial(choose, draws=max(RANDOM_POINTS - spare, 0)))
    # A noisy projection cannot stand in for the full model.
    return earlier + (kept.test if quiet else kept.samples)(estimator, frequencies)


def evidence_at_the_noise(loop: Loop, result: Compressed) -> Evidence:
    """For a projection whose last changes were only rounding, and so overstate its error.

    Rounding shows at resonances and where those changes were, so refined solves at all of these
    places take the place of the estimate.
    """
    estimator = loop.estimator
    frequencies = loop.decide(partial(frequencies_to_test, estimator, result, RESONANCES_AT_NOISE))
    samples = fresh_samples(estimator, sorted({*frequencies, *loop.progress.recent_places}))

    def judge() -> Evidence:
        projection = estimator.projection
        gaps = [missed(projection, sample) for sample in samples]
        own = NOISE_MARGIN * max(gaps, default=np.inf)
        return weigh(estimator, result, samples + loop.history.samples, own)

    return loop.decide(judge)


def frequencies_to_test(
    estimator: Estimator,
    result: Compressed | None,
    resonances: int = RESONANCES,
    draws: int = RANDOM_POINTS,
) -> list[float]:
    """Both ends of the band, the result's sharpest resonances, its worst point, and random ones.

    Before there is a result, the projection stands in for it.
    """
    axis, small = estimator.axis, result.small if result else estimator.projection.model
    worst = result.worst_frequency if result else estimator.status.where
    top = axis.top if np.isfinite(axis.top) else estimator.highest
    lo, hi = max(axis.lo, -top), min(axis.hi, top)
    sharpest = small.sharpest(resonances)
    # The grid is dense where the response varies, so its points are a fair draw.
    grid = small.grid[(lo <= small.grid) & (small.grid <= hi)]
    drawn = np.random.default_rng(estimator.space.size).choice(grid, draws)
    wanted = np.clip([lo, hi, 0, worst, *sharpest, *drawn], lo, hi)
    known = {sample.frequency for sample in estimator.history.samples}
    return sorted(set(wanted.tolist()) - known)


def weigh(estimator: Estimator, result: Compressed, samples: list[Sample], own: float) -> Evidence:
    reference = estimator.reference()
    modal = bool(estimator.space.traits.damping_ratio)
    if modal and not estimator.exact:
        # The loop saw only a stand-in for modal damping; the last step shows what that missed.
        earlier = estimator.reference(
            max(1, estimator.space.size - sum(estimator.space.traits.ports))
        )
        own = max(own, reference.distance(earlier.model)[0])
    found = Evidence(max(result.error + own, FLOOR if reference.scale.peak else 0.0))
    for sample in samples:
        there = np.array([sample.frequency])
        if modal:
            shown = result.error + missed(estimator.projection, sample)
        else:
            # A plain solve with the result shares no decomposition with the estimate.
            shown = missed(reference, sample, result.plain_response(estimator.axis.points(there)))
            gap = missed(reference, sample)
            # On a pole that the ports do not see, the projection is 0 / 0 but the result is not.
            on_pole = estimator.status.at_zero and not sample.frequency
            if (sample.is_partial or gap > own) and not on_pole:
                compression = reference.errors(result.small, there)[0]
                # A solve that refutes the estimate has hardly hit the worst point, so what it
                # shows beyond the estimate counts twice.
                shown = max(shown, compression + gap + max(gap - own, 0))
        if not shown <= found.error:
            found = Evidence(float(np.nan_to_num(shown, nan=np.inf)), sample.frequency)
    return found
