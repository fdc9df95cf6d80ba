"""Error bounds over a cell, that is, for all weights between `lo` and `hi`.

The weights multiply the model's matrices, and depend on the frequency and the parameters.
docs/mathematics.md has the proof.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import comb

import numpy as np
from numpy.polynomial import polynomial
from scipy import linalg

from tanred.arrays import Array
from tanred.dense.modal import NOISE
from tanred.krylov.dual_norms import Anchor, Galerkin
from tanred.solvers.semidefinite import DEFECT

# The error is at most this constant times the product of both residuals' (K + ωE)⁻¹ norms.
STABILITY = np.sqrt(2) / (1 - 2 * DEFECT)
# The degree of the trial states, by the number of weights that vary.
DEGREES = (0, 7, 5, 3, 2)
FREQUENCIES_FOR_PEAK = 40


@dataclass(frozen=True)
class Peak:
    """The largest gain of the small model over the band."""

    least: float  # a lower bound that is proved for the whole cell
    centre: float  # the value at the centre of the cell
    losses: Array  # about how much each weight's range lowers `least`


@dataclass(frozen=True)
class Monomials:
    """Powers of variables in [−1, 1], by rising total degree."""

    exponents: Array
    levels: list[slice]  # one for each total degree
    lower: Array  # variable x monomial: the monomial with one factor less, or −1
    bernstein: Array  # maps coefficients to Bernstein points, whose hull holds all values


@cache
def monomials(count: int, degree: int) -> Monomials:
    every = product(range(degree + 1), repeat=count)
    powers = sorted((each for each in every if sum(each) <= degree), key=sum)
    exponents, place = np.array(powers, int), {each: k for k, each in enumerate(powers)}
    ends = np.searchsorted(exponents.sum(axis=1), range(degree + 2))
    lower = [
        [place.get(tuple(x), -1) for x in exponents - unit] for unit in np.eye(count, dtype=int)
    ]
    basis = [
        polynomial.polyfromroots([-1] * k + [1] * (degree - k))
        * (comb(degree, k) * (-1) ** (degree - k) / 2**degree)
        for k in range(degree + 1)
    ]
    single, bernstein = np.linalg.inv(np.array(basis).T), np.ones((1, len(powers)))
    for column in exponents.T:
        bernstein = (bernstein[:, None] * single[:, column]).reshape(-1, len(powers))
    levels = [slice(*ends[k : k + 2]) for k in range(degree + 1)]
    return Monomials(exponents, levels, np.array(lower, int), bernstein)


class CellBounds:
    """Bounds for one small model. States and residuals have the axes (row, monomial, port)."""

    def __init__(self, small: Galerkin, of_mass: Array) -> None:
        self.small, self.of_mass, self._phases = small, of_mass, np.where(of_mass, 1j, 1)

    def matrix(self, weights: Array) -> Array:
        return np.tensordot(weights, self.small.terms, 1)

    def residual_at(self, weights: Array) -> Array:
        """The Galerkin residual at one point, as coefficients of the `ResidualColumns`."""
        weights, ports = weights * self._phases, self.small.ports
        states = np.linalg.solve(self.matrix(weights), ports)
        return np.vstack([np.eye(ports.shape[1]), *(-weight * states for weight in weights)])

    def error(self, measured: Array) -> float:
        """The bound for measured residuals that lie in the convex hull of axis 1."""
        blocks = measured.transpose(1, 0, 2)
        gram = blocks.conj().swapaxes(1, 2) @ blocks
        if not np.isfinite(gram).all():
            return np.inf
        right, left = self.small.sides
        sides = [right] if right == left else [right, left]
        squares = [abs(np.linalg.eigvalsh(gram[:, side, side]).max()) for side in sides]
        return float(STABILITY * np.sqrt(squares[0]) * np.sqrt(squares[-1]))

    def error_at(self, residual: Array, anchor: Anchor) -> float:
        """The bound at the anchor's own weights."""
        return self.error(_times(anchor.rows, residual[:, None]))

    def error_over(self, lo: Array, hi: Array, anchor: Anchor) -> tuple[float, Array]:
        """An upper bound of σ₁(H − Ĥ) in the cell, and about each weight's share in it."""
        ports, shares = self.small.ports, np.zeros(len(lo))
        # In a cell that reaches infinite frequency, only zero trial states give a bounded residual.
        varying = np.flatnonzero((hi > lo) & np.isfinite(hi).all())
        powers = monomials(len(varying), DEGREES[len(varying)] + 1 if len(varying) else 0)
        forces = np.zeros((len(lo), len(ports), len(powers.exponents), ports.shape[1]), complex)
        if np.isfinite(hi).all():
            self._fill_trial(forces, lo, hi, varying, powers)
        drive = np.zeros((ports.shape[1], *forces.shape[2:]))
        drive[:, 0] = np.eye(ports.shape[1])
        # The part of the residual within the basis is measured exactly, at the cell's lower corner.
        seen = _times(ports, drive) - sum(map(_times, self.small.terms, forces))
        root = _inverse_root(self.matrix(lo))
        inside = _times(root, seen)
        forces += lo[:, None, None, None] * _times(root.T, inside)
        outside = _times(anchor.rows, np.concatenate([drive, *-forces]))
        measured = np.concatenate([inside, np.sqrt(anchor.ratios(lo).max()) * outside])
        by_monomial = np.ascontiguousarray(measured.transpose(1, 2, 0))
        error = self.error(_times(powers.bernstein, by_monomial).transpose(2, 0, 1))
        sizes = np.linalg.norm(by_monomial.reshape(len(by_monomial), -1), axis=1)
        parts = powers.exponents / np.maximum(powers.exponents.sum(axis=1), 1)[:, None]
        shares[varying] = sizes @ parts / (sizes.sum() or 1)
        return error, shares

    def _fill_trial(
        self, forces: Array, lo: Array, hi: Array, varying: Array, powers: Monomials
    ) -> None:
        """Fill `forces` with each weight times the Taylor polynomial of the small model's states.

        Any trial states give a valid bound, so the remainder of the series need not be bounded.
        """
        centre, radius = self._phases * (hi + lo) / 2, self._phases * (hi - lo) / 2
        factors, states = linalg.lu_factor(self.matrix(centre)), np.zeros_like(forces[0])
        states[:, 0] = linalg.lu_solve(factors, self.small.ports)
        for level in powers.levels[1:]:
            # The index −1 finds zeros, since the states stop one degree below their residual.
            for index, lower in zip(varying, powers.lower, strict=True):
                forces[index, :, level] = radius[index] * states[:, lower[level]]
            if level is not powers.levels[-1]:
                push = sum(_times(self.small.terms[k], forces[k, :, level]) for k in varying)
                step = linalg.lu_solve(factors, np.reshape(push, (len(states), -1)))
                states[:, level] = -step.reshape(np.shape(push))
        forces += centre[:, None, None, None] * states

    def peak(self, lo: Array, hi: Array, band: tuple[float, float]) -> Peak:
        """Bound the peak gain from below, by one frequency and one pair of port directions.

        `lo` and `hi` are the weights at ω = 1.
        """
        small, (right, left) = self.small, self.small.sides
        scale = np.where(self.of_mass, self._peak_frequency((lo + hi) / 2, band), 1)
        lo, hi = scale * lo, scale * hi
        states = np.linalg.solve(self.matrix(self._phases * (lo + hi) / 2), small.ports)
        outs, gains, ins = np.linalg.svd(
            small.ports[:, left].T @ states[:, right] + small.feedthrough
        )
        y, w = states[:, right] @ ins[0].conj(), states[:, left] @ outs[:, 0].conj()
        radius, root = self._phases * (hi - lo) / 2, _inverse_root(self.matrix(lo))
        pushes = [radius[:, None] * (small.terms @ x) for x in (y, w)]
        slopes, bends = np.abs((pushes[0] @ w).real), [push @ root.T for push in pushes]
        corners = np.array([*product(*([-1, 1] if each else [0] for each in radius))])
        rest = STABILITY * np.prod([np.linalg.norm(corners @ x, axis=1).max() for x in bends])
        losses = slopes + STABILITY * np.prod(np.linalg.norm(bends, axis=2), axis=0)
        return Peak(float(gains[0] - slopes.sum() - rest), float(gains[0]), losses)

    def _peak_frequency(self, weights: Array, band: tuple[float, float]) -> float:
        """About where the gain is largest. Any frequency of the band would give a true bound."""
        small, (right, left) = self.small, self.small.sides
        if right == left and not small.feedthrough.any():
            return band[0]
        times, modes = self.modes(weights)
        ports = modes.T @ small.ports
        grid = np.geomspace(*self.span(times), FREQUENCIES_FOR_PEAK)
        grid = np.unique(np.clip(np.append(grid, 0), *band))
        states = ports[:, right] / (1 + 1j * np.outer(grid, times))[:, :, None]
        gains = np.linalg.norm(ports[:, left].T @ states + small.feedthrough, 2, axis=(1, 2))
        return float(grid[gains.argmax()])

    def modes(self, weights: Array) -> tuple[Array, Array]:
        """The time constants and the modes, for weights at ω = 1."""
        root = _inverse_root(self.matrix(weights * ~self.of_mass))
        times, modes = np.linalg.eigh(root @ self.matrix(weights * self.of_mass) @ root.T)
        return times, root.T @ modes

    @staticmethod
    def span(times: Array) -> tuple[float, float]:
        """Frequencies from below the slowest pole to above the fastest."""
        times = times[times > NOISE * abs(times).max()]
        return (0.1 / times.max(), 10 / times.min()) if len(times) else (1.0, 1.0)


def _inverse_root(matrix: Array) -> Array:
    """R with RᵀR = matrix⁻¹."""
    return linalg.lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0]


def _times(matrix: Array, block: Array) -> Array:
    """A real matrix times the first axis of a block, in real arithmetic."""
    flat = np.ascontiguousarray(block, complex).reshape(len(block), -1).view(float)
    return (matrix @ flat).view(complex).reshape(-1, *block.shape[1:])
