"""A superelement's interface as users name it: nodes, rows, a file of them, or a node set."""

import os
import re
from collections.abc import Iterable, Iterator
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.listing import listing
from tanred.formats.models.placing import refuse_fixed
from tanred.formats.models.port_words import DIRECTIONS, Place
from tanred.formats.node_sets import node_set
from tanred.formats.parsing.text import TextFile, head_lines, head_of
from tanred.models.model import Model
from tanred.reduction.superelement.part import check_sizes
from tanred.reduction.superelement.result import Interface

_WORD = re.compile(r"(row:)?(\d{1,18})(?:-(\d{1,18}))?(?::(\d{1,4}|[a-z]+))?", re.ASCII)
_FORMS = "write nodes as 12, 20-30 or 12:z, rows as row:5 or row:1-6, a FILE, or DECK.inp:SET"


class InterfaceWords:
    """The user's description of an interface. It is parsed before any model is read."""

    def __init__(self, given: Any) -> None:
        self.files: list[Path] = []
        # Each word comes with whether a file listed it. Such words may name fixed nodes, as the
        # node set of a whole face does.
        self._words = list(self._expanded(given))
        if not self._words:
            raise InputError(f"the interface is empty; {_FORMS}")

    def _expanded(self, given: Any) -> Iterator[tuple[re.Match[str], bool]]:
        """Yield the parsed words, with files and node sets replaced by what they list."""
        if isinstance(given, Integral) and not isinstance(given, bool):
            given = str(given)
        if not isinstance(given, str | os.PathLike):
            if not isinstance(given, Iterable) or isinstance(given, bytes | dict):
                raise InputError(f"{given!r} names no interface; {_FORMS}")
            for each in given:
                yield from self._expanded(each)
            return
        text = os.path.expanduser(given)
        is_plain = isinstance(given, str) and all(map(_WORD.fullmatch, _split(text)))
        file, _, name = (text, "", "") if os.path.isfile(text) else text.rpartition(":")
        if is_plain or not os.path.isfile(file):
            yield from ((_parsed(word, repr(text[:80])), False) for word in _split(text))
            return
        self.files.append(path := Path(file))
        if name or any(line.startswith("*") for line in head_lines(head_of(path))):
            words = list(map(str, node_set(path, name)))
        else:
            words = _listed(path)
        yield from ((_parsed(word, file), True) for word in words)

    def find(self, model: Model) -> tuple[Interface, list[str]]:
        """The rows in ascending order of node and direction, and notes."""
        labels, chosen, absent = model._labels, np.zeros(model.order, bool), []
        order = np.arange(model.order) if labels is None else np.lexsort(labels.T[::-1])
        ascending = None if labels is None else np.asfortranarray(labels[order])
        for word, is_listed in self._words:
            rows = _numbered(word, model.order) if word[1] else order[_labelled(word, ascending)]
            chosen[rows] = True
            if not len(rows):
                absent.append(word[0])
                if not is_listed:
                    raise InputError(
                        f"the interface's {word[0]} has no row: it is fixed, or not in the mesh"
                    )
        if not (rows := order[chosen[order]]).size:
            raise InputError(
                "no node of the interface has a row: all are fixed, or not in the mesh"
            )
        check_sizes(model.order, len(rows))
        places = [Place(None, row + 1) for row in rows.tolist()]
        if labels is not None:
            _, kinds, counts = np.unique(
                labels[rows], axis=0, return_inverse=True, return_counts=True
            )
            places = [
                Place(*labels[row].tolist()) if count == 1 else Place(None, row + 1)
                for row, count in zip(rows.tolist(), counts[kinds.ravel()], strict=True)
            ]
        refuse_fixed(model, [(0, *each) for each in zip(places, rows.tolist(), strict=True)])
        notes = [f"Left out of the interface, being fixed or not in the mesh: {listing(absent)}."]
        names = tuple(map(str, places))
        if labels is None:
            return Interface(rows, names, None, model.order), []
        return Interface(rows, names, labels[rows], int(labels[:, 0].max())), notes * bool(absent)


def _split(text: str) -> list[str]:
    return re.sub(r"\s*([-:])\s*", r"\1", text.lower()).replace(",", " ").replace(";", " ").split()


def _listed(path: Path) -> list[str]:
    with TextFile(path) as file:
        lines = [re.split("[#%!$]", line)[0].replace('"', " ") for line in file.lines()]
    rows = [words for line in lines if (words := _split(line))]
    if rows and len(rows[0]) == 1 and rows[0][0].replace("_", "").isalpha():
        del rows[0]  # a column's title
    if len(rows) > 1 and all(len(row) == 2 and re.fullmatch("[1-6]", row[1]) for row in rows):
        raise InputError(
            f"{path} may list nodes with directions; write NODE:DIRECTION, or one a line"
        )
    return [word for row in rows for word in row]


def _parsed(text: str, origin: str) -> re.Match[str]:
    word = _WORD.fullmatch(text)
    if not word or (word[1] and word[4]):
        raise InputError(f"the interface {origin}: {text[:80]!r} is no node, row or file; {_FORMS}")
    if word[3] and int(word[3]) < int(word[2]):
        raise InputError(f"the interface's range {text} is empty; give the lower number first")
    if word[4] and not word[4].isdigit() and word[4] not in DIRECTIONS:
        raise InputError(
            f"the interface's {text} has no known direction; use x, y, z, rx, ry or rz"
        )
    return word


def _numbered(word: re.Match[str], total: int) -> Array:
    """The rows, counted from 0, of a word such as row:1-6."""
    first, last = int(word[2]), int(word[3] or word[2])
    if first < 1 or last > total:
        raise InputError(f"there is no {word[0]}; the rows are counted from 1 to {total}")
    return np.arange(first - 1, last)


def _labelled(word: re.Match[str], ascending: Array | None) -> Array:
    """The positions of the word's nodes in the sorted labels."""
    if ascending is None:
        raise InputError(
            f"the matrices have no node labels, so node {word[0]} cannot be found; name their "
            "mapping file (--mapping FILE), or name the interface by rows, as in row:1-6"
        )
    nodes, directions = ascending.T
    found = np.arange(*nodes.searchsorted([int(word[2]), int(word[3] or word[2]) + 1]))
    if word[4]:
        return found[directions[found] == (DIRECTIONS.get(word[4]) or int(word[4]))]
    return found
