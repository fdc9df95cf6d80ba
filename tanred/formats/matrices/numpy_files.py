"""NumPy's .npy and .npz files, and those of `scipy.sparse.save_npz`. Nothing is ever unpickled.

An .npz file holds dense arrays by name, or one sparse matrix. `numpy.savez` pickles a sparse
matrix, so such a file is refused. A vector can be B or C.
"""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.measurements.channel import Channel
from tanred.formats.parsing.binary import check_shape, checked_sparse, reporting_damage
from tanred.formats.variable import Variable

NAME = "NumPy"
ZIP = b"PK\x03\x04"
_SPARSE_PARTS = {"format", "shape", "data"}


def recognizes(head: bytes) -> bool:
    return head.startswith((npy.MAGIC_PREFIX, ZIP))


def channels(path: Path) -> list[Channel]:
    with path.open("rb") as file, reporting_damage(path):
        is_archive = file.read(len(ZIP)) == ZIP
        file.seek(0)
        if not is_archive:
            return [Channel("", _header(file)[0], partial(_read, path, None))]
        with zipfile.ZipFile(file) as archive:
            found = [
                Channel(name[:-4], _header(archive.open(name))[0], partial(_read, path, name))
                for name in archive.namelist()
                if name.endswith(".npy")
            ]
    if not found:
        raise InputError(
            f"{path} is a spreadsheet or an archive without NumPy arrays; "
            "save it as CSV, or unpack it"
        )
    return found


def variables(path: Path) -> list[Variable]:
    arrays = {channel.name: channel for channel in channels(path)}
    for name, array in arrays.items():
        if len(array.shape) > 1:  # the entries of a sparse matrix may outnumber any rows
            check_shape(f"{path}:{name}" if name else path, array.shape, dense=True)
    if arrays.keys() >= _SPARSE_PARTS:
        with reporting_damage(path):
            shape = tuple(map(int, arrays["shape"].read()))
        check_shape(path, shape)
        return [Variable(path, "", shape, partial(_read_sparse, path))]
    return [Variable(path, name, a.shape, partial(_read_dense, a)) for name, a in arrays.items()]


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_first_version = npy.read_magic(file) == (1, 0)
    read: Callable = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    return read(file)


def _check(path: Path, member: str | None, file: IO[bytes], size: int) -> None:
    shape, _, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects{f' in {member[:-4]}' if member else ''}, which "
            "are unsafe to load; save a plain array of numbers, or a sparse matrix with "
            "scipy.sparse.save_npz"
        )
    if file.tell() + math.prod(shape) * dtype.itemsize > size:
        raise ValueError("the header claims more values than there are bytes")
    file.seek(0)


def _read(path: Path, member: str | None) -> Array:
    with reporting_damage(path), path.open("rb") as whole:
        archive = zipfile.ZipFile(whole) if member else None
        file = archive.open(str(member)) if archive else whole
        size = archive.getinfo(str(member)).file_size if archive else path.stat().st_size
        _check(path, member, file, size)
        return npy.read_array(file, allow_pickle=False)


def _read_dense(array: Channel, notes: list[str]) -> Array:
    return array.read()


def _read_sparse(path: Path, notes: list[str]) -> Any:
    with reporting_damage(path):
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                _check(path, member.filename, archive.open(member), member.file_size)
        return checked_sparse(sparse.load_npz(path))
