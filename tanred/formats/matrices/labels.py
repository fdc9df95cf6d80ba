"""The node and direction of each row, from an ANSYS mapping file or a CalculiX .dof file.

Directions are numbered as in Abaqus: 1 to 6 are x, y, z, rx, ry, rz; 8 is pressure, 9 voltage and
11 temperature. Any other kind of unknown has direction 0.
"""

import re
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.parsing import table
from tanred.formats.parsing.text import TextFile, head_lines, head_of

MAX_NODE = 2**31 - 1
MAX_DIRECTION = 1023
NO_NODE = "names no node and direction; both are whole numbers"
TEMPERATURE = 11

_ANSYS_DIRECTIONS = {"UX": 1, "UY": 2, "UZ": 3, "ROTX": 4, "ROTY": 5, "ROTZ": 6}
_ANSYS_DIRECTIONS |= {"PRES": 8, "VOLT": 9, "TEMP": TEMPERATURE}
_MAPPING_TITLE = re.compile(r"Matrix\s+Eqn\s+Node\s+DOF", re.IGNORECASE)
_DOF_LINE = re.compile(r"[1-9]\d*\.[0-6]")


def recognizes(head: bytes) -> bool:
    return is_dof_file(head) or any(map(_MAPPING_TITLE.search, head_lines(head)))


def is_dof_file(head: bytes) -> bool:
    lines = head_lines(head)
    return bool(lines) and all(map(_DOF_LINE.fullmatch, lines[:-1] or lines))


def read_labels(path: Path) -> Array:
    """An n x 2 array of integers: the node and direction of each row."""
    if not path.is_file():
        raise InputError(f"{path} does not exist or is no file; check the name")
    lines = head_lines(head_of(path))
    if not lines:
        raise InputError(f"{path} is empty; copy or export it again")
    is_mapping = any(map(_MAPPING_TITLE.search, lines))
    if not (is_mapping or any(map(_DOF_LINE.fullmatch, lines))):
        raise InputError(
            f"{path} is neither an ANSYS mapping file (Matrix Eqn, Node, DOF) nor a CalculiX .dof "
            "file (node.direction); name the one that was exported with the matrices"
        )
    with TextFile(path) as file:
        return _mapping(file) if is_mapping else _dof_list(file)


def labels_for(matrix: Path, rows: int, path: Path) -> Array:
    labels = read_labels(path)
    if len(labels) != rows:
        raise InputError(
            f"{path} names {len(labels):,} rows, but {matrix} has {rows:,}; one is cut off or from "
            "another run, so export both again"
        )
    return labels


def packed(nodes: Array, directions: Array) -> Array:
    """One integer for each label, which sorts by node and then by direction."""
    return nodes.astype(np.int64) * (MAX_DIRECTION + 1) + directions


def unpacked(keys: Array) -> Array:
    return np.column_stack(np.divmod(keys, MAX_DIRECTION + 1))


def distinct(*keys: Array) -> Array:
    """The sorted union; `np.unique` hashes, which is slower here."""
    ordered = np.concatenate([np.empty(0, np.int64), *keys])
    ordered.sort()
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def _mapping(file: TextFile) -> Array:
    next(filter(_MAPPING_TITLE.search, file.lines()))
    parts = [np.empty((0, 3), int)]
    for chunk in table.chunks(file, 3, "!", _numbered_directions):
        fields = [chunk.whole_numbers(at, -MAX_NODE, MAX_NODE, NO_NODE) for at in range(3)]
        parts.append(np.column_stack(fields))
    rows = np.concatenate(parts)
    rows = rows[rows[:, 0].argsort()]
    for at in np.flatnonzero(rows[:, 0] != np.arange(1, len(rows) + 1))[:1]:
        raise InputError(
            f"{file.path} does not list each equation once, from equation {at + 1} on; "
            "export it again"
        )
    if not len(rows) or (file.ends_in_mid_line and rows[-1, 2] == 0):
        raise InputError(f"{file.path} lacks its last equation, {table.CUT_OFF}")
    return rows[:, 1:]


def _numbered_directions(text: str) -> str:
    return re.sub(
        r"[A-Z][A-Z\d]*(?=[^\S\n]*$)",
        lambda name: str(_ANSYS_DIRECTIONS.get(name[0], 0)),
        text.upper(),
        flags=re.MULTILINE,
    )


def _dof_list(file: TextFile) -> Array:
    parts = []
    for chunk in table.chunks(file, 2, "**", lambda text: text.replace(".", " ")):
        nodes = chunk.whole_numbers(0, 1, MAX_NODE, NO_NODE)
        directions = chunk.whole_numbers(1, 0, TEMPERATURE, NO_NODE)
        parts.append(np.column_stack([nodes, np.where(directions, directions, TEMPERATURE)]))
    return np.concatenate(parts).astype(int)
