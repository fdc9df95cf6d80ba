"""The Hankel method: Markov parameters from one factorization, a truncated SVD, a realization."""

from dataclasses import replace

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.compress.balanced import Compressor
from tanred.dense.small import SmallModel
from tanred.errors import InputError, SingularError
from tanred.hankel.operator import BlockHankel
from tanred.hankel.svd import truncated_svd
from tanred.identify.impulse.realization import from_triplets
from tanred.reduction.adaptive import FLOOR, Goal, Outcome
from tanred.reduction.markov import Markov
from tanred.reduction.monitor import relative
from tanred.reduction.search import ROUNDING, Search

FIRST_LENGTH, MAX_LENGTH = 32, 2**15
# The limit on solves times factor entries: about a minute of them.
MAX_WORK = 3e10
# Shares of the tolerance: the series beyond its last block, and the singular values left out.
TAIL_SHARE, RANK_SHARE = 0.2, 1e-3


def run(search: Search, goal: Goal) -> Outcome:
    if search.pencil.undamped:
        raise InputError("the Hankel method needs a damping matrix; use the adaptive method")
    markov, tolerance = _start(search), goal.tolerance or 1e-6
    obstacle = _lengthen(markov, search, tolerance)
    with search.meter.stage("svd"):
        size = (len(markov.blocks) - 1) // 2
        ranks = search.pencil.rows.ranks
        triplets = truncated_svd(
            BlockHankel(markov.blocks[1:], size, size),
            floor=max(RANK_SHARE * tolerance, FLOOR),
            ranks=ranks if ranks.size > 1 else None,
        )

    def finish() -> Outcome:
        rank = min(triplets.rank, (size - 1) * len(search.pencil.D))
        model = _intermediate(
            from_triplets(triplets, rank, *markov.blocks.shape[1:]), markov, search
        )
        return _compress(model, markov, goal, obstacle)

    with search.meter.stage("compress"):
        return search.decide(finish)


def _start(search: Search) -> Markov:
    pencil = search.pencil
    if pencil.dt:
        try:
            with search.meter.stage("factor"):
                factor = pencil.factor(complex(np.inf))
                factor.check_regular()
        except SingularError:
            raise InputError(
                "in discrete time the Hankel method needs a regular E; use the adaptive method"
            ) from None
        return Markov(pencil, np.inf, factor)
    # Whatever the band, the series falls fastest for a point in the geometric middle of the poles.
    point = pencil.fastest / pencil.rows.total ** (1 / 3 / pencil.degree)
    if search.whole_space:
        search.take_whole_space()
        poles = search.decide(
            lambda: np.abs(search.monitor.model.poles[~search.monitor.model.at_zero])
        )
        point = float(np.sqrt(poles.min() * poles.max())) if poles.size else point
    with search.meter.stage("factor"):
        found, factor = pencil.first_factor(complex(point))
    if found.imag:
        raise InputError("the model has poles at the points tried; use the adaptive method")
    search.history.points.append(found)
    return Markov(pencil, found.real, factor)


def _lengthen(markov: Markov, search: Search, tolerance: float) -> str | None:
    """Add blocks until the rest of the series is negligible; if it never will be, say so."""
    pencil, axis, length = search.pencil, search.axis, FIRST_LENGTH
    work = pencil.rows.total * max(pencil.solver.fill, 10) / pencil.rows.ranks.size
    limit = int(np.clip(MAX_WORK / work, 1000, MAX_LENGTH))

    def assess() -> tuple[float, float]:
        peak = largest_gain(markov.response(axis.lo, axis.hi)[1]).max()
        tail, decay = markov.tail()
        return relative(tail, peak), decay

    while True:
        with search.meter.stage("solve"):
            markov.extend(length)
        tail, decay = search.decide(assess)
        search.tell(f"{length} Markov parameters, error about {min(tail, 1):.1e}")
        if tail <= max(TAIL_SHARE * tolerance, 100 * FLOOR):
            return None
        if decay**length > 1e6:
            return "the Markov parameters grow, so the model is unstable; use the adaptive method"
        if length >= limit:
            return (
                f"one point cannot cover the band: {length} Markov parameters have not died out, "
                "for the poles are spread too widely or barely damped; use the adaptive method"
            )
        length = min(limit, length + max(length // 4, 16))


def _intermediate(matrices: tuple[Array, ...], markov: Markov, search: Search) -> SmallModel:
    """The realization, taken back to the model's own time."""
    (A, B, C), D, pencil = matrices, markov.blocks[0], search.pencil
    E = np.eye(len(A))
    if not pencil.dt:
        E, A = A + E, markov.point * (A - E)
        seen = np.linalg.solve(E.T, C.T).T
        C, D = 2 * markov.point * seen, D - seen @ B if pencil.algebraic else pencil.D
    scales = replace(search.scales, far=np.inf, centre=1.0 if pencil.dt else markov.point)
    return SmallModel([-A, E], B, C, D, search.axis, scales)


def _compress(model: SmallModel, markov: Markov, goal: Goal, obstacle: str | None) -> Outcome:
    """The result is checked against the series itself, which the realization only approximates."""
    frequencies, values = markov.response(model.axis.lo, model.axis.hi)
    peak, tail = float(largest_gain(values).max()), markov.tail()[0]

    def error_of(small: SmallModel) -> float:
        # Eight samples for each block leave at most 2% between them.
        return 1.02 * float(largest_gain(values - small(frequencies)).max()) + tail

    spent = min(error_of(model), peak)
    allowed = max(0.97 * (goal.tolerance or 0) * peak - spent, spent / 2, FLOOR * peak)
    compressor = Compressor(model, model.unstable | model.marginal | model.at_zero, allowed)
    compressed = compressor.to_order(goal.order) if goal.order else compressor.to_error(allowed)
    error = min(max(relative(error_of(compressed.small), peak), FLOOR), 1e300)
    if error > (goal.tolerance or np.inf):
        obstacle = obstacle or ROUNDING
    return Outcome(compressed, error, obstacle, reference=model)
