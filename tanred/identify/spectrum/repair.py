"""Make a fitted spectrum positive, with A and C fixed: section 4 of the paper."""

from types import ModuleType

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError, SolverError
from tanred.identify.spectrum.descent import descend
from tanred.identify.spectrum.factor import (
    Covariance,
    SpectralFactor,
    bordered,
    linear_problem,
    output_resolvent,
    packed,
    sensitivity,
)
from tanred.identify.spectrum.samples import PowerSamples, adjoint

# At exactly the smallest shift, the Riccati equation has eigenvalues on the circle.
SHIFT_MARGIN = 1.01


def shifted_factor(fit: Covariance, tau: float) -> SpectralFactor:
    return fit.shifted(SHIFT_MARGIN * max(tau, 0)).factor()


def by_least_squares(
    fit: Covariance, tau: float, grid: PowerSamples
) -> tuple[SpectralFactor, bool]:
    """Minimize (38) over B and D, from the spectrum shifted by tau; and whether that converged."""
    L = bordered(output_resolvent(fit.A, fit.C, grid.angles))
    weights = grid.weights

    def response(factor: SpectralFactor) -> Array:
        return L @ np.vstack([factor.B, factor.D])

    def residual(factor: SpectralFactor) -> Array:
        F = response(factor)
        return packed(weights * (grid.values - F @ adjoint(F)))

    def move(factor: SpectralFactor, step: Array) -> SpectralFactor:
        dB, dD = np.split(step.reshape(-1, grid.channels), [len(fit.A)])
        return factor._replace(B=factor.B + dB, D=factor.D + dD)

    factor, _, converged = descend(
        shifted_factor(fit, tau),
        lambda factor: float(np.sum(residual(factor) ** 2)),
        lambda factor: (sensitivity(L, weights * adjoint(response(factor))), residual(factor)),
        move,
        tolerance=1e-6,
        steps=200,
    )
    return factor.minimum_phase(), converged


def by_lmi(fit: Covariance, grid: PowerSamples) -> tuple[SpectralFactor, bool]:
    """Minimize (36) under (37), written in G, Lambda0 and P; and whether that converged."""
    cvxpy = import_cvxpy()
    A, C = fit.A, fit.C
    matrix, target = linear_problem(A, C, grid)
    joined = np.column_stack([matrix, target]) / np.linalg.norm(target)
    triangle = np.asarray(np.linalg.qr(joined, mode="r"))
    P = cvxpy.Variable(A.shape, symmetric=True)
    G = cvxpy.Variable(fit.G.shape)
    Lambda0 = cvxpy.Variable(fit.Lambda0.shape, symmetric=True)
    unknowns = cvxpy.vec(cvxpy.vstack([G, Lambda0 / 2]), order="C")
    S = G - A @ P @ C.T
    problem = cvxpy.Problem(
        cvxpy.Minimize(cvxpy.norm(triangle[:, :-1] @ unknowns - triangle[:, -1])),
        [cvxpy.bmat([[P - A @ P @ A.T, S], [S.T, Lambda0 - C @ P @ C.T]]) >> 0],
    )
    try:
        problem.solve(solver="CLARABEL")
    except cvxpy.SolverError:
        G.value = None
    if G.value is None:
        raise SolverError("the LMI could not be solved; use the least-squares repair")
    repaired = Covariance(A, G.value, C, Lambda0.value)
    return shifted_factor(repaired, -repaired.smallest_eigenvalue()), problem.status == "optimal"


def import_cvxpy() -> ModuleType:
    try:
        import cvxpy
    except ImportError:
        raise InputError("the LMI repair needs cvxpy; run pip install 'tanred[sdp]'") from None
    return cvxpy
