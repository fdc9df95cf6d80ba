"""A summary of a model's files for `tanred info`, even if they are not yet a whole model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Array, as_matrix, size_of
from tanred.errors import MatrixError
from tanred.formats.matrices.labels import read_labels
from tanred.formats.models.kinds import kind_of, missing, variables_to_read
from tanred.formats.models.placing import directions_in
from tanred.formats.models.sources import Selection
from tanred.formats.parsing.triangles import lone_triangle
from tanred.formats.variable import Variable

MAX_LISTED = 40
SYMMETRY_TOLERANCE = 1e-12


@dataclass
class Survey:
    missing: str | None  # a message on the first missing matrix other than B
    has_inputs: bool
    has_outputs: bool = False
    example_port: str = "row:1"
    fields: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def survey(selection: Selection) -> Survey:
    roles, labels = selection.roles, selection.labels()
    kind = kind_of(selection, labels)
    gap = missing(selection, kind, needs_inputs=False)
    found = Survey(gap, "B" in roles or bool(selection.additions.inputs))
    if gap:
        found.notes += selection.notes
        variables = [*roles.items(), *((None, each) for each in selection.unused)]
        listed = [
            f"{_heading(role, each)}: {_summary(each, found.notes)}"
            for role, each in variables[:MAX_LISTED]
        ] + [f"and {len(variables) - MAX_LISTED} more"] * (len(variables) > MAX_LISTED)
        found.fields |= {"matrices": listed} if listed else {}
        if not variables and selection.mappings:
            labels = read_labels(selection.mappings[0])
        elif labels is None and len(variables) == 1:
            labels = selection.labels(of={"K": variables[0][1]})
    else:
        ports = (
            variables_to_read(selection, kind, []).keys() & {"C", "Cv"}
            or selection.additions.outputs
        )
        found.has_outputs = found.has_inputs or bool(ports)
        found.fields["equation"] = kind.value
    if labels is not None and len(labels):
        found.fields |= _nodes(labels)
        found.example_port = f"{labels[-1, 0]}:{directions_in(labels[-1:])[0]}"
    return found


def _nodes(labels: Array) -> dict[str, Any]:
    nodes = np.unique(labels[:, 0]).tolist()
    return {
        "nodes": len(nodes),
        "first node": nodes[0],
        "last node": nodes[-1],
        "directions": directions_in(labels),
    }


def _heading(role: str | None, variable: Variable) -> str:
    return variable.title if role in (None, variable.title) else f"{role} = {variable.title}"


def _summary(variable: Variable, notes: list[str]) -> str:
    size = size_of(variable.shape)
    try:
        matrix = as_matrix(variable.read(notes), variable.title)
    except MatrixError as problem:
        return f"{size}; {problem}"
    if matrix.ndim != 2 or 0 in matrix.shape:
        return size
    matrix = sparse.csr_array(matrix)
    facts = [size, f"{matrix.count_nonzero():,} nonzero entries"]
    facts += ["complex"] * (matrix.dtype.kind == "c")
    if matrix.shape[0] == matrix.shape[1]:
        symmetric = abs(matrix - matrix.T).max() <= SYMMETRY_TOLERANCE * abs(matrix).max()
        facts.append("symmetric" if symmetric else "nonsymmetric")
        if side := lone_triangle(matrix):
            facts.append(f"{side} triangular")
    return ", ".join(facts)
