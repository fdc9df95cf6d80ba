"""MATLAB files of level 4 and 5 (`save -v4` to `-v7`); `matlab_hdf5` reads version 7.3."""

import io
import mmap
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
from scipy import sparse

from tanred.formats.matrices import matlab_hdf5
from tanred.formats.matrices.matlab_structs import unwrapped
from tanred.formats.matrices.matlab_tags import checked_variable
from tanred.formats.parsing.binary import check_shape, checked_sparse, reporting_damage
from tanred.formats.variable import Variable

NAME = "MATLAB"

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_ENOUGH_FOR_A_NAME = 2**16


def recognizes(head: bytes) -> bool:
    return matlab_hdf5.recognizes(head) or _is_level_5(head) or _is_level_4(head)


def variables(path: Path) -> list[Variable]:
    with path.open("rb") as file, reporting_damage(path):
        head = file.read(_HEADER_BYTES)
        file.seek(0)
        if matlab_hdf5.recognizes(head):
            return matlab_hdf5.variables(path)
        if _is_level_5(head):
            listed = list(_list_level_5(file, path.stat().st_size))
        else:
            _check_level_4(file, path.stat().st_size)
            listed = [(None, name, shape, kind) for name, shape, kind in scipy.io.whosmat(file)]
    found, structs = [], set()
    for start, name, shape, kind in listed:
        if not name.startswith("__"):
            shape = tuple(map(int, shape))
            check_shape(f"{path}:{name}", shape)
            found.append(Variable(path, name, shape, partial(_read, path, start, name)))
            if kind == "struct" and shape == (1, 1):
                structs.add(name)
    return unwrapped(found, lambda top: _fields(top, top.read([])) if top.name in structs else [])


def _is_level_5(head: bytes) -> bool:
    return head.startswith(b"MATLAB 5.0") or head[124:_HEADER_BYTES] in _BYTE_ORDERS


def _is_level_4(head: bytes) -> bool:
    """Level 4 has no signature; its first five integers must make sense."""
    headers = [struct.unpack_from(order + "5i", head) for order in "<>" if len(head) >= 20]
    return any(
        0 <= kind < 2000 and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < name <= 64
        for kind, rows, columns, imaginary, name in headers
    )


def _check_level_4(file: BinaryIO, size: int) -> None:
    """The sizes must add up to the length of the file."""
    while (start := file.tell()) < size:
        head = file.read(20)
        order = "<" if 0 <= int.from_bytes(head[:4], "little") < 1000 else ">"
        kind, rows, columns, imaginary, name = struct.unpack(order + "5I", head)
        parts = 2 if imaginary and kind % 10 != 2 else 1  # a sparse table has its own column
        width = (8, 4, 4, 2, 2, 1)[kind // 10 % 10]
        if (end := start + 20 + name + rows * columns * parts * width) > size:
            raise EOFError
        file.seek(end)
    file.seek(0)


def _list_level_5(file: BinaryIO, size: int) -> Iterator[tuple[int | None, str, Any, str]]:
    """The offset, name, shape and class of each variable.

    SciPy's own listing would take a cut-off file for a smaller one, perhaps without E.
    """
    header = file.read(_HEADER_BYTES)
    while (start := file.tell()) < size or len(header) < _HEADER_BYTES:
        if start + 8 > size:
            raise EOFError
        _, length = struct.unpack(_BYTE_ORDERS[header[124:]] + "2I", tag := file.read(8))
        if start + 8 + length > size:
            raise EOFError
        alone = io.BytesIO(header + tag + file.read(min(length, _ENOUGH_FOR_A_NAME)))
        try:
            for name, shape, kind in scipy.io.whosmat(alone):
                yield start, name, shape, kind
        except TypeError:
            # An object, such as a string or a table, has no shape, but loads as a stub.
            scipy.io.loadmat(_checked_alone(file, start), spmatrix=False)
        file.seek(start + 8 + length)


def _checked_alone(file: BinaryIO, start: int) -> BinaryIO:
    """A level 5 file in memory with just the variable at `start`, whose tags are checked."""
    whole = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))  # saves a copy
    header = bytes(whole[:_HEADER_BYTES])
    order = _BYTE_ORDERS[header[124:]]
    _, length = struct.unpack_from(order + "2I", whole, start)
    return io.BytesIO(header + checked_variable(whole[start : start + 8 + length], order))


def _fields(top: Variable, value: Any, keys: tuple[str, ...] = ()) -> Iterator[Variable]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _fields(top, value[key].flat[0], (*keys, key))
    elif keys:
        name, shape = ".".join((top.name, *keys)), np.shape(value)
        check_shape(f"{top.path}:{name}", shape)
        yield Variable(top.path, name, shape, partial(_read_field, top, keys))


def _read_field(top: Variable, keys: tuple[str, ...], notes: list[str]) -> Any:
    value = top.read(notes)
    for key in keys:
        value = value[key].flat[0]
    with reporting_damage(top.path):
        return _native(value)


def _read(path: Path, start: int | None, name: str, notes: list[str]) -> Any:
    with path.open("rb") as file, reporting_damage(path):
        source = file if start is None else _checked_alone(file, start)
        return _native(scipy.io.loadmat(source, variable_names=[name], spmatrix=False)[name])


def _native(value: Any) -> Any:
    if sparse.issparse(value):
        # SciPy's sparse routines refuse the other byte order.
        value.data = value.data.astype(value.dtype.newbyteorder("="), copy=False)
    return checked_sparse(value)
