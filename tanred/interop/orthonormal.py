"""A realization from poles and values, whose states have orthonormal responses.

The states are those of a chain of all-pass sections (the Takenaka-Malmquist basis). Unlike partial
fractions or a companion form, they stay independent however many poles there are, and however
close. Stable and unstable poles get a chain each. Discrete poles go through a Cayley transform.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from tanred.arrays import Array

Realization = tuple[Array, Array, Array]  # A, b and c
# A pole with less than this damping ratio counts as lying on the axis.
MARGINAL = 1e-7


class Contour:
    """The frequency axis or the unit circle, moved outwards if there are poles on it."""

    def __init__(self, poles: Array, discrete: bool) -> None:
        self.discrete, self.offset = discrete, 0.0
        growth = np.abs(poles) - 1 if discrete else poles.real
        sizes = np.abs(poles - 1 if discrete else poles)
        marginal = np.abs(growth) <= MARGINAL * (1 if discrete else sizes)
        if marginal.any():
            slow = sizes[sizes > MARGINAL * discrete].min(initial=np.inf)
            offsets = (slow if slow < np.inf else 1) * np.linspace(0.5, 1, 7)
            offsets /= len(poles) if discrete else 2
            self.offset = offsets[np.abs(growth - offsets[:, None]).min(axis=1).argmax()]
        moved = poles / (1 + self.offset) if discrete else poles - self.offset
        # The poles in the variable in which the contour is the imaginary axis.
        self.poles: Array = (moved - 1) / (moved + 1) if discrete else moved

    def frequencies(self, count: int) -> Array:
        """Frequencies at equal steps of the poles' total phase, so each resonance gets some."""
        centres, widths = self.poles.imag, np.abs(self.poles.real)
        phases = np.pi * len(centres) * ((np.arange(count) + 0.5) / count - 0.5)
        unit = np.abs(self.poles).min()
        reach = np.arcsinh(4 * count * np.abs(self.poles).max() / unit)
        found = np.zeros(count)  # Bisection in arcsinh(ω / unit), which spans many decades.
        for step in reach / 2.0 ** np.arange(1, 50):
            phase = np.arctan((unit * np.sinh(found)[:, None] - centres) / widths).sum(axis=1)
            found += np.where(phase < phases, step, -step)
        return unit * np.sinh(found)

    def points(self, frequencies: Array) -> Array:
        s = 1j * frequencies
        return (1 + self.offset) * (1 + s) / (1 - s) if self.discrete else s + self.offset


def orthonormal(contour: Contour, function: Callable[[Array], Array], real: bool) -> Realization:
    """Realize a strictly proper `function` that has the contour's poles."""
    poles, offset = contour.poles, contour.offset
    frequencies = contour.frequencies(4 * len(poles))
    s, values = 1j * frequencies, function(contour.points(frequencies))
    A1, b1, stable = _chain(poles[poles.real < 0], s, real)
    A2, b2, unstable = _chain(-poles[poles.real > 0], -s, real)
    A, b, states = (
        scipy.linalg.block_diag(A1, -A2),
        np.append(b1, -b2),
        np.vstack([stable, unstable]),
    )
    identity = np.eye(len(A))
    if contour.discrete:
        A, b = (np.linalg.solve(identity - A, each) for each in (identity + A, b))
        A, b, values = (1 + offset) * A, (1 + offset) * b, values * 2 / (1 - s)
    else:
        A = A + offset * identity
    # With these weights the sum over the points is a quadrature, so the fit is well conditioned.
    weights = 1 / np.linalg.norm(states, axis=0)
    basis, values = (states * weights).T, values * weights
    if real:
        basis, values = np.vstack([basis.real, basis.imag]), np.append(values.real, values.imag)
    return A, b, np.linalg.lstsq(basis, values)[0]


def _chain(poles: Array, s: Array, real: bool) -> tuple[Array, Array, Array]:
    """A and b with A + Aᴴ + b bᴴ = 0 for stable poles, and (sI − A)⁻¹ b at each s."""
    A, b = np.zeros((len(poles), len(poles)), float if real else complex), np.zeros(len(poles))
    states, passed, k = np.zeros((len(poles), len(s)), complex), np.ones_like(s), 0
    poles = poles[poles.imag >= 0] if real else poles
    for pole in poles[np.argsort(-np.abs(poles))]:
        if real and pole.imag:
            b[k] = np.sqrt(-4 * pole.real)
            A[k : k + 2, k : k + 2] = [[2 * pole.real, -abs(pole)], [abs(pole), 0]]
            common = b[k] * passed / (s - pole) / (s - pole.conjugate())
            section = [s * common, abs(pole) * common]
        else:
            b[k], A[k, k] = np.sqrt(-2 * pole.real), pole.real if real else pole
            section = [b[k] * passed / (s - pole)]
        states[k : k + len(section)] = section
        passed, k = passed - b[k] * section[0], k + len(section)
    return A - np.tril(np.outer(b, b), -1), b, states
