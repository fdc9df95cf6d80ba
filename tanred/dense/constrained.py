"""The modes of a small structure whose K is indefinite through Lagrange multipliers."""

import numpy as np

from tanred.arrays import Array
from tanred.solvers.scaling import power_of_two, reciprocal

# Relative to the largest, an eigenvalue below ZERO is zero, and one below −NEGATIVE is negative.
ZERO, NEGATIVE = 1e-14, 1e-6


def constrained_modes(K: Array, M: Array) -> tuple[Array, Array] | None:
    """The modes of finite frequency, with unit mass, and M times them.

    With M = L Lᵀ they come from the flexibility Lᵀ (K + σM)⁻¹ L, which is semidefinite: a motion
    that a constraint forbids has none. So the multipliers need not be known, and a projection may
    have mixed them with the displacements. It may then also have made up a few modes of negative
    stiffness, which are left out. None if there are only such modes, or if a mass is negative.
    """
    stiffness, mass = np.abs(K.diagonal()), np.abs(M.diagonal())
    elastic = (stiffness > 0) & (mass > 0)
    shift = np.median(stiffness[elastic] / mass[elastic]) / len(K) if elastic.any() else 1.0
    units = _units(total := K + shift * M)
    masses, L = np.linalg.eigh(units[:, None] * M * units)
    if masses[0] < -NEGATIVE * masses[-1]:
        return None
    L = (L * np.sqrt(np.abs(masses)))[:, masses > ZERO * masses[-1]]
    # A projection may hold a multiplier that acts on nothing, so the inverse may not exist.
    deflections = np.linalg.pinv(units[:, None] * total * units, ZERO, hermitian=True) @ L
    flexibilities, shapes = np.linalg.eigh(L.T @ deflections)
    largest = np.abs(flexibilities).max(initial=0)
    finite = flexibilities > len(K) * ZERO * largest
    # A flexibility is 1 / (ω² + σ).
    if largest and not (finite & (shift * flexibilities < 1 + NEGATIVE)).any():
        return None
    modes = deflections @ shapes[:, finite] / flexibilities[finite]
    return units[:, None] * modes, L @ shapes[:, finite] / units[:, None]


def _units(matrix: Array) -> Array:
    """A symmetric scaling that brings the diagonal, and each constraint's largest entry, near 1."""
    sizes = np.abs(matrix)
    constraint = sizes.diagonal() == 0
    units = np.sqrt(reciprocal(sizes.diagonal()))
    units[constraint] = reciprocal((sizes[constraint] * units).max(axis=1))
    # A projection leaves rounding on the diagonal, where a constraint had a zero.
    for _ in range(8):
        units *= np.sqrt(reciprocal(units * (sizes * units).max(axis=1)))
    return power_of_two(units)
