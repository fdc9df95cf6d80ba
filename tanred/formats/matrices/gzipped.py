"""A gzip file of any other format but zip or tar, such as `rail.A.gz`.

Mapping files beside it, and the other matrices of an Abaqus step, are found, packed or not.
"""

import gzip
import re
import zlib
from functools import partial
from pathlib import Path

from tanred.formats.matrices.unpacking import Packed, Scratch
from tanred.formats.parsing.text import HEAD_BYTES
from tanred.formats.variable import Variable

NAME = "gzip"

_SIGNATURE = b"\x1f\x8b\x08"
_TAR_MARK = slice(257, 262)
_ROW_TABLES = (".mapping", ".dof")
_ABAQUS_KIND = re.compile(r"(stif|mass|dmpv|dmps)(?=\d)", re.I)


def recognizes(head: bytes) -> bool:
    return head.startswith(_SIGNATURE)


def head(path: Path) -> bytes | None:
    """The first bytes inside; None if the file is damaged, which reading it will report."""
    try:
        with gzip.open(path) as file:
            inner = file.read(HEAD_BYTES)
    except (OSError, EOFError, zlib.error):
        return None
    return b"" if inner[_TAR_MARK] == b"ustar" else inner


def variables(path: Path) -> list[Variable]:
    return Packed(path, _unpack).variables()


def _unpack(scratch: Scratch) -> list[Variable]:
    from tanred.formats.matrices.readers import plain_variables_in

    path = scratch.archive
    name = _plain_name(path)
    beside = {_plain_name(each): each for each in sorted(path.parent.iterdir(), reverse=True)}
    wanted = {other: each for other, each in beside.items() if _belongs(other, name)}
    for plain_name, each in (wanted | {name: path}).items():
        if each.is_file():
            with each.open("rb") as file:
                opener = gzip.open if recognizes(file.read(len(_SIGNATURE))) else open
            scratch.shown[scratch.folder / plain_name] = str(each)
            scratch.write(each, partial(opener, each, "rb"), scratch.folder / plain_name)
    return plain_variables_in(scratch.folder / name)


def _plain_name(path: Path) -> str:
    return path.stem if path.suffix.lower() == ".gz" and path.stem.strip(".") else path.name


def _belongs(other: str, name: str) -> bool:
    """Whether the reader of the file `name` may look for the file `other` beside it."""
    if Path(name).suffix.lower() == ".con" and Path(other).suffix.lower() in (".sph", ".inp"):
        return Path(other).stem == Path(name).stem
    if Path(other).suffix.lower() in _ROW_TABLES:
        # KMatrix.mapping also tells that CMatrix is damping.
        return Path(other).stem in (name, Path(name).stem, "K" + Path(name).stem[1:])
    return _ABAQUS_KIND.sub("*", other) == _ABAQUS_KIND.sub("*", name)
