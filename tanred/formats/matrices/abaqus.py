"""Abaqus's `*MATRIX OUTPUT`, in coordinate or node/DOF form.

Abaqus leaves out zeros, so a mass or damping file may not mention every row. The files of one step,
`job_STIF1.mtx`, `job_MASS1.mtx` and so on, therefore get the rows that any of them mentions.
"""

import re
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

from tanred.arrays import Array, Matrix
from tanred.errors import InputError
from tanred.formats.matrices import calculix, labels
from tanred.formats.parsing import entry_list, table, triangles
from tanred.formats.parsing.parsed import Parsed
from tanred.formats.parsing.text import head_of
from tanred.formats.variable import Variable

NAME = "Abaqus"

_ROLES = {"STIF": "K", "MASS": "M", "DMPV": "Damp", "DMPS": None}  # the last is structural damping
_FILE_NAME = re.compile(rf"(?P<job>.*)(?P<kind>{'|'.join(_ROLES)})(?P<step>\d+(\.\w+)?)", re.I)


class _Scan:
    """The extent of a file, and its entries until they are read."""

    def __init__(self, path: Path) -> None:
        entries = entry_list.read_entries(path)
        self.keys, self.last = entries.keys, entries.last
        self.entries = Parsed(partial(entry_list.read_entries, path), entries)


# The files of a step need each other's sizes. This cache parses each file once, and keeps it while
# a variable refers to it.
_SCANS: WeakValueDictionary[tuple[Path, int, int, bytes], _Scan] = WeakValueDictionary()


def recognizes(head: bytes) -> bool:
    return entry_list.fields_in(head) is not None


def has_export_name(path: Path) -> bool:
    """Whether the file is named like an Abaqus or CalculiX export."""
    return bool(_FILE_NAME.fullmatch(path.name)) or calculix.has_export_name(path)


def variables(path: Path) -> list[Variable]:
    fields = entry_list.fields_in(head_of(path))
    if fields == 3 and calculix.has_export_name(path):  # CalculiX, saved with other digits
        return calculix.variables(path)
    name = _FILE_NAME.fullmatch(path.name)
    others = [each for each in _same_step(path) if entry_list.fields_in(head_of(each)) == fields]
    scans = [_scan(each) for each in (path, *others)]
    role, last = _ROLES[name["kind"].upper()] if name else None, max(scan.last for scan in scans)
    if role == "K" and scans[0].last < last:
        raise InputError(
            f"{path} ends before the last row of {' or '.join(each.name for each in others)}, "
            f"{table.CUT_OFF}, or add a zero diagonal entry if that row has no stiffness"
        )
    keys, size, read_labels = None, last + 1, None
    if known := [scan.keys for scan in scans if scan.keys is not None]:
        keys = labels.distinct(*known)
        size, read_labels = len(keys), partial(labels.unpacked, keys)
    read = partial(_read, scans, size, keys)
    return [Variable(path, "", (size, size), read, None, read_labels, role)]


def _same_step(path: Path) -> list[Path]:
    if not (name := _FILE_NAME.fullmatch(path.name)):
        return []
    kinds = [kind if name["kind"].isupper() else kind.lower() for kind in _ROLES]
    paths = [path.with_name(f"{name['job']}{kind}{name['step']}") for kind in kinds]
    return [each for each in paths if each.is_file() and not each.samefile(path)]


def _scan(path: Path) -> _Scan:
    status = path.stat()
    key = (path.absolute(), status.st_mtime_ns, status.st_size, head_of(path))
    scan = _SCANS[key] = _SCANS.get(key) or _Scan(path)
    return scan


def _read(scans: list[_Scan], size: int, keys: Array | None, notes: list[str]) -> Matrix:
    entries = scans[0].entries.take()
    path = entries.path
    notes += entries.notes
    if scans[0].last < max(scan.last for scan in scans):
        notes.append(
            f"{path} ends before the last row of its step, so the rest is taken as zero; check "
            "that it is not cut off."
        )
    listed = entry_list.listed_matrix(entries, size, keys)
    del entries
    # Labels are sorted here, so a triangle by node may lie on both sides of the diagonal.
    is_half = keys is not None or triangles.lone_triangle(listed)
    if not is_half or (whole := triangles.mirrored(listed)) is None:
        return listed
    if whole.nnz > listed.count_nonzero():
        notes.append(f"{path} lists one triangle, and is taken as symmetric.")
    return whole
