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
from tanred.reduction.sampling import error_at_sample, fresh_samples

# The closing test solves at this many random frequencies, and at this many of the sharpest
# resonances.
RANDOM_POINTS, RESONANCES = 2, 2
# At the noise floor more resonances are tested, and the largest error found is multiplied by
# NOISE_MARGIN to allow for the frequencies between them.
RESONANCES_AT_NOISE, NOISE_MARGIN = 20, 2
# When an order is given, the result passes if its total error is at most ORDER_SLACK times that of
# the compression, or NEGLIGIBLE.
ORDER_SLACK, NEGLIGIBLE = 2, 1e-9


@dataclass(frozen=True)
class Evidence:
    """A result's relative error against the full model, from a bound or from solves."""

    error: float
    frequency: float | None = None  # of a solve that shows a larger error than was expected


@dataclass
class Outcome:
    """What a method returns: the compressed model, its error, and why the run ended."""

    compressed: Compressed
    error: float
    reason: Reason
    bound: float | None = None  # proved, and relative like `error`
    notes: list[str] = field(default_factory=list)
    reference: Reference | None = None  # the intermediate model, if it is no projection
    worst_value: dict[str, float] | None = None  # of the parameters


def verdict(
    goal: Goal, result: Compressed, evidence: Evidence, early_stop: Reason | None
) -> Outcome:
    """Converged if the evidence meets the goal; otherwise `early_stop`, if any, is the reason."""
    allowed = goal.tolerance or max(ORDER_SLACK * result.error, NEGLIGIBLE)
    if evidence.error <= allowed:
        reason = Reason(Stop.TOLERANCE_MET if goal.tolerance else Stop.ORDER_REACHED)
    else:
        reason = early_stop or Reason(Stop.TEST_FAILED)
    return Outcome(result, evidence.error, reason)


def evidence_on(loop: Loop, result: Compressed, test: bool = True) -> Evidence:
    """The error of the compression plus that of the projection, or more if a solve shows more.

    Unless the residuals bound the projection's error, a `test` solves with the full model at
    frequencies that were not shifts.
    """
    estimator, samples, kept = loop.estimator, loop.history.samples, loop.plan.kept
    # The residual bound does not cover rounding in the projected matrices.
    quiet = estimator.status.noise <= QUIET * estimator.measure.tolerance
    if test and not (quiet and estimator.bounds(loop.target)):
        samples = samples + _test_samples(loop, result, quiet)
    elif estimator.status.at_zero and not estimator.axis.bottom:
        # The pole at 0 may really be a very slow one, which only a solve at 0 can show.
        samples = samples + (kept.samples if kept else fresh_samples)(estimator, [0.0])
    with loop.space.meter.stage("test"):
        projection_error = max(estimator.error, estimator.status.noise)
        return loop.decide(
            partial(evidence_from_samples, estimator, result, samples, projection_error)
        )


def _test_samples(loop: Loop, result: Compressed, quiet: bool) -> list[Sample]:
    estimator, kept = loop.estimator, loop.plan.kept
    choose = partial(frequencies_to_test, estimator, result)
    if not kept:
        return fresh_samples(estimator, loop.decide(choose))
    # Points of earlier tests are independent of this result, so they replace random ones.
    earlier, aimed = kept.earlier(estimator), loop.decide(partial(choose, draws=0))
    spare = sum(sample.frequency not in aimed for sample in earlier)
    frequencies = loop.decide(partial(choose, draws=max(RANDOM_POINTS - spare, 0)))
    # A noisy projection cannot stand in for the full model.
    return earlier + (kept.test if quiet else kept.samples)(estimator, frequencies)


def evidence_at_the_noise(loop: Loop, result: Compressed) -> Evidence:
    """The evidence when the loop stopped at the noise floor, where its estimate is too high.

    Rounding errors peak at resonances and where the last changes were largest. Solves with the full
    model at all those frequencies replace the estimate.
    """
    estimator = loop.estimator
    frequencies = loop.decide(partial(frequencies_to_test, estimator, result, RESONANCES_AT_NOISE))
    samples = fresh_samples(estimator, sorted({*frequencies, *loop.progress.recent_frequencies}))

    def judge() -> Evidence:
        projection = estimator.projection
        gaps = [error_at_sample(projection, sample) for sample in samples]
        projection_error = NOISE_MARGIN * max(gaps, default=np.inf)
        return evidence_from_samples(
            estimator, result, samples + loop.history.samples, projection_error
        )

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


def evidence_from_samples(
    estimator: Estimator, result: Compressed, samples: list[Sample], projection_error: float
) -> Evidence:
    """The estimated error of a result, raised to the largest that any sample shows.

    `projection_error` is the estimated error of the projection.
    """
    reference = estimator.reference()
    modal = bool(estimator.space.traits.damping_ratio)
    if modal and not estimator.exact:
        # The pencil holds only an approximation of modal damping. The change that the last Krylov
        # step makes under the true damping shows what the loop's estimate missed.
        earlier = estimator.reference(
            max(1, estimator.space.size - sum(estimator.space.traits.ports))
        )
        projection_error = max(projection_error, reference.distance(earlier.model)[0])
    found = Evidence(max(result.error + projection_error, FLOOR if reference.scale.peak else 0.0))
    for sample in samples:
        there = np.array([sample.frequency])
        if modal:
            shown = result.error + error_at_sample(estimator.projection, sample)
        else:
            # The result is solved directly, so a faulty decomposition cannot hide its own error.
            shown = error_at_sample(
                reference, sample, result.plain_response(estimator.axis.points(there))
            )
            gap = error_at_sample(reference, sample)
            # On a pole that the ports do not see, the projection is 0 / 0 but the result is not.
            on_pole = estimator.status.at_zero and not sample.frequency
            if (sample.is_partial or gap > projection_error) and not on_pole:
                compression = reference.errors(result.small, there)[0]
                # A sample that exceeds the estimate is unlikely to be at the worst frequency, so
                # its excess counts twice.
                shown = max(shown, compression + gap + max(gap - projection_error, 0))
        if not shown <= found.error:
            found = Evidence(float(np.nan_to_num(shown, nan=np.inf)), sample.frequency)
    return found
