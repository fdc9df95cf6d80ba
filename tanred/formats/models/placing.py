"""From named ports to the matrices B, C and Cv."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import InputError
from tanred.formats.listing import listing
from tanred.formats.models.alignment import ABSENT, REPEATED, rows_of
from tanred.formats.models.port_words import Place, Port, direction_name
from tanred.models.model import Model

# Some codes keep a fixed degree of freedom, and put 1e36 or the like on its diagonal.
PENALTY = 1e20
PENALTY_RATIO = 1e12

# CalculiX expands a shell node to 2 or 3 nodes and a beam node to 4 or 8. These weights give the
# displacement that it prints: Simpson's rule through a shell, and the corners of a beam.
FACE_WEIGHTS = {2: (1, 1), 3: (1, 4, 1), 4: (1, 1, 1, 1), 8: (1, 1, 1, 1, 0, 0, 0, 0)}
_MEAN = "A port at a shell or beam node is the mean of the nodes that CalculiX expands it to."

Placed = list[tuple[int, Place, int]]  # the number of a port, one of its places, and its row


def place(
    ports: tuple[Port, ...], labels: Array | None, total: int, notes: list[str], expanded: bool
) -> Placed:
    """Find the rows of the ports.

    With `expanded`, a label with several rows is a node of a CalculiX shell or beam, and the port
    is their weighted mean.
    """
    places = [(index, each) for index, port in enumerate(ports) for each in port.places]
    by_node = [each for _, each in places if each.node is not None]
    found: dict[Place, dict[int, float]] = {}
    if by_node:
        if labels is None:
            raise InputError(
                f"the matrices have no node labels, so {by_node[0]} cannot be found; name their "
                "mapping file (--mapping FILE), or name the port by its row, as in row:12"
            )
        rows = rows_of(np.array([(each.node, each.number) for each in by_node]), labels)
        split = labels[rows_of(labels, labels) == REPEATED, 0] if expanded else []
        is_split = np.isin([each.node or 0 for each in by_node], split)
        for each, row, has_faces in zip(by_node, rows.tolist(), is_split, strict=True):
            found[each] = {row: 1} if row >= 0 else {}
            if has_faces and row != ABSENT:
                found[each] = _expanded_rows(each, labels)
                notes += [_MEAN] * (_MEAN not in notes)
            if not found[each]:
                raise InputError(_why_not_found(each, labels))
    for _, each in places:
        if each.node is None and not 1 <= each.number <= total:
            raise InputError(f"there is no {each}; the rows are counted from 1 to {total}")
    return [
        (index, replace(each, weight=each.weight * share), row)
        for index, each in places
        for row, share in found.get(each, {each.number - 1: 1}).items()
    ]


def _expanded_rows(wanted: Place, labels: Array) -> dict[int, float]:
    """The rows of an expanded shell or beam node, each with its weight in the mean."""
    own = np.flatnonzero(labels[:, 0] == wanted.node)
    rows = own[labels[own, 1] == wanted.number]
    # A constraint removes rows, and the remaining ones no longer give the mean.
    if len(rows) not in FACE_WEIGHTS or len(rows) < np.bincount(labels[own, 1]).max():
        raise InputError(
            f"{wanted} is a shell or beam node that is constrained in this direction; choose a "
            f"free one, or from {listing([f'row:{row + 1}' for row in rows])}"
        )
    weights = FACE_WEIGHTS[len(rows)]
    return {int(row): each / sum(weights) for row, each in zip(rows, weights, strict=True) if each}


def port_matrix(placed: Placed, total: int, *, velocity: bool = False) -> Matrix:
    """A row for each port, with the weights of its displacements or of its velocities."""
    ports, places, rows = zip(*placed, strict=True)
    weights = [each.weight * (each.velocity == velocity) for each in places]
    return sparse.coo_array((weights, (ports, rows)), shape=(ports[-1] + 1, total))


def refuse_fixed(model: Model, placed: Placed) -> None:
    """Refuse a port whose row is empty or fixed by a penalty: it would give zero or noise."""
    rows, terms = model._rows, model._terms()
    static = [term for term, k in zip(terms, model._form.pencil.powers, strict=True) if not k]
    diagonal: Any = sum(abs(t.diagonal(rows.start)) for t in static) if rows.count else np.zeros(0)
    ordinary = diagonal[(diagonal > 0) & (diagonal < PENALTY)]
    typical = rows.ranks.max(float(np.median(ordinary)) if len(ordinary) else 0.0)

    def check() -> None:
        own = [(each, row - rows.start) for _, each, row in placed if rows.start <= row < rows.stop]
        if not own:
            return
        sizes: Any = sum(abs(term[[row for _, row in own]]).sum(axis=1) for term in terms)
        for (each, row), size in zip(own, sizes, strict=True):
            # A weight as large as the penalty prescribes the motion there, which is allowed.
            limit = max(PENALTY, PENALTY_RATIO * max(typical, abs(each.weight)))
            if not size or (typical and diagonal[row] >= limit):
                sign = f"its diagonal entry is {diagonal[row]:g}" if size else "its row is empty"
                raise InputError(f"{each} is fixed ({sign}); choose a node that is free to move")

    rows.ranks.together(check)


def directions_in(labels: Array) -> list[str]:
    return [direction_name(direction) for direction in np.unique(labels[:, 1]).tolist()]


def _why_not_found(wanted: Place, labels: Array) -> str:
    nodes = labels[:, 0]
    if len(rows := np.flatnonzero((labels == (wanted.node, wanted.number)).all(axis=1))):
        choices = listing([f"row:{row + 1}" for row in rows])
        return f"{wanted} labels several rows; choose from {choices}"
    if len(own := labels[nodes == wanted.node]):
        return (
            f"node {wanted.node} has no direction {direction_name(wanted.number)}: it is fixed "
            f"there, or its elements lack it; choose from {', '.join(directions_in(own))}"
        )
    return (
        f"node {wanted.node} has no row: it is fixed, or not in the mesh; choose a free node "
        f"(their labels lie between {nodes.min()} and {nodes.max()})"
    )
