"""The records of an ANSYS binary file. They are checked first: the decoder trusts every length."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError

_BIT_MASK, _WINDOWS, _ZLIB, _SINGLE, _INTEGER = (1 << bit for bit in range(27, 32))


def records(path: Path, start: int, longest: int) -> Iterator[Array]:
    """The records from word `start` on, none of which may unpack to more than `longest` values."""
    try:
        from ansys.mapdl.reader.common import AnsysBinary
    except ImportError:
        raise InputError(
            f"{path}: reading ANSYS .full needs ansys-mapdl-reader; pip install 'tanred[ansys]'"
        ) from None
    decoder = AnsysBinary()
    decoder.filename = str(path)
    words = np.asarray(np.memmap(path, "<i4", "r", shape=path.stat().st_size // 4))
    while True:
        if not 0 <= start < len(words) or (end := start + 2 + int(words[start])) >= len(words):
            raise EOFError
        if end <= start + 2 or words[end] != words[start]:
            raise ValueError("the two lengths of a record differ")
        flags, content = int(words[start + 1]), words[start + 2 : end]
        if flags & (_ZLIB | _SINGLE):
            raise InputError(
                f"{path} has zlib or single-precision records, which are not read; "
                "export the matrices with HBMAT"
            )
        if flags & (_BIT_MASK | _WINDOWS):
            _check_packed(content, flags, longest)
            yield np.array(decoder.read_record(start))
        else:
            yield content if flags & _INTEGER else content.view("<f8")
        start = end + 1


def _check_packed(content: Array, flags: int, longest: int) -> None:
    """Newer releases leave out zeros, by a mask of bits or by windows of values."""
    size, code, width = int(content[0]), int(content[1]), 1 if flags & _INTEGER else 2
    at, fits = 2, 0 < size <= longest
    if flags & _BIT_MASK:
        at += (code & 0xFFFFFFFF).bit_count() * width
        fits = fits and size <= 32
    else:
        for _ in range(code):
            first, count = int(content[at]), 1
            if first <= 0:  # a run; a negative count repeats one value
                at += 1
                count = int(content[at])
            at += 1 + max(count, 1) * width
            fits = fits and count != 0 and abs(first) + abs(count) <= size
    if not fits or at > len(content):
        raise ValueError("a packed record does not fit its size")
