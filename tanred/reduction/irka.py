"""The H2-optimal method: run IRKA on the intermediate model, and refresh that at the mirrored
poles until a refresh leaves the optimality conditions standing."""

from functools import partial

import numpy as np

from tanred.arrays import Array
from tanred.compress.optimal import Optimizer, Optimum, no_h2_norm
from tanred.dense.stability import nearest
from tanred.errors import InputError
from tanred.reduction.adaptive import FLOOR, Goal, Outcome, check_at_new_points, error_of
from tanred.reduction.monitor import relative
from tanred.reduction.poles import converge_and_judge, refuse_improper
from tanred.reduction.search import ROUNDING, Search

# The intermediate model's share of the peak error.
SHARE = 0.02
# The optimality residual that passes, relative to the H2 error. It is a share of that error at
# right angles to the rest, so it lengthens the error only by about half its square.
OPTIMAL = 1e-2
# Relative to the H2 norm: a smaller residual passes whatever the error is.
NOISE = 1e-10
# A refresh aims this far below the intermediate model's error, so that it finds what is left.
REFRESH_GAIN = 30
MAX_REFRESHES = 40
# In discrete time, the mirror image of a pole at 0 is taken no further out than this.
FURTHEST = 1e3


def run(search: Search, goal: Goal) -> Outcome:
    """May be called again on the same search, with a tighter goal."""
    target = max(SHARE * (goal.tolerance or 1e-1), FLOOR)
    _start(search, target)
    optimum: Optimum | None = None
    refreshes, quiet, tested = 0, 0, False
    while True:
        obstacle, spurious = converge_and_judge(search, target)
        with search.meter.stage("compress"):
            optimum, residual, stands = search.decide(
                partial(_optimize, search, goal, spurious, optimum)
            )
        own_error = relative(optimum.compressed.error, search.status.peak)
        wanted = goal.tolerance or max(own_error, 1e3 * FLOOR)
        target = max(min(target, SHARE * wanted), FLOOR)
        quiet = quiet + 1 if stands else 0
        # Where residuals watch the whole axis, no resonance can hide from a single refresh.
        confirmed = quiet >= (1 if search.uses_residuals else 2) and search.error <= 2 * target
        tested &= confirmed
        if search.exact:
            check_at_new_points(search, optimum.compressed)
        elif confirmed and not (tested or search.tested or obstacle):
            check_at_new_points(search, optimum.compressed)
            tested = True
            continue
        error = search.decide(partial(error_of, optimum.compressed, search))
        met = error <= (goal.tolerance or max(2 * wanted, 1e-9))
        if search.exact or (confirmed and met):
            obstacle = None if met else ROUNDING
            return _outcome(optimum, error, 0.0 if search.exact else residual, obstacle)
        if refreshes and not _is_optimal(optimum, optimum.residual):
            return _outcome(optimum, error, residual, obstacle)  # no refresh would help
        if refreshes == MAX_REFRESHES:
            obstacle = obstacle or f"the result still moved after {refreshes} refreshes"
        if obstacle and (refreshes or search.stepper.full):
            return _outcome(optimum, error, residual, None if met and stands else obstacle)
        refreshes += 1
        # Spurious poles that carry part of the response give way to true ones at a point there.
        stuck = spurious[spurious.imag >= 0] if own_error > wanted else spurious[:0]
        _refresh(search, list(stuck) or _least_matched(search, optimum), target)


def _start(search: Search, target: float) -> None:
    if not search.axis.whole:
        raise InputError(
            "irka minimizes the H2 error, which covers all frequencies; leave out the band, "
            "or use the adaptive method"
        )
    if not search.history.points:
        search.start(target)
        try:
            refuse_improper(search)
        except InputError:
            raise no_h2_norm("is improper") from None
    if search.axis.tilt and not search.pencil.damping_ratio:
        raise no_h2_norm("has undamped poles")


def _optimize(
    search: Search, goal: Goal, spurious: Array, earlier: Optimum | None
) -> tuple[Optimum, float, bool]:
    """The optimum; the residual of the `earlier` one on the present model; whether that passes."""
    model = search.monitor.reference()
    marked = np.zeros(len(model.poles), bool)
    marked[nearest(spurious, model.poles)] = True
    optimizer = Optimizer(model, marked)
    judged = earlier and optimizer.judged(earlier)
    stands = bool(judged and _is_optimal(judged, judged.residual))
    if goal.tolerance:
        share = max(0.99 * goal.tolerance - search.error, goal.tolerance / 2)
        allowed = max(share, FLOOR) * search.status.peak
        # The search over orders is repeated only if the last one's choice no longer serves.
        optimum = earlier and optimizer.to_order(earlier.compressed.system.order, earlier)
        if not (optimum and stands and optimum.compressed.error <= allowed):
            optimum = optimizer.to_error(allowed, earlier)
    else:
        optimum = optimizer.to_order(goal.order or 0, earlier)
    if not judged:
        return optimum, optimum.error, False
    same = judged.compressed.system.order == optimum.compressed.system.order
    # A truncation that beats the earlier optimum leads to another, which nothing has confirmed.
    same &= optimum.error >= (1 - OPTIMAL) * judged.error - NOISE
    return optimum, judged.residual if same else optimum.error, stands and same


def _is_optimal(optimum: Optimum, residual: float) -> bool:
    return residual <= max(OPTIMAL * optimum.error, NOISE)


def _least_matched(search: Search, optimum: Optimum) -> list[complex]:
    """The mirrored poles, by the intermediate model's likely share of the H2 error there."""
    pencil = search.pencil
    points, weights = search.decide(partial(_mirrored_poles, search, optimum))
    scores = []
    with search.meter.stage("estimate"):
        for point, weight in zip(points, weights, strict=True):
            for transposed, residual in enumerate(search.projection.residuals(point)):
                ports = pencil.ports_at(point, bool(transposed))
                weight *= pencil.rows.norms(residual).max() / pencil.rows.norms(ports).max()
            scores.append(weight)
    return [points[k] for k in search.decide(lambda: np.argsort(scores)[::-1])]


def _mirrored_poles(search: Search, optimum: Optimum) -> tuple[list[complex], Array]:
    """Each point s with ‖Ĥ(s) − D‖ √(Re s), which is how much of the H2 norm shows there."""
    small = optimum.compressed.small
    poles = small.poles[small.poles.imag >= 0] if small.real else small.poles
    if search.axis.dt:
        points = np.exp(1j * np.angle(poles)) / np.maximum(np.abs(poles), 1 / FURTHEST)
        points = np.where(poles.imag == 0, points.real, points)
        widths = np.abs(points) ** 2 - 1
    else:
        points, widths = -poles.conj(), np.abs(poles.real)
    sizes = np.linalg.norm(small.response(points) - small.D, axis=(1, 2))
    return [complex(point) for point in points], sizes * np.sqrt(widths)


def _refresh(search: Search, points: list[complex], target: float) -> None:
    search.target = max(min(search.error, target) / REFRESH_GAIN, FLOOR)
    if points:
        search.visit([complex(point) for point in points[: search.team.width]], counts=False)
    else:
        search.advance(explore=True)


def _outcome(optimum: Optimum, error: float, moved: float, obstacle: str | None) -> Outcome:
    """`moved` is the residual that the last refresh showed."""
    residual = max(optimum.residual, moved)
    if not _is_optimal(optimum, residual):
        obstacle = obstacle or "the iteration did not reach the H2 optimality conditions"
    note = (
        f"The relative H2 error is about {optimum.error:.3e}. "
        f"The optimality residual, on the same scale, is about {residual:.1e}."
    )
    return Outcome(optimum.compressed, error, obstacle, notes=[note])
