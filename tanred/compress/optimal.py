"""IRKA on a small model, made to descend: each iterate is stable and no worse than the last."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.compress.families import NUMERICAL_RANK
from tanred.compress.protocol import Compressed
from tanred.dense.h2 import Iterate, Objective
from tanred.dense.orders import lowest_order
from tanred.dense.realization import Piece, polynomial_piece
from tanred.dense.reference import Reference
from tanred.dense.small import SmallModel
from tanred.dense.stability import marked, minimal_piece, split_by
from tanred.errors import InputError
from tanred.systems.first_order import System

# The optimality residual at which the iteration stops, relative to the H2 error.
SETTLED = 1e-4
# Relative to the H2 norm: a smaller residual is rounding.
NOISE = 1e-12
# Relative to the peak gain: a smaller constant or noncausal part is rounding.
NEGLIGIBLE = 1e-11
MAX_ITERATIONS = 500
# L-BFGS remembers this many steps.
MEMORY = 10
HALVINGS = 20

# An L-BFGS pair: the move between two iterates, and the decrease of the gradient and of IRKA's
# step.
Secant = tuple[Array, Array, Array]


@dataclass
class Optimum:
    compressed: Compressed
    iterate: Iterate | None  # None if no state is left to choose
    error: float  # in the H2 norm, relative to that of the model without its constant part
    residual: float  # relative like `error`


class Optimizer:
    """H2-optimal models of the stable part. The constant part stays as it is."""

    def __init__(self, reference: Reference, spurious: Array) -> None:
        """`spurious` lists the projection's poles to drop."""
        self._reference, self._model = reference, reference.schur
        model, axis, spurious = self._model, self._model.axis, marked(self._model, spurious)
        doubtful = model.unstable | model.marginal | model.at_zero
        lasting, _ = split_by(model.parts[0], model, doubtful & ~spurious)
        if minimal_piece(lasting, model, bool((model.at_zero & ~spurious).any())).order:
            raise no_h2_norm("has unstable or undamped poles")
        if len(model.polynomial) > 1 and not axis.dt:
            raise no_h2_norm("is improper")
        _, stable = split_by(model.parts[0], model, doubtful | spurious)
        self._objective = Objective(stable, model.B, model.C, bool(axis.dt))
        values, noise = self._objective.hankel_values, NEGLIGIBLE * model.peak[0]
        self._rank = int((values > NUMERICAL_RANK * values.max(initial=0)).sum())
        empty = Piece.standard(*stable.standard(), model.B, model.C).leading(0)
        self._noncausal = polynomial_piece(model.polynomial, 1.0, noise, empty)
        constant = model.polynomial[0]
        self._D = constant if largest_gain(constant - model.D) > noise else model.D

    def judged(self, earlier: Optimum) -> Optimum:
        """The optimum of an earlier intermediate model, with its errors against this one."""
        return self._finished(earlier.iterate and self._objective.at(earlier.iterate.matrix))

    def to_order(self, order: int, earlier: Optimum | None = None) -> Optimum:
        """Descend from balanced truncation, or from an `earlier` optimum if that is better."""
        if order < self._noncausal.order:
            raise InputError(
                f"order {order} is too low: the model's noncausal part alone needs "
                f"{self._noncausal.order} states"
            )
        objective, count = self._objective, min(order - self._noncausal.order, self._rank)
        # Between equal Hankel singular values, a truncation need not be stable.
        start = next(filter(None, map(objective.truncation, range(count, 0, -1))), None)
        if not start:
            return self._finished(None)
        if earlier and earlier.iterate and earlier.iterate.order == start.order:
            resumed = objective.at(earlier.iterate.matrix)
            start = resumed if resumed and resumed.error < start.error else start
        return self._finished(descend(objective, start))

    def to_error(self, allowed: float, earlier: Optimum | None = None) -> Optimum:
        """The smallest optimum within a relative peak error or, if there is none, the largest."""
        fixed = self._noncausal.order
        optimum = cache(lambda count: self.to_order(fixed + count, earlier))

        def passes(count: int) -> bool:
            return bool(optimum(count).compressed.error <= allowed)

        # No model has an error below the first Hankel singular value that it leaves out.
        least = int((self._objective.hankel_values > allowed * self._model.peak[0]).sum())
        count = lowest_order(passes, least, self._rank, gap=2)
        return optimum(self._rank if count is None else count)

    def _finished(self, iterate: Iterate | None) -> Optimum:
        model, objective, piece = self._model, self._objective, self._noncausal
        if iterate:
            piece += objective.piece(iterate)
        scales = replace(model.scales, far=np.inf)
        small = SmallModel([-piece.A, piece.E], piece.B, piece.C, self._D, model.axis, scales)
        system = System(piece.A, piece.B, piece.C, self._D, E=piece.E, dt=model.axis.dt)
        values = objective.hankel_values
        compressed = Compressed(
            system, small, piece.right, piece.left, *self._reference.final_distance(small), values
        )
        if not iterate:
            return Optimum(compressed, None, float(objective.norm > 0), 0.0)
        norm = objective.norm
        return Optimum(compressed, iterate, iterate.error / norm, iterate.residual / norm)


def no_h2_norm(fault: str) -> InputError:
    return InputError(
        f"the model {fault}, so it has no H2 norm for irka to minimize; use the adaptive method"
    )


def descend(objective: Objective, iterate: Iterate) -> Iterate:
    """Minimize the H2 error by L-BFGS, with IRKA's step as the preconditioner.

    Plain IRKA is gradient descent with steps of length 1, which may cycle, crawl or become
    unstable. Where L-BFGS fails, IRKA's step is halved until the error falls.
    """
    secants: deque[Secant] = deque(maxlen=MEMORY)
    for _ in range(MAX_ITERATIONS):
        if iterate.residual <= max(SETTLED * iterate.error, NOISE * objective.norm):
            break
        trials = map(objective.at, _proposals(iterate, secants))
        better = next((trial for trial in trials if trial and trial.error < iterate.error), None)
        if not better:
            break
        move, fall = better.matrix - iterate.matrix, iterate.downhill - better.downhill
        if _dot(move, fall) > 0:
            secants.append((move, fall, iterate.tangent - better.tangent))
        iterate = better
    return iterate


def _proposals(iterate: Iterate, secants: deque[Secant]) -> Iterator[Array]:
    """Candidates for the next iterate, longest step first. If L-BFGS fails, its memory is reset."""
    if secants:
        step = _quasi_newton_step(iterate, secants)
        if _dot(step, iterate.downhill) > 0:
            yield from (iterate.matrix + share * step for share in (1, 0.3))
        secants.clear()
    yield from (iterate.stepped(0.5**count) for count in range(HALVINGS))


def _quasi_newton_step(iterate: Iterate, secants: deque[Secant]) -> Array:
    downhill, step, weights = iterate.downhill, iterate.tangent, []
    for move, fall, fall_of_step in reversed(secants):
        weights.append(_dot(move, downhill) / _dot(move, fall))
        downhill, step = downhill - weights[-1] * fall, step - weights[-1] * fall_of_step
    for (move, fall, _), weight in zip(secants, reversed(weights), strict=True):
        step = step + (weight - _dot(fall, step) / _dot(move, fall)) * move
    return step


def _dot(first: Array, second: Array) -> float:
    return float(np.vdot(first, second).real)
