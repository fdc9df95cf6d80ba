"""The Hankel method: Markov parameters from one factorization, a truncated SVD, a realization."""

from dataclasses import replace

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.compress.balanced import BalancedCompressor
from tanred.dense.decomposed import Decomposed
from tanred.dense.reference import Reference
from tanred.dense.small import SmallModel
from tanred.errors import InputError, SingularError
from tanred.estimate.exact import ExactEstimator
from tanred.hankel.operator import BlockHankel
from tanred.hankel.svd import truncated_svd
from tanred.identify.impulse.shift import from_triplets
from tanred.krylov.markov import Markov
from tanred.krylov.rational import KrylovSpace
from tanred.models.measure import relative
from tanred.reduction.adaptive import MARGIN
from tanred.reduction.goal import FLOOR, Goal, Reason, Stop
from tanred.reduction.loop import Loop
from tanred.reduction.verdict import Evidence, Outcome, verdict

# The number of Markov parameters starts at the first, and never exceeds the second.
FIRST_LENGTH, MAX_LENGTH = 32, 2**15
# The number of solves times the entries of the factor is limited to this.
MAX_WORK = 3e10
# These shares of the tolerance go to the series' truncated tail and the dropped singular values.
TAIL_SHARE, RANK_SHARE = 0.2, 1e-3


def run(loop: Loop, goal: Goal) -> Outcome:
    if loop.space.traits.undamped:
        raise InputError("the Hankel method needs a damping matrix; use the adaptive method")
    markov, tolerance = _start(loop), goal.tolerance or 1e-6
    early_stop = _lengthen(markov, loop, tolerance)
    with loop.space.meter.stage("svd"):
        size = (len(markov.blocks) - 1) // 2
        ranks = loop.space.ranks
        triplets = truncated_svd(
            BlockHankel(markov.blocks[1:], size, size),
            floor=max(RANK_SHARE * tolerance, FLOOR),
            ranks=ranks if ranks.size > 1 else None,
        )

    def finish() -> Outcome:
        rank = min(triplets.rank, (size - 1) * len(markov.pencil.D))
        model = _intermediate(from_triplets(triplets, rank, *markov.blocks.shape[1:]), markov, loop)
        return _compress(Reference(model, loop.estimator.measure), markov, goal, early_stop)

    with loop.space.meter.stage("compress"):
        return loop.decide(finish)


def _start(loop: Loop) -> Markov:
    space, estimator = loop.space, loop.estimator
    assert isinstance(space, KrylovSpace)
    pencil = space.pencil
    if pencil.dt:
        try:
            with loop.space.meter.stage("factor"):
                factor = pencil.factor(complex(np.inf))
                factor.check_regular()
        except SingularError:
            raise InputError(
                "in discrete time the Hankel method needs a regular E; use the adaptive method"
            ) from None
        return Markov(pencil, np.inf, factor)
    # Whatever the band, the series falls fastest for a point in the geometric middle of the poles.
    point = pencil.fastest / pencil.rows.total ** (1 / 3 / pencil.degree)
    if isinstance(estimator, ExactEstimator):
        estimator.use_factors(0.0, counts=False)
        poles = loop.decide(lambda: np.abs((own := estimator.projection.model).poles[~own.at_zero]))
        point = float(np.sqrt(poles.min() * poles.max())) if poles.size else point
    with loop.space.meter.stage("factor"):
        found, factor = pencil.first_factor(complex(point))
    if found.imag:
        raise InputError("the model has poles at the points tried; use the adaptive method")
    loop.history.shifts.append(found)
    return Markov(pencil, found.real, factor)


def _lengthen(markov: Markov, loop: Loop, tolerance: float) -> Reason | None:
    """Add Markov parameters until the tail is negligible, or return the reason why it is not."""
    pencil, axis, length = markov.pencil, loop.estimator.axis, FIRST_LENGTH
    work = pencil.rows.total * max(pencil.solver.fill, 10) / pencil.rows.ranks.size
    limit = int(np.clip(MAX_WORK / work, 1000, MAX_LENGTH))

    def assess() -> tuple[float, float]:
        peak = largest_gain(markov.response(axis.lo, axis.hi)[1]).max()
        tail, decay = markov.tail()
        return relative(tail, peak), decay

    while True:
        with loop.space.meter.stage("solve"):
            markov.extend(length)
        tail, decay = loop.decide(assess)
        loop.tell(f"{length} Markov parameters, error about {min(tail, 1):.1e}")
        if tail <= max(TAIL_SHARE * tolerance, 100 * FLOOR):
            return None
        if decay**length > 1e6:
            return Reason(Stop.SERIES_GROWS)
        if length >= limit:
            return Reason(Stop.SERIES_TOO_LONG, length)
        length = min(limit, length + max(length // 4, 16))


def _intermediate(matrices: tuple[Array, ...], markov: Markov, loop: Loop) -> SmallModel:
    """The realization of the series, with the Cayley transform undone in continuous time."""
    (A, B, C), D, pencil = matrices, markov.blocks[0], markov.pencil
    E = np.eye(len(A))
    if not pencil.dt:
        E, A = A + E, markov.point * (A - E)
        seen = np.linalg.solve(E.T, C.T).T
        C, D = 2 * markov.point * seen, D - seen @ B if pencil.algebraic else pencil.D
    scales = replace(loop.estimator.scales, far=np.inf, centre=1.0 if pencil.dt else markov.point)
    return SmallModel([-A, E], B, C, D, loop.estimator.axis, scales)


def _compress(
    reference: Reference, markov: Markov, goal: Goal, early_stop: Reason | None
) -> Outcome:
    """Compress the realization, and measure the result against the Markov series itself."""
    model = reference.model
    frequencies, values = markov.response(model.axis.lo, model.axis.hi)
    peak, tail = float(largest_gain(values).max()), markov.tail()[0]

    def error_of(small: Decomposed) -> float:
        # With eight samples for each Markov parameter, the maximum between them is at most 2% more.
        error = 1.02 * float(largest_gain(values - small(frequencies)).max()) + tail
        return min(max(relative(error, peak), FLOOR), 1e300)

    spent = min(error_of(model), 1.0)
    allowed = max((1 - MARGIN) * (goal.tolerance or 0) - spent, spent / 2, FLOOR)
    unstable = model.poles[model.unstable | model.marginal | model.at_zero]
    compressor = BalancedCompressor(reference, unstable, allowed)
    result = compressor.to_order(goal.order) if goal.order else compressor.to_error()
    error = error_of(result.small)
    # A series whose tail is not negligible is no evidence of convergence.
    evidence = Evidence(np.inf if early_stop else error)
    outcome = verdict(
        goal, replace(result, error=error), evidence, early_stop or Reason(Stop.NOISE_FLOOR)
    )
    return replace(outcome, error=error, reference=reference)
