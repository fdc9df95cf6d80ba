"""A rational spectrum in sum form and as a spectral factor, and the conversions between them."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import minimize_scalar

from tanred.arrays import Array
from tanred.dense.triangular import times_resolvent
from tanred.errors import SolverError
from tanred.identify.spectrum.samples import PowerSamples, adjoint

# Multiples of the variance that are tried in turn to lift a spectrum that touches zero.
LIFTS = (0.0, *np.logspace(-14, 1, 16))
MAX_DOUBLINGS = 60


class Covariance(NamedTuple):
    """S = H + H*, with H = Lambda0 / 2 + C (zI - A)^-1 G."""

    A: Array
    G: Array
    C: Array
    Lambda0: Array

    def spectrum(self, angles: Array) -> Array:
        half = output_resolvent(self.A, self.C, angles) @ self.G
        return half + adjoint(half) + self.Lambda0

    def smallest_eigenvalue(self) -> float:
        """The minimum over the circle. Its negative is the optimal shift tau of equation (39)."""

        def lowest(angles: Array) -> Array:
            return np.linalg.eigvalsh(self.spectrum(np.atleast_1d(angles)))[:, 0]

        poles = np.linalg.eigvals(self.A)
        beside_poles = np.abs(np.angle(poles)) + np.outer(np.linspace(-4, 4, 17), 1 - abs(poles))
        angles = np.unique(np.append(np.linspace(0, np.pi, 513), beside_poles))
        values = lowest(angles)
        best = int(values.argmin())
        bounds = angles[max(best - 1, 0)], angles[min(best + 1, len(angles) - 1)]
        found = minimize_scalar(lambda angle: lowest(angle)[0], bounds=bounds)
        return float(min(values[best], found.fun))

    def shifted(self, tau: float) -> "Covariance":
        return self._replace(Lambda0=self.Lambda0 + tau * np.eye(len(self.C)))

    def factor(self) -> "SpectralFactor":
        """The minimum-phase factor of a spectrum that is nowhere negative: (31) to (34)."""
        return innovations_form(self.A, self.C, np.zeros_like(self.A), self.G, self.Lambda0)


class SpectralFactor(NamedTuple):
    """S = F F*, with F = D + C (zI - A)^-1 B."""

    A: Array
    B: Array
    C: Array
    D: Array

    def spectrum(self, angles: Array) -> Array:
        response = output_resolvent(self.A, self.C, angles) @ self.B + self.D
        return response @ adjoint(response)

    def covariance(self) -> Covariance:
        A, B, C, D = self
        # Doubling on a Cholesky factor of the Gramian keeps the variance positive, even with a pole
        # very near the unit circle.
        root, power = B, A
        for _ in range(MAX_DOUBLINGS):
            root = scipy.linalg.qr(np.hstack([root, power @ root]).T, mode="r")[0][: len(A)].T
            power = power @ power
            if not 1e-18 < np.abs(power).max() < 1e18:
                break
        seen = C @ root
        return Covariance(A, A @ root @ seen.T + B @ D.T, C, seen @ seen.T + D @ D.T)

    def in_units(self, units: Array) -> "SpectralFactor":
        """The factor with its channels multiplied by `units`, and a symmetric D."""
        rotation, D = scipy.linalg.polar(units[:, None] * self.D, side="left")
        return SpectralFactor(self.A, self.B @ rotation.T, units[:, None] * self.C, D)

    def is_minimum_phase(self) -> bool:
        try:
            zeros = np.linalg.eigvals(self.A - self.B @ np.linalg.solve(self.D, self.C))
        except np.linalg.LinAlgError:
            return False
        return bool(np.abs(zeros).max() < 1 - 1e-9)

    def minimum_phase(self) -> "SpectralFactor":
        A, B, C, D = self
        return (
            self if self.is_minimum_phase() else innovations_form(A, C, B @ B.T, B @ D.T, D @ D.T)
        )


def innovations_form(A: Array, C: Array, Q: Array, S: Array, R: Array) -> SpectralFactor:
    """The minimum-phase factor of L [Q S; S' R] L*, with L = [C (zI - A)^-1, I]."""
    size = np.abs(R).max() + np.abs(C @ Q @ C.T).max()
    for lift in LIFTS:
        lifted = (R + R.T) / 2 + lift * size * np.eye(len(R))
        with suppress(np.linalg.LinAlgError, ValueError):
            X = scipy.linalg.solve_discrete_are(A.T, C.T, Q, lifted, s=S)
            D = np.linalg.cholesky(lifted + C @ X @ C.T)
            B = np.linalg.solve(D, (S + A @ X @ C.T).T).T
            residual = np.abs(A @ X @ A.T + Q - B @ B.T - X).max()
            allowed = max(lift, 1e-10) * (np.abs(X).max() + np.abs(Q).max() + size)
            if residual <= allowed and SpectralFactor(A, B, C, D).is_minimum_phase():
                return SpectralFactor(A, B, C, D)
    raise SolverError("the spectrum could not be factored; try a lower order")


def output_resolvent(A: Array, C: Array, angles: Array) -> Array:
    """C (zI - A)^-1 at all angles at once, by substitution in the Schur form."""
    T, Z = scipy.linalg.schur(A, output="complex")
    rows = times_resolvent(np.tile(C @ Z, (len(angles), 1, 1)), T, np.exp(1j * angles))
    return (rows.reshape(-1, len(A)) @ Z.conj().T).reshape(rows.shape)


def packed(hermitian: Array) -> Array:
    """A real vector with the same norm as a stack of Hermitian matrices."""
    return (hermitian.real + hermitian.imag).ravel()


def sensitivity(left: Array, right: Array) -> Array:
    """The matrix that maps a real X, row by row, to packed(left X right + its adjoint)."""
    product = np.einsum("kai,kjb->kabij", left, right)
    real, imag = product.real, product.imag
    return (real + imag + (real - imag).swapaxes(1, 2)).reshape(-1, left.shape[2] * right.shape[1])


def bordered(resolvent: Array) -> Array:
    """L = [C (zI - A)^-1, I] of equation (35)."""
    count, channels, _ = resolvent.shape
    return np.concatenate([resolvent, np.tile(np.eye(channels), (count, 1, 1))], axis=2)


def linear_problem(A: Array, C: Array, grid: PowerSamples) -> tuple[Array, Array]:
    """Matrix and right side of the least-squares problem for [G; Lambda0 / 2]."""
    L = bordered(output_resolvent(A, C, grid.angles))
    return sensitivity(L, grid.weights * np.eye(len(C))), packed(grid.weights * grid.values)


def fit_covariance(A: Array, C: Array, grid: PowerSamples) -> Covariance:
    """G and Lambda0 by linear least squares, which unlike (28) allows repeated poles."""
    matrix, target = linear_problem(A, C, grid)
    solution = np.linalg.lstsq(matrix, target, rcond=1e-13)[0].reshape(-1, len(C))
    G, half = np.split(solution, [len(A)])
    return Covariance(A, G, C, half + half.T)
