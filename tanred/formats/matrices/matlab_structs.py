"""A model wrapped in a MATLAB struct, such as `sys.A` or `data.model.K`.

Structs of size 1 x 1 are opened, to any depth, unless the file has a model among its own variables
or is one of tanred's results. SuiteSparse keeps some of the matrices in `aux`. Several models in
one file are refused as ambiguous until their matrices are named. Struct arrays, cells and `ss`
objects are not opened.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from tanred.formats.roles import role_of
from tanred.formats.variable import Variable

_MARK_OF_A_RESULT = "tanred_format"


def unwrapped(
    variables: list[Variable], fields_of: Callable[[Variable], Iterable[Variable]]
) -> list[Variable]:
    """Put the fields in place of each struct. `fields_of` gives nothing for other values."""
    names = {variable.name for variable in variables}
    if _MARK_OF_A_RESULT in names or _leading_name(names):
        return variables
    leaves = [leaf for variable in variables for leaf in list(fields_of(variable)) or [variable]]
    structs: dict[str, set[str]] = {}
    for leaf in leaves:
        struct, _, field = leaf.name.rpartition(".")
        structs.setdefault(struct, set()).add(field)
    models = {struct: name for struct, fields in structs.items() if (name := _leading_name(fields))}
    models = {
        struct: name
        for struct, name in models.items()
        if struct.removesuffix(".aux") not in models.keys() - {struct}
    }
    roles: dict[str, str | None] = {}
    for struct, leading in models.items():
        fields = structs[struct]
        if len(models) == 1:
            places = dict.fromkeys(structs.get(f"{struct}.aux", ()), f"{struct}.aux")
            places |= dict.fromkeys(fields, struct)
            roles = {f"{place}.{field}": _role(field, places) for field, place in places.items()}
        else:  # all claim one role, so that they are named as ambiguous and never mixed
            roles[f"{struct}.{leading}"] = "K" if set(models.values()) == {"K"} else "A"
    return [replace(leaf, role=roles.get(leaf.name)) for leaf in leaves]


def _leading_name(names: Collection[str]) -> str | None:
    """The name of the matrix that sets the size, if these names look like a model."""
    for letters in ("A", "KM", "KB", "KE", "KD", "ab", "aB"):
        if all(letter in names for letter in letters):
            return letters[0]
    return None


def _role(field: str, fields: Collection[str]) -> str | None:
    role = role_of(field)
    return role if field == role or role not in fields else None
