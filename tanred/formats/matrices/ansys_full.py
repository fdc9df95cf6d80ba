"""ANSYS `.full` files, with ansys-mapdl-reader (the extra `ansys`).

Stiffness, mass and damping are read as K, M and Damp, with the node and direction of each row.
Constrained equations are removed; the load vector is not read. Files with unsymmetric, complex or
lumped matrices, with constraint equations, from the frontal solver or from one process of a
distributed run are refused: export those with HBMAT.
"""

import struct
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import InputError
from tanred.formats.matrices.ansys_records import records
from tanred.formats.matrices.labels import TEMPERATURE
from tanred.formats.parsing.binary import check_shape, reporting_damage
from tanred.formats.variable import Variable

NAME = "ANSYS .full"

_HEADER_AT, _LONGEST_HEADER = 103, 1000
# Items of the header, counted from 1. A pair is the low and the high word of one number.
_ASSEMBLY, _EQUATIONS, _END, _DIRECTIONS_AT = 1, 2, (23, 24), (36, 37)
_START_AND_TERMS = {
    "K": ((19, 20), (9, 10)),
    "M": ((27, 28), (34, 22)),
    "Damp": ((29, 30), (35, 40)),
}
_NOT_READ = {
    11: "a lumped mass matrix",
    14: "unsymmetric matrices",
    21: "constraint equations",
    63: "one part of a distributed run",
}
_ANSYS_TEMPERATURE = 20
# Other unknowns keep ANSYS's number plus this, since its 11 is a velocity and ours a temperature.
_OTHER_FIELDS = 100


@dataclass(frozen=True)
class _Stored:
    path: Path
    equations: int
    directions_at: int


def recognizes(head: bytes) -> bool:
    return len(head) >= 12 and struct.unpack_from("<i4xi", head) == (100, 4)


def variables(path: Path) -> list[Variable]:
    with reporting_damage(path):
        header = [0, *next(records(path, _HEADER_AT, _LONGEST_HEADER)).tolist(), *[0] * 100]

        def number(low: int, high: int) -> int:
            return header[low] % 2**32 + (header[high] << 32)

        if header[_ASSEMBLY] > 0:
            raise _refusal(path, "element matrices for the frontal solver")
        check_shape(path, (header[_EQUATIONS],) * 2)
        for item, content in _NOT_READ.items():
            if header[item]:
                raise _refusal(path, content)
        if 4 * number(*_END) > path.stat().st_size:
            raise EOFError
        stored = _Stored(path, header[_EQUATIONS], number(*_DIRECTIONS_AT))
        shape = (len(_labels(stored)),) * 2
    return [
        Variable(
            path,
            role,
            shape,
            partial(_read, stored, number(*start)),
            labels=partial(_labels, stored),
            role=role,
        )
        for role, (start, terms) in _START_AND_TERMS.items()
        if number(*terms)
    ]


def _refusal(path: Path, content: str) -> InputError:
    return InputError(
        f"{path} holds {content}, which is not read from a .full file; "
        "export the matrices with HBMAT and its mapping file"
    )


def _directions(stored: _Stored) -> tuple[Array, Array]:
    """The number of equations at each node, and their directions, negative if constrained."""
    counts, directions = islice(records(stored.path, stored.directions_at, stored.equations), 2)
    if not counts.sum() == len(directions) == stored.equations or counts.min() < 0:
        raise ValueError("the nodes do not account for the equations")
    return counts, directions


def _labels(stored: _Stored) -> Array:
    with reporting_damage(stored.path):
        counts, directions = _directions(stored)
        longest = max(stored.equations, _LONGEST_HEADER)
        _, _, nodes = islice(records(stored.path, _HEADER_AT, longest), 3)
        ours = np.where(directions <= 6, directions, directions + _OTHER_FIELDS)
        ours[directions == _ANSYS_TEMPERATURE] = TEMPERATURE
        return np.column_stack([np.repeat(nodes, counts), ours])[directions > 0].astype(np.int64)


def _read(stored: _Stored, start: int, notes: list[str]) -> Matrix:
    size = stored.equations
    with reporting_damage(stored.path):
        free = _directions(stored)[1] > 0
        # Each equation has two records: the columns in one triangle, and their values.
        both = list(islice(records(stored.path, start, size), 2 * size))
        lengths = [len(columns) for columns in both[::2]]
        if [len(values) for values in both[1::2]] != lengths:
            raise _refusal(stored.path, "complex or damaged values")
        columns, values = np.concatenate(both[::2], dtype=np.int64), np.concatenate(both[1::2])
        places = (np.repeat(np.arange(size), lengths), columns - 1)
        half = sparse.coo_array((values, places), shape=(size, size)).tocsr()[free][:, free]
    note = f"{stored.path}: {size - free.sum()} constrained equations of {size} are left out."
    if not free.all() and note not in notes:
        notes.append(note)
    return half + (sparse.triu(half, 1) + sparse.tril(half, -1)).T
