"""The node sets of an Abaqus or CalculiX input deck."""

import re
from pathlib import Path

from tanred.errors import InputError
from tanred.formats.listing import listing
from tanred.formats.parsing import decks, table

MOST_GENERATED = 10_000_000


def node_set(path: Path, name: str) -> list[int]:
    """The nodes of the set with this name, in any case; with no name, of the deck's only set."""
    sets: dict[str, list[int]] = {}
    unread: dict[str, InputError] = {}  # raised only if that set is asked for
    current, opening = "", ""
    for file, line in decks.lines(path):
        if keyword := decks.keyword(line):
            if keyword == "*INCLUDE":
                continue
            current = decks.parameter(line, "NSET").upper() * (keyword in ("*NSET", "*NODE"))
            opening = line
            if current:
                sets.setdefault(current, [])
                if decks.parameter(line, "INSTANCE") or decks.parameter(line, "ELSET"):
                    unread[current] = file.error("this set is not by node numbers; list them")
        elif current:
            fields = line.strip("\x1a").upper().replace(",", " ").split()
            try:
                sets[current] += _members(fields, opening, sets)
            except (ValueError, KeyError):
                unread[current] = file.error(f"{table.quoted(line)} lists no nodes or known sets")
            if spoilt := [field for field in fields if field in unread]:
                unread[current] = unread[spoilt[0]]
    wanted = name.upper() or (next(iter(sets)) if len(sets) == 1 else "")
    if wanted not in sets:
        raise InputError(
            f"{path} has no node set {name}; its sets are: {listing([*sets]) or 'none'}"
            if name or not sets
            else f"{path} has the node sets {listing([*sets])}; choose one, as in {path}:NAME"
        )
    if wanted in unread:
        raise unread[wanted]
    return sets[wanted]


def _members(fields: list[str], opening: str, sets: dict[str, list[int]]) -> list[int]:
    """The nodes on one data line, below the keyword line `opening`."""
    if decks.keyword(opening) == "*NODE":
        return [int(field) for field in fields[:1]]
    if fields and re.search(r",\s*GENERATE", opening, re.IGNORECASE):
        first, last, step = map(int, [*fields, "1"][:3])
        nodes = range(first, last + 1, step)[: MOST_GENERATED + 1]
        if not 0 < len(nodes) <= MOST_GENERATED:
            raise ValueError
        return list(nodes)
    return [node for each in fields for node in ([int(each)] if each.isdigit() else sets[each])]
