"""MATLAB 7.3 files (`save -v7.3`), which are HDF5.

Dense and sparse arrays are read: real, complex, integer, logical or empty. Nothing outside the file
is opened: links, virtual datasets and external storage are refused.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.matrices.matlab_structs import unwrapped
from tanred.formats.parsing.binary import check_shape, checked_sparse, reporting_damage
from tanred.formats.variable import Variable

_NUMERIC = {"double", "single", "logical"} | {
    f"{u}int{8 << k}" for u in ("", "u") for k in range(4)
}
_MAX_DIMENSIONS = 32
_BEST_COMPRESSION = 1100  # deflate cannot pass 1032 to 1


def recognizes(head: bytes) -> bool:
    return head.startswith(b"MATLAB 7.3") or head[124:128] in (b"\x00\x02IM", b"\x02\x00MI")


def variables(path: Path) -> list[Variable]:
    with _opened(path) as file:
        found = [_variable(path, file, name) for name in file if not name.startswith("#")]
        return unwrapped(found, partial(_fields, file, set()))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    # Locks fail on many cluster file systems, and reading needs none.
    with reporting_damage(path), h5py.File(path, "r", locking=False) as file:
        yield file


def _node(path: Path, file: Any, name: str) -> Any:
    import h5py

    node = file
    for key in name.split("."):
        is_own = isinstance(node.get(key, getlink=True), h5py.HardLink | None)
        node = node[key] if is_own else None
        if not is_own or (isinstance(node, h5py.Dataset) and (node.is_virtual or node.external)):
            raise InputError(
                f"{path}:{name} is a link to data kept elsewhere, which is not followed; "
                "save the values themselves"
            )
    return node


def _class_of(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _variable(path: Path, file: Any, name: str) -> Variable:
    node = _node(path, file, name)
    shape: tuple[int, ...] = (1, 1)
    if "MATLAB_sparse" in node.attrs:
        shape = (int(node.attrs["MATLAB_sparse"]), _node(path, file, f"{name}.jc").size - 1)
    elif node.attrs.get("MATLAB_empty"):  # the dataset holds the size in place of values
        shape = tuple(map(int, np.ravel(node[:_MAX_DIMENSIONS])))
    elif hasattr(node, "shape"):
        shape = node.shape[::-1]  # MATLAB stores by column, HDF5 by row
    check_shape(f"{path}:{name}", shape)
    return Variable(path, name, shape, partial(_read, path, name, shape))


def _fields(file: Any, seen: set[Any], struct: Variable) -> Iterator[Variable]:
    node = _node(struct.path, file, struct.name)
    if _class_of(node) != "struct" or hasattr(node, "shape") or node.id in seen:
        return
    seen.add(node.id)  # a group can contain itself
    fields = [_variable(struct.path, file, f"{struct.name}.{key}") for key in node]
    # The fields of a struct array are references without a class.
    if all(_class_of(node[key]) for key in node):
        for field in fields:
            yield from list(_fields(file, seen, field)) or [field]


def _read(path: Path, name: str, shape: tuple[int, ...], notes: list[str]) -> Any:
    with _opened(path) as file:
        node = _node(path, file, name)
        if (kind := _class_of(node)) not in _NUMERIC:
            return np.array(kind, dtype=object)  # Callers refuse it if they need numbers.
        if "MATLAB_sparse" not in node.attrs:
            check_shape(f"{path}:{name}", shape, dense=True)
            return np.zeros(shape) if 0 in shape else _values(node).T
        starts = _values(_node(path, file, f"{name}.jc")).astype(np.int64)
        if not starts.any():
            return sparse.csc_array(shape)
        rows, values = (_values(_node(path, file, f"{name}.{key}")) for key in ("ir", "data"))
        return checked_sparse(sparse.csc_array((values, rows.astype(np.int64), starts), shape))


def _values(dataset: Any) -> Array:
    if dataset.nbytes > _BEST_COMPRESSION * dataset.id.get_storage_size():
        raise EOFError  # HDF5 would make up zeros for values that were never written
    values = dataset[()]
    if values.dtype.names:
        return values["real"] + 1j * values["imag"]
    return values.astype(values.dtype.newbyteorder("="), copy=False)
