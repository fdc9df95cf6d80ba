"""Move the poles and zeros of a factor to lower its relative misfit.

The paper's criterion is absolute, so it ignores whatever lies far below the highest peak.
"""

from functools import partial

import numpy as np

from tanred.arrays import Array
from tanred.identify.spectrum.descent import descend
from tanred.identify.spectrum.factor import (
    SpectralFactor,
    bordered,
    output_resolvent,
    packed,
    sensitivity,
)
from tanred.identify.spectrum.samples import PowerSamples, adjoint

DYNAMIC_RANGE = 1e12
# A pole keeps this fraction of the finest sample spacing away from the circle.
POLE_CLEARANCE = 0.02


class RelativeFit:
    """Compares data and model by the eigenvalues of model^-1 data, which should all be 1.

    With `broad`, no peak is narrower than the spacing of the samples about it.
    """

    def __init__(self, samples: PowerSamples, broad: bool = False) -> None:
        self.angles = samples.angles
        levels = np.linalg.eigvalsh(samples.values)
        # Added to both sides, so that zero or negative samples have a ratio too.
        self.floor = np.eye(samples.channels) * max(
            levels.max() / DYNAMIC_RANGE, -3 * levels.min(), 0.1 * np.quantile(levels[:, 0], 0.01)
        )
        self.data = samples.values + self.floor
        gaps = np.diff(self.angles)
        self.clearances = gaps / 2 if broad else np.full_like(gaps, POLE_CLEARANCE * gaps.min())

    def decibels(self, factor: SpectralFactor) -> float:
        """The root mean square of the ratios in dB."""
        return float(10 / np.log(10) * np.sqrt(self._cost(factor, logarithmic=True)))

    def refine(self, factor: SpectralFactor) -> tuple[SpectralFactor, float, bool]:
        """Fit the logarithm, which is safe far from the optimum, then Whittle's likelihood,
        which noise does not bias. Returns the factor, its cost, and whether that settled."""
        gain = np.exp(np.log(self._ratios(factor)).mean() / 2)
        factor = factor._replace(B=gain * factor.B, D=gain * factor.D)
        for logarithmic, tolerance, steps in ((True, 2e-3, 30), (False, 2e-4, 60)):
            factor, cost, converged = descend(
                factor,
                partial(self._cost, logarithmic=logarithmic),
                partial(self._linearize, logarithmic=logarithmic),
                self._move,
                tolerance=tolerance,
                steps=steps,
            )
        return factor, cost, converged

    def _whitener(self, spectrum: Array) -> Array:
        levels, axes = np.linalg.eigh(spectrum + self.floor)
        return adjoint(axes) / np.sqrt(np.maximum(levels, self.floor[0, 0]))[:, :, None]

    def _ratios(self, factor: SpectralFactor) -> Array:
        W = self._whitener(factor.spectrum(self.angles))
        return np.maximum(np.linalg.eigvalsh(W @ self.data @ adjoint(W)), DYNAMIC_RANGE**-2)

    def _cost(self, factor: SpectralFactor, *, logarithmic: bool) -> float:
        logs = np.log(self._ratios(factor))
        return float(np.mean(logs**2 if logarithmic else 2 * (np.expm1(logs) - logs)))

    def _linearize(self, factor: SpectralFactor, *, logarithmic: bool) -> tuple[Array, Array]:
        resolvent = output_resolvent(factor.A, factor.C, self.angles)
        dynamic = resolvent @ factor.B
        F = dynamic + factor.D
        W = self._whitener(F @ adjoint(F))
        ratios, axes = np.linalg.eigh(W @ self.data @ adjoint(W))
        errors = np.log(np.maximum(ratios, DYNAMIC_RANGE**-2)) if logarithmic else ratios - 1
        right = adjoint(W @ F)
        # Steps of the form A + K C and C + T C, with B and D free, reach the nearby models with far
        # fewer unknowns than all entries of A.
        by_K = sensitivity(W @ resolvent, dynamic @ right)
        by_T = sensitivity(W, dynamic @ right)
        by_B_and_D = sensitivity(W @ bordered(resolvent), right)
        residual = packed(axes * errors[:, None] @ adjoint(axes))
        return np.hstack([by_K, by_T, by_B_and_D]), residual

    def _move(self, factor: SpectralFactor, step: Array) -> SpectralFactor:
        A, B, C, D = factor
        K, T, dB, dD = np.split(step.reshape(-1, len(C)), np.cumsum([len(A), len(C), len(A)]))
        moved = self.with_pole_clearance(SpectralFactor(A + K @ C, B + dB, C + T @ C, D + dD))
        return moved if np.abs(np.linalg.eigvals(moved.A)).max() < 1 else factor

    def with_pole_clearance(self, factor: SpectralFactor) -> SpectralFactor:
        """The factor with its poles moved inward to the largest radius allowed."""
        poles, modes = np.linalg.eig(factor.A)
        radii = np.exp(-np.interp(np.abs(np.angle(poles)), self.angles[1:], self.clearances))
        if (np.abs(poles) <= radii).all():
            return factor
        inward = poles * (radii / np.maximum(np.abs(poles), radii) - 1)
        return factor._replace(A=factor.A + (modes * inward @ np.linalg.pinv(modes)).real)


def flattened(grid: PowerSamples) -> PowerSamples:
    """The fourth root of a spectrum: the same features, in a quarter of the decibels."""
    levels, axes = np.linalg.eigh(grid.values)
    return PowerSamples(grid.angles, axes * np.maximum(levels, 0)[:, None] ** 0.25 @ adjoint(axes))
