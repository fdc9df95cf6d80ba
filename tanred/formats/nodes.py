"""Node numbers and coordinates, from an Abaqus or CalculiX input deck or from a plain table."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.blame import blaming
from tanred.formats.matrices.labels import MAX_NODE
from tanred.formats.matrices.plain_table import read_table
from tanred.formats.parsing import decks, table
from tanred.formats.parsing.text import TextFile, head_lines, head_of
from tanred.models.nodes import Nodes
from tanred.parallel.ranks import Rows

_COMMENTS = ("#", "%", "!")
_NUMBER_TITLE = re.compile(
    r"\W*(n(ode)?[ _]?(id|no|nr|number|label)?|id|no|nr|number|label)\W+x\b", re.I
)


def read_nodes(path: Path) -> Nodes:
    decks.require_file(path)
    if any(line.startswith("*") for line in head_lines(head_of(path))):
        values = np.fromiter(_deck_nodes(path), np.dtype((float, 4)))
    else:
        values = _numbered(path, _any_table(path))
    if not len(values):
        raise InputError(f"{path} lists no nodes; give a deck with a *NODE block, or a table")
    if not np.isfinite(values).all():
        raise InputError(f"{path} holds NaN or an infinite value; export the nodes again")
    if values.shape[1] < 4:
        return Nodes.counted(values)
    numbers = values[:, 0]
    if (odd := numbers[(numbers != numbers.round()) | (np.abs(numbers) > MAX_NODE)]).size:
        raise InputError(f"{path}: {odd[0]:g} is no node number; write number, x, y and z")
    ordered = np.sort(numbers)
    if (twice := ordered[1:][np.diff(ordered) == 0]).size:
        raise InputError(
            f"{path} lists node {twice[0]:.0f} twice; give each node once, and write a deck "
            "without parts and instances"
        )
    return Nodes(numbers.astype(np.int64), values[:, 1:])


def located_rows(path: Path, labels: Callable[[], Array | None], rows: Rows) -> Array:
    """The coordinates of this rank's rows, in the form that `Nodes` gives. Rank 0 reads them."""
    ranks, starts = rows.ranks, rows.starts()

    def parcels() -> list[Array]:
        if ranks.rank:
            return [np.zeros((0, 5))] * ranks.size
        nodes, known = read_nodes(path), labels()
        with blaming(path):
            whole = Rows(ranks, rows.total, 0, rows.total)
            located = nodes.in_order(whole) if known is None else nodes.labelled(known)
        return np.split(located, starts[1:-1])

    return ranks.exchange(ranks.together(parcels))[0]


def _deck_nodes(path: Path) -> Iterator[list[float]]:
    inside = False
    for file, line in decks.lines(path):
        if keyword := decks.keyword(line):
            inside = inside if keyword == "*INCLUDE" else keyword == "*NODE"
            if inside and decks.parameter(line, "SYSTEM").upper() not in ("", "R"):
                raise file.error("these nodes are not Cartesian; give x, y and z")
        elif inside and (line := line.strip("\x1a")):
            # A coordinate that is left out is 0, and a normal may follow the three.
            fields = [*line.lower().replace("d", "e").split(","), "", "", ""][:4]
            try:
                yield [float(fields[0]), *(float(each.strip() or 0) for each in fields[1:])]
            except ValueError:
                raise file.error(
                    f"{table.quoted(line)} is no node; write number, x, y, z"
                ) from None


def _numbered(path: Path, values: Array) -> Array:
    """Add z = 0 to three columns whose titles say that they are node number, x and y."""
    if values.shape[1] == 3 and any(map(_NUMBER_TITLE.match, head_lines(head_of(path)))):
        return np.column_stack([values, np.zeros(len(values))])
    return values


def _any_table(path: Path) -> Array:
    """Try the fast parser, then the slower one for spreadsheets with quotes or decimal commas."""
    try:
        return _table(path)
    except InputError:
        if not re.search(r"[^\W\d_]{2}|[xX]", "".join(head_lines(head_of(path))[:1])):
            raise
        with suppress(InputError):
            values = read_table(path, [], is_numbered=True)
            if values.shape[1] in (2, 3, 4) and np.isrealobj(values):
                return values
        raise


def _table(path: Path) -> Array:
    """Lines of x y, of x y z or of number x y z, perhaps below a line of titles."""
    with TextFile(path) as file:
        lines = (line for line in file.lines() if not line.startswith(_COMMENTS))
        line = next(lines, "")
        line = next(lines, "") if re.match(r"[\"']?[A-Za-z]", line) else line
        if not line:
            return np.zeros((0, 4))
        separator = next((mark for mark in ";\t," if mark in line), " ")

        def blanked(text: str) -> str:
            return text.replace(separator, " ")

        width = len(blanked(line).split())
        first = table.parse(blanked(line), width) if width in (2, 3, 4) else None
        if first is None:
            raise file.error(
                f"{table.quoted(line)} is no node; write [number] x y z, with decimal points"
            )
        return np.vstack(
            [first, *(each.values for each in table.chunks(file, width, "#", blanked))]
        )
