"""Whether a file without a header is a dense table or a list of entries: the sizes decide."""

from dataclasses import replace
from functools import partial
from typing import Any

from scipy import sparse

from tanred.arrays import Array, size_of
from tanred.errors import InputError
from tanred.formats.matrices.plain_table import are_indices
from tanred.formats.roles import SQUARE
from tanred.formats.variable import Variable

_AXES = {"B": 0, "C": 1, "Cv": 1}


def resolved_tables(roles: dict[str, Variable]) -> dict[str, Variable]:
    """Read each headerless B, C, Cv and D in the way that fits the size of the model."""
    leading = next((roles[role] for role in SQUARE if role in roles), None)
    if leading is None or not leading.shape:
        return roles
    roles = dict(roles)
    for role in (*_AXES, "D"):
        if (whole := roles.get(role)) and any(part.table for part in whole.parts):
            terms = [
                (text, _port(part, role, leading.shape[0], roles)) for text, part in whole.summands
            ]
            roles[role] = Variable.sum_of(terms) if whole.terms else terms[0][1]
    return roles


def _port(variable: Variable, role: str, order: int, roles: dict[str, Variable]) -> Variable:
    """The variable as a dense table or as a list of entries. Refused if it fits as both."""
    if not variable.table:
        return variable
    notes: list[str] = []
    values = variable.table(notes)
    if role == "D":
        B, C = roles.get("B"), roles.get("C")
        inputs = (*B.shape, 1)[1] if B else 0
        fits = values.shape == ((1, *C.shape)[-2] if C else inputs, inputs)
        return _holding(variable, values, notes) if fits else variable
    axis = _AXES[role]
    entries = _entries(values, order, axis)
    if values.shape[axis] == 1 and values.size == order:  # a vector is saved either way
        values = values.T
    if entries is None:
        if variable.labels and values.shape[axis] != order:
            return variable
        return _holding(variable, values, notes)
    if values.shape[axis] == order and not (
        entries.shape == variable.shape == (order, order) != values.shape
    ):
        raise InputError(
            f"{variable} fits as {role} in two ways: as a {size_of(values.shape)} table, and as "
            "lines of row, column and value; save it as .npy or Matrix Market"
        )
    notes[0] = (
        f"{variable} is read as lines of row, column and value, so {role} is "
        f"{size_of(entries.shape)}."
    )
    return _holding(variable, entries.tocsr(), notes)


def _entries(values: Array, order: int, axis: int) -> Any:
    """The matrix of lines "row column value", if it can have `order` along `axis`; else None."""
    places = values[:, :2]
    if values.shape[1] != 3 or not are_indices(places):
        return None
    shape = places.max(axis=0)
    if shape[axis] > order or shape[1 - axis] > max(order, len(values)):
        return None
    if (places[0] == shape).all() and values[0, 2] == len(values) - 1 > 0:
        return None  # The first line is the size line of a Matrix Market file.
    shape[axis] = order
    matrix = sparse.csr_array(
        (values[:, 2], tuple(places.T.astype(int) - 1)), shape=tuple(map(int, shape))
    )
    return matrix if matrix.nnz == len(values) else None


def _holding(variable: Variable, matrix: Any, notes: list[str]) -> Variable:
    """The variable with `matrix` as its value, and `notes` to be added when it is read."""
    read = partial(_given, matrix, notes)
    return replace(variable, shape=matrix.shape, read=read, labels=None, table=None)


def _given(matrix: Any, own: list[str], notes: list[str]) -> Any:
    notes += own
    return matrix.copy()
