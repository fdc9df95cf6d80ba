"""Damped Gauss-Newton steps on a spectral factor."""

from collections.abc import Callable

import numpy as np

from tanred.arrays import Array
from tanred.identify.spectrum.factor import SpectralFactor


def descend(
    factor: SpectralFactor,
    cost: Callable[[SpectralFactor], float],
    linearize: Callable[[SpectralFactor], tuple[Array, Array]],
    move: Callable[[SpectralFactor, Array], SpectralFactor],
    *,
    tolerance: float,
    steps: int,
) -> tuple[SpectralFactor, float, bool]:
    """The last factor, its cost, and whether the cost had stopped falling.

    `linearize` gives a Jacobian and the residual that a step should match. SciPy's solvers do not
    fit: the coordinates move with the factor, and the cost need not be a sum of squares.
    """
    value, damping = cost(factor), 1e-3
    for _ in range(steps):
        jacobian, residual = linearize(factor)
        normal = jacobian.T @ jacobian
        scale = np.sqrt(np.maximum(normal.diagonal(), 1e-20 * normal.max() + 1e-300))
        curvatures, axes = np.linalg.eigh(normal / np.outer(scale, scale))
        slopes = axes.T @ (residual @ jacobian / scale)
        while True:
            trial = move(factor, axes @ (slopes / (np.abs(curvatures) + damping)) / scale)
            if (lower := cost(trial)) < value:
                break
            damping *= 5
            if damping > 1e8:
                return factor, value, True
        settled = value - lower < tolerance * value
        factor, value, damping = trial, lower, max(damping / 8, 1e-15)
        if settled:
            return factor, value, True
    return factor, value, False
