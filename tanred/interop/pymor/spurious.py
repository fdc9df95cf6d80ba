"""Unstable poles that a projection has and the full model has not."""

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.interop.pymor.subspace import Subspace
from tanred.models.axis import Axis
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem

# An eigenpair with a smaller relative residual in the full model is one of its own.
CONFIRMED = 1e-5


def without_spurious_poles(
    space: Subspace, axis: Axis
) -> tuple[System | SecondOrderSystem, Array, Array]:
    """The projected model less those poles, and the bases V and Z that take it there."""
    model = space.model()
    whole = np.eye(model.order)
    if not isinstance(model, System):
        return model, whole, whole
    poles, left, right = scipy.linalg.eig(model.A, model.E, left=True)
    finite = np.isfinite(poles)
    poles, left, right = poles[finite], left[:, finite], right[:, finite]
    rates, (_, terms) = axis.rates(poles), space.sketch()
    forces, inertia = terms[0] @ right, terms[1] @ right * poles
    residuals, sizes = (np.linalg.norm(each, axis=0) for each in (forces + inertia, forces))
    noise = 1e-12 * np.abs(rates).max(initial=0)
    spurious = (rates.real > noise) & (residuals > CONFIRMED * sizes)
    if not spurious.any() or spurious.sum() == model.order:
        return model, whole, whole

    def complement(rows: Array) -> Array:
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        rows = np.vstack([rows.real, rows.imag]) if model._is_real() else rows
        return np.linalg.svd(rows)[2][spurious.sum() :].conj().T

    V = complement(left[:, spurious].conj().T @ model.E)
    Z = complement((model.E @ right[:, spurious]).T)
    A, E = Z.T @ model.A @ V, Z.T @ model.E @ V
    return System(A, Z.T @ model.B, model.C @ V, model.D, E=E, dt=model.dt), V, Z
