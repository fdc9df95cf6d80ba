"""The covariance extension equation of Cui and Lindquist, solved by homotopy.

P = Γ (P − P Hᵀ H P) Γᵀ + G Gᵀ, with G = u + U(Γ P Hᵀ + Σ).

A matrix polynomial zⁿ I + X₁ zⁿ⁻¹ + … + Xₙ is the n x l x l array of X₁ … Xₙ. So the states are
grouped by lag, where the paper groups them by output.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.errors import SolverError

MAX_STEPS = 400
MIN_STEP = 1e-13
# The most Newton steps at one value of t, and their relative size at convergence.
CORRECTIONS = 8
ON_PATH = 1e-11


@dataclass
class Solution:
    """Φ₊ = ½ A⁻¹ (A + 2 G) has the spectral factor A⁻¹ Σ R."""

    A: Array
    G: Array
    P: Array
    R: Array
    steps: int


def companion(polynomial: Array) -> Array:
    """J − X H, whose eigenvalues are the zeros of the polynomial's determinant."""
    degree, ports, _ = polynomial.shape
    matrix = np.eye(degree * ports, k=ports)
    matrix[:, :ports] -= polynomial.reshape(-1, ports)
    return matrix


def radius(matrix: Array) -> float:
    """The spectral radius."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def solve(operator: Array, Sigma: Array) -> Solution:
    """Follow p = P Hᵀ from 0 as the data grow from white noise, at t = 0, to their size at t = 1.

    `operator` holds u and U: Gₘ = Σₖ Qₖ operator[m, k], with Q₀ = I.
    """
    path = _Homotopy(operator, Sigma)
    p, t, step, steps = np.zeros(Sigma.size), 0.0, 0.25, 0
    tangent = p  # the residual is even in t
    for _ in range(MAX_STEPS):
        target = min(t + step, 1.0)
        found = path.correct(p + (target - t) * tangent, target)
        if found is None:
            if (step := (target - t) / 2) < MIN_STEP:
                break
            continue
        (p, tangent, corrections), t, steps = found, target, steps + 1
        if t == 1:
            return path.solution(p, steps)
        step *= 2 if corrections <= 4 else 1
    raise SolverError(
        f"the homotopy stalled at t = {t:.6g} of 1, with no stable solution that has H P Hᵀ < I. "
        "A matrix polynomial of zeros need not have one: give a list of zeros. Otherwise move the "
        "zeros away from the unit circle, or use fewer conditions"
    )


class _Homotopy:
    """Equation (62). Methods take p flat, with any leading axes."""

    def __init__(self, operator: Array, Sigma: Array) -> None:
        self.operator, self.Sigma, self.Gamma = operator, Sigma, companion(Sigma)
        self.degree, self.ports, _ = Sigma.shape
        self.identity = np.eye(self.ports)
        self.zeros_on_circle = self._on_circle(self._prepended(self.identity, Sigma))

    def _prepended(self, first: Array, rest: Array) -> Array:
        return np.concatenate([np.broadcast_to(first, rest[..., :1, :, :].shape), rest], axis=-3)

    def _on_circle(self, coefficients: Array) -> Array:
        """The values of a matrix polynomial at points of the unit circle."""
        return np.fft.rfft(coefficients, 2 * self.degree + 2, axis=-3)

    def parts(self, p: Array, t: float) -> tuple[Array, Array, Array]:
        """H p, Q = Γ p + Σ and G."""
        blocks = p.reshape(p.shape[:-1] + self.Sigma.shape)
        Q = self.Sigma - self.Sigma @ blocks[..., :1, :, :]
        Q[..., :-1, :, :] += blocks[..., 1:, :, :]
        G = np.tensordot(self._prepended(self.identity, Q), self.operator, ([-3, -1], [1, 2]))
        return blocks[..., 0, :, :], Q, t * G.swapaxes(-3, -2)

    def residual(self, p: Array, t: float) -> Array:
        """The first n coefficients of Q Q* − G G* − Σ (I − H p) Σ*."""
        Hp, Q, G = self.parts(p, t)
        skew = (Hp - Hp.swapaxes(-2, -1)) / 2
        Q = self._on_circle(self._prepended(self.identity, Q))
        G = self._on_circle(self._prepended(0 * self.identity, G))
        Sigma = self.zeros_on_circle
        weighted = Sigma @ (self.identity - Hp + skew)[..., None, :, :]
        gap = Q @ _adjoint(Q) - G @ _adjoint(G) - weighted @ _adjoint(Sigma)
        lags = np.fft.irfft(gap, axis=-3)[..., : self.degree, :, :]
        # The equation at lag 0 is symmetric, so its skew part is free to require a symmetric H p.
        lags[..., 0, :, :] += skew
        return lags.reshape(p.shape)

    def correct(self, p: Array, t: float) -> tuple[Array, Array, int] | None:
        """Newton's method: an admissible point, dp/dt there, and the count of corrections."""
        units, previous = np.eye(len(p)), np.inf
        for count in range(1, CORRECTIONS + 1):
            # Central differences are exact, since the residual is quadratic in p and in t.
            jacobian = (self.residual(p + units, t) - self.residual(p - units, t)).T / 2
            drift = (self.residual(p, t + 1) - self.residual(p, t - 1)) / 2
            residual = self.residual(p, t)
            try:
                move, tangent = -np.linalg.solve(jacobian, np.stack([residual, drift], axis=1)).T
            except np.linalg.LinAlgError:
                return None
            size, scale = float(np.linalg.norm(move)), 1 + np.linalg.norm(p)
            stalled = not size < 0.7 * previous
            if stalled and not np.linalg.norm(residual) <= 1e-14 * scale**2:
                return None
            p, previous = p if stalled else p + move, size
            if stalled or size <= (ON_PATH if t == 1 else ON_PATH**0.5) * scale:
                return (p, tangent, count) if self._admissible(p, t) else None
        return None

    def _admissible(self, p: Array, t: float) -> bool:
        """Whether H P Hᵀ < I and the model is stable."""
        Hp, Q, G = self.parts(p, t)
        return bool(np.linalg.eigvalsh(Hp)[-1] < 1 and radius(companion(Q - G)) < 1)

    def solution(self, p: Array, steps: int) -> Solution:
        Hp, Q, G = self.parts(p, 1.0)
        gained, lost = G.reshape(-1, self.ports), (Q - self.Sigma).reshape(-1, self.ports)
        P = scipy.linalg.solve_discrete_lyapunov(
            self.Gamma, gained @ gained.T - lost @ lost.T, method="bilinear"
        )
        values, vectors = np.linalg.eigh(self.identity - Hp)
        return Solution(Q - G, G, (P + P.T) / 2, vectors * np.sqrt(values) @ vectors.T, steps)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-2, -1)
