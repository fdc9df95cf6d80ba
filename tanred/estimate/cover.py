"""Covers the band and the box with cells, each with a proved bound; see docs/mathematics.md.

A cell whose bound exceeds the aim is bisected. Residuals are measured through anchors: each is one
factorization of the full model, and gives a norm that is sharp near its own weights.
"""

from collections.abc import Generator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from tanred.arrays import Array
from tanred.estimate.cell import CellBounds, Peak
from tanred.krylov.dual_norms import Anchor, Galerkin, ResidualColumns
from tanred.models.measure import relative
from tanred.parallel.ranks import Ranks
from tanred.solvers.semidefinite import Weights

MOST_CELLS, MOST_ANCHORS = 50_000, 60
# The bound at single points may use this share of the aim. The rest allows for a cell's extent.
POINT_SHARE = 0.5
# The first anchors are placed from the corners and this many random values, at this many
# frequencies.
RANDOM_VALUES, FREQUENCIES = 8, 20
# An aim that is out of reach is raised to this many times what the worst point needs.
SETTLING = 1.1
# An anchor bounds larger weights more sharply than smaller ones, so it is put at a point's weights
# divided by this.
BELOW = 1.5
# A weight that adds less than this share to K + ωE is left at its minimum in an anchor.
NEGLIGIBLE = 0.3
# A point is measured with this many nearest anchors, and with more only if its bound is too large.
NEAREST = 3
# An interval from 0, or to infinity, is split at this ratio to its other end.
STRIDE = 8
# A cell that reaches infinite frequency starts at most this far above the fastest pole.
FAR = 1e16
# Such a cell is split in frequency only if that may gain this share of the aim.
TAIL_MARGIN = 0.2
TOO_MANY_CELLS = f"the proof would take more than {MOST_CELLS:,} cells of the band and the box"
NO_TAIL = "none was found up to infinite frequency, so give a band with a finite top"
TOO_LARGE = "the best that was found is larger than the response"


@dataclass(frozen=True)
class Shortfall:
    """At some point the bound is `excess` times what a proof of the aim allows."""

    excess: float


# It yields the weights at which it needs an anchor, and ends with a bound or the reason for none.
Search = Generator[Array, None, float | Shortfall | str]


def bound_over_box(
    ranks: Ranks,
    columns: ResidualColumns,
    weights: Weights,
    band: tuple[float, float],
    aim: float,
    strict: bool,
) -> float | Shortfall | str:
    """A bound on the error relative to the peak at each value, or the reason why there is none.

    If `aim` is out of reach, a `strict` search returns a `Shortfall`; otherwise the aim is raised.
    """
    cover = _Cover(columns.galerkin, weights, band, aim, strict)
    advance = partial(_advance, cover.search())
    while isinstance(found := ranks.decide(advance), np.ndarray):
        cover.anchors.append(columns.anchor(found))
    return found


def _advance(search: Search) -> Array | float | Shortfall | str:
    try:
        return next(search)
    except StopIteration as end:
        return end.value
    except np.linalg.LinAlgError:
        return "rounding leaves the result's matrices indefinite"


@dataclass
class _Point:
    weights: Array
    residual: Array
    peak: float
    measures: list[tuple[Anchor, float]] = field(default_factory=list)  # at the anchors' weights

    def best(self, weights: Array) -> tuple[Anchor, float]:
        """The anchor that gives this residual the least bound at some weights, and that bound."""
        growths = ((anchor, anchor.ratios(weights).max(), own) for anchor, own in self.measures)
        bounds = [(anchor, growth * own) for anchor, growth, own in growths if growth < np.inf]
        return min(bounds, key=lambda pair: pair[1])

    @property
    def error(self) -> float:
        return self.best(self.weights)[1]


class _Cover:
    """Lives on rank 0. A place is a row (ω, p₁, p₂, …), and a cell lies between two places.

    Errors here are relative to the peak of the small model.
    """

    def __init__(
        self, small: Galerkin, weights: Weights, band: tuple[float, float], aim: float, strict: bool
    ) -> None:
        self.bounds, self.weights = CellBounds(small, weights.of_mass), weights
        self.band, self.aim, self.strict = band, aim / (1 + aim), strict
        self.anchors: list[Anchor] = []
        self._peaks: dict[bytes, Peak] = {}
        self._whole = np.array([band, *weights.box.ranges.values()]).T
        self._least = weights.extremes[0] * np.where(weights.of_mass, band[0], 1)

    def search(self) -> Search:
        yield self._least
        points = [self._point(place) for place in self._trial_places()]
        if failure := (yield from self._meet(points)):
            return failure
        cells, worst = [self._whole], 0.0
        for _ in range(MOST_CELLS):
            cell = cells.pop()
            if cell[0, 0] > FAR * max(self._span[1], self.band[0]):
                return NO_TAIL
            middle = self._middle(cell)
            point = self._point(middle)
            if failure := (yield from self._meet([point])):
                return failure
            error, direction = self._bound(cell, middle, point)
            if error <= self.aim:
                worst = max(worst, error)
            else:
                lower, upper = cell.copy(), cell.copy()
                lower[1, direction] = upper[0, direction] = middle[direction]
                cells += [lower, upper]
            if not cells:
                # The full model's peak is at least 1 − worst times the small one's.
                return worst / (1 - worst)
        return TOO_MANY_CELLS

    @cached_property
    def _span(self) -> tuple[float, float]:
        spans = [self.bounds.span(self.bounds.modes(each)[0]) for each in self.weights.extremes]
        return float(np.min(spans)), float(np.max(spans))

    def _trial_places(self) -> Array:
        """Points that place the first anchors, and show early if the aim is out of reach."""
        box, random = self.weights.box, np.random.default_rng(0)
        grid = np.clip(np.append(0, np.geomspace(*self._span, FREQUENCIES - 1)), *self.band)
        places = [
            [frequency, *box.values(place).values()]
            for frequency in grid
            for place in np.vstack([box.all_corners(), box.draw(random, RANDOM_VALUES)])
        ]
        return np.unique(places, axis=0)

    def _middle(self, cell: Array) -> Array:
        lo, hi = cell
        with np.errstate(invalid="ignore"):
            middle = np.where(lo * hi > 0, np.copysign(np.sqrt(lo * hi), lo), (lo + hi) / 2)
        middle[0] = middle[0] if lo[0] else hi[0] / STRIDE
        if np.isinf(hi[0]):
            middle[0] = max(STRIDE * lo[0], np.sqrt(np.prod(self._span)))
        return np.clip(middle, lo, hi)

    def _peak(self, cell: Array) -> Peak:
        if (key := cell[:, 1:].tobytes()) not in self._peaks:
            lo, hi = np.column_stack([[1, 1], cell[:, 1:]])[:, None]
            lo, hi = self.weights.over(lo, hi)[:, 0]
            self._peaks[key] = self.bounds.peak(lo, hi, self.band)
        return self._peaks[key]

    def _point(self, place: Array) -> _Point:
        weights = self.weights.over(place[None], place[None])[0, 0]
        peak = self._peak(np.array([place, place])).centre
        point = _Point(weights, self.bounds.residual_at(weights), peak)

        def distance(anchor: Anchor) -> float:
            ratios = anchor.ratios(weights)
            return float(ratios.max() / ratios[ratios > 0].min())

        # The first anchor has the smallest weights, so it is valid in any cell around the point.
        first, *others = self.anchors
        for tried, anchor in enumerate([first, *sorted(others, key=distance)]):
            if tried > NEAREST and point.error <= POINT_SHARE * self.aim:
                break
            self._measure(point, anchor)
        return point

    def _measure(self, point: _Point, anchor: Anchor) -> None:
        own = relative(self.bounds.error_at(point.residual, anchor), point.peak)
        point.measures.append((anchor, own))

    def _meet(self, points: list[_Point]) -> Generator[Array, None, Shortfall | str | None]:
        """Add anchors until the bound at each point leaves room for a cell around it."""
        while (worst := max(points, key=lambda each: each.error)).error > POINT_SHARE * self.aim:
            if len(self.anchors) < MOST_ANCHORS:
                yield self._anchor_for(worst.weights)
                for point in points:
                    self._measure(point, self.anchors[-1])
            excess = worst.error / (POINT_SHARE * self.aim)
            if excess > 1 and self.strict:
                return Shortfall(excess)
            self.aim *= excess * SETTLING if excess > 1 else 1
            if self.aim >= 1:
                return TOO_LARGE
        return None

    def _anchor_for(self, weights: Array) -> Array:
        whole, small = self.bounds.matrix(weights), self.bounds.small
        shares = [linalg.eigvalsh(term, whole)[-1] for term in small.terms]
        matters = (weights - self._least) * shares > NEGLIGIBLE
        return np.where(matters, np.maximum(weights / BELOW, self._least), self._least)

    def _bound(self, cell: Array, middle: Array, point: _Point) -> tuple[float, int]:
        """The bound over a cell, and the direction in which a split would lower it most."""
        # Row 0 is the cell itself, and row k + 1 the cell with direction k shrunk to its middle.
        shrunk = np.eye(len(middle) + 1, len(middle), -1, dtype=bool)
        lows, highs = self.weights.over(*(np.where(shrunk, middle, end) for end in cell))
        lo, hi, peak = lows[0], highs[0], self._peak(cell)
        anchor, spread = point.best(lo)
        error, shares = self.bounds.error_over(lo, hi, anchor)
        if error <= self.aim * peak.least:
            return relative(error, peak.least), 0

        # These estimate how much each weight's range adds to the bound, relative to the aim.
        excess = relative(error, peak.centre) / self.aim
        costs = 2 * shares * excess + peak.losses / (peak.centre or 1) * min(max(excess, 0.1), 1)
        farthest = point.best(point.weights)[0].ratios(lo).argmax()
        costs[farthest] += (spread - point.error) / self.aim
        if endless := np.isinf(hi).any():
            shrunk[:, 0] = True
            lows, highs = self.weights.over(*(np.where(shrunk, middle, end) for end in cell))
            # No trial states show the weights' costs here, so each weight gets a small one.
            costs += TAIL_MARGIN * min(excess, 1) * (1 - lows[0] / np.maximum(highs[0], 1e-300)) / 4
        widths = highs - lows
        gains = (1 - widths[1:] / np.where(widths[0] > 0, widths[0], 1)) * (widths[0] > 0)
        scores = np.where(cell[1] > cell[0], (gains + 1e-6) @ costs, -np.inf)
        if endless:
            # The excess that the parameters do not explain is due to the cell's lowest frequency.
            # Above the poles it falls like 1 / ω, so far above them a split in frequency cannot
            # help.
            explained = point.error if self.weights.of_mass[farthest] else spread
            scores[0] = excess - explained / self.aim - TAIL_MARGIN
            scores[0] /= 1 + self.aim * cell[0, 0] / self._span[1]
        return np.inf, int(scores.argmax())
