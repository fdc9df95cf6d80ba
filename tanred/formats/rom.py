"""The result file: dense matrices and dt as MATLAB level 5, with a version and the report.

Format 1 holds A, B, C, D and E. Format 2 holds the sums of terms of a `TermSystem`.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from tanred.arrays import Array, dense
from tanred.atomic import replacing
from tanred.errors import InputError
from tanred.formats import stored_terms
from tanred.formats.matrices.readers import variables_in
from tanred.formats.roles import FIRST_ORDER, SECOND_ORDER
from tanred.formats.variable import Variable
from tanred.identify.result import Identified
from tanred.models.model import Model
from tanred.reduction.interpolation import Interpolation
from tanred.reduction.result import Result
from tanred.reduction.superelement.result import Interface, Superelement
from tanred.systems.second_order import SecondOrderSystem
from tanred.systems.term_system import TermSystem
from tanred.systems.unwrapping import any_model_in, first_order

ORDINARY, TERMS = 1, 2  # the versions of the format
MAX_STATES = 7000
COMPRESS_ABOVE = 1200  # states; the large matrices of a modal result are mostly zeros
VERSION_NAME = "tanred_format"
CLAIMS = ("tolerance", "relative_to", "passive")
NAMES = ("input_names", "output_names")


def save(
    path: str | os.PathLike[str], result_or_model: Result | Identified | Interpolation | Model
) -> None:
    """Write a small model, or a result with its report, as a MATLAB file that `load` opens.

    A structure is written in its first-order form, and a `TermSystem` as its terms. The file
    appears whole or not at all. The bases of a reduction are not stored.

    Parameters
    ----------
    path : str or path-like
        The file to write, usually with the suffix .mat. An existing file is replaced.
    result_or_model : result or model
        What `reduce`, `interpolate` or a function that identifies a model returns, or a `System`,
        `SecondOrderSystem` or `TermSystem`.

    Raises
    ------
    InputError
        If the model has more than 7,000 states, since the matrices are stored as dense ones.

    See Also
    --------
    export : Write the formats of other programs.

    Examples
    --------
    >>> import tanred
    >>> model = tanred.System([[-1, 0], [0, -10]], [1, 1], [1, 1])
    >>> tanred.save("rom.mat", model)
    >>> tanred.load("rom.mat").order
    2
    """
    given = any_model_in(result_or_model, "save takes a path, then a result or a model, not {}")
    if given._state_count > MAX_STATES:
        raise InputError(
            f"{path} would hold dense matrices of order {given._state_count}, above the limit of "
            f"{MAX_STATES}; reduce the model first"
        )
    model: Model
    if isinstance(given, TermSystem):
        given._require_whole()
        model, version, matrices = given, TERMS, stored_terms.as_structs(given)
    else:
        model, version = first_order(given), ORDINARY
        matrices = {role: dense(getattr(model, role)) for role in FIRST_ORDER}
    # The version comes first, so that a file that has lost its end is still known as ours.
    contents: dict[str, Any] = {VERSION_NAME: float(version), "dt": model.dt} | matrices
    contents |= {side: _as_matlab(names) for side in NAMES if (names := getattr(model, side))}
    if isinstance(result_or_model, Result):
        contents["report"] = _as_matlab(result_or_model.report.as_dict())
        if structure := result_or_model.second_order:
            names = (*SECOND_ORDER, "B", "C", "D")
            contents["second_order"] = {name: getattr(structure, name) for name in names}
        if isinstance(result_or_model, Superelement):
            interface = result_or_model.interface
            fields = {"rows": interface.rows[:, None] + 1, "labels": interface.labels}
            contents["interface"] = _as_matlab(fields | {"last_node": interface.last_node})
    elif isinstance(result_or_model, Identified):
        contents["report"] = _as_matlab(result_or_model.report)
        extras = {"singular_values": result_or_model.singular_values} | result_or_model.extras
        contents["extras"] = extras
    large = given._state_count > COMPRESS_ABOVE
    with replacing(Path(path).expanduser()) as draft, draft.open("wb") as file:
        scipy.io.savemat(file, contents, long_field_names=True, do_compression=large)


def check(variables: dict[str, Variable]) -> list[str]:
    """Refuse a result file that is too new or cut off. Returns notes. Other files pass."""
    if VERSION_NAME not in variables:
        return []
    path = variables[VERSION_NAME].path
    version = np.asarray(variables[VERSION_NAME].read([]))
    if version.size != 1 or version.dtype.kind not in "iuf" or not version.item() >= 1:
        raise InputError(f"{path}: {VERSION_NAME} is not a version number; save the model again")
    if version.item() > TERMS:
        raise InputError(
            f"{path} has format version {version.item():g}, but this tanred reads up to version "
            f"{TERMS}; upgrade tanred"
        )
    if version.item() not in (ORDINARY, TERMS):
        raise InputError(f"{path}: there is no format {version.item():g}; save the model again")
    needed = stored_terms.NAMES if version.item() == TERMS else FIRST_ORDER
    if missing := [name for name in (*needed, "dt") if name not in variables]:
        raise InputError(f"{path} is cut off: it lacks {', '.join(missing)}; copy or save it again")
    report = np.asarray(variables["report"].read([]) if "report" in variables else [])
    if "converged" in (report.dtype.names or ()) and not np.all(report["converged"].flat[0]):
        return [f"{path} comes from a reduction that did not converge."]
    return []


def holds_terms(variables: Mapping[str, Variable]) -> bool:
    """Whether these variables, which have passed `check`, are those of a file in format 2."""
    return (
        VERSION_NAME in variables and np.asarray(variables[VERSION_NAME].read([])).item() == TERMS
    )


def _as_matlab(value: Any) -> Any:
    match value:
        case None:
            return np.empty((0, 0))
        case bool() | np.bool_() | str():
            return value
        case dict():
            return {re.sub(r"\W", "_", name): _as_matlab(item) for name, item in value.items()}
        case list() | tuple() if all(isinstance(item, str) for item in value):
            return np.array(value, dtype=object).reshape(-1, 1)
        case _:
            return np.asarray(value, dtype=float)  # MATLAB would round arithmetic on integers.


def claims_of(path: str) -> dict[str, Any]:
    """The tolerance, measure, band and passivity that the report of a result file states."""
    fields = {name: value.ravel().tolist() for name, value in struct_in(path, "report").items()}
    claims = {name: fields[name][0] for name in CLAIMS if fields.get(name)}
    return claims | ({"band": tuple(fields["band"])} if len(fields.get("band", [])) == 2 else {})


def struct_in(path: str | Path, name: str) -> dict[str, Array]:
    """The fields of a struct in one of our result files; none for any other file."""
    struct = _stored(path, name)
    return {field: struct[field].flat[0] for field in struct.dtype.names or ()}


def superelement_in(path: str | os.PathLike[str]) -> tuple[SecondOrderSystem, Interface] | None:
    """The matrices and the interface, if this is the result file of a superelement."""
    if not (fields := struct_in(Path(path), "interface")):
        return None
    check({each.name: each for each in variables_in(Path(path).expanduser())})
    try:
        stored = struct_in(Path(path), "second_order")
        small = SecondOrderSystem(*(stored[role] for role in "MKBC"), Damp=stored["Damp"])
        rows, labels = fields["rows"].ravel().astype(int) - 1, fields["labels"].astype(int)
        names = _names(_stored(Path(path), "input_names").ravel())
        last_node = int(fields["last_node"].item())
        if len(names) != len(rows) or rows.min() < 0 or labels.size not in (0, 2 * len(rows)):
            raise ValueError
    except (KeyError, ValueError):
        raise InputError(
            f"{path}: the superelement is cut off or was edited; save it again"
        ) from None
    return small, Interface(rows, names, labels if labels.size else None, last_node)


def restore_port_names(model: Model, variables: Mapping[str, Variable]) -> None:
    """Name the inputs if B came from a result file that names them; likewise the outputs and C."""
    for side, role, count in zip(NAMES, "BC", model.D.shape[::-1], strict=True):
        source = variables.get(role)
        if source is None or source.name != role or getattr(model, side):
            continue
        cells = _stored(source.path, side).ravel()
        if len(cells) == count:
            setattr(model, side, _names(cells))


def _names(cells: Array) -> tuple[str, ...]:
    return tuple("".join(map(str, np.ravel(cell))) for cell in cells)


def _stored(path: str | Path, name: str) -> Array:
    file = Path(path).expanduser()
    variables = {each.name: each for each in (variables_in(file) if file.is_file() else [])}
    ours = {VERSION_NAME, name} <= variables.keys()
    return np.asarray(variables[name].read([]) if ours else [])
