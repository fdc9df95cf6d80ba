"""Variable projection: poles and output directions move, and B and D follow by least squares."""

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.identify.response.modes import Modes, ResponseSamples, fractions, stacked

# Keeps the residues of poles that have merged finite.
_RIDGE = 1e-12
_ROUNDING = 1e-14
_STALLED = 1e-3
_TRIALS = 8


class ModalFit:
    """The best model with given modes: D + Σ direction row / (x - pole), plus conjugates."""

    def __init__(self, samples: ResponseSamples, modes: Modes) -> None:
        count, outputs, inputs = samples.values.shape
        lengths = np.linalg.norm(modes.directions, axis=0)
        directions = np.where(lengths > 0, modes.directions / np.maximum(lengths, 1e-300), 1)
        self.samples, self.modes = samples, Modes(modes.poles, directions, modes.paired)
        order, poles, paired = modes.order, modes.poles, modes.paired
        self._fractions = fractions(samples.points(), poles, paired)
        slopes = fractions(samples.points(), poles, paired, 2)
        columns = [np.ones((count, 1)), self._fractions, slopes, samples.values.reshape(count, -1)]
        # From here on the cost does not depend on the number of samples.
        triangle = np.linalg.qr(stacked(np.hstack(columns)), mode="r")
        constant, first, second, data = np.split(triangle, [1, order + 1, 2 * order + 1], axis=1)
        self._first, self._second = (self._joined(part.T).T.conj() for part in (first, second))
        terms = self._directed(self._first)
        design = np.hstack([terms.real, -terms.imag[:, paired], np.kron(constant, np.eye(outputs))])
        scales = np.linalg.norm(design, axis=0) + 1e-300
        Q, R = np.linalg.qr(np.vstack([design / scales, _RIDGE * np.eye(len(scales))]))
        self._range, data = Q[: len(design)], data.reshape(-1, inputs)
        solution = scipy.linalg.solve_triangular(R, self._range.T @ data, check_finite=False)
        solution /= scales[:, None]
        self._residual = data - design @ solution
        self.rows, self.D = self._joined(solution[:order]), solution[order:]
        self.misfit = float(np.nan_to_num(np.linalg.norm(self._residual), nan=np.inf))

    def fitted(self) -> Array:
        residues = self.modes.directions.T[:, :, None] * self.rows[:, None, :]
        weights = np.concatenate([residues.real, residues.imag[self.modes.paired]])
        return np.tensordot(self._fractions, weights, 1) + self.D

    def normal_equations(self) -> tuple[Array, Array, Array]:
        """Kaufman's JᵀJ and Jᵀr, and scales, for real and then imaginary parts of the unknowns.

        The unknowns are the poles and, with several outputs, the rows of the directions.
        """
        outputs, count = self.modes.directions.shape
        slopes = self._directed(self._second)
        if outputs > 1:
            turns = self._first[:, None, None, :] * np.eye(outputs)[:, :, None]
            slopes = np.hstack([slopes, turns.reshape(len(slopes), -1)])
        parts = np.ascontiguousarray(slopes).view(float)
        slopes = (parts - self._range @ (self._range.T @ parts)).view(complex)
        rows = np.tile(self.rows, (slopes.shape[1] // count, 1))
        hermitian = (slopes.conj().T @ slopes) * (rows.conj() @ rows.T) / 2
        symmetric = (slopes.T @ slopes) * (rows @ rows.T) / 2
        mixed = -(hermitian + symmetric).imag
        matrix = np.block(
            [[(hermitian + symmetric).real, mixed], [mixed.T, (hermitian - symmetric).real]]
        )
        gradient = stacked(((slopes.T @ self._residual) * rows).sum(axis=1).conj())
        scales = hermitian.diagonal().real.reshape(-1, count).copy()
        scales[1:] = scales[1:].sum(axis=0) / outputs
        return matrix, gradient, np.tile(np.sqrt(scales.ravel()) + 1e-150, 2)

    def _directed(self, columns: Array) -> Array:
        return (columns[:, None, :] * self.modes.directions).reshape(-1, columns.shape[1])

    def _joined(self, parts: Array) -> Array:
        count = len(self.modes.poles)
        joined = parts[:count].astype(complex)
        joined[self.modes.paired] += 1j * parts[count:]
        return joined


def refine(fit: ModalFit, *, stable: bool, steps: int) -> ModalFit:
    """Levenberg–Marquardt steps; the misfit never grows."""
    samples, damping, stalls = fit.samples, 1e-3, 0
    floor = _ROUNDING * np.linalg.norm(samples.values)
    for _ in range(steps):
        if not floor < fit.misfit < np.inf or stalls == 2:
            break
        matrix, gradient, scales = fit.normal_equations()
        matrix, gradient = matrix / scales / scales[:, None], gradient / scales
        free = np.ones((2, len(gradient) // 2 // len(fit.modes.poles), len(fit.modes.poles)), bool)
        free[1] = fit.modes.paired
        if stable:
            _hold_at_margin(fit, matrix, gradient)
        chosen = np.flatnonzero(free)
        matrix, step = matrix[np.ix_(chosen, chosen)], np.zeros(free.size)
        for _ in range(_TRIALS):
            step[chosen] = np.linalg.solve(matrix + damping * np.eye(len(chosen)), gradient[chosen])
            trial = _moved(fit, (step / scales).reshape(free.shape), stable)
            if trial.misfit < fit.misfit:
                break
            damping *= 8
        else:
            break
        stalls = stalls + 1 if trial.misfit > (1 - _STALLED) * fit.misfit else 0
        fit, damping = trial, max(damping / 6, 1e-13)
    return fit


def _hold_at_margin(fit: ModalFit, matrix: Array, gradient: Array) -> None:
    """Poles that press against the boundary may only slide along it."""
    poles, samples, half = fit.modes.poles, fit.samples, len(gradient) // 2
    outward = samples.outward(poles)
    for at in np.flatnonzero(samples.excess(poles) > -2 * samples.margin(poles)):
        both, normal = [at, half + at], np.array([outward[at].real, outward[at].imag])
        if normal @ gradient[both] > 0:
            matrix[np.ix_(both, both)] += 1e8 * np.outer(normal, normal)


def _moved(fit: ModalFit, step: Array, stable: bool) -> ModalFit:
    change, modes = step[0] + 1j * step[1], fit.modes
    poles = modes.poles + change[0]
    if stable:
        poles = fit.samples.stabilized(poles, mirror=False)
    directions = modes.directions + (change[1:] if len(change) > 1 else 0)
    return ModalFit(fit.samples, Modes(poles, directions, modes.paired))
