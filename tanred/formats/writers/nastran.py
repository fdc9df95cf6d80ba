"""A superelement as Nastran's DMIG cards or as an OUTPUT4 file."""

import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats import rom
from tanred.formats.writers.safe_text import save_lines
from tanred.reduction.superelement.result import Interface, Superelement

SUFFIXES = r"\.(pch|dmig|bdf|op4)"
LAST_POINT = 99_999_999
# Scalar points come in blocks from here on, well above the node numbers of most assemblies.
FIRST_POINT, BLOCK = 50_000_000, 4000
FIELD = 16
_SYMMETRIC, _DOUBLE = 6, 2


def save_superelement(path: str | os.PathLike[str], source: Any, name: str | None) -> list[str]:
    """Write K, M and any damping as KAAX, MAAX and BAAX, or with `name` in place of AAX.

    `source` is a result or the path of its file. Returns notes.
    """
    path, stored = Path(path).expanduser(), None
    if isinstance(source, Superelement) and source.second_order:
        stored = source.second_order, source.interface
        converged = source.report.converged
    elif isinstance(source, str | os.PathLike) and (stored := rom.superelement_in(source)):
        converged = bool(np.all(rom.struct_in(Path(source), "report").get("converged")))
    if not stored:
        raise InputError(
            "Nastran's formats hold a superelement, and this is none; reduce with --interface NODES"
        )
    if name is not None and not re.fullmatch("[A-Za-z0-9]{1,7}", name):
        raise InputError(f"the name {name!r} does not fit Nastran; give 1 to 7 letters or digits")
    (small, interface), ending = stored, (name or "AAX").upper()
    matrices = {f"K{ending}": small.K, f"M{ending}": small.M}
    matrices |= {f"B{ending}": small.Damp} if small.Damp.any() else {}
    notes = ["The superelement did not reach its tolerance."] * (not converged)
    inner = small.order - len(interface.rows)
    if path.suffix.lower() == ".op4":
        save_lines(path, (line for each in matrices.items() for line in _output4(*each)))
        order = f"{', '.join(interface.names)}, then {inner} inner coordinates"
        return [*notes, f"OP4 has no labels. The rows of {', '.join(matrices)} are: {order}."]
    points = _scalar_points(interface, inner, ending.encode() + small.K.tobytes())
    labels = np.vstack([_grid_points(interface), np.column_stack([points, 0 * points])])
    save_lines(path, _bulk_data(matrices, labels, inner))
    if interface.labels is None:
        notes.append("The model has no node labels, so each interface row N is the SPOINT N.")
    if inner:
        notes.append(
            f"The inner coordinates are the SPOINTs {points[0]} to {points[-1]}; no other point "
            "of the assembly may have these numbers."
        )
    return notes


def _grid_points(interface: Interface) -> Array:
    if (labels := interface.labels) is None:
        return np.column_stack([interface.rows + 1, 0 * interface.rows])
    if len(np.unique(labels, axis=0)) < len(labels):
        raise InputError(
            "several rows of the interface have one label, as at the nodes of a CalculiX shell or "
            "beam, and DMIG cannot tell them apart; export as .op4"
        )
    if (odd := labels[(labels[:, 0] < 1) | (labels[:, 0] > LAST_POINT) | (labels[:, 1] > 6)]).size:
        raise InputError(
            f"Nastran has no point {odd[0, 0]} with component {odd[0, 1]}; export as .op4"
        )
    return labels


def _scalar_points(interface: Interface, count: int, contents: bytes) -> Array:
    """Numbers for the inner coordinates, above those of the part's nodes.

    A checksum of the contents picks the block, so that two parts are unlikely to share one.
    """
    starts = range(max(FIRST_POINT, interface.last_node) + 1, LAST_POINT - count + 2, BLOCK)
    if not starts:
        raise InputError("the node numbers leave no room for scalar points; export as .op4")
    pick = zlib.crc32(contents + " ".join(interface.names).encode())
    return starts[pick % len(starts)] + np.arange(count)


def _bulk_data(matrices: dict[str, Array], labels: Array, inner: int) -> Iterator[str]:
    yield f"$ Superelement from tanred: {len(labels) - inner} interface and {inner} inner unknowns."
    for selector, name in zip(("K2GG", "M2GG", "B2GG"), matrices, strict=False):
        yield f"$ Case control: {selector} = {name}"
    scalar = labels[labels[:, 1] == 0, 0]
    for start in range(0, len(scalar), 8):
        yield "SPOINT  " + "".join(f"{point:8}" for point in scalar[start : start + 8])
    places = [f"{point:{FIELD}}{component:{FIELD}}" for point, component in labels.tolist()]
    for name, matrix in matrices.items():
        yield f"DMIG    {name:8}{0:8}{_SYMMETRIC:8}{_DOUBLE:8}{0:8}"
        for column, place in enumerate(places):
            yield f"DMIG*   {name:{FIELD}}{place}"
            for row in [*np.flatnonzero(matrix[:column, column]), column]:
                yield f"*       {places[row]}{_double(matrix[row, column])}"


def _double(value: float) -> str:
    """The number, with as many digits as the field holds."""
    for decimals in range(FIELD - 4, 0, -1):
        mantissa, exponent = f"{value:.{decimals}e}".split("e")
        if len(text := f"{mantissa}D{int(exponent)}") <= FIELD:
            break
    return text.rjust(FIELD)


def _output4(name: str, matrix: Array) -> Iterator[str]:
    """Text with whole columns and 17 digits, which give every double back exactly."""
    size = len(matrix)
    yield f"{size:8}{size:8}{_SYMMETRIC:8}{_DOUBLE:8}{name:8}1P,3E23.16"
    # An exponent of three digits would overflow its field.
    columns = np.where(np.abs(matrix.T) < 1e-99, 0, matrix.T).tolist()
    for number, column in enumerate([*columns, [1.0]], 1):
        yield f"{number:8}{1:8}{len(column):8}"
        for start in range(0, len(column), 3):
            yield "".join(f"{value:23.16E}" for value in column[start : start + 3])
