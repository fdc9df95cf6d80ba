"""Array types, and the checks that every matrix passes on its way in."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tanred.errors import MatrixError

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array or a scipy.sparse.csr_array
Shape: TypeAlias = tuple[int, ...]

# B and C are stored densely; this many entries take 16 GB.
MAX_DENSE_ENTRIES = 2 * 10**9


def as_matrix(value: Any, role: str, offset: Sequence[int] = (0, 0)) -> Matrix:
    """A finite double-precision copy: CSR if sparse, and real unless an entry is complex.

    `role` is the matrix's name, and `offset` its position in a larger matrix, for messages.
    """
    try:
        matrix = value if sparse.issparse(value) else np.asarray(value)
    except ValueError:
        raise MatrixError(f"{role} has rows of different lengths", role) from None
    if matrix.dtype.kind not in "biufc":
        raise MatrixError(f"{role} must be a matrix of numbers, not {type(value).__name__}", role)
    if matrix.ndim > 2:
        raise MatrixError(f"{role} has {matrix.ndim} dimensions; it must be a matrix", role)
    converted = getattr(matrix, "format", "") == "csc"  # The conversion to CSR makes the copy.
    matrix = matrix.astype(complex if matrix.dtype.kind == "c" else float, copy=not converted)
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)
        matrix.sum_duplicates()
    entries: Any = matrix.data if sparse.issparse(matrix) else matrix
    if not np.isfinite(entries).all():
        listed = sparse.coo_array(matrix if matrix.ndim == 2 else np.atleast_2d(dense(matrix)))
        first = np.flatnonzero(~np.isfinite(listed.data))[0]
        raise MatrixError(
            f"{role} holds {'NaN' if np.isnan(listed.data[first]) else 'an infinite value'} in row "
            f"{offset[0] + listed.row[first] + 1}, column {offset[1] + listed.col[first] + 1}; "
            "export it again with finite entries",
            role,
        )
    if entries.dtype.kind == "c" and not entries.imag.any():
        return matrix.real.copy()
    return matrix


def as_square(value: Any, role: str, shape: tuple[int, int], like: str) -> Matrix:
    """As `as_matrix`, for a matrix that must have the `shape` of the one named `like`."""
    matrix = as_matrix(value, role)
    if matrix.ndim < 2:
        matrix = np.atleast_2d(dense(matrix))
    check_square(matrix.shape, role, shape, like)
    return matrix


def check_square(shape: Shape, role: str, wanted: Shape | None, like: str = "") -> None:
    """Require a square matrix or, if `wanted` is given, that shape of the matrix named `like`."""
    if wanted is None and shape[0] != shape[1]:
        raise MatrixError(f"{role} is {size_of(shape)}; it must be square", role)
    if wanted is not None and shape != wanted:
        raise MatrixError(
            f"{role} is {size_of(shape)}, but {like} is {size_of(wanted)}; "
            "they must have the same size",
            role,
        )


def as_ports(value: Any, role: str, states: int, axis: int) -> Array:
    """A dense input (`axis` 0) or output (`axis` 1) matrix; a vector is a single port."""
    matrix = as_matrix(value, role)
    if matrix.ndim < 2:
        matrix = dense(matrix).reshape((-1, 1) if axis == 0 else (1, -1))
    if np.prod(matrix.shape, dtype=float) > MAX_DENSE_ENTRIES:
        raise MatrixError(
            f"{role} is {size_of(matrix.shape)}, above the limit of {MAX_DENSE_ENTRIES:,} entries; "
            "keep only the ports that you need",
            role,
        )
    check_ports(matrix.shape, role, states, axis)
    return dense(matrix)


def check_ports(shape: Shape, role: str, states: int, axis: int) -> None:
    if shape[axis] != states:
        cure = "transpose it" if shape[1 - axis] == states else "check its export"
        raise MatrixError(
            f"{role} is {size_of(shape)}, but needs {states} {('rows', 'columns')[axis]}, "
            f"one for each state; {cure}",
            role,
        )
    if not shape[1 - axis]:
        raise MatrixError(f"{role} is empty; a model needs an input and an output", role)


def as_feedthrough(value: Any, outputs: int, inputs: int) -> Array:
    """The dense matrix D. A missing or empty one, or the scalar 0, means zero, as in MATLAB."""
    matrix = as_matrix(0 if value is None else value, "D")
    if 0 in matrix.shape or (set(matrix.shape) <= {1} and not dense(matrix).any()):
        return np.zeros((outputs, inputs))
    if matrix.ndim < 2 and 1 in (outputs, inputs) and np.prod(matrix.shape) == outputs * inputs:
        matrix = matrix.reshape(outputs, inputs)
    if matrix.shape != (outputs, inputs):
        raise MatrixError(
            f"D is {size_of(matrix.shape)}, but the feedthrough must be {outputs} x {inputs} "
            "(outputs x inputs); correct it or leave it out",
            "D",
        )
    return dense(matrix)


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def size_of(shape: Shape) -> str:
    return " x ".join(map(str, shape)) or "a scalar"


def equilibrate_maxima(sizes: Array, sweeps: int) -> tuple[Array, Array]:
    """Row and column factors that bring the largest entry of each row and column near 1 (Ruiz)."""
    rows, columns = map(np.ones, sizes.shape)
    for _ in range(sweeps):
        scaled = rows[:, None] * sizes * columns
        for factors, axis in ((rows, 1), (columns, 0)):
            largest = scaled.max(axis=axis, initial=0)
            factors /= np.sqrt(np.where(largest > 0, largest, 1))
    return rows, columns


def largest_gain(matrices: Array) -> Array:
    """The largest singular value of each matrix in a stack."""
    if 0 in matrices.shape:
        return np.zeros(matrices.shape[:-2])
    scale = np.abs(matrices).max(axis=(-2, -1), keepdims=True)
    finite = np.isfinite(scale)
    unit = np.where(finite, matrices, 0) / np.where(finite & (scale > 1e-300), scale, 1)
    if unit.shape[-2] > unit.shape[-1]:
        unit = unit.swapaxes(-2, -1)
    # The Gram matrix loses only the small singular values, and is much faster than the SVD.
    top = np.linalg.eigvalsh(unit @ unit.conj().swapaxes(-2, -1))[..., -1]
    return np.where(finite[..., 0, 0], np.sqrt(top) * np.nan_to_num(scale[..., 0, 0]), np.inf)
