"""The generalized Loewner matrices, and whether a projection solves its interpolation problem."""

import numpy as np

from tanred.arrays import Array
from tanred.errors import SingularError
from tanred.krylov.conditions import INFINITY, Chain, name_of
from tanred.solvers.factor import SINGULAR_GROWTH
from tanred.systems.first_order import System


def loewner_matrices(model: System, right: list[Chain], left: list[Chain]) -> tuple[Array, Array]:
    """Yᵀ E X and Yᵀ A X of a dense model, for the raw right chains X and left chains Y.

    They depend only on the data that are interpolated, so an interpolant gives the full model's.
    """
    X = raw_chains(model.E, model.A, model.B, right)
    Y = raw_chains(model.E.T, model.A.T, model.C.T, left)
    return Y.T @ model.E @ X, Y.T @ model.A @ X


def raw_chains(E: Array, A: Array, B: Array, chains: list[Chain]) -> Array:
    columns = [np.empty((len(A), 0))]
    for chain in chains:
        point = chain.point if chain.point.imag else chain.point.real
        matrix, advance = (E, A) if point == INFINITY else (point * E - A, E)
        step, start = np.hsplit(np.linalg.solve(matrix, np.hstack([advance, B])), [len(A)])
        vector = np.zeros(len(A))
        for power in range(chain.length):
            vector = step @ vector
            if power < len(chain.coefficients):
                vector = vector + start @ chain.coefficients[power]
            columns.append(vector[:, None])
    return np.hstack(columns)


def check_solvable(
    model: System, sizes: list[Array], right: list[Chain], left: list[Chain], algebraic: bool
) -> None:
    """Raise SingularError unless the projected `model` meets the conditions.

    `sizes` are |Z|ᵀ |A| |V| and |Z|ᵀ |E| |V|, the scale of the rounding in its matrices.
    """
    A_size, E_size = sizes
    singular = _is_singular(model.E, E_size)
    poles = [
        point
        for point in dict.fromkeys(chain.point for chain in right + left)
        if (
            singular
            if point == INFINITY
            else _is_singular(point * model.E - model.A, abs(point) * E_size + A_size)
        )
    ]
    # If the full model has algebraic equations, its interpolant may rightly have a singular E.
    if singular and right and left and (poles or not algebraic):
        raise SingularError(
            "the Loewner matrix is singular to working precision, so the conditions define no "
            f"model of order {model.order}; use fewer conditions, or other points or directions"
        )
    if poles:
        other_side = "" if right and left else ", or give conditions on both sides"
        raise SingularError(
            f"the point {name_of(poles[0])} is a pole of the reduced model of order {model.order}, "
            f"which therefore cannot interpolate there; move a point or add one{other_side}"
        )


def _is_singular(matrix: Array, size: Array) -> bool:
    """By the spectral radius of |M⁻¹| size, which no scaling of rows or columns changes."""
    try:
        growth = abs(np.linalg.inv(matrix)) @ size
        return bool(abs(np.linalg.eigvals(growth)).max(initial=0) > SINGULAR_GROWTH)
    except np.linalg.LinAlgError:
        return True
