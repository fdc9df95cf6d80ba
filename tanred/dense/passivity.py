"""Whether a small model can give out more energy than it took in."""

import numpy as np
import scipy.linalg

from tanred.arrays import Array, dense, largest_gain
from tanred.dense.small import SmallModel
from tanred.models.axis import maximum
from tanred.models.model import Model

# Relative to the matrices, or to the peak gain: a smaller violation is rounding.
SLACK = 1e-10


def _semidefinite(matrix: Array, size: float) -> bool:
    return bool(np.linalg.eigvalsh(matrix + matrix.T).min(initial=0) >= -SLACK * size)


def structure_fault(terms: list[Array], B: Array, C: Array, D: Array) -> str | None:
    """Why these matrices do not show a passive model by themselves, or None if they do."""
    size = max(np.abs(term).max(initial=0) for term in terms[:-1])
    stores = {"E": terms[1]} if len(terms) == 2 else {"K": terms[0], "M": terms[2]}
    for name, store in stores.items():
        scale = np.abs(store).max(initial=0)
        if np.abs(store - store.T).max(initial=0) > SLACK * scale or not _semidefinite(
            store, scale
        ):
            return f"{name} is not symmetric positive semidefinite"
    if B.shape[1] != len(C):
        return "the numbers of inputs and outputs differ"
    loss = terms[-2]
    if len(terms) == 3:
        displacements, C = np.hsplit(C, 2)
        size = np.abs(loss).max(initial=0)
        if displacements.any():
            return "the outputs are not velocities alone (give Cv, and no C)"
    if not _semidefinite(loss, size):
        return "A + Aᵀ is not negative semidefinite" if len(terms) == 2 else "Damp is indefinite"
    unit = (size or 1) / (np.abs(B).max(initial=0) or 1)
    power = np.block([[loss, -unit * B], [unit * C, unit**2 * D]])
    if not _semidefinite(power, np.abs(power).max()):
        return "the outputs are not collocated with the inputs (C is not Bᵀ)"
    return None


def worst_violation(system: Model, small: SmallModel, scattering: bool) -> tuple[float, float]:
    """The most by which passivity fails over the band, and the frequency; 0 or less if it holds.

    That is σ₁(H) − 1 for a scattering matrix, and otherwise −λmin(H + Hᴴ)/2. `small` is the
    decomposition of `system`. The grid holds every frequency at which the figure changes sign.
    """

    def violation(frequencies: Array) -> Array:
        values = small(frequencies)
        if scattering:
            return largest_gain(values) - 1
        return -np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2))[:, 0] / 2

    grid = small.grid
    crossings = small.axis.rates(_spectral_zeros(system, scattering)).imag
    edges = np.union1d(grid, crossings[(grid[0] < crossings) & (crossings < grid[-1])])
    return maximum(violation, np.union1d(grid, (edges[1:] + edges[:-1]) / 2))


def _spectral_zeros(system: Model, scattering: bool) -> Array:
    """The zeros of I − H~ H, or of H + H~, where H~ is H mirrored in the axis."""
    stiffness, E = map(dense, system._terms())
    A, B, C, D = -stiffness, system.B, system.C, system.D
    Ah, Eh, Bh, Ch, Dh = (matrix.conj().T for matrix in (A, E, B, C, D))
    Q, S, R = (-Ch @ C, -Ch @ D, np.eye(len(Dh)) - Dh @ D) if scattering else (0 * A, Ch, D + Dh)
    zero, side = 0 * A, 0 * B
    if system.dt:
        fixed = np.block([[A, zero, B], [zero, Eh, side], [S.conj().T, Bh, R]])
        moving = np.block([[E, zero, side], [Q, Ah, S], [0 * Bh, 0 * Bh, 0 * R]])
    else:
        fixed = np.block([[A, zero, B], [-Q, -Ah, -S], [S.conj().T, Bh, R]])
        moving = scipy.linalg.block_diag(E, Eh, 0 * R)
    zeros = scipy.linalg.eigvals(fixed, moving)
    return zeros[np.isfinite(zeros)]
