"""A whole matrix from the entries of a file that may list only half of them."""

from pathlib import Path

import numpy as np
from scipy import sparse

from tanred.arrays import Matrix
from tanred.errors import InputError
from tanred.models.shares import in_full_shape, own_part, route
from tanred.parallel.ranks import Ranks, Rows

SYMMETRIES = ("symmetric", "skew-symmetric", "hermitian")
_ROUNDING = 1e-12
_BOTH = "{} is marked {} but lists both triangles; each is taken once."


def complete(listed: Matrix, symmetry: str, path: Path, notes: list[str]) -> Matrix:
    """Mirror the entries, unless the file lists the mirror images too."""
    diagonal = sparse.diags_array(listed.diagonal(), format="csr")
    if symmetry != "symmetric":
        _require_equal(diagonal, _mirror(diagonal, symmetry), symmetry, path)
    if (whole := mirrored(listed, symmetry)) is not None:
        return whole
    lower = sparse.tril(listed, -1, format="csr")
    upper = sparse.triu(listed, 1, format="csr")
    _require_equal(lower, _mirror(upper, symmetry), symmetry, path)
    notes.append(_BOTH.format(path, symmetry))
    return diagonal + lower + _mirror(lower, symmetry)


def complete_share(
    listed: Matrix, symmetry: str, path: Path, notes: list[str], rows: Rows
) -> Matrix:
    """As `complete`, for this rank's rows. The mirror images come from the other ranks."""
    ranks, start = rows.ranks, rows.start
    lower, upper = sparse.tril(listed, start - 1, "csr"), sparse.triu(listed, start + 1, "csr")
    off_diagonal = lower + upper
    del upper
    diagonal = listed - off_diagonal
    if symmetry != "symmetric":
        image = diagonal.conj() if symmetry == "hermitian" else -diagonal
        ranks.together(lambda: _require_equal(diagonal, image, symmetry, path, start))
    images = _mirror(in_full_shape(off_diagonal, rows, 0), symmetry)
    del off_diagonal
    images = own_part(route(images, rows, 0), rows, 0)
    whole = listed + images
    if not ranks.max(int(whole.nnz != np.count_nonzero(listed.data) + images.nnz)):
        return whole
    from_upper = sparse.tril(images, start - 1, "csr")
    ranks.together(lambda: _require_equal(lower, from_upper, symmetry, path, start))
    notes.append(_BOTH.format(path, symmetry))
    return diagonal + lower + sparse.triu(images, start + 1, "csr")


def mirrored(listed: Matrix, symmetry: str = "symmetric") -> Matrix | None:
    """The entries with their mirror images, or None if one is listed with its image already."""
    off_diagonal = listed - sparse.diags_array(listed.diagonal(), format="csr")
    images = _mirror(off_diagonal, symmetry).tocsr()
    del off_diagonal
    whole = listed + images
    return whole if whole.nnz == np.count_nonzero(listed.data) + images.nnz else None


def lone_triangle(matrix: Matrix, ranks: Ranks | None = None) -> str | None:
    """Which triangle, "lower" or "upper", has all entries off the diagonal; else None.

    With `ranks`, each rank holds some of the entries.
    """
    if matrix.shape[0] != matrix.shape[1]:
        return None
    if sparse.issparse(matrix):
        entries = matrix.tocoo(copy=False)
        filled = entries.data != 0
        lower = ((entries.row > entries.col) & filled).any()
        upper = ((entries.row < entries.col) & filled).any()
    else:
        lower = any(row[:at].any() for at, row in enumerate(matrix))
        upper = any(row[at + 1 :].any() for at, row in enumerate(matrix))
    if ranks:
        lower, upper = ranks.max(np.array([lower, upper], int))
    return None if lower == upper else "lower" if lower else "upper"


def _mirror(matrix: Matrix, symmetry: str) -> Matrix:
    if symmetry == "hermitian":
        return matrix.T.conj()
    return -matrix.T if symmetry == "skew-symmetric" else matrix.T


def _require_equal(
    first: Matrix, second: Matrix, symmetry: str, path: Path, start: int = 0
) -> None:
    excess = sparse.coo_array(abs(first - second) - _ROUNDING * abs(first))
    for index in np.flatnonzero(excess.data > 0)[:1]:
        raise InputError(
            f"{path} is marked {symmetry}, but the entry in row {start + excess.row[index] + 1}, "
            f"column {excess.col[index] + 1} does not match its mirror image; list one triangle "
            "only, or mark the file general"
        )
