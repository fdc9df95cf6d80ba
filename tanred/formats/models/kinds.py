"""Which equation the variables describe, and which of them play a role in it."""

from enum import Enum

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.listing import listing
from tanred.formats.matrices.labels import TEMPERATURE
from tanred.formats.models.sources import Selection
from tanred.formats.roles import FIRST_ORDER, SECOND_ORDER
from tanred.formats.variable import Variable


class Kind(Enum):
    FIRST_ORDER = "E x' = A x + B u"
    STRUCTURE = "M x'' + Damp x' + K x = B u"
    DIFFUSION = "E x' + K x = B u"


def kind_of(selection: Selection, labels: Array | None) -> Kind:
    roles, stated = selection.roles.keys(), selection.stated & {*SECOND_ORDER}
    if (stated and "A" in selection.stated) or (stated - {"K"} and "E" in selection.stated):
        raise InputError(
            f"{selection.label}: A and E belong to a first-order model, {listing(sorted(stated))} "
            "to a second-order one; give one kind"
        )
    if not stated and ("A" in roles or not roles & {"M", "K"}):
        return Kind.FIRST_ORDER
    if "E" in selection.stated or ("E" in roles and "M" not in roles):
        return Kind.DIFFUSION
    thermal = labels is not None and (labels[:, 1] == TEMPERATURE).all()
    return Kind.DIFFUSION if thermal and not {"M", "Damp"} <= roles else Kind.STRUCTURE


def missing(selection: Selection, kind: Kind, *, needs_inputs: bool = True) -> str | None:
    """A message that names the first missing matrix and how to add it; None if there is none."""
    roles = selection.roles
    if selection.mappings and not roles and not selection.unused:
        return "a mapping file holds only the labels of rows; name the matrices too"
    if nameless := [each for each in selection.unused if not each.name]:
        return (
            f"{nameless[0]} holds one matrix, and its name does not tell which; "
            "name each matrix of the model, as in E=FILE A=FILE B=FILE or K=FILE M=FILE"
        )
    needs = {"A": "state matrix"} if kind is Kind.FIRST_ORDER else {"K": "stiffness matrix"}
    if kind is Kind.STRUCTURE:
        needs["M"] = "mass matrix"
    if kind is Kind.DIFFUSION and _capacity(selection) is None:
        needs["E"] = "capacity matrix"
    if needs_inputs and not selection.additions.inputs:
        needs["B"] = "input matrix"
    hints = {
        "M": ". If K is a conductivity, add the capacity as E=FILE",
        "B": ", or name the inputs: --input-at NODE:DIRECTION or row:NUMBER (input_at= in Python)",
    }
    found = dict.fromkeys(each.title for each in (*selection.roles.values(), *selection.unused))
    names = listing([*found]) or "its variables"
    for role, meaning in needs.items():
        if role not in roles:
            return (
                f"there is no {role}, the {meaning}, among {names}; "
                f"add {role}=FILE or {role}=FILE:VARIABLE{hints.get(role, '')}"
            )
    return None


def variables_to_read(selection: Selection, kind: Kind, notes: list[str]) -> dict[str, Variable]:
    """The variables to read, by role. Ports that the user names replace those of the files."""
    choose = {Kind.FIRST_ORDER: _first_order, Kind.STRUCTURE: _structure}.get(kind, _diffusion)
    variables = choose(selection, notes)
    inputs, outputs = selection.additions.ports
    replaced = {"B", "D"} if inputs else set()
    replaced |= {"C", "Cv", "D"} if outputs else set()
    return {role: each for role, each in variables.items() if role not in replaced}


def _structure(selection: Selection, notes: list[str]) -> dict[str, Variable]:
    roles = selection.roles
    variables = {role: roles[role] for role in (*SECOND_ORDER, "B", "C", "D") if role in roles}
    for role, is_damping in (("D", _d_is_damping), ("C", _c_is_damping)):
        if "Damp" not in variables and is_damping(selection):
            variables["Damp"] = variables.pop(role)
            notes.append(f"{roles[role]} has the size of M and K, so it is taken as the damping.")
    return variables


def _diffusion(selection: Selection, notes: list[str]) -> dict[str, Variable]:
    roles, capacity = selection.roles, _capacity(selection) or "E"
    if capacity != "E":
        notes.append(
            f"Every row is a temperature, so {roles[capacity]} is taken as the capacity E of "
            f"{Kind.DIFFUSION.value}."
        )
    elif not {"E", "K"} <= selection.stated:
        notes.append(f"There is an E and a K, so the model is taken as {Kind.DIFFUSION.value}.")
    others = [role for role in ("K", "B", "C", "D") if role in roles and role != capacity]
    return {"E": roles[capacity]} | {role: roles[role] for role in others}


def _capacity(selection: Selection) -> str | None:
    """The role that holds the heat capacity. Thermal exports store it as mass or damping."""
    return next((role for role in ("E", "M", "Damp") if role in selection.roles), None)


def _first_order(selection: Selection, notes: list[str]) -> dict[str, Variable]:
    roles = selection.roles
    variables = {role: roles[role] for role in FIRST_ORDER if role in roles}
    # MATLAB's `ss` and `dss` write [] for a matrix that was left out.
    if "E" in variables and variables["E"].shape == (0, 0) != variables["A"].shape:
        del variables["E"]
    if "E" not in variables and "M" in roles and roles["M"].shape == roles["A"].shape:
        raise InputError(
            f"{selection.label}: there is no E, but an M of the size of A. If M is the mass "
            f"matrix, add E={roles['M']}; if not, name only the others, as in A=FILE B=FILE"
        )
    if "M" in roles and roles["M"].name.endswith(".aux.M") and "A" not in selection.stated:
        raise InputError(
            f"{selection.label}: with a mass matrix, A may be a stiffness and E a damping; name "
            f"each matrix, as in K={roles['A']} M={roles['M']}"
        )
    if _d_is_damping(selection):
        notes.append(f"{variables.pop('D')} has the size of M and K: it is damping, and not used.")
    return variables


def _has_size_of_k(selection: Selection, role: str) -> bool:
    """Whether a C or D that the user did not assign has the size of M and K."""
    roles = selection.roles
    if role in selection.stated or not {"M", "K", role} <= roles.keys() or roles[role].terms:
        return False
    # Labelled matrices may list fewer rows than K.
    return roles[role].shape == roles["K"].shape and (
        roles["M"].shape == roles["K"].shape or roles["M"].labels is not None
    )


def _d_is_damping(selection: Selection) -> bool:
    roles = selection.roles
    if not _has_size_of_k(selection, "D"):
        return False
    if "B" not in roles:
        return True
    outputs = roles["C"].shape[0] if "C" in roles else roles["B"].shape[-1]
    if roles["D"].shape == (outputs, roles["B"].shape[-1]):
        raise InputError(
            f"{roles['D']} fits both as damping beside M and K and as feedthrough. If it is the "
            f"feedthrough, add D={roles['D']}; if it is the damping of a model with M and K, add "
            f"Damp={roles['D']}; else name only the others, as in A=FILE B=FILE"
        )
    return True


def _c_is_damping(selection: Selection) -> bool:
    """Whether C is the damping of M x'' + C x' + K x. Beside a B, that is ambiguous."""
    roles = selection.roles
    if not _has_size_of_k(selection, "C"):
        return False
    if "B" in roles:
        raise InputError(
            f"{roles['C']} has the size of M and K, so it fits both as damping and as output "
            f"matrix; add Damp={roles['C']} or C={roles['C']}"
        )
    return True
