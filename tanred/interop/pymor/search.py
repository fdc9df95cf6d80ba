"""Where a model that has no matrices is sampled next."""

from dataclasses import replace
from typing import Any

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.errors import InputError
from tanred.interop.pymor.models import Operators
from tanred.interop.pymor.spurious import without_spurious_poles
from tanred.interop.pymor.subspace import Subspace
from tanred.models.axis import Axis
from tanred.reduction.result import Result
from tanred.reduction.search import TILT
from tanred.systems.first_order import System
from tanred.systems.model import polynomial

MOST_VECTORS, MOST_SHIFTS, MOST_CANDIDATES = 600, 150, 500
SCATTERED = 5  # points of the last test that no indicator chose


class Search:
    """The space, the small model on it, and where that model is least to be trusted."""

    def __init__(self, operators: Operators, band: tuple[float, float] | None) -> None:
        self.space = space = Subspace(operators)
        self._steps = int(np.clip(16 // sum(operators.D.shape), 1, 3))
        self._used: list[float] = []
        self._peak, self._stalls = 0.0, 0
        self._generator = np.random.default_rng(0)
        axis = Axis.of(band, operators.dt, real=False)
        self._first = min(
            max(space.typical_frequency(), axis.bottom), 0.7 * axis.top + 0.3 * axis.bottom
        )
        start = self._first if axis.hi > 0 else -self._first
        space.visit(complex(axis.points(start)), self._steps)
        if not len(space.V):
            raise InputError("B and C are zero, so the response is D; there is nothing to reduce")
        self.axis = Axis.of(band, operators.dt, real=space.model()._is_real())
        self.small: Any = None
        self.update()

    def update(self) -> None:
        before = self.small
        self.small, self.V, self.Z = without_spurious_poles(self.space, self.axis)
        self._before = before or self.small
        system = self.small if isinstance(self.small, System) else self.small.first_order()
        poles = system.poles()
        rates = self.axis.rates(poles)
        inside = (self.axis.lo <= rates.imag) & (rates.imag <= self.axis.hi)
        if (inside & (abs(rates.real) < 1e-10 * abs(rates.imag))).any():
            self.axis = replace(self.axis, tilt=TILT)  # undamped: measured as the core does
        grid = self.axis.grid(poles, (self._first / 10, self._first), with_zero=False)
        self._grid = self._generator.permutation(grid)[:MOST_CANDIDATES]

    def exhausted(self) -> bool:
        space = self.space
        return len(space.V) >= MOST_VECTORS or space.shifts >= MOST_SHIFTS or self._stalls > 12

    def error_of(self, model: Any, frequencies: list[float]) -> float:
        """The largest relative error at these frequencies, whose solves then join the space."""
        points, size = self.axis.points(np.array(frequencies)), len(self.space.V)
        exact = np.array([self.space.visit(point, self._steps) for point in points])
        self._used += frequencies
        self._stalls = self._stalls + 1 if len(self.space.V) == size else 0
        self._peak = max(self._peak, largest_gain(exact).max())
        return float(largest_gain(exact - model.transfer(points)).max() / (self._peak or 1))

    def suspects(self) -> list[float]:
        """Where the residual is largest, and where the last points changed the model most."""
        points, projected = self.axis.points(self._grid), self.space.model()
        (B, sketches), terms = self.space.sketch(), projected._terms()
        residuals = []
        for s in points:
            states = np.linalg.solve(polynomial(terms, s), projected.B)
            gap = B - polynomial(sketches, s) @ states
            residuals.append(np.linalg.norm(gap) * np.linalg.norm(states))
        change = largest_gain(self.small.transfer(points) - self._before.transfer(points))
        return list({self._worst(np.array(residuals)), self._worst(change)})

    def test_points(self, result: Result) -> list[float]:
        """The suspects, the peaks of the response and of the compression's error, and a scatter."""
        points = self.axis.points(self._grid)
        response = self.small.transfer(points)
        lost = largest_gain(response - result.model.transfer(points))
        parts = np.array_split(np.sort(self._grid), SCATTERED)
        scatter = [float(self._generator.choice(part)) for part in parts]
        peaks = self._worst(lost), self._worst(largest_gain(response))
        return sorted({*self.suspects(), *peaks, *scatter} - set(self._used)) or list(peaks)

    def _worst(self, values: Array) -> float:
        fresh = ~np.isclose(self._grid[:, None], self._used, rtol=1e-9, atol=0).any(axis=1)
        return float(self._grid[np.argmax(np.where(fresh, values, -1))])
