"""Changes of coordinates that let the decomposition of a projection keep its digits.

Each helps one kind of model and can harm another, so the measured noise chooses among them.
"""

from dataclasses import replace

import numpy as np

from tanred.arrays import Array
from tanred.dense.part import Part
from tanred.dense.resolvent import resolve
from tanred.solvers.scaling import power_of_two, reciprocal

# Each sweep halves the spread of the rows' sizes, counted in decades.
SWEEPS = 6
# A direction that every term shrinks by this factor holds only multipliers that act on nothing.
IDLE = 1e-7

Ports = tuple[Array, Array]


def graded(terms: list[Array], ports: Ports, shift: float) -> Part:
    """`resolve` after equilibration, since a projected stiffness is tiny on smooth vectors only."""
    sizes = sum(shift**power * np.abs(term) for power, term in enumerate(terms))
    rows, columns = np.ones((2, len(terms[0])))
    for _ in range(SWEEPS):
        scaled = sizes * np.outer(rows, columns)
        rows = rows * np.sqrt(reciprocal(scaled.max(axis=1, initial=0)))
        columns = columns * np.sqrt(reciprocal(scaled.max(axis=0, initial=0)))
    rows, columns = power_of_two(rows)[:, None], power_of_two(columns)
    states = np.tile(columns, len(terms) - 1)
    terms = [rows * term * columns for term in terms]
    part = resolve(terms, (rows * ports[0], ports[1] * states), shift)
    return replace(part, right=states[:, None] * part.right, left=part.left * rows.T)


def deflated(terms: list[Array], ports: Ports, shift: float) -> Part:
    """As `graded`, without the directions in which the projection is singular at every s."""
    units = [term / (np.abs(term).max(initial=0) or 1) for term in terms]
    (_, right_values, right), (_, left_values, left) = (
        np.linalg.svd(np.vstack(side), full_matrices=False)
        for side in (units, [term.T for term in units])
    )
    size = int(max((right_values > IDLE).sum(), (left_values > IDLE).sum()))
    right, left = right[:size].conj().T, left[:size].conj()
    states = np.kron(np.eye(len(terms) - 1), right)
    part = graded(
        [left @ term @ right for term in terms], (left @ ports[0], ports[1] @ states), shift
    )
    return replace(part, right=states @ part.right, left=part.left @ left)


DECOMPOSITIONS = {"plain": resolve, "graded": graded, "deflated": deflated}
