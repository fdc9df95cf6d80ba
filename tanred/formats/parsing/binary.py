"""What the readers of binary files share: limits of size, and one message for damaged bytes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tanred.arrays import MAX_DENSE_ENTRIES, size_of
from tanred.errors import InputError
from tanred.formats.parsing.text import MAX_ROWS


def check_shape(place: Path | str, shape: tuple[int, ...], *, dense: bool = False) -> None:
    """Refuse an absurd size before memory is set aside for it."""
    if min(shape, default=0) < 0 or max(shape, default=0) > MAX_ROWS:
        limit = f"{MAX_ROWS:,} rows or columns"
    elif dense and math.prod(shape) > MAX_DENSE_ENTRIES:
        limit = f"{MAX_DENSE_ENTRIES:,} dense entries"
    else:
        return
    raise InputError(
        f"{place} claims the size {size_of(shape)}, outside the limit of {limit}; "
        "it is probably damaged, so copy or export it again"
    )


def checked_sparse(matrix: Any) -> Any:
    """Raise ValueError for an index out of range, which would crash the first conversion."""
    if hasattr(matrix, "indptr"):
        starts = matrix.indptr
        if (starts[1:] < starts[:-1]).any():  # SciPy looks only if the last one is positive
            raise ValueError("the rows or columns are out of order")
        matrix.check_format()
    return matrix


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Turn any error of a library that reads `path` into one `InputError`.

    Libraries raise many types on damaged bytes. Raise EOFError if the file is certainly cut off.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as problem:
        cause = "cut off" if isinstance(problem, EOFError) else "cut off or damaged"
        raise InputError(f"{path} is {cause}; copy or save it again") from problem
