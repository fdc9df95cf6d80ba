"""The fast way from text to numbers, for text that is proven to hold nothing else.

SciPy's compiled Matrix Market parser is quick, but stops at the first odd character of a number and
drops the rest of the line. So each line is checked first. With every digit turned into 0, a block
has only a few different lines, and a regular expression judges each of them once.
"""

import io
import re
from functools import cache, lru_cache
from typing import Any

from tanred.arrays import Array

_TO_SHAPE = bytes.maketrans(b"123456789+EDd\t", b"000000000-eee ")
_TO_ONE_A_LINE = bytes.maketrans(b"Dd \t", b"ee\n\n")
_NUMBER = re.compile(rb"-?(0+(\.0*)?|\.0+)(e-?0{1,4})?")
_BANNER = b"%%%%MatrixMarket matrix array real general\n%d 1\n"


def parse(text: bytes, columns: int) -> Array | None:
    """The rows, or None unless every line is `columns` plain numbers with blanks between."""
    shapes = text.translate(_TO_SHAPE).split(b"\n")
    if not shapes[-1]:
        shapes.pop()
    if set(map(_count, set(shapes))) != {columns}:
        return None
    stream = io.BytesIO(
        b"".join([_BANNER % (len(shapes) * columns), text.translate(_TO_ONE_A_LINE), b"\n"])
    )
    read, threads = _parser()
    try:
        with threads.limit(limits=1):  # else it starts a thread for each core, for each block
            return read(stream).reshape(-1, columns)
    except ValueError:  # a leading plus
        return None


@lru_cache(maxsize=4096)
def _count(shape: bytes) -> int:
    fields = [field for field in shape.split(b" ") if field]
    return len(fields) if all(map(_NUMBER.fullmatch, fields)) else -1


@cache
def _parser() -> tuple[Any, Any]:
    from scipy.io import mminfo, mmread
    from threadpoolctl import ThreadpoolController

    mminfo(io.BytesIO(_BANNER % 1))  # loads the library, so that the controller finds it
    return mmread, ThreadpoolController().select(internal_api="scipy_mmio")
