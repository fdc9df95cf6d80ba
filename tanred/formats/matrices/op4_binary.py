"""Lists and checks the Fortran records of a binary OUTPUT4 file."""

import struct
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from tanred.formats.matrices.op4_header import Header
from tanred.formats.parsing.binary import check_shape, reporting_damage

# The length of the first record tells the byte order and the size of a word.
_WORDS = {
    struct.pack(order + "i", 6 * struct.calcsize(word)): (order, word)
    for order in "<>"
    for word in "iq"
}


def recognizes(head: bytes) -> bool:
    if head[:4] not in _WORDS:
        return False
    end = 4 + max(head[:4])
    return len(head) < end + 4 or head[end : end + 4] == head[:4]


def headers(path: Path) -> list[Header]:
    with reporting_damage(path), path.open("rb") as file:
        return [header for header, _ in _matrices(path, file)]


def copy_matrix(path: Path, place: int, target: Path) -> None:
    with reporting_damage(path), path.open("rb") as file:
        _, start = next(islice(_matrices(path, file), place, None))
        end = file.tell()
        file.seek(start)
        content = file.read(end - start)
    target.write_bytes(content)


def _matrices(path: Path, file: BinaryIO) -> Iterator[tuple[Header, int]]:
    """Each header with the place of its record, once the file has been checked up to its end."""
    order, word = _WORDS[file.read(4)]
    size, width = path.stat().st_size, struct.calcsize(word)
    file.seek(0)

    def record() -> bytes:
        mark = file.read(4)
        length = struct.unpack(order + "I", mark)[0] if len(mark) == 4 else size
        if file.tell() + length + 4 > size:
            raise EOFError
        content = file.read(length)
        _require(file.read(4) == mark)
        return content

    while (start := file.tell()) < size:
        columns, rows, form, kind, name = struct.unpack(f"{order}4{word}{2 * width}s", record())
        header = Header(name.translate(None, b" \0").decode("ascii"), columns, rows, form, kind)
        check_shape(f"{path}:{header.name}", (header.rows, columns))
        _require(1 <= kind <= 4)
        words_a_number = 2 if kind % 2 == 0 and width == 4 else 1
        last, layouts = 0, set()
        while last <= columns:
            content = record()
            column, row, words = struct.unpack_from(f"{order}3{word}", content)
            _require(max(last, 1) <= column <= columns + 1)
            if (last := column) > columns:
                break
            layouts.add(bool(row))
            _require(len(content) == (3 + words) * width and len(layouts) == 1)
            if row:
                _require(header.holds(row, words / words_a_number))
                continue
            at, opening = 3, f"{order}{header.string_words}{word}"
            while at < 3 + words:
                row, length = header.string(struct.unpack_from(opening, content, at * width))
                at += header.string_words + length
                _require(at <= 3 + words and header.holds(row, length / words_a_number))
        yield header, start


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("a record does not fit its matrix")
