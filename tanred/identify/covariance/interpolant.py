"""One interpolant: normalize the conditions, solve the equation, and undo the normalization."""

from dataclasses import dataclass

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.identify.covariance import equation
from tanred.identify.covariance.conditions import Conditions, pick_test
from tanred.systems.first_order import System

# Eigenvalues of P below this share of the largest are rounding.
RANK_FLOOR = 1e-13
EXACT = 1e-11


@dataclass
class Interpolant:
    """A positive-real `model` H, with H + H* = V V*. V has its A and C, and `factor` as B, D."""

    model: System
    factor: tuple[Array, Array]
    solution: equation.Solution
    eigenvalues: Array  # of P, largest first
    rank: int
    poles: Array  # all n l, also those that cancel
    pick_eigenvalue: float


def interpolant(conditions: Conditions, zeros: Array, dt: float) -> Interpolant:
    """`zeros` is a list of n spectral zeros, or Σ₁ … Σₙ. One node must be real."""
    first = int(np.argmin(np.where(conditions.nodes.imag == 0, np.abs(conditions.nodes), np.inf)))
    conditions = conditions[[first, *np.delete(np.arange(len(conditions)), first)]]
    shift, ports = float(conditions.nodes[0].real), conditions.ports
    normal, K, skew = normalized(conditions)
    lowest = pick_test(normal)
    if zeros.ndim == 1:
        moved = (zeros - shift) / (1 - shift * zeros)
        Sigma = np.poly(moved).real[1:, None, None] * np.eye(ports)
    elif shift:
        raise InputError("a matrix polynomial of zeros needs a node at 0; give a list of zeros")
    else:
        Sigma = np.linalg.solve(K, zeros @ K)
    solution = equation.solve(data_operator(normal, shift), Sigma)
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(solution.P))
    rank = int(np.sum(values > max(RANK_FLOOR * values[0], RANK_FLOOR**2)))
    poles = np.linalg.eigvals(equation.companion(solution.A))
    poles = (poles + shift) / (1 + shift * poles)

    def projected_on(basis: Array) -> Interpolant:
        A = basis.T @ equation.companion(solution.A) @ basis
        B = np.concatenate([solution.G @ K.T, (Sigma - solution.A) @ solution.R], axis=2)
        B, C = basis.T @ B.reshape(len(basis), -1), K @ basis[:ports]
        D = np.hstack([K @ K.T / 2 + skew, K @ solution.R])
        # Undo z → (z − shift) / (1 − shift z).
        N = np.linalg.inv(np.eye(len(A)) + shift * A)
        A, B = N @ (A + shift * np.eye(len(A))), N @ B
        C, D = (1 - shift**2) * C @ N, D - shift * C @ B
        model = System(A, B[:, :ports], C, D[:, :ports], dt=dt)
        return Interpolant(
            model, (B[:, ports:], D[:, ports:]), solution, values, rank, poles, lowest
        )

    whole = projected_on(np.eye(len(values)))
    if rank == len(values):
        return whole
    # The range of P holds the reachable states. If P is zero, one unused state is kept.
    minimal = projected_on(vectors[:, :rank] if rank else np.zeros((len(values), 1)))
    harmless = misfit(conditions, minimal.model) <= EXACT + misfit(conditions, whole.model)
    return minimal if harmless and equation.radius(np.asarray(minimal.model.A)) < 1 else whole


def normalized(conditions: Conditions) -> tuple[Conditions, Array, Array]:
    """The conditions on K⁻¹ (F − skew) K⁻ᵀ, whose first value is ½ I; and K and skew."""
    value = conditions.values[0].real
    skew = (value - value.T) / 2
    try:
        K = np.linalg.cholesky(value + value.T)
    except np.linalg.LinAlgError:
        raise InputError(
            "the Pick matrix is not positive, since lag 0 or the symmetric part of a value is not "
            "positive definite; check the data, and leave out constant or dependent channels"
        ) from None
    inverse = np.linalg.inv(K)
    values = conditions.values - (conditions.derivatives == 0)[:, None, None] * skew
    return Conditions(conditions.nodes, inverse @ values @ inverse.T), K, skew


def powers(Z: Array, start: Array, count: int) -> Array:
    """start, Z start, …, along axis 1."""
    found = [start]
    while len(found) < count:
        found.append(Z @ found[-1])
    return np.stack(found, axis=1)


def data_operator(normal: Conditions, shift: float) -> Array:
    """u and U of equation (51), after the map of the disc that takes the first node to 0."""
    Z, e, W = normal.matrices()
    count, ports = len(normal), normal.ports
    Z = np.linalg.solve(np.eye(count) - shift * Z, Z - shift * np.eye(count))
    half, E = np.eye(len(W)) / 2, np.kron(e[:, None], np.eye(ports))
    T = np.linalg.solve(W + half, (W - half) @ E).reshape(count, -1)
    L = powers(Z, e, count)[1:, 1:]
    operator = np.linalg.solve(L, powers(Z, T, count)[1:].reshape(count - 1, -1))
    return operator.real.reshape(count - 1, count, ports, ports)


def misfit(conditions: Conditions, model: System) -> float:
    """Relative to the data, with every channel scaled to the same power."""
    power = np.einsum("kii->i", conditions.values[conditions.derivatives == 0]).real
    units = np.outer(power**0.5, power**0.5)
    gap = (conditions.fitted(model) - conditions.values) / units
    return float(np.linalg.norm(gap) / np.linalg.norm(conditions.values / units))
