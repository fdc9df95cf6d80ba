"""Recognizes COMSOL's names for the matrices.

`mphmatrix` gives E x'' + D x' + K x = L with the constraints N x = M. With the constraints
eliminated, the names end in c. `mphstate` gives Mc x' = MA x + MB u.
"""

from scipy import sparse

from tanred.arrays import as_matrix
from tanred.errors import InputError
from tanred.formats.variable import Variable


def is_zero(variable: Variable) -> bool:
    return 0 in variable.shape or not (
        sparse.coo_array(as_matrix(variable.read([]), variable.title)).count_nonzero()
    )


def roles_in(found: dict[str, Variable], notes: list[str]) -> dict[str, Variable] | None:
    """The variables by role if their names are COMSOL's, or else None."""
    if "A" in found:
        return None
    if {"Mc", "MA"} <= found.keys():
        names = {"E": "Mc", "A": "MA", "B": "MB", "C": "C", "D": "D"}
        return _taken(found, names, "Mc x' = MA x + MB u", notes)
    suffix = "c" if "Kc" in found and found.keys() & {"Dc", "Ec"} else ""
    if (K := found.get("K" + suffix)) is None:
        return None
    square = {
        name for name in "DEM" if name + suffix in found and found[name + suffix].shape == K.shape
    }
    has_comsol_names = bool(found.keys() & {"L" + suffix, "N", "Null"})
    if "M" in square or not ({"D", "E"} <= square or (square and has_comsol_names)):
        return None
    if not suffix and "B" in found and found["B"].shape == K.shape and not has_comsol_names:
        return None  # D may be a feedthrough matrix.
    if not suffix and square == {"E"} and not found.keys() & {"N", "Null"}:
        return None  # E is the capacity of a heat equation.
    if not suffix and "N" in found and not is_zero(found["N"]):
        raise InputError(
            f"{K} lacks the constraints in {found['N'].title}; export the eliminated matrices Kc, "
            "Dc, Ec and Lc, or name each matrix to go without, as in K=FILE M=FILE:E"
        )
    names = {"K": "K" + suffix, "B": "B" if "B" in found else "L" + suffix, "C": "C", "Cv": "Cv"}
    if "E" in square and not is_zero(found["E" + suffix]):
        names |= {"M": "E" + suffix, "Damp": "D" + suffix}
        equation = f"E{suffix} x'' + D{suffix} x' + K{suffix} x = {names['B']} u"
        return _taken(found, names, equation, notes)
    names |= {"E": "D" + suffix}
    return _taken(found, names, f"D{suffix} x' + K{suffix} x = {names['B']} u", notes)


def _taken(
    found: dict[str, Variable], names: dict[str, str], equation: str, notes: list[str]
) -> dict[str, Variable]:
    roles = {role: found[name] for role, name in names.items() if name in found}
    notes.append(f"The matrices have COMSOL's names, so the model is taken as {equation}.")
    return roles
