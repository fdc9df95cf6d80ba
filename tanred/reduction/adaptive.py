"""The adaptive method: grow an intermediate model, compress it, and test the result."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.compress.balanced import Compressed, Compressor
from tanred.compress.congruence import Congruence
from tanred.dense.small import SmallModel
from tanred.dense.stability import nearest
from tanred.reduction.monitor import relative
from tanred.reduction.passive import passivity_fault, require_passive_structure
from tanred.reduction.poles import converge_and_judge, refuse_improper
from tanred.reduction.search import ROUNDING, Search

# The intermediate model's share of the tolerance. The residual estimate of a definite pencil
# lies well above the error, so it gets more.
SHARE, DEFINITE_SHARE = 0.04, 0.3
# No relative error below this is aimed for or reported.
FLOOR = 1e-14
ATTEMPTS = 8


@dataclass(frozen=True)
class Goal:
    """A relative error or an order, and the structure that the result must keep."""

    tolerance: float | None
    order: int | None
    passive: bool = False
    second_order: bool = False


@dataclass
class Outcome:
    compressed: Compressed
    error: float
    obstacle: str | None  # why the goal was missed
    bound: float | None = None  # proved, and relative like `error`
    notes: list[str] = field(default_factory=list)
    reference: SmallModel | None = None  # the intermediate model, if it is no projection


def run(search: Search, goal: Goal) -> Outcome:
    """May be called again on the same search, with a tighter goal."""
    share = DEFINITE_SHARE if search.uses_residuals else SHARE
    target = max(share * (goal.tolerance or 1e-2), FLOOR)
    outcomes: list[Outcome] = []
    if not search.history.points:
        search.start(target)
        refuse_improper(search)
        if goal.passive:
            require_passive_structure(search)
    while True:
        obstacle, spurious = converge_and_judge(search, target)
        with search.meter.stage("compress"):
            compressed = _compress(search, goal, spurious, target)
        own_error = relative(compressed.error, search.status.peak)
        wanted = goal.tolerance or max(own_error, FLOOR)
        if goal.order and not obstacle and search.error > max(2 * share * wanted, FLOOR):
            target = max(share * wanted, FLOOR)
            continue
        if own_error <= wanted and not obstacle and not search.tested:
            check_at_new_points(search, compressed)
        if search.status.at_zero and not search.axis.bottom and not search.pencil.damping_ratio:
            search.sample(0.0)  # it may be a pole that is only too slow to be told from 0
        error = search.decide(partial(error_of, compressed, search))
        if error <= (goal.tolerance or max(2 * wanted, 1e3 * FLOOR)):
            return Outcome(compressed, error, None)
        if goal.order and obstacle and error < 1e-9:
            return Outcome(compressed, error, None)
        stuck = own_error > wanted
        if search.exact or (stuck and not spurious.size):
            obstacle = obstacle or ROUNDING
        if len(outcomes) == ATTEMPTS:
            obstacle = obstacle or "no stable model passed the test at new points"
        outcomes.append(Outcome(compressed, error, obstacle))
        if obstacle:
            best = min(outcomes, key=lambda outcome: outcome.error)
            return Outcome(best.compressed, best.error, obstacle)
        target = max(target / 4, FLOOR)
        if stuck:
            # Spurious poles carry part of the response; points at them put true ones there.
            for pole in spurious[spurious.imag >= 0][:4]:
                search.visit([complex(pole)], counts=False)


def _compress(search: Search, goal: Goal, spurious: Array, target: float) -> Compressed:
    # What is left of the tolerance; a test still to come may add up to `target` twice.
    tolerance = goal.tolerance or 20 * target
    reserve = 0 if search.tested or search.exact else 2 * min(target, SHARE * tolerance)
    spent = max(search.error, reserve)
    allowed = max(0.97 * tolerance - spent, spent / 2, FLOOR) * search.status.peak

    def compress() -> Compressed:
        model = search.monitor.reference()
        marked = np.zeros(len(model.poles), bool)
        marked[nearest(spurious, model.poles)] = True

        def run_of(compressor: Compressor | Congruence) -> Compressed:
            return compressor.to_order(goal.order) if goal.order else compressor.to_error(allowed)

        if not goal.second_order:
            balanced = run_of(Compressor(model, marked, allowed * (1 if goal.tolerance else 1e-6)))
            # Balanced truncation gives the smaller model, and it is often passive too.
            if not goal.passive or not passivity_fault(balanced, model.peak[0]):
                return balanced
        return run_of(Congruence(model))

    return search.decide(compress)


def check_at_new_points(search: Search, compressed: Compressed) -> None:
    """Evaluate the full model at points that did not build the result."""
    if not search.exact:
        search.advance(explore=True)
        return
    if search.pencil.damping_ratio:
        return
    peak = search.decide(lambda: search.monitor.model.peak[1])
    for frequency in sorted({compressed.worst_frequency, peak}):
        if abs(frequency) <= 100 * search.scales.fastest or np.isfinite(search.axis.top):
            search.sample(frequency)


def error_of(compressed: Compressed, search: Search) -> float:
    """The distance from the newest intermediate model, plus that model's own error."""
    model = search.monitor.reference()
    peak, own_error = model.peak[0], search.error
    if search.pencil.damping_ratio and not search.exact:
        # The search saw only a stand-in for modal damping; the last step shows what that missed.
        earlier = search.monitor.reference(max(1, len(model.B) - search.projection.port_rank))
        own_error = max(own_error, relative(model.distance(earlier)[0], peak))
    error = relative(model.distance(compressed.small)[0], peak) + own_error
    measured = relative(_sample_error(compressed, model, search), peak)
    return max(error, measured, FLOOR if peak else 0.0)


def _sample_error(compressed: Compressed, model: SmallModel, search: Search) -> float:
    """The error at the full model's samples, by plain solves that share no decomposition."""
    worst = 0.0
    for sample in search.history.samples:
        values = compressed.system.transfer(model.axis.points(sample.frequency))
        worst = max(worst, float(largest_gain(values @ sample.directions - sample.values)))
    return worst
