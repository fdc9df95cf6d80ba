"""Watches the intermediate model: how large its error is, and where. Lives on rank 0."""

from dataclasses import dataclass, field, replace

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.dense.small import Scales, SmallModel
from tanred.krylov.indicators import Measure, Proportional
from tanred.krylov.projection import Projection
from tanred.models.axis import Axis
from tanred.reduction.history import History
from tanred.systems.second_order import modal_damping

# A weakly coupled mode may hide far below the lowest Ritz value; the estimate allows for one
# down to this share of it. That costs little: residuals at low frequencies fall fastest.
LOWEST_SHARE = 1e-8


@dataclass
class Status:
    """Errors are relative to `peak`."""

    peak: float = 0.0
    change: float = np.inf  # since before the last point: the error that the point found
    centre: float = 1.0  # the middle of the poles
    slowest: float = 0.0  # the size of the smallest pole
    damping: float = 1.0  # the least damping ratio in the band
    at_zero: bool = False  # whether there is a pole at 0, which `slowest` leaves out
    undamped: bool = False  # whether poles lie on the axis within the band
    unstable: Array = field(default_factory=lambda: np.zeros(0))  # with the marginal poles

    def estimate_from(self, envelope: Array) -> float:
        return relative(float(self.carried(envelope).max()), self.peak) if envelope.size else np.inf

    def carried(self, envelope: Array) -> Array:
        """An earlier envelope's errors, raised if a pole has since been found below its lowest."""
        grid, errors, lowest = envelope
        if self.at_zero and not grid[0]:
            return errors + np.inf
        now = 0.0 if self.at_zero else self.slowest * LOWEST_SHARE
        return errors * np.maximum(1, np.hypot(lowest, grid) / np.hypot(now, grid))


class Monitor:
    def __init__(self, projection: Projection, axis: Axis, scales: Scales) -> None:
        self._projection, self.axis, self.scales = projection, axis, scales
        self._models: list[tuple[SmallModel, Measure]] = []  # before the last point, and now

    @property
    def model(self) -> SmallModel:
        return self._models[-1][0]

    def reference(self, size: int | None = None) -> SmallModel:
        """The model to compress: with modal damping, which no sparse pencil holds, put in.

        `size` gives that of an earlier basis.
        """
        model, ratio = self.model, self._projection.pencil.damping_ratio
        if not ratio:
            return model
        K, _, M = (term[:size, :size] for term in model.terms)
        C = np.hstack([half[:, :size] for half in np.hsplit(model.C, 2)])
        terms, axis = [K, modal_damping(K, M, ratio), M], replace(self.axis, tilt=0.0)
        return SmallModel(terms, model.B[:size], C, model.D, axis, model.scales)

    def tilt(self, axis: Axis) -> None:
        """Go on along another axis."""
        self.axis, self._models = axis, []

    def update(self, new_point: bool) -> Status:
        """Decompose the projection as it now stands."""
        projection = self._projection
        matrices = (list(projection.terms), projection.B, projection.C, projection.pencil.D)
        model = SmallModel(*matrices, self.axis, self.scales)
        self.scales = model.next_scales
        earlier = self._models[-1:] if new_point else self._models[:-1]
        self._models = [*earlier, (model, Measure.sketch(projection))]
        rates = self.axis.rates(model.poles[~model.at_zero])
        inside = rates[(self.axis.bottom <= abs(rates)) & (abs(rates) <= self.axis.top)]
        on_axis = self.axis.rates(model.poles[model.marginal]).imag
        status = Status(
            peak=model.peak[0],
            centre=self.scales.centre,
            slowest=float(np.abs(rates).min(initial=self.scales.fastest)),
            damping=float(np.min(np.abs(inside.real / np.abs(inside) - self.axis.tilt), initial=1)),
            unstable=model.poles[
                model.unstable | model.at_zero | (model.marginal & (not self.axis.tilt))
            ],
            at_zero=bool(model.at_zero.any()),
            undamped=bool(((self.axis.lo <= on_axis) & (on_axis <= self.axis.hi)).any()),
        )
        if earlier:
            status.change = relative(model.distance(earlier[0][0])[0], status.peak)
        return status

    def estimate(
        self,
        measure: Measure,
        pencil: Proportional,
        factored: float,
        status: Status,
        envelope: Array,
    ) -> Array:
        """The envelope of the error that the residuals allow a definite pencil."""
        model, slowest = self.model, status.slowest
        grid, degree = model.grid, len(model.terms) - 1
        lowest = 0.0 if status.at_zero else slowest**degree * LOWEST_SHARE
        growth = pencil.amplification(self.axis.points(grid), factored, lowest)
        best = measure.product(model, grid) * growth
        if envelope.size:
            # A larger basis only lowers the error in the energy norm: earlier factors still count.
            best = np.minimum(
                best, np.interp(grid, envelope[0], np.minimum(status.carried(envelope), 1e300))
            )
        return np.array([grid, best, 0 * grid + lowest * (degree == 1)])

    def next_frequencies(self, used: list[float], explore: bool, count: int) -> list[float]:
        """Where the error is likely largest, away from the `used` frequencies."""
        model, sketch = self._models[-1]
        grid = model.grid_with(self._models[0][0])
        reach = max(10 * self.scales.fastest, 10 * self.axis.bottom)
        grid = grid[np.abs(grid) <= reach]
        score = residuals = np.nan_to_num(sketch.product(model, grid), posinf=0)
        if len(self._models) > 1 and not explore:
            # The last change was the old model's error; the residuals tell how much of it is left.
            before, old_sketch = self._models[0]
            left_over = residuals / np.maximum(old_sketch.product(before, grid), 1e-300)
            score = largest_gain(model(grid) - before(grid)) * np.minimum(left_over, 1)
        elif not self.axis.dt:
            # How P(s)⁻¹ falls with frequency is unknown: both extremes take turns.
            knee = self.scales.fastest / 10 if len(used) % 2 else self.scales.centre / 10
            score = residuals / (np.abs(grid) + knee) ** (len(model.terms) - 1)
        score = np.nan_to_num(score, posinf=0) + 1e-300
        for frequency in used:
            score[np.abs(grid - frequency) <= 1e-6 * abs(frequency)] = 0
        chosen = []
        for _ in range(count):
            chosen.append(float(grid[score.argmax()]))
            # Points of one round stay apart, since each will lower the error around itself.
            gap = np.abs(grid - chosen[-1]) / (
                np.abs(grid) + abs(chosen[-1]) + self.scales.centre / 100
            )
            score = score * gap**4
        return chosen


def next_real_points(history: History, slowest: float, top: float, count: int) -> list[float]:
    """Real points that lower the envelope of a definite pencil's error."""
    grid, values = np.clip(history.envelope[0], slowest, top), history.envelope[1]
    last, chosen = abs(history.points[-1]), list[float]()
    for _ in range(count):
        # The envelope levels off at both ends; the near end of a plateau is the better point.
        plateau = grid[values >= values.max() / 2]
        point = float(plateau[np.abs(np.log(plateau / last)).argmin()])
        point = history.unused(point / 1000 if point == slowest else point)
        chosen.append(point)
        values = values * np.abs((grid - point) / (grid + point)) ** 12
    return chosen


def relative(error: float, peak: float) -> float:
    return error / peak if 0 < peak < np.inf else (np.inf if error else 0.0)
