"""Which poles beyond the stable ones the model really has: unstable, marginal or infinite."""

import numpy as np

from tanred.arrays import Array
from tanred.dense.stability import refuse_unbounded
from tanred.errors import SingularError
from tanred.krylov.indicators import pole_residual
from tanred.reduction.search import Search

# Residuals of a projected pole, in units of its distance from the axis.
TRUE_POLE, SPURIOUS_POLE = 1e-6, 0.3
VISITS = 20


def converge_and_judge(search: Search, target: float) -> tuple[str | None, Array]:
    """What keeps the search from `target`, if anything, and the spurious poles."""
    while True:
        obstacle = search.converge(target)
        spurious = spurious_poles(search)  # its points may show a larger error
        if obstacle or not search.error > target:
            return obstacle, spurious


def spurious_poles(search: Search) -> Array:
    """A doubtful pole gets a point beside it: a true one then converges, a spurious one moves."""
    real, visits = search.pencil.real, 0
    while not search.exact:
        poles = search.status.unstable
        poles = poles[poles.imag >= 0] if real else poles
        with search.meter.stage("estimate"):
            residuals = np.array(
                [pole_residual(search.projection, pole, _distance(search, pole)) for pole in poles]
            )
        doubtful = (residuals > TRUE_POLE) & (residuals < SPURIOUS_POLE)
        if not doubtful.any() or visits == VISITS or search.obstacle():
            spurious = poles[residuals > np.sqrt(TRUE_POLE * SPURIOUS_POLE)]
            return np.concatenate([spurious, spurious.conj()]) if real else spurious
        visits += 1
        chosen = poles[doubtful][residuals[doubtful].argsort()][: search.team.width]
        search.visit([complex(p + 0.01 * _distance(search, p)) for p in chosen], counts=False)
    return np.zeros(0)


def _distance(search: Search, pole: complex) -> float:
    """From the axis, but no less than a small share of the pole's size."""
    dt = search.pencil.dt
    slowest = search.status.slowest * (dt or 1)
    size = abs(pole - 1) if dt else abs(pole)
    floor = 1e-4 * size if size > slowest / 2 else 0.1 * slowest
    return max(abs(pole) - 1 if dt else pole.real, floor)


def refuse_improper(search: Search) -> None:
    """Ask the full model whether its response grows, at two points far above its poles."""
    pencil, slopes = search.pencil, []
    if np.isinf(search.scales.far) or np.isfinite(search.axis.top):
        return
    for point in search.scales.far * np.array([0.1, 10]):
        try:
            with search.meter.stage("test"):
                search.team.factor([complex(point)])
                (states,) = search.team.solve([pencil.B])
                powers = range(1, pencil.degree + 1)
                push = sum(k * point**k * pencil.multiply(k, states) for k in powers)
                (change,) = search.team.solve([-np.asarray(push)])
        except SingularError:
            return  # with a high index, P(s) there is singular to working precision
        slope = pencil.ports_at(point, True).T @ change
        slope += sum(k * point**k * C.T @ states for k, C in enumerate(pencil.outputs))
        slopes.append(np.linalg.norm(pencil.rows.ranks.sum(slope)))
    # s H'(s) falls a hundredfold between them for a proper model, and rises as much otherwise.
    grows = slopes[1] > max(10 * slopes[0], search.target * search.status.peak)
    refuse_unbounded(search.axis, at_zero=False, at_infinity=search.decide(lambda: bool(grows)))
