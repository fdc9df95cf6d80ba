"""Scales and weights the user's data for the fit, and converts fitted models back."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from tanred.arrays import Array, largest_gain
from tanred.errors import InputError
from tanred.identify.response.constraints import Constraints
from tanred.identify.response.gains import response_rows
from tanred.identify.response.modes import ResponseSamples
from tanred.identify.response.refine import ModalFit
from tanred.models.measure import Measure
from tanred.systems.first_order import System

# The error of an order that cannot meet the constraints; that of the zero model is 1.
_INFEASIBLE = 1e6


class FitProblem:
    def __init__(
        self,
        frequencies: Array,
        values: Array,
        dt: float,
        measure: Measure,
        constraints: Constraints | None,
        *,
        common_poles: bool,
    ) -> None:
        self.values, self.peak = values, float(largest_gain(values).max())
        sizes = _without_zero_pairs(values) if measure.name == "pair" else values
        self._scale = measure.scale(sizes, self.peak)
        self.held_to_noise = self._scale.held_to_noise(sizes)
        positive = frequencies[frequencies > 0]
        unit = 1 / dt if dt else float(np.sqrt(positive[0] * positive[-1]))
        self._dt, self._rate, self._common = dt, 1.0 if dt else unit, common_poles
        # Only the output directions are iterated on, so they should be the shorter ones.
        self._transposed = values.shape[1] > values.shape[2]
        self._constraints = (
            constraints.transposed() if constraints and self._transposed else constraints
        )
        self._gains = np.broadcast_to(self._scale.gains(sizes), values.shape)
        # Row and column factors bring the ports to one size. Weights make up the remainder.
        peaks = self._oriented(self._gains).max(axis=0)
        self._rows = peaks.max(axis=1, keepdims=True) / peaks.max()
        self._columns = (peaks / self._rows).max(axis=0)
        self._levels = self._rows * self._columns
        shape = (1, -1) if common_poles else peaks.shape
        pairs = (self._levels / peaks).reshape(shape)
        self.samples = ResponseSamples(
            frequencies / unit,
            (self._oriented(values) / self._levels).reshape(len(values), *shape),
            dt > 0,
            self.peak / self._gains[:, 0, 0] if measure.name == "point" else None,
            pairs if measure.name == "pair" else None,
        )

    def realized(self, candidate: ModalFit) -> tuple[System, Array]:
        """The model that meets the constraints, and its response at the samples."""
        A, B, C, D = _matrices(candidate, len(self._rows) if self._common else 1)
        balance = np.sqrt(self._rate * self.peak)
        A, C = self._rate * A, balance * self._rows * C
        B, D = balance / self.peak * self._columns * B, self._levels * D
        if self._constraints:
            points = self._rate * self.samples.points()
            rows = response_rows(A, C, points, np.zeros(len(points), int))
            gains = self._constrained_gains(self._constraints, A, C, rows)
            B, D, fitted = gains[: len(A)], gains[len(A) :], self._oriented(rows @ gains)
        else:
            fitted = self.restored(candidate.fitted())
        matrices = (A.T, C.T, B.T, D.T) if self._transposed else (A, B, C, D)
        return System(*matrices, dt=self._dt), fitted

    def error(self, candidate: ModalFit) -> float:
        try:
            fitted = (
                self.realized(candidate)[1]
                if self._constraints
                else self.restored(candidate.fitted())
            )
        except InputError:
            return _INFEASIBLE
        return float(self.errors(fitted).max())

    def errors(self, fitted: Array, at: Array | slice = slice(None)) -> Array:
        """In the measure of the tolerance, one for each sample."""
        return self._scale.sizes((fitted - self.values[at]) / self._gains[at])

    def restored(self, values: Array) -> Array:
        """Convert scaled values back to the user's units and shape."""
        return self._oriented(values.reshape(-1, *self._levels.shape) * self._levels)

    def _constrained_gains(
        self, constraints: Constraints, A: Array, C: Array, rows: Array
    ) -> Array:
        weights, values = 1 / self._oriented(self._gains), self._oriented(self.values)
        apart = self.samples.pair_weights is not None
        groups = np.split(np.arange(values.shape[2]), values.shape[2] if apart else 1)
        return np.hstack(
            [
                replace(constraints, values=constraints.values[:, :, group]).gains(
                    A, C, weights[:, :, group[:1]] * rows, (weights * values)[:, :, group]
                )
                for group in groups
            ]
        )

    def _oriented(self, values: Array) -> Array:
        """Swap outputs and inputs if the fit works on the transpose. This is its own inverse."""
        return values.transpose(0, 2, 1) if self._transposed else values


def _without_zero_pairs(values: Array) -> Array:
    """Give each entry that is zero throughout the weakest peak in its row or column."""
    peaks = abs(values).max(axis=0)
    own = np.where(peaks > 0, peaks, peaks.max())
    weakest = np.minimum(own.min(axis=0), own.min(axis=1, keepdims=True))
    return np.where(peaks > 0, values, weakest)


def _matrices(best: ModalFit, copies: int) -> tuple[Array, Array, Array, Array]:
    """Real modal form. With common poles, each of the `copies` outputs has its own states."""
    blocks, rows, columns = [], [], []
    modes = best.modes
    for pole, c, b, paired in zip(
        modes.poles, modes.directions.T, 2 * best.rows, modes.paired, strict=True
    ):
        balance = np.sqrt(np.linalg.norm(b)) or 1.0
        c, b = c * balance, b / balance
        blocks.append([[pole.real, -pole.imag], [pole.imag, pole.real]] if paired else pole.real)
        rows += [b.real, b.imag] if paired else [b.real]
        columns += [c.real, -c.imag] if paired else [c.real]
    B = np.vstack(np.hsplit(np.array(rows), copies))
    A, C = scipy.linalg.block_diag(*blocks * copies), np.kron(np.eye(copies), np.array(columns).T)
    return A, B, C, best.D.reshape(len(C), -1)
