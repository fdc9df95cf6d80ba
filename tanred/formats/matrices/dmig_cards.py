"""The headers and entries of the DMIG matrices in a file, whose cards may come in any order."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.formats.matrices import labels
from tanred.formats.matrices.bulk_data import Groups, dmig_groups
from tanred.formats.parsing.text import MAX_ROWS, TextFile


@dataclass
class Cards:
    """The cards of one matrix. Rows and columns are labels as `labels.packed` gives them."""

    form: int = 0  # until the header is found
    is_complex: bool = False
    is_polar: bool = False
    stated_columns: int = 0
    parts: list[tuple[Array, Array, Array]] = field(default_factory=list)
    last_line: int = 0
    notes: list[str] = field(default_factory=list)


def read_cards(path: Path) -> dict[str, Cards]:
    matrices: dict[str, Cards] = defaultdict(Cards)
    # A card may continue from the previous block. Column 0 marks a header card.
    name, column = b"", 0
    with TextFile(path) as file:
        for groups in dmig_groups(file):
            if not len(groups.opens):
                continue
            firsts, card = groups[groups.opens], groups.opens.cumsum()[~groups.opens]
            names, columns = np.array([name]), np.array([column])
            if len(firsts.opens):
                names = np.concatenate([names, firsts.words(0)])
                columns = np.concatenate([columns, _open_cards(firsts, matrices)])
            rest = groups[~groups.opens]
            for each in dict.fromkeys(names.tolist()):
                if (own := (names == each)[card]).any():
                    chosen = rest if own.all() else rest[own]
                    _add(matrices[each.decode()], chosen, columns[card[own]])
            name, column = names[-1], columns[-1]
    if matrices:
        max(matrices.values(), key=lambda cards: cards.last_line).notes += file.cut_off_notes()
    return dict(matrices)


def _open_cards(firsts: Groups, matrices: dict[str, Cards]) -> Array:
    """Record the header cards in `matrices`, and return the column of every card."""
    if (unnamed := firsts.blank[:, :2].any(axis=1)).any():
        raise firsts.error(int(unnamed.argmax()), "lacks a name or a column, as if cut off")
    numbers = firsts.numbers(slice(1, 4))
    is_header = numbers[:, 0] == 0
    for at in np.flatnonzero(is_header).tolist():
        cards, (_, form, kind) = matrices[firsts[np.array([at])].words(0)[0].decode()], numbers[at]
        if cards.form:
            raise firsts.error(at, "is a second header for this name")
        if form not in (1, 2, 6, 9) or kind not in (1, 2, 3, 4):
            raise firsts.error(at, "needs a form of 1, 2, 6 or 9 and a type from 1 to 4")
        cards.form, cards.is_complex, cards.last_line = int(form), kind > 2, firsts.lines[at]
    numbers[is_header] = 0
    return _packed(firsts, numbers, lowest_node=0)


def _add(cards: Cards, groups: Groups, columns: Array) -> None:
    """Add the entries in these groups, and the later fields of a header, to a matrix."""
    cards.last_line = groups.lines[-1]
    if (in_header := columns == 0).any():
        _, polar, _, stated = groups[in_header].numbers(slice(0, 4))[0]
        if not 0 <= stated <= MAX_ROWS:
            cause = f"states a number of columns outside 0 to {MAX_ROWS:,}"
            raise groups.error(int(in_header.argmax()), cause)
        cards.is_polar, cards.stated_columns = polar > 0, int(stated)
        groups, columns = groups[~in_header], columns[~in_header]
    if not len(columns):
        return
    blank = groups.blank
    if blank[:, 2].any():
        raise groups.error(int(blank[:, 2].argmax()), "lacks its value, as if cut off")
    numbers = groups.numbers(slice(0, 3 if blank[:, 3].all() else 4))
    values = numbers[:, 2] + 1j * numbers[:, 3] if numbers[:, 3:].any() else numbers[:, 2].copy()
    cards.parts.append((_packed(groups, numbers, lowest_node=1), columns, values))


def _packed(groups: Groups, numbers: Array, lowest_node: int) -> Array:
    nodes, directions = numbers[:, 0], numbers[:, 1]
    valid = (lowest_node <= nodes) & (nodes <= labels.MAX_NODE) & (nodes == nodes.round())
    valid &= (directions >= 0) & (directions <= 6) & (directions == directions.round())
    if not valid.all():
        raise groups.error(int(valid.argmin()), "names no grid point with a component from 0 to 6")
    return labels.packed(nodes, directions.astype(int))
