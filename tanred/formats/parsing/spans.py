"""Splits the lines of a text file among ranks, by their bytes."""

import io
import re
from pathlib import Path
from typing import Any, BinaryIO

from tanred.formats.parsing.text import encoding_of, head_of
from tanred.parallel.ranks import Ranks

# The last rank gets at least this many bytes, since a cut-off number is detected by comparing it
# with the lines before.
TAIL_BYTES = 2**12
_SEARCH_BYTES = 2**12
_LINE_END = re.compile(rb"\r\n?|\n")


def can_split(path: Path) -> bool:
    """Whether lines can be found by bytes. In UTF-16 and UTF-32 they cannot."""
    return encoding_of(head_of(path)) == "utf-8-sig"


def own_bytes(path: Path, header_lines: int, ranks: Ranks) -> tuple[int, int]:
    """Where this rank's run of whole lines below the header starts and stops."""
    size, first = path.stat().st_size, 0
    with path.open("rb") as file:
        for _ in range(header_lines):
            first = _next_line(file, first)

        def start_of(rank: int) -> int:
            if rank == ranks.size:
                return size
            place = min(first + (size - first) * rank // ranks.size, size - TAIL_BYTES)
            return _next_line(file, place) if place > first else first

        return start_of(ranks.rank), start_of(ranks.rank + 1)


def _next_line(file: BinaryIO, place: int) -> int:
    """The byte after the first line end from `place` on, or the end of the file."""
    file.seek(place)
    while block := file.read(_SEARCH_BYTES):
        if end := _LINE_END.search(block):
            is_split = end.end() == len(block) and end[0] == b"\r" and file.read(1) == b"\n"
            return place + end.end() + is_split
        place += len(block)
    return place


class Span(io.RawIOBase):
    """The bytes `start` to `stop` of a file, as a file."""

    def __init__(self, path: Path, start: int, stop: int) -> None:
        self._file, self._left = io.FileIO(path), stop - start
        self._file.seek(start)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(memoryview(buffer)[: self._left])
        self._left -= count
        return count

    def close(self) -> None:
        self._file.close()
        super().close()
