"""Draws Krylov steps from the current factors, for as long as that is cheaper than new ones."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tanred.krylov.indicators import Proportional, residual_span, step_and_measure
from tanred.krylov.projection import Projection
from tanred.krylov.tangential import Step
from tanred.reduction.history import History
from tanred.reduction.meter import Meter
from tanred.reduction.monitor import Monitor, Status
from tanred.solvers.team import Team

MAX_BASIS = 1200


class Stepper:
    def __init__(
        self,
        projection: Projection,
        monitor: Monitor,
        team: Team,
        meter: Meter,
        interrupted: Callable[[], bool],
    ) -> None:
        self._projection, self._monitor, self._team = projection, monitor, team
        self._meter, self._interrupted = meter, interrupted
        self._pencil = projection.pencil
        self._decide = self._pencil.rows.ranks.decide
        self.status = Status()

    @property
    def full(self) -> bool:
        return self._projection.size >= MAX_BASIS

    @property
    def price(self) -> float:
        """Of a factorization, in steps. It comes from the fill, not the clock, so runs repeat."""
        return 1 + self._team.fill / 25

    def assess(self, new_point: bool) -> None:
        with self._meter.stage("estimate"):
            self.status = self._decide(lambda: self._monitor.update(new_point))

    def take_steps(self, steps: int) -> None:
        """At least `steps` steps at each point, and enough to be worth the next decomposition."""
        projection, team, size, step = self._projection, self._team, self._projection.size, 0
        while step < steps or (projection.size < 1.1 * size and step < 4 * steps):
            with self._meter.stage("project"):
                plans = [
                    Step.at(projection, self._target(point, step), real)
                    for point, real in zip(team.points, team.real, strict=True)
                ]
            with self._meter.stage("solve"):
                flipped = plans[0].transposed_first
                firsts = team.solve([plan.first for plan in plans], flipped)
                seconds = team.solve(list(map(Step.second, plans, firsts)), not flipped)
            with self._meter.stage("project"):
                rights, lefts = (seconds, firsts) if flipped else (firsts, seconds)
                added = sum(map(projection.extend, rights, lefts))
            if (step and not added) or self.full or self._interrupted():
                return
            step += 1

    def _target(self, point: complex, step: int) -> complex:
        """The point itself, then points around it, whose residuals choose the directions."""
        if not step:
            return point
        status, dt = self.status, self._pencil.dt
        rate = complex(self._monitor.axis.rates(np.array(point))) or status.slowest or status.centre
        rate *= (1.5 + 0.5 * step) ** (-1) ** step
        return complex(np.exp(rate * dt) if dt else rate)

    def follow_estimate(self, definite: Proportional, history: History, target: float) -> None:
        """Steps at real points of a definite pencil. Each one also measures the residuals."""
        projection, estimates = self._projection, list[float]()
        if not projection.size:
            self.take_steps(1)
            self.assess(new_point=True)
        while True:
            size = projection.size
            measured = self._measured_step(definite, history)
            self.assess(new_point=not estimates)
            if not measured:
                return
            estimates.append(self.status.estimate_from(history.envelope))
            if estimates[-1] <= target:
                return
            if self._pencil.degree > 1:  # the estimate does not carry over to a larger basis
                history.envelope = history.envelope[:, :0]
            move = self._time_to_move(estimates, target)
            if move or projection.size == size or self.full or self._interrupted():
                return

    def _measured_step(self, definite: Proportional, history: History) -> bool:
        """One step at each point, which also lowers the envelope of the error before it."""
        projection, status, points = self._projection, self.status, self._team.points
        with self._meter.stage("project"):
            top = max(self._pencil.fastest, *map(abs, points))
            span = residual_span(projection, [3.7 * top, 0.37 * status.slowest])
        with self._meter.stage("solve"):
            solutions = self._team.solve([span] * len(points))
        size = projection.size
        for point, solved in zip(points, solutions, strict=True):
            with self._meter.stage("project"):
                if not (measure := step_and_measure(projection, span, solved, size)):
                    return False
            with self._meter.stage("estimate"):
                arguments = (measure, definite, point.real, status, history.envelope)
                history.envelope = self._decide(partial(self._monitor.estimate, *arguments))
        return True

    def _time_to_move(self, estimates: list[float], target: float) -> bool:
        """Whether new factors would reach the target sooner than these."""
        spent, price, width = len(estimates), self.price, len(self._team.points)
        back = 2 if width == 1 else 1
        if spent <= back or np.isinf(estimates[-1]):
            return spent > back
        rate = np.log(estimates[-1 - back] / estimates[-1]) / back
        needed = np.log(estimates[-1] / target) / rate if rate > 0 else np.inf
        # The modes of a structure converge one after the other, and the estimate falls only then.
        patient = spent < (price / 2 if self._pencil.degree == 1 else 4 * price)
        return spent > 8 * price or not (patient or needed <= 1.5 * price + 1)
