"""For a model with parameters: each shift has its own values, where an error is likeliest."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from tanred.arrays import Array
from tanred.dense.kinds import decomposed
from tanred.dense.reference import Reference
from tanred.estimate.sampled import SampledEstimator
from tanred.krylov.projected import Projected
from tanred.krylov.space import Aim
from tanred.models.box import Box
from tanred.models.measure import narrow_sides
from tanred.models.terms import Point

# Each round scores so many new values, at so many frequencies each. A fixed set would let the
# estimate fall to 0 while the error between its members stays.
CANDIDATES, FREQUENCIES = 16, 6
# The projection is compared with this leading share of its basis.
COARSE_SHARE = 0.7
# Every second step of a factor serves one of the nearest candidates, not its own values.
# A factor gives about so many vectors, within these numbers of steps.
VECTORS, FEWEST_STEPS, MOST_STEPS = 32, 8, 24
# Values that had a shift may need another, so they count as this far from it.
REVISIT = 0.3
# From this many parameters on, one more round in a row must find little.
MANY_PARAMETERS = 4


class BoxEstimator(SampledEstimator):
    """`projection` and `status` are those at the `values` in focus."""

    description = "shifts at chosen values of the parameters, until several in a row change little"
    share = 0.15
    values: Mapping[str, float] | None = None
    _neighbours: tuple[Point, ...] = ()

    @property
    def box(self) -> Box:
        return self.space.traits.box

    def point(self, s: complex) -> Point:
        return Point(s, self.values or self.box.centre)

    @property
    def _patience(self) -> int:
        return 2 + (len(self.box.ranges) >= MANY_PARAMETERS)

    def _projected(self) -> Projected:
        return self.space.projected().at(self.point(0).values)

    def focus(self, values: Mapping[str, float], earlier_size: int | None = None) -> None:
        """Decompose the projection at these values; its change is that since `earlier_size`."""
        self.values, self._stages = values, []
        if earlier_size:
            self.assess(new_shift=True, size=earlier_size)
        self.assess(new_shift=True)

    def reference_at(self, projected: Projected, values: Mapping[str, float]) -> Reference:
        model = decomposed(
            projected.at(values), self.axis, self.scales, self.space.traits.proportional
        )
        return Reference(model, self.measure)

    def use_factors(self, target: float, counts: bool) -> None:
        size, shifts = (
            self.space.size,
            [shift for shift in self.space.shifts if isinstance(shift, Point)],
        )
        if not self.exact:
            aim = self.aim
            ports = np.count_nonzero(aim.input_weights) + np.count_nonzero(aim.output_weights)
            vectors = ports * (1 if self.space.traits.diffusive else 2)
            self.space.extend(int(np.clip(VECTORS // vectors, FEWEST_STEPS, MOST_STEPS)), aim)
        changes = []
        for shift in shifts:
            self.focus(shift.values, None if self.exact else size)
            changes.append(self.status.change)
        changes.append(self.decide(partial(self._change_nearby, self.space.projected(), size)))
        self.status.change = max(changes)

    def _change_nearby(self, projected: Projected, size: int) -> float:
        """What the steps found at the other values that they served."""
        earlier, changes = projected.leading(size), [0.0]
        for point in self._neighbours:
            points = np.array([complex(point), self.axis.points(self.axis.bottom)])
            changes.append(self._gaps(projected, earlier, point.values, points)[0])
        return float(max(changes))

    def _gaps(
        self, fine: Projected, coarse: Projected, values: Mapping[str, float], points: Array
    ) -> Array:
        """Between two projections, relative to the response at these points."""
        response, rough = (
            np.nan_to_num(each.at(values).response(points)) for each in (fine, coarse)
        )
        scale = self.measure.scale(response, float(np.linalg.norm(response, 2, (1, 2)).max()))
        return np.minimum(scale.errors(response - rough, response), 1)

    @property
    def aim(self) -> Aim:
        scale = self.status.scale
        weights = scale.input_weights, scale.output_weights
        return Aim(self._target_or_neighbour, *narrow_sides(*weights))

    def _target_or_neighbour(self, shift: complex, step: int) -> Point:
        assert isinstance(shift, Point)
        place = self.box.place(shift.values)
        near = sorted(
            self._neighbours, key=lambda each: np.abs(self.box.place(each.values) - place).sum()
        )
        if step % 2 and step // 2 < len(near):
            return near[step // 2]
        return Point(self._target(shift, step // 2), shift.values)

    def _visited(self) -> Array:
        points = [shift for shift in self.history.shifts if isinstance(shift, Point)]
        places = [self.box.place(point.values) for point in points]
        return np.reshape(places, (len(places), len(self.box.ranges)))

    def next_shifts(self, target: float) -> list[complex]:
        with self.space.meter.stage("estimate"):
            # A small change is confirmed elsewhere.
            revisit = REVISIT * (self.status.change > target)
            choose = partial(self._worst_points, self.space.projected(), revisit)
            shifts, self._neighbours = self.decide(choose)
        return list(shifts)

    def _worst_points(
        self, projected: Projected, revisit: float
    ) -> tuple[list[Point], tuple[Point, ...]]:
        """The next shifts, and the other points whose error looks large."""
        random, visited = np.random.default_rng(len(self.history.sizes)), self._visited()
        places = np.vstack([self.box.all_corners(), self.box.draw(random, CANDIDATES)])
        coarse = projected.leading(int(COARSE_SHARE * projected.size))
        scores, points = zip(
            *(self._score(projected, coarse, at, random) for at in places), strict=True
        )
        errors, chosen = np.array(scores), list[int]()
        for _ in range(self.space.width):
            # Two nested projections agree where neither has been, so distance counts too.
            apart = _distances(places, np.vstack([visited, places[chosen]]))
            worth = np.sqrt(errors + 1e-300) * (apart + revisit)
            worth[chosen] = 0
            chosen.append(int(worth.argmax()))
        others = [k for k in np.argsort(-errors)[: len(places) // 2] if k not in chosen]
        return [points[k] for k in chosen], tuple(points[k] for k in others)

    def _score(
        self, fine: Projected, coarse: Projected, place: Array, random: np.random.Generator
    ) -> tuple[float, Point]:
        """How far two nested projections differ at these values, and the shift to mend that."""
        values, grid = self.box.values(place), self.projection.grid
        grid = grid[np.abs(grid) <= self.highest]
        strata = (np.arange(FREQUENCIES - 1) + random.random(FREQUENCIES - 1)) / (FREQUENCIES - 1)
        frequencies = np.append(grid[0], grid[(strata * len(grid)).astype(int)])
        errors = self._gaps(fine, coarse, values, self.axis.points(frequencies))
        worst = int(errors.argmax())
        return float(errors[worst]), Point(self.shift_for(frequencies[worst]), values)

    def shift_for(self, frequency: float) -> Point:
        """A diffusion model has no resonance, so a real shift serves it, at a third of the cost."""
        if self.space.traits.diffusive:
            return self.point(max(abs(frequency), self.status.slowest))
        return self.point(complex(self.axis.points(frequency)))


def _distances(places: Array, others: Array) -> Array:
    """From each place to the nearest of the others."""
    return np.linalg.norm(places[:, None] - others, axis=2).min(axis=1, initial=1e9)
