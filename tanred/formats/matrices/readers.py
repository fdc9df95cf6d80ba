"""Chooses the reader of a file by its content, never by its name."""

from pathlib import Path
from typing import Protocol

from tanred.errors import InputError
from tanred.formats.matrices import (
    abaqus,
    ansys_full,
    calculix,
    dmig,
    gzipped,
    harwell_boeing,
    matlab,
    matrix_market,
    numpy_files,
    op4,
    petsc_binary,
    plain_table,
    zipped,
)
from tanred.formats.parsing.text import head_of
from tanred.formats.variable import Variable


class Reader(Protocol):
    NAME: str

    def recognizes(self, head: bytes) -> bool: ...

    def variables(self, path: Path) -> list[Variable]: ...


# OP4 comes before MATLAB: its first record can pass for a header of level 4.
_PLAIN: tuple[Reader, ...] = (
    op4,
    ansys_full,
    matlab,
    petsc_binary,
    numpy_files,
    matrix_market,
    harwell_boeing,
    dmig,
    calculix,
    abaqus,
)
READERS: tuple[Reader, ...] = (*_PLAIN, gzipped, zipped)

_CURES = {
    b"# Created by Octave": "is in Octave's text format; save it again with `save -v7`",
    b"\x89HDF": "is HDF5, but not a MATLAB file; save it with `save -v7`, or as .npz",
    b"PK\x05\x06": "is an empty zip archive; pack it again",
    b"BZh": "is compressed with bzip2; unpack it first",
    b"\xfd7zXZ": "is compressed with xz; unpack it first",
    b"7z\xbc\xaf": "is a 7-Zip archive; unpack it first",
    b"version https://git-lfs": "is a Git LFS pointer; fetch the file with `git lfs pull`",
}


def reader_of(path: Path) -> Reader | None:
    """The reader that recognizes the file. An archive has one only if it may hold a matrix."""
    reader = _by_signature(path)
    if reader is gzipped:
        inner = gzipped.head(path)
        return reader if inner is None or _is_plain(inner) else None
    if reader is zipped:
        return reader if zipped.may_hold(path, _is_plain) else None
    return reader


def is_table(path: Path) -> bool:
    """Whether the file is a plain table of numbers.

    Logs and results are tables too, so callers take one as a matrix only if it is named as one.
    """
    head = head_of(path)
    head = (gzipped.head(path) or b"") if gzipped.recognizes(head) else head
    return not head.startswith(tuple(_CURES)) and plain_table.recognizes(head)


def _is_plain(head: bytes) -> bool:
    return any(reader.recognizes(head) for reader in _PLAIN)


def _by_signature(path: Path) -> Reader | None:
    head = head_of(path)
    if zipped.recognizes(head) and not zipped.is_npz(path):
        return zipped
    return next((reader for reader in (gzipped, *_PLAIN) if reader.recognizes(head)), None)


def variables_in(path: Path) -> list[Variable]:
    """The variables of a file in any known format, or an error that says what to do."""
    if not path.exists():
        raise InputError(f"{path} does not exist; check the name")
    if not path.is_file():
        raise InputError(f"{path} is a folder or a pipe; name a file")
    if (reader := reader_of(path)) and reader is not abaqus:
        return reader.variables(path)
    if reader or is_table(path):
        return (gzipped if gzipped.recognizes(head_of(path)) else plain_table).variables(path)
    head = head_of(path)
    if gzipped.recognizes(head) or zipped.recognizes(head):
        raise InputError(
            f"{path} is an archive or a spreadsheet with no matrix in a known format directly "
            "inside; unpack it first, or save it in another format"
        )
    if not head.strip():
        raise InputError(f"{path} is empty; copy or export it again")
    for signature, cure in _CURES.items():
        if head.startswith(signature):
            raise InputError(f"{path} {cure}")
    raise InputError(
        f"{path} is in no known format; export it as one of: "
        f"{', '.join(reader.NAME for reader in READERS)}, or {plain_table.NAME} of numbers"
    )


def plain_variables_in(path: Path) -> list[Variable]:
    """As `variables_in`, for a file out of an archive. Nested archives are refused."""
    if _by_signature(path) in (gzipped, zipped):
        raise InputError(f"{path} is an archive inside an archive; unpack it first")
    return variables_in(path)
