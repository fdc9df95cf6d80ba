"""A model as a folder of Matrix Market files, which appears whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from tanred.arrays import Matrix
from tanred.atomic import named_on_failure
from tanred.errors import InputError
from tanred.formats.roles import FIRST_ORDER
from tanred.formats.writers.safe_text import comment, port_names
from tanred.systems.first_order import System

_FILES = {f"{role}.mtx" for role in (*FIRST_ORDER, "dt")}
_SIGNATURE = "% Written by tanred"


def check_folder(folder: Path) -> None:
    if not folder.parent.is_dir():
        raise InputError(f"there is no folder {folder.parent}; create it")
    if folder.exists() and not (folder.is_dir() and all(map(_is_ours, folder.iterdir()))):
        raise InputError("this exists, and is not a folder from an earlier export; choose another")


def save_matrices(folder: Path, model: System) -> None:
    model._require_whole()
    check_folder(folder)
    inputs, outputs = port_names(model)
    remarks = {
        "A": [f"Discrete in time, dt = {model.dt!r}"] if model.dt else [],
        "B": [f"Input {k}: {comment(name)}" for k, name in enumerate(inputs, 1)],
        "C": [f"Output {k}: {comment(name)}" for k, name in enumerate(outputs, 1)],
    }
    matrices = {role: getattr(model, role) for role in FIRST_ORDER}
    matrices |= {"dt": np.array([[model.dt]])} if model.dt else {}
    folder = folder.resolve()
    with (
        named_on_failure(folder),
        tempfile.TemporaryDirectory(prefix=".tanred-", dir=folder.parent) as scratch,
    ):
        draft, old = Path(scratch, "new"), Path(scratch, "old")
        draft.mkdir()
        for role, matrix in matrices.items():
            with (draft / f"{role}.mtx").open("w", encoding="ascii") as file:
                file.writelines(f"{line}\n" for line in _lines(matrix, remarks.get(role, [])))
                file.flush()
                os.fsync(file.fileno())
        try:
            if folder.exists():
                folder.rename(old)
            draft.rename(folder)
        finally:
            if old.exists() and not folder.exists():
                old.rename(folder)


def _is_ours(path: Path) -> bool:
    if path.name not in _FILES or not path.is_file():
        return False
    with path.open("rb") as file:
        return _SIGNATURE.encode() in file.read(200)


def _lines(matrix: Matrix, remarks: list[str]) -> Iterator[str]:
    listed, is_complex = sparse.issparse(matrix), matrix.dtype.kind == "c"
    layout, field = "coordinate" if listed else "array", "complex" if is_complex else "real"
    yield f"%%MatrixMarket matrix {layout} {field} general"
    yield _SIGNATURE
    yield from (f"% {remark}" for remark in remarks)

    def number(value: complex) -> str:
        return f"{value.real!r} {value.imag!r}" if is_complex else repr(value)

    if listed:
        entries = matrix.tocoo()
        yield "{} {} {}".format(*matrix.shape, entries.nnz)
        for row, column, value in zip(entries.row, entries.col, entries.data, strict=True):
            yield f"{row + 1} {column + 1} {number(value.item())}"
    else:
        yield "{} {}".format(*matrix.shape)
        yield from (number(value) for column in matrix.T for value in column.tolist())
