"""Nastran's DMIG matrices, from a punch file or other bulk data.

Zeros are left out, so the square matrices of a file get the rows that any of them mentions.
"""

import re
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import InputError
from tanred.formats.matrices import labels
from tanred.formats.matrices.dmig_cards import Cards, read_cards
from tanred.formats.parsing import triangles
from tanred.formats.parsing.parsed import Parsed
from tanred.formats.parsing.text import head_lines
from tanred.formats.variable import Variable

NAME = "Nastran DMIG"

_SQUARE, _SYMMETRIC, _NUMBERED_COLUMNS = 1, 6, 9
_ROLES = {"K": "K", "M": "M", "B": "Damp"}
_ROLE_NAME = re.compile(r"([KMB])(AA|GG|JJ|XX|HH|DD|2GG|2PP)X?")
# A superelement's punch file lists its points before its matrices.
_PUNCH_CARD = re.compile(r"(BEGIN\s+SUPER|EXTRN|ASET1?|SPOINT|GRID)\b", re.IGNORECASE)
_INPUT_DECK = re.compile(r"(SOL|CEND|BEGIN\s+BULK)\b", re.IGNORECASE)


def recognizes(head: bytes) -> bool:
    lines = [line for line in head_lines(head) if not line.startswith("$")]
    if any(re.match(r"DMIG[*,\s]", line, re.IGNORECASE) for line in lines):
        return True
    if not lines:
        return bool(head_lines(head))
    return bool(_PUNCH_CARD.match(lines[0])) and not any(map(_INPUT_DECK.match, lines))


def variables(path: Path) -> list[Variable]:
    matrices = read_cards(path)
    if not matrices:
        raise InputError(f"{path} holds no DMIG cards; punch the matrices with EXTSEOUT(DMIGPCH)")
    for name, cards in matrices.items():
        if not cards.form:
            raise InputError(f"{path}: {name} has no header card; add it, or export the file again")
    square = [cards for cards in matrices.values() if cards.form in (_SQUARE, _SYMMETRIC)]
    shared = labels.distinct(*(_keys(cards, axis) for cards in square for axis in (0, 1)))
    last = max(matrices.values(), key=lambda cards: cards.last_line)
    found = []
    for name, cards in matrices.items():
        columns: Array | None = shared
        rows, width, role = shared, len(shared), None
        if cards.form in (_SQUARE, _SYMMETRIC):
            role = _ROLES[match[1]] if (match := _ROLE_NAME.fullmatch(name)) else None
            doubts = _cut_off_notes(f"{path}:{name}", cards, shared, cards is last)
        else:
            rows, doubts = labels.distinct(shared, _keys(cards, 0)), []
            columns, width = _columns(cards)
        if cards is last and not cards.parts:
            doubts.append(f"{path} ends with the header of {name}; check that it is not cut off.")
        parsed = Parsed(partial(_cards_of, path, name), cards)
        read = partial(_read, parsed, path, name, rows, columns, width, doubts)
        shape = (len(rows), width)
        found.append(Variable(path, name, shape, read, None, partial(labels.unpacked, rows), role))
    return found


def _keys(cards: Cards, axis: int) -> Array:
    return labels.distinct(*(labels.distinct(part[axis]) for part in cards.parts))


def _columns(cards: Cards) -> tuple[Array | None, int]:
    """The sorted labels of a rectangular matrix's columns, or None if numbered; and their count."""
    keys = _keys(cards, 1)
    nodes, directions = labels.unpacked(keys).T
    fits = not directions.any() and nodes.max(initial=0) <= cards.stated_columns
    if cards.form == _NUMBERED_COLUMNS and fits:
        return None, cards.stated_columns
    return keys, max(len(keys), cards.stated_columns)


def _cut_off_notes(label: str, cards: Cards, shared: Array, is_last: bool) -> list[str]:
    if cards.stated_columns > len(shared):
        return [
            f"{label} states {cards.stated_columns:,} columns, but the file names only "
            f"{len(shared):,}; check that it is not cut off."
        ]
    ends = (((rows == shared[-1]) & (rows == columns)).any() for rows, columns, _ in cards.parts)
    if is_last and cards.parts and not any(ends):
        return [f"{label} ends before its last diagonal entry; check that it is not cut off."]
    return []


def _cards_of(path: Path, name: str) -> Cards:
    return read_cards(path)[name]


def _read(
    parsed: Parsed[Cards],
    path: Path,
    name: str,
    row_keys: Array,
    column_keys: Array | None,
    width: int,
    doubts: list[str],
    notes: list[str],
) -> Matrix:
    cards, shape = parsed.take(), (len(row_keys), width)
    notes += cards.notes + doubts
    if not cards.parts:
        return sparse.csr_array(shape)
    rows, columns, values = map(np.concatenate, zip(*cards.parts, strict=True))
    cards.parts.clear()
    if np.iscomplexobj(values) and not cards.is_complex:
        raise InputError(
            f"{path}: {name} is of a real type but has imaginary parts; make it 3 or 4"
        )
    if cards.is_complex and cards.is_polar:
        values = values.real * np.exp(1j * np.radians(values.imag))
    if column_keys is None:
        columns = labels.unpacked(columns)[:, 0] - 1
    else:
        columns = column_keys.searchsorted(columns)
    places = row_keys.searchsorted(rows).astype(np.int32), columns.astype(np.int32)
    matrix = sparse.csr_array((values, places), shape=shape)
    if repeats := len(values) - matrix.nnz:
        raise InputError(
            f"{path}: {name} lists positions again ({repeats:,} times), which Nastran forbids; "
            "list each once"
        )
    del rows, columns, values, places
    return (
        triangles.complete(matrix, "symmetric", path, notes) if cards.form == _SYMMETRIC else matrix
    )
