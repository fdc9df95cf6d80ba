"""The rational Krylov space of a sparse pencil."""

from collections.abc import Callable

import numpy as np

from tanred.arrays import Array
from tanred.errors import SingularError
from tanred.krylov.iteration import iterated_responses
from tanred.krylov.projected import Projected
from tanred.krylov.projection import Projection
from tanred.krylov.space import Aim
from tanred.krylov.tangential import Step
from tanred.parallel.meter import Meter
from tanred.parallel.ranks import times
from tanred.solvers.pool import FactorPool
from tanred.solvers.traits import Traits

# Dense work on the projection grows with the cube of its size, and takes minutes beyond this.
MAX_BASIS = 1200
# The modes of a structure cost a thirtieth of the Schur form of its first-order equations.
MAX_MODAL_BASIS = 3500
# A factorization with this many entries in a row of its factor costs one more Krylov step.
FILL_PER_STEP = 25
# The projection is decomposed after each `extend`, so each should grow it by at least this factor.
LEAST_GROWTH = 1.1
# If refinement changes a solve by this share, the pencil is singular to working precision.
NOISY = 1e-3


class KrylovSpace:
    """The `Space` of a model with sparse matrices; that protocol documents the methods."""

    def __init__(
        self,
        pool: FactorPool,
        traits: Traits,
        two_sided: bool,
        meter: Meter,
        interrupted: Callable[[], bool] = lambda: False,
    ) -> None:
        self.pool, self.pencil, self.meter = pool, pool.pencil, meter
        self.two_sided, self.interrupted = two_sided, interrupted
        self.traits, self.ranks, self.work = traits, self.pencil.rows.ranks, self.pencil.work
        self.width, self.shifts = pool.width, list[complex]()
        self.projection = Projection(self.pencil, two_sided)

    @property
    def size(self) -> int:
        return self.projection.size

    @property
    def limit(self) -> int:
        return MAX_MODAL_BASIS if self.traits.proportional else MAX_BASIS

    @property
    def factorization_cost(self) -> float:
        return 1 + self.pool.fill / FILL_PER_STEP

    def projected(self, one_sided: bool = False) -> Projected:
        projection = self.projection
        if one_sided and self.two_sided:
            vectors, projection = projection.V.vectors, Projection(self.pencil, two_sided=False)
            projection.append(vectors, vectors)
        return projection.small

    def factor(self, shifts: list[complex], first: bool = False) -> None:
        self.shifts = []
        with self.meter.stage("factor"):
            self.pool.factor(shifts, first)
        self.shifts = self.pool.points

    def take_all(self) -> None:
        """Make the space the whole state space."""
        rows, active = self.pencil.rows, np.flatnonzero(~self.pencil.idle)
        first = sum(self.ranks.gather(len(active))[: self.ranks.rank])
        identity = np.zeros((rows.count, self.traits.active))
        identity[active, first + np.arange(len(active))] = 1
        self.projection.append(identity, identity)

    def extend(self, steps: int, aim: Aim) -> None:
        projection, pool, start, step = self.projection, self.pool, self.size, 0
        weights = aim.input_weights, aim.output_weights
        while step < steps or (self.size < LEAST_GROWTH * start and step < 4 * steps):
            with self.meter.stage("project"):
                plans = [
                    Step.at(projection, aim.target(shift, step), real, weights)
                    for shift, real in zip(pool.points, pool.real, strict=True)
                ]
            with self.meter.stage("solve"):
                flipped = plans[0].transposed_first
                firsts = pool.solve([plan.first for plan in plans], flipped)
                seconds = pool.solve(list(map(Step.second, plans, firsts)), not flipped)
            with self.meter.stage("project"):
                rights, lefts = (seconds, firsts) if flipped else (firsts, seconds)
                added = sum(map(projection.extend, rights, lefts))
            if (step and not added) or self.size >= self.limit or self.interrupted():
                return
            step += 1

    def responses(self, directions: Array) -> list[Array]:
        with self.meter.stage("test"):
            return self.pencil.responses(self.shifts, directions, self.pool.solve)

    def iterate(self, points: list[complex], directions: Array) -> list[Array | None]:
        # On the whole space the projection is the model, so iterating from it would test nothing.
        if not (self.shifts and points and 0 < self.size < self.traits.active):
            return [None] * len(points)
        with self.meter.stage("test"):
            return iterated_responses(self.projection, self.pool, points, directions)

    def slope(self) -> float:
        pencil, form, s = self.pencil, self.pencil.form, self.shifts[0]
        with self.meter.stage("test"):
            (states,) = self.pool.solve([forces := pencil.ports_at(s, False)])
            residual = forces - pencil.pattern.multiply(pencil.values_at(s), states)
            (noise,) = self.pool.solve([residual])
            if pencil.rows.norms(noise).max() > NOISY * pencil.rows.norms(states).max():
                raise SingularError("the solves are only rounding")
            rates = np.multiply(form.pencil.powers, form.pencil.at(s))
            push = sum(rate * pencil.multiply(k, states) for k, rate in enumerate(rates))
            (change,) = self.pool.solve([-np.asarray(push)])
        rates = np.multiply(form.outputs.powers, form.outputs.at(s))
        slope = pencil.ports_at(s, True).T @ change
        slope = slope + sum(
            rate * C.T @ states for rate, C in zip(rates, pencil.outputs, strict=True)
        )
        return float(np.linalg.norm(self.ranks.sum(slope)))

    def lift(self, right: Array, left: Array) -> tuple[Array, Array]:
        size, projection = left.shape[1], self.projection
        V = times(projection.V.vectors[:, :size], right[:size])
        Z = times(projection.Z.vectors[:, :size], left.T)
        return self.pencil.to_user(V), self.pencil.to_user(Z, left=True)
