"""The estimator for a model with parameters: each shift also chooses their values."""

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

# Each round scores CANDIDATES new values per parameter, each at FREQUENCIES frequencies. With a
# fixed set of values, the estimate could fall to 0 while the error between them stayed.
CANDIDATES, MOST_CANDIDATES, FREQUENCIES = 8, 32, 6
# The projection is compared with that on the first COARSE_SHARE of its basis. Their difference is
# the error of the coarser one, so it is multiplied by COARSE_WEIGHT.
COARSE_SHARE, COARSE_WEIGHT = 0.75, 0.3
# Each factor gives about VECTORS basis vectors, within these limits on the number of steps.
VECTORS, FEWEST_STEPS, MOST_STEPS = 32, 8, 24
# Values that already had a shift may need another, so this is added to all distances from them.
REVISIT = 0.3
# From this many parameters on, convergence needs one more round with a small change.
MANY_PARAMETERS = 4

Points = tuple[Point, ...]


class BoxEstimator(SampledEstimator):
    """`projection` and `status` refer to the current `values`, which `focus` sets."""

    description = "shifts at chosen values of the parameters, until several in a row change little"
    share = 0.15
    values: Mapping[str, float] | None = None
    _chosen: Points = ()
    _neighbours: Points = ()
    _largest_difference = np.inf

    @property
    def box(self) -> Box:
        return self.space.traits.box

    def point(self, s: complex) -> Point:
        return Point(s, self.values or self.box.centre)

    @property
    def _rounds_to_converge(self) -> int:
        return 2 + (len(self.box.ranges) >= MANY_PARAMETERS)

    def frequencies_to_confirm(self, target: float) -> list[float]:
        return []  # Solves at one value say little about the others.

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
        if not self.exact:
            # The change at a shift's own values says little about others, so the box is searched.
            self._search(target, max(changes))
            changes.append(COARSE_WEIGHT * self._largest_difference)
        self.status.change = max(changes)

    @property
    def aim(self) -> Aim:
        scale = self.status.scale
        weights = scale.input_weights, scale.output_weights
        return Aim(self._target_or_neighbour, *narrow_sides(*weights))

    def _target_or_neighbour(self, shift: complex, step: int) -> Point:
        """Every second step aims at a nearby candidate in place of the shift's own values."""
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
        if not self._chosen:
            self._search(target, self.status.change)
        shifts, self._chosen = self._chosen, ()
        return list(shifts)

    def _search(self, target: float, change: float) -> None:
        with self.space.meter.stage("estimate"):
            # After a small change the next shift must go to new values, to confirm it there.
            choose = partial(
                self._worst_points, self.space.projected(), REVISIT * (change > target)
            )
            self._chosen, self._neighbours, self._largest_difference = self.decide(choose)

    def _worst_points(self, projected: Projected, revisit: float) -> tuple[Points, Points, float]:
        """The next shifts, other points with a large estimated error, and the largest estimate."""
        random, visited = np.random.default_rng(projected.size), self._visited()
        count = min(CANDIDATES * len(self.box.ranges), MOST_CANDIDATES)
        places = np.vstack([self.box.all_corners(), self.box.draw(random, count)])
        coarse = projected.leading(int(COARSE_SHARE * projected.size))
        scores, points = zip(
            *(self._score(projected, coarse, at, random) for at in places), strict=True
        )
        errors, chosen = np.array(scores), list[int]()
        for _ in range(self.space.width):
            # Nested projections also agree where both are wrong, far from all shifts. So the
            # distance from earlier shifts counts too.
            apart = _distances(places, np.vstack([visited, places[chosen]]))
            worth = np.sqrt(errors + 1e-300) * (apart + revisit)
            worth[chosen] = 0
            chosen.append(int(worth.argmax()))
        others = [k for k in np.argsort(-errors)[: len(places) // 2] if k not in chosen]
        return tuple(points[k] for k in chosen), tuple(points[k] for k in others), errors.max()

    def _score(
        self, fine: Projected, coarse: Projected, place: Array, random: np.random.Generator
    ) -> tuple[float, Point]:
        """The difference of two nested projections at these values, and the shift to lower it."""
        values = self.box.values(place)
        if self.space.traits.diffusive:  # Its decomposition costs no more than a few solves.
            reference, rough = (self.reference_at(each, values) for each in (fine, coarse))
            frequencies = reference.grid[reference.grid <= self.highest]
            errors = np.nan_to_num(reference.errors(rough.model, frequencies), nan=1)
        else:
            grid = self.projection.grid[np.abs(self.projection.grid) <= self.highest]
            strata = (np.arange(FREQUENCIES) + random.random(FREQUENCIES)) / FREQUENCIES
            frequencies = np.append(grid[0], grid[(strata * len(grid)).astype(int)])
            points = self.axis.points(frequencies)
            H, other = (np.nan_to_num(each.at(values).response(points)) for each in (fine, coarse))
            scale = self.measure.scale(H, float(np.linalg.norm(H, 2, (1, 2)).max()))
            errors = scale.errors(H - other, H)
        worst = int(errors.argmax())
        return min(errors[worst], 1.0), Point(self.shift_for(frequencies[worst]), values)

    def shift_for(self, frequency: float) -> Point:
        """The shift for a frequency. A diffusion model has no resonance, so it gets a real one."""
        if self.space.traits.diffusive:
            return self.point(max(abs(frequency), self.status.slowest))
        return self.point(complex(self.axis.points(frequency)))


def _distances(places: Array, others: Array) -> Array:
    """From each place to the nearest of the others."""
    return np.linalg.norm(places[:, None] - others, axis=2).min(axis=1, initial=1e9)
