"""COMSOL's letters: E x'' + D x' + K x = L with the constraints N x = M, or Mc x' = MA x + MB u."""

from scipy import sparse

from tanred.arrays import as_matrix
from tanred.errors import InputError
from tanred.formats.variable import Variable


def is_zero(variable: Variable) -> bool:
    return 0 in variable.shape or not (
        sparse.coo_array(as_matrix(variable.read([]), variable.title)).count_nonzero()
    )


def roles_in(found: dict[str, Variable], notes: list[str]) -> dict[str, Variable] | None:
    """The roles, if these variables, by their names, are those of `mphmatrix` or `mphstate`."""
    if "A" in found:
        return None
    if {"Mc", "MA"} <= found.keys():
        names = {"E": "Mc", "A": "MA", "B": "MB", "C": "C", "D": "D"}
        return _taken(found, names, "Mc x' = MA x + MB u", notes)
    end = "c" if "Kc" in found and found.keys() & {"Dc", "Ec"} else ""
    if (K := found.get("K" + end)) is None:
        return None
    square = {name for name in "DEM" if name + end in found and found[name + end].shape == K.shape}
    is_marked = bool(found.keys() & {"L" + end, "N", "Null"})
    if "M" in square or not ({"D", "E"} <= square or (square and is_marked)):
        return None
    if not end and "B" in found and found["B"].shape == K.shape and not is_marked:
        return None  # D fits as feedthrough
    if not end and square == {"E"} and not found.keys() & {"N", "Null"}:
        return None  # E is the capacity of a heat equation
    if not end and "N" in found and not is_zero(found["N"]):
        raise InputError(
            f"{K} lacks the constraints in {found['N'].title}; export the eliminated matrices Kc, "
            "Dc, Ec and Lc, or name each matrix to go without, as in K=FILE M=FILE:E"
        )
    names = {"K": "K" + end, "B": "B" if "B" in found else "L" + end, "C": "C", "Cv": "Cv"}
    if "E" in square and not is_zero(found["E" + end]):
        names |= {"M": "E" + end, "Damp": "D" + end}
        return _taken(found, names, f"E{end} x'' + D{end} x' + K{end} x = {names['B']} u", notes)
    names |= {"E": "D" + end}
    return _taken(found, names, f"D{end} x' + K{end} x = {names['B']} u", notes)


def _taken(
    found: dict[str, Variable], names: dict[str, str], equation: str, notes: list[str]
) -> dict[str, Variable]:
    roles = {role: found[name] for role, name in names.items() if name in found}
    notes.append(f"The matrices have COMSOL's names, so the model is taken as {equation}.")
    return roles
