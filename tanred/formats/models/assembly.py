"""Decides what a model consists of, from the file headers alone. Only rank 0 does this."""

from dataclasses import dataclass, field

from tanred.arrays import Array, size_of
from tanred.errors import InputError, MatrixError
from tanred.formats.blame import blaming
from tanred.formats.listing import listing
from tanred.formats.models.alignment import aligned
from tanred.formats.models.kinds import Kind, kind_of, missing, variables_to_read
from tanred.formats.models.placing import Placed, place
from tanred.formats.models.sources import Selection
from tanred.formats.roles import SECOND_ORDER
from tanred.formats.variable import Variable
from tanred.models.expression import Expression


@dataclass
class Assembly:
    """The plan for reading a model. `closing_notes` come after the notes of the readers."""

    kind: Kind
    variables: dict[str, Variable]
    order: int
    notes: list[str]
    closing_notes: list[str]
    inputs: Placed = field(default_factory=list)
    outputs: Placed = field(default_factory=list)
    parameters: dict[str, tuple[float, float]] = field(default_factory=dict)
    labels: Array | None = None


def assemble(selection: Selection, *, needs_inputs: bool = True) -> Assembly:
    notes, additions = list(selection.notes), selection.additions
    labels = selection.labels()
    kind = kind_of(selection, labels)
    if gap := missing(selection, kind, needs_inputs=needs_inputs):
        raise InputError(f"{selection.label}: {gap}")
    if additions.damps and kind is not Kind.STRUCTURE:
        raise InputError(f"{selection.label}: damping can be added only to a model with M and K")
    variables = variables_to_read(selection, kind, notes)
    closing_notes = _omissions(selection, kind, variables)
    if labels is not None:
        variables = aligned(variables, labels, notes)
    for role, variable in variables.items():
        _check_term_sizes(role, variable)
    parameters = _used_parameters(selection, variables, closing_notes)
    leading = variables["A" if kind is Kind.FIRST_ORDER else "K"]
    if "B" in variables:
        _check_input_size(leading, variables["B"])
    order = (*leading.shape, 1)[0]
    for role, ports in (("B", "column is an input"), ("C", "row is an output")):
        square = role in variables and variables[role].shape == (order, order) and order > 1
        if square and not selection.is_result:
            notes.append(f"{role} is square, so a transposed one would go unseen: each {ports}.")
    with blaming(selection.label):
        inputs, outputs = (
            place(ports, labels, order, notes, selection.is_expanded) for ports in additions.ports
        )
    if kind is not Kind.STRUCTURE and any(each.velocity for _, each, _ in outputs):
        raise InputError(f"{selection.label}: only a model with M and K has velocity outputs")
    return Assembly(
        kind, variables, order, notes, closing_notes, inputs, outputs, parameters, labels
    )


def _used_parameters(
    selection: Selection, variables: dict[str, Variable], notes: list[str]
) -> dict[str, tuple[float, float]]:
    """The parameters that the coefficients use, with their ranges.

    Every coefficient is parsed here, so that a typing error is reported before any matrix is read.
    """
    parameters, used = selection.parameters, set[str]()
    for role, variable in variables.items():
        for coefficient, part in variable.terms:
            try:
                used |= Expression.parse(coefficient, parameters).names
            except InputError as problem:
                raise InputError(f"{selection.label}: {part.title} in {role}: {problem}") from None
    if selection.is_result:
        return parameters
    if spare := [name for name in parameters if name not in used]:
        notes.append(
            f"No coefficient uses these parameters, so they are left out: {listing(spare)}."
        )
    return {name: ends for name, ends in parameters.items() if name in used}


def _check_term_sizes(role: str, variable: Variable) -> None:
    first, *others = variable.parts
    for other in others:
        if len(first.shape) == len(other.shape) and first.shape != other.shape:
            raise MatrixError(
                f"{other} is {size_of(other.shape)}, but {first} is {size_of(first.shape)}; "
                f"the terms of {role} must have the same size",
                role,
            )


def _omissions(selection: Selection, kind: Kind, variables: dict[str, Variable]) -> list[str]:
    """Notes on the matrices that were assumed, and on the variables that were not used."""
    notes = []
    if kind is Kind.FIRST_ORDER and "E" not in variables:
        notes.append("No E was given, so E is taken as the identity.")
    if (
        kind is Kind.STRUCTURE
        and "Damp" not in variables
        and not selection.additions.damps
        and not any(variables[role].terms for role in "MK")
    ):
        notes.append("No damping was given, so the model is taken as undamped.")
    replaced = kind is not Kind.FIRST_ORDER or any(selection.additions.ports)
    spare = [
        each
        for role, each in selection.roles.items()
        if role != "dt" and (replaced or role in SECOND_ORDER)
    ]
    read = {str(part) for each in variables.values() for part in (each, *each.parts)}
    unused = [each for each in spare + selection.unused if str(each) not in read]
    if unused:
        notes.append(f"Not used: {listing([each.title for each in unused])}.")
    return notes


def _check_input_size(A: Variable, B: Variable) -> None:
    """Check B against A by their headers, before memory is allocated for a mistyped size."""
    if len(A.shape) == len(B.shape) == 2 and A.shape[0] == A.shape[1] != B.shape[0]:
        cure = "transpose it" if B.shape[1] == A.shape[0] else f"check it against {A}"
        raise MatrixError(
            f"{B.path}: B is {B.shape[0]} x {B.shape[1]}, but needs {A.shape[0]} rows, "
            f"one for each state; {cure}",
            "B",
        )
