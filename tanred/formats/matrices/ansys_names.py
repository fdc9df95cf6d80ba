"""The role and row labels of an ANSYS matrix file, from its name, title and mapping file."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from tanred.arrays import Array
from tanred.formats.matrices.labels import labels_for
from tanred.formats.parsing.text import decode, head_of

_BY_WORD = {"stif": "K", "mass": "M", "damp": "Damp"}
_BY_LETTER = {"k": "K", "m": "M", "c": "Damp"}


def labels_beside(path: Path, rows: int) -> Callable[[], Array] | None:
    for suffix in (".mapping", ".MAPPING"):
        for mapping in (path.with_suffix(suffix), path.with_name(path.name + suffix)):
            if mapping.is_file():
                return partial(labels_for, path, rows, mapping)
    return None


def role(path: Path, shape: tuple[int, int]) -> str | None:
    if shape[0] != shape[1]:
        return None
    head, name = decode(head_of(path)).lower(), path.name.lower()
    if title := re.search(r"(stif|mass|damp)\w*\s+matrix\s+from\s+ansys", head):
        return _BY_WORD[title[1]]
    is_ansys = "ansys" in head
    letter = re.match(r"([kmc])_?matrix\b", name)
    # Without a K beside it, CMatrix is more likely an output matrix.
    if letter and (letter[1] != "c" or is_ansys or any(path.parent.glob(f"[Kk]{path.name[1:7]}*"))):
        return _BY_LETTER[letter[1]]
    words = set(re.findall("|".join(_BY_WORD), name))
    return _BY_WORD[words.pop()] if is_ansys and len(words) == 1 else None
