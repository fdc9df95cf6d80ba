"""Nastran OUTPUT4 files, through pyyeti (the extra `nastran`).

Text and binary files are read, in either byte order and with 32- or 64-bit words; dense, sparse and
BIGMAT; real and complex. KGG, MGG and BGG, and the like for other sets (KAA, MHH), are stiffness,
mass and damping. The format has no node numbers, and the G set includes constrained equations.
A name that comes twice gets `_2` the second time. Text must keep its fixed columns.
"""

import re
import warnings
from collections import Counter
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import sparse

from tanred.errors import InputError
from tanred.formats.matrices import op4_binary, op4_text
from tanred.formats.matrices.op4_header import Header
from tanred.formats.parsing.binary import reporting_damage
from tanred.formats.variable import Variable

NAME = "Nastran OP4"

_ROLES = {"K": "K", "M": "M", "B": "Damp"}
_STRUCTURAL = re.compile(r"([KMB])([AGFLNDHJX])\2X?")
_SQUARE, _RECTANGULAR, _DIAGONAL, _SYMMETRIC = 1, 2, 3, 6


def recognizes(head: bytes) -> bool:
    return op4_binary.recognizes(head) or op4_text.recognizes(head)


def variables(path: Path) -> list[Variable]:
    found, seen = [], Counter[str]()
    for place, header in enumerate(_layout(path).headers(path)):
        name = header.name or f"matrix{place + 1}"
        seen[name] += 1
        structural = _STRUCTURAL.fullmatch(name.upper())
        found.append(
            Variable(
                path,
                name if seen[name] == 1 else f"{name}_{seen[name]}",
                (header.rows, header.rows if _is_diagonal(header) else header.columns),
                partial(_read, path, place, header),
                role=_ROLES[structural[1]] if structural else None,
            )
        )
    return found


def _layout(path: Path) -> Any:
    with path.open("rb") as file:
        return op4_binary if op4_binary.recognizes(file.read(64)) else op4_text


def _is_diagonal(header: Header) -> bool:
    return header.form == _DIAGONAL and header.columns == 1


def _read(path: Path, place: int, header: Header, notes: list[str]) -> Any:
    try:
        with np.printoptions():  # The import would change how the user's arrays print.
            from pyyeti.nastran import op4
    except ImportError:
        raise InputError(
            f"{path}: reading Nastran OP4 needs pyyeti; pip install 'tanred[nastran]'"
        ) from None
    # pyyeti takes only a file name, and trusts every count in the file: it gets a checked copy.
    with TemporaryDirectory(prefix="tanred-") as folder:
        copy = Path(folder, "matrix.op4")
        _layout(path).copy_matrix(path, place, copy)
        with reporting_damage(path), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (stored,) = op4.read(str(copy), sparse=True).values()
    matrix = sparse.csr_array(stored)
    matrix.eliminate_zeros()
    if _is_diagonal(header):
        return sparse.diags_array(matrix.toarray().ravel())
    if header.form == _SYMMETRIC and header.rows == header.columns:
        above, below = sparse.triu(matrix, 1), sparse.tril(matrix, -1)
        if bool(above.nnz) != bool(below.nnz):
            notes.append(f"{path}:{header.name} is symmetric with one triangle, which is mirrored.")
            return matrix + (above + below).T
    elif header.form not in (_SQUARE, _RECTANGULAR):
        notes.append(
            f"{path}:{header.name} has Nastran's form {header.form}; it is read as stored."
        )
    return matrix
