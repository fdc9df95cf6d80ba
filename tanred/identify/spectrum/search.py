"""Choose the order of a spectrum, and fit its factor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tanred.errors import InputError
from tanred.identify.spectrum.factor import Covariance, SpectralFactor, fit_covariance
from tanred.identify.spectrum.poles import LagSubspace
from tanred.identify.spectrum.refine import RelativeFit, flattened
from tanred.identify.spectrum.repair import by_least_squares, by_lmi, shifted_factor
from tanred.identify.spectrum.samples import PowerSamples, relative_misfit

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32)
PATIENCE = 5  # orders tried after the best one
EXACT = 1e-9
MIN_SMOOTHED_STEPS = 16


@dataclass
class Fit:
    factor: SpectralFactor
    cost: float  # a mean squared relative error
    converged: bool


class FactorSearch:
    """Fits of any order to one set of samples."""

    def __init__(self, samples: PowerSamples, order: int | None, poles: str, refine: bool) -> None:
        self.samples, self.given_order, self.poles, self.refine = samples, order, poles, refine
        self.grid = samples.on_even_grid()
        count = len(samples.angles)
        limit = (count - 2) * (samples.channels if poles == "shift" else 1) // 2
        if order is not None and order > limit:
            raise InputError(
                f"{count} samples determine at most order {limit}, not {order}; "
                "lower the order or pass more samples"
            )
        self.highest = order or min(limit, ORDERS[-1])
        self.subspace = LagSubspace(self.grid, min(limit, max(self.highest, ORDERS[-1])))
        self.relative = RelativeFit(samples)

    def run(self, repair: str) -> tuple[Fit, float, str]:
        """The best fit, the shift tau that the linear fit needed, and why the order is this."""
        order, found, reason = self._choose_order()
        linear = self._linear_fit(order)
        tau = max(0.0, -linear.smallest_eigenvalue())
        if tau <= EXACT * np.abs(linear.Lambda0).max():
            factor, converged = shifted_factor(linear, tau), True
        elif repair == "lmi":
            factor, converged = by_lmi(linear, self.grid)
        else:
            factor, converged = by_least_squares(linear, tau, self.grid)
        if not self.refine or self.relative.decibels(factor) < EXACT:
            return Fit(factor, self.misfit(factor) ** 2, converged), tau, reason
        fits = Fit(*self.relative.refine(factor)), found or self._trial(order)
        return min(fits, key=lambda fit: fit.cost), tau, reason

    def broadened(self, fit: Fit) -> Fit:
        """The fit again, with no peak narrower than the spacing of the samples."""
        relative = RelativeFit(self.samples, broad=True)
        return Fit(*relative.refine(relative.with_pole_clearance(fit.factor)))

    def misfit(self, factor: SpectralFactor) -> float:
        """The misfit at the samples, relative to their Frobenius norm."""
        return relative_misfit(factor.spectrum(self.samples.angles), self.samples.values)

    def _choose_order(self) -> tuple[int, Fit | None, str]:
        if self.given_order is not None:
            return self.given_order, None, "order given"
        exact = self.subspace.exact_order()
        if exact is not None and exact <= self.highest:
            return exact, None, "the singular values fall to rounding level"
        # Keep more data than unknowns, or any noise would be matched exactly.
        size, per_state = self.samples.values.size, 2 * self.samples.channels
        orders = [n for n in ORDERS if n <= min(self.highest, max(1, size // (2 * per_state)))]
        best, best_order, best_score = None, 1, np.inf
        for order in orders:
            fit = self._trial(order)
            if fit.cost < EXACT**2:
                return order, fit, "the samples are matched to rounding level"
            # Twice Schwarz's penalty, as neighbouring samples of an estimate are correlated.
            score = size * np.log(fit.cost) + 2 * per_state * order * np.log(size)
            if score < best_score:
                best, best_order, best_score = fit, order, score
            elif orders.index(order) - orders.index(best_order) >= PATIENCE:
                break
        if best_order == orders[-1]:
            return best_order, best, "this is the highest order tried; give one to go higher"
        return best_order, best, "higher orders gain too little"

    @cached_property
    def _smoothed(self) -> list[LagSubspace]:
        """Subspaces from a quarter of the lags, a sixteenth, and so on.

        With all lags, the noise in the singular values does not fall as the samples grow, so a
        mode below it would never be found.
        """
        subspaces, steps = [], self.subspace.steps
        while (steps := steps // 4) >= MIN_SMOOTHED_STEPS:
            subspaces.append(LagSubspace(self.grid.smoothed(steps), self.highest))
        return subspaces

    def _linear_fit(self, order: int) -> Covariance:
        subspaces = [self.subspace, *(s for s in self._smoothed if s.steps > 2 * order + 1)]
        fits = (fit_covariance(*s.dynamics(order, self.poles), self.grid) for s in subspaces)
        return min(fits, key=self._grid_misfit)

    def _grid_misfit(self, linear: Covariance) -> float:
        return relative_misfit(linear.spectrum(self.grid.angles), self.grid.values)

    @cached_property
    def _flat(self) -> tuple[LagSubspace, PowerSamples]:
        grid = flattened(self.grid)
        return LagSubspace(grid, self.highest), grid

    def _trial(self, order: int) -> Fit:
        """A quick fit. Refinement starts from the flattened spectrum, where weak modes show."""
        if self.refine:
            subspace, grid = self._flat
            linear = fit_covariance(*subspace.dynamics(order, self.poles), grid)
        else:
            linear = self._linear_fit(order)
        factor = shifted_factor(linear, -2 * linear.smallest_eigenvalue())
        if self.refine:
            return Fit(*self.relative.refine(factor))
        return Fit(factor, self._grid_misfit(linear) ** 2, True)
