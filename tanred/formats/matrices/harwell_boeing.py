"""Harwell-Boeing and Rutherford-Boeing files, as ANSYS's HBMAT and the collections write them."""

import re
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from scipy import sparse

from tanred.arrays import MAX_DENSE_ENTRIES, Array, Matrix
from tanred.errors import InputError
from tanred.formats.matrices import ansys_names
from tanred.formats.parsing import triangles
from tanred.formats.parsing.fortran_fields import Format, Runs, format_of
from tanred.formats.parsing.parsed import Parsed
from tanred.formats.parsing.text import MAX_ENTRIES, MAX_ROWS, TextFile, head_lines
from tanred.formats.variable import Variable

NAME = "Harwell-Boeing"

_TYPE_LINE = re.compile(r"([RCPIQ][SUHZR][AE])\s+(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?", re.IGNORECASE)
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}
_NUMBERS_A_VALUE = {"R": 1, "I": 1, "C": 2, "P": 0, "Q": 0}


@dataclass(frozen=True)
class Header:
    kind: str  # such as RSA
    shape: tuple[int, int]
    entries: int
    formats: list[Format]  # of pointers, rows, values and right-hand sides
    loads: int  # the number of dense right-hand sides
    has_more: bool  # sparse right-hand sides, guesses or solutions follow


def recognizes(head: bytes) -> bool:
    return any(map(_TYPE_LINE.fullmatch, head_lines(head)[:8]))


def variables(path: Path) -> list[Variable]:
    with TextFile(path) as file:
        header = _read_header(file)
    # ANSYS writes a right-hand side even if it is zero, and then it is not offered.
    parse, shape = partial(_parse, path), header.shape
    content = parse() if header.loads else None
    labels, role = ansys_names.labels_beside(path, shape[0]), ansys_names.role(path, shape)
    read = partial(_read, Parsed(parse, content))
    if content is None or not content[1].any():
        return [Variable(path, "", shape, read, None, labels, role)]
    return [
        Variable(path, role or "A", shape, read, None, labels, role),
        Variable(path, "rhs", content[1].shape, partial(_given, content[1])),
    ]


def _read_header(file: TextFile) -> Header:
    lines, before = file.lines(), ""
    for line in lines:
        if sizes := _TYPE_LINE.fullmatch(line):
            break
        before = line
    else:
        raise file.error("the line with the matrix's type and sizes is missing; export it again")
    kind, (rows, columns, entries) = sizes[1].upper(), map(int, sizes.group(2, 3, 4))
    if kind[2] == "E":
        raise file.error("the file holds element matrices; export the assembled matrix")
    if kind[1] in _SYMMETRIES and rows != columns:
        raise file.error(f"a {rows} x {columns} matrix cannot be of type {kind}; correct the type")
    file.check_size("rows", rows, MAX_ROWS)
    file.check_size("columns", columns, MAX_ROWS)
    file.check_size("entries", entries, MAX_ENTRIES)
    if columns + entries > file.path.stat().st_size:
        raise file.error(
            f"{columns:,} columns with {entries:,} entries cannot fit in this file, so it is cut "
            "off or its sizes are wrong; copy or export it again"
        )
    spelled = re.findall(r"\((?:[^()]|\([^()]*\))*\)", line := next(lines, ""))
    formats = [each for each in map(format_of, spelled) if each]
    if len(formats) != len(spelled) or len(formats) < 2 + bool(_NUMBERS_A_VALUE[kind[0]]):
        raise file.error(
            f"{line[:80]!r} must give the formats of pointers, rows and values, such as "
            "(16I5) (16I5) (5E16.8); correct it, or export the file again"
        )
    loads, has_more = 0, False
    if any(cards.strip("0") for cards in before.split()[4:5]):
        right = re.match(r"([FM])([A-Z ]{0,2})\s*(\d+)", "".join(islice(lines, 1)).upper())
        if not right:
            raise file.error("the header lacks its line on right-hand sides; export the file again")
        loads = int(right[3]) if right[1] == "F" and _NUMBERS_A_VALUE[kind[0]] else 0
        has_more = not loads or bool(right[2].strip(" N"))
        file.check_size("right-hand side values", loads * rows, MAX_DENSE_ENTRIES)
    return Header(kind, (rows, columns), entries, formats, loads, has_more)


def _parse(path: Path) -> tuple[Matrix, Array, list[str]]:
    """The matrix, its right-hand sides, and notes."""
    with TextFile(path) as file:
        header = _read_header(file)
        runs, (rows, columns), formats = Runs(file), header.shape, header.formats
        starts = _indices(
            path, runs, "column pointers", columns + 1, formats[0], header.entries + 1
        )
        if starts[0] or starts[-1] != header.entries or (np.diff(starts) < 0).any():
            raise InputError(
                f"{path}: the column pointers do not rise from 1 to {header.entries + 1:,}; "
                "export the file again"
            )
        places = _indices(path, runs, "row indices", header.entries, formats[1], rows)
        numbers = _NUMBERS_A_VALUE[header.kind[0]]
        values, loads = np.ones(0 if numbers else header.entries), np.empty(0)
        if numbers:
            values = _values(path, runs, header.entries, formats[2], numbers)
            loads = _values(path, runs, header.loads * rows, formats[-1], numbers)
        if not header.has_more:
            runs.require_end()
    notes = file.cut_off_notes()
    matrix = sparse.csc_array((values, places, starts), shape=header.shape).tocsr()
    del values, places
    matrix.sum_duplicates()
    if repeats := header.entries - matrix.nnz:
        notes.append(f"{path} lists positions again ({repeats:,} times); values are added.")
    if not numbers:
        notes.append(f"{path} is a pattern without values, so each entry is taken as 1.")
    if header.has_more:
        notes.append(f"{path}: sparse right-hand sides, guesses and solutions are not read.")
    if symmetry := _SYMMETRIES.get(header.kind[1]):
        matrix = triangles.complete(matrix, symmetry, path, notes)
    return matrix, loads.reshape(header.loads, rows).T, notes


def _indices(path: Path, runs: Runs, what: str, total: int, layout: Format, highest: int) -> Array:
    kind = np.int32 if highest < 2**31 else np.int64
    parts = [np.empty(0, kind)]
    for part in runs.read(what, total, layout):
        if (wrong := part[~((part >= 1) & (part <= highest) & (part == part.round()))]).size:
            raise InputError(
                f"{path}: {wrong[0]:g} is among the {what}, which are whole numbers from 1 to "
                f"{highest:,}; check the header, or export the file again"
            )
        parts.append(part.astype(kind) - 1)
    return np.concatenate(parts)


def _values(path: Path, runs: Runs, total: int, layout: Format, numbers: int) -> Array:
    values = np.concatenate([np.empty(0), *runs.read("values", total * numbers, layout)])
    if not np.isfinite(values).all():
        raise InputError(f"{path} holds NaN or an infinite value; export it with finite entries")
    return values.view(complex) if numbers == 2 else values


def _read(parsed: Parsed[tuple[Matrix, Array, list[str]]], notes: list[str]) -> Matrix:
    matrix, _, own = parsed.take()
    notes += own
    return matrix


def _given(loads: Array, notes: list[str]) -> Array:
    return loads.copy()
