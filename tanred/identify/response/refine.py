"""Variable projection: poles and output directions move, and B and D follow by least squares."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.identify.response.modes import Modes, ResponseSamples, fractions, stacked

# Keeps the residues of poles that have merged finite.
_RIDGE = 1e-12
_ROUNDING = 1e-14
# A step stalls if it lowers the misfit by less than this fraction. Two in a row end the fit.
_STALLED = 1e-3
# A step is tried with at most this many values of the damping.
_TRIALS = 8
# A step costs the cube of the unknowns, so large models get fewer.
_WORK = 3e8


class _Group(NamedTuple):
    """The least squares problem of inputs whose outputs have the same weights."""

    weights: Array
    range: Array
    solution: Array
    residual: Array


class ModalFit:
    """The best model with given modes: D + Σ direction row / (x - pole), plus conjugates."""

    def __init__(self, samples: ResponseSamples, modes: Modes) -> None:
        count, outputs, inputs = samples.values.shape
        lengths = np.linalg.norm(modes.directions, axis=0)
        directions = np.where(lengths > 0, modes.directions / np.maximum(lengths, 1e-300), 1)
        self.samples, self.modes = samples, Modes(modes.poles, directions, modes.paired)
        order, poles, paired = modes.order, modes.poles, modes.paired
        slopes = fractions(samples.points(), poles, paired, 2)
        plain = fractions(samples.points(), poles, paired)
        columns = np.hstack([np.ones((count, 1)), plain, slopes, samples.values.reshape(count, -1)])
        if samples.point_weights is not None:
            columns *= samples.point_weights[:, None]
        # From here on the cost does not depend on the number of samples.
        triangle = np.linalg.qr(stacked(columns), mode="r")
        constant, first, second, data = np.split(triangle, [1, order + 1, 2 * order + 1], axis=1)
        self._first, self._second = (self._as_complex(part.T).T.conj() for part in (first, second))
        data, pairs = data.reshape(-1, outputs, inputs), samples.pair_weights
        if pairs is None:
            self._groups = [self._solved(constant, data, np.ones(outputs))]
        elif outputs == 1:  # The inputs can still share one factorization.
            self._groups = [self._solved(constant, data * pairs, np.ones(1))]
        else:
            self._groups = [
                self._solved(constant, data[:, :, [j]], pairs[:, j]) for j in range(inputs)
            ]
        solution = np.hstack([group.solution for group in self._groups])
        if pairs is not None and outputs == 1:
            solution = solution / pairs
        self.rows, self.D = self._as_complex(solution[:order]), solution[order:]
        misfit = np.linalg.norm([np.linalg.norm(group.residual) for group in self._groups])
        self.misfit = float(np.nan_to_num(misfit, nan=np.inf))

    def _solved(self, constant: Array, data: Array, weights: Array) -> _Group:
        """Solve for B and D, for inputs whose outputs have these weights."""
        terms = self._directed(self._first, weights)
        offsets = np.kron(constant, np.diag(weights))
        design = np.hstack([terms.real, -terms.imag[:, self.modes.paired], offsets])
        scales = np.linalg.norm(design, axis=0) + 1e-300
        Q, R = np.linalg.qr(np.vstack([design / scales, _RIDGE * np.eye(len(scales))]))
        Q, data = Q[: len(design)], (data * weights[:, None]).reshape(len(design), -1)
        solution = scipy.linalg.solve_triangular(R, Q.T @ data, check_finite=False)
        solution /= scales[:, None]
        return _Group(weights, Q, solution, data - design @ solution)

    def fitted(self) -> Array:
        return self.at(self.samples.points())

    def at(self, points: Array) -> Array:
        modes = self.modes
        residues = modes.directions.T[:, :, None] * self.rows[:, None, :]
        weights = np.concatenate([residues.real, residues.imag[modes.paired]])
        return np.tensordot(fractions(points, modes.poles, modes.paired), weights, 1) + self.D

    def normal_equations(self) -> tuple[Array, Array, Array]:
        """Kaufman's JᵀJ and Jᵀr, and scales, for real and then imaginary parts of the unknowns.

        The unknowns are the poles and, with several outputs, the rows of the directions.
        """
        outputs, count = self.modes.directions.shape
        hermitian, symmetric, gradient = self._products(self._groups[0])
        for group in self._groups[1:]:
            for total, part in zip(
                (hermitian, symmetric, gradient), self._products(group), strict=True
            ):
                total += part
        mixed = -(hermitian + symmetric).imag
        matrix = np.block(
            [[(hermitian + symmetric).real, mixed], [mixed.T, (hermitian - symmetric).real]]
        )
        scales = hermitian.diagonal().real.reshape(-1, count).copy()
        if self.samples.pair_weights is None:
            scales[1:] = scales[1:].sum(axis=0) / outputs
        else:
            scales[1:] += 1e-12 * scales[1:].sum(axis=0)
        return matrix, gradient, np.tile(np.sqrt(scales.ravel()) + 1e-150, 2)

    def _products(self, group: _Group) -> tuple[Array, Array, Array]:
        """One group's Hermitian and symmetric parts of JᵀJ in complex unknowns, and its Jᵀr."""
        outputs, count = self.modes.directions.shape
        slopes = self._directed(self._second, group.weights)
        if outputs > 1:
            turns = self._first[:, None, None, :] * np.diag(group.weights)[:, :, None]
            slopes = np.hstack([slopes, turns.reshape(len(slopes), -1)])
        parts = np.ascontiguousarray(slopes).view(float)
        slopes = (parts - group.range @ (group.range.T @ parts)).view(complex)
        rows = self._as_complex(group.solution[: self.modes.order])
        rows = np.tile(rows, (slopes.shape[1] // count, 1))
        hermitian = (slopes.conj().T @ slopes) * (rows.conj() @ rows.T) / 2
        symmetric = (slopes.T @ slopes) * (rows @ rows.T) / 2
        return (
            hermitian,
            symmetric,
            stacked(((slopes.T @ group.residual) * rows).sum(axis=1).conj()),
        )

    def _directed(self, columns: Array, weights: Array) -> Array:
        """Each mode's column times its weighted output direction, with the outputs stacked."""
        directions = weights[:, None] * self.modes.directions
        return (columns[:, None, :] * directions).reshape(-1, columns.shape[1])

    def _as_complex(self, parts: Array) -> Array:
        """Join rows: a real part for each pole, followed by an imaginary part for each pair."""
        count = len(self.modes.poles)
        joined = parts[:count].astype(complex)
        joined[self.modes.paired] += 1j * parts[count:]
        return joined


def refine(fit: ModalFit, *, stable: bool, steps: int, margins: Array | None = None) -> ModalFit:
    """Levenberg–Marquardt steps; the misfit never grows.

    A pole with a positive entry in `margins` stays that far on the stable side.
    """
    outputs = len(fit.modes.directions)
    unknowns = fit.modes.order * (outputs + 1 if outputs > 1 else 1)
    steps = int(np.clip(_WORK / unknowns**3, 1, steps))
    samples, damping, stalls = fit.samples, 1e-3, 0
    floor = _ROUNDING * np.linalg.norm(samples.weights() * samples.values)
    for _ in range(steps):
        if not floor < fit.misfit < np.inf or stalls == 2:
            break
        matrix, gradient, scales = fit.normal_equations()
        matrix, gradient = matrix / scales / scales[:, None], gradient / scales
        free = np.ones((2, len(gradient) // 2 // len(fit.modes.poles), len(fit.modes.poles)), bool)
        free[1] = fit.modes.paired
        least = samples.margin(fit.modes.poles) if stable else np.full(free.shape[2], -np.inf)
        if margins is not None:
            least = np.where(margins > 0, margins, least)
        _hold_at_margin(fit, matrix, gradient, least)
        chosen = np.flatnonzero(free)
        matrix, step = matrix[np.ix_(chosen, chosen)], np.zeros(free.size)
        for _ in range(_TRIALS):
            step[chosen] = np.linalg.solve(matrix + damping * np.eye(len(chosen)), gradient[chosen])
            trial = _moved(fit, (step / scales).reshape(free.shape), least)
            if trial.misfit < fit.misfit:
                break
            damping *= 8
        else:
            break
        stalls = stalls + 1 if trial.misfit > (1 - _STALLED) * fit.misfit else 0
        fit, damping = trial, max(damping / 6, 1e-13)
    return fit


def _hold_at_margin(fit: ModalFit, matrix: Array, gradient: Array, least: Array) -> None:
    """Penalize outward steps of poles at the stability margin, so that they slide along it."""
    poles, samples, half = fit.modes.poles, fit.samples, len(gradient) // 2
    outward = samples.outward(poles)
    for at in np.flatnonzero(samples.instability(poles) > -least - samples.margin(poles)):
        both, normal = [at, half + at], np.array([outward[at].real, outward[at].imag])
        if normal @ gradient[both] > 0:
            matrix[np.ix_(both, both)] += 1e8 * np.outer(normal, normal)


def _moved(fit: ModalFit, step: Array, least: Array) -> ModalFit:
    """The fit after a step, with each pole kept at least `least` on the stable side."""
    change, modes = step[0] + 1j * step[1], fit.modes
    poles = modes.poles + change[0]
    poles = poles - np.maximum(fit.samples.instability(poles) + least, 0) * fit.samples.outward(
        poles
    )
    directions = modes.directions + (change[1:] if len(change) > 1 else 0)
    return ModalFit(fit.samples, Modes(poles, directions, modes.paired))
