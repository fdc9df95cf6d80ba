"""Bytes to lines of text, for every text format."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from tanred.errors import InputError

BLOCK_CHARACTERS = 2**18
MAX_LINE_CHARACTERS = 2**20
MAX_ROWS = 200_000_000
MAX_ENTRIES = 10**11
HEAD_BYTES = 4096

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DOS_END_OF_FILE = "\x1a"


def encoding_of(head: bytes) -> str:
    """The encoding that the first bytes show.

    Any 8-bit code page is read as UTF-8: only comments can differ, and a spoilt number is refused.
    """
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head[:4].count(0) == 2:
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"


def decode(head: bytes) -> str:
    """The text at the start of a file."""
    return head.decode(encoding_of(head), errors="replace")


def decode_whole(content: bytes) -> str:
    """Decode a whole file. If it is not Unicode, assume Windows-1252, so that µ and ° survive."""
    try:
        return content.decode(encoding_of(content))
    except UnicodeDecodeError:
        is_wide = encoding_of(content) != "utf-8-sig" or content.startswith(codecs.BOM_UTF8)
        return decode(content) if is_wide else content.decode("cp1252", errors="replace")


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def head_lines(head: bytes) -> list[str]:
    """The lines at the start of a file that are not blank, stripped. The last may be partial."""
    return [text for line in decode(head).splitlines() if (text := line.strip().strip("\x1a"))]


class TextFile:
    """A text file, read once from start to end, with every kind of line end as a line feed."""

    def __init__(self, path: Path, span: io.RawIOBase | None = None) -> None:
        """With a `span` of whole lines of a UTF-8 file, only those are read."""
        with path.open("rb") as file:
            encoding = encoding_of(file.read(4))
        self.path = path
        self.line_number = 0  # of the last line handed out
        self.ends_in_mid_line = False
        stream = io.BufferedReader(span) if span else path.open("rb")
        self._file = io.TextIOWrapper(stream, "utf-8" if span else encoding, errors="replace")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def lines(self) -> Iterator[str]:
        """The next lines that are not blank, stripped. For headers; `blocks` is much faster."""
        while line := self._rest_of_line(self.line_number + 1):
            self.line_number += 1
            if line := line.strip():
                yield line

    def blocks(self) -> Iterator[tuple[int, str]]:
        """The rest in bounded runs of whole lines, each with the number of its first line."""
        while block := self._file.read(BLOCK_CHARACTERS):
            first = self.line_number + 1
            self.line_number += block.count("\n") + 1
            block = (block + self._rest_of_line(self.line_number)).rstrip(_DOS_END_OF_FILE)
            self.ends_in_mid_line = bool(block[-1:].strip())
            yield first, block

    def count_line_ends(self) -> int:
        blocks = iter(lambda: self._file.read(BLOCK_CHARACTERS), "")
        return sum(block.count("\n") for block in blocks)

    def error(self, message: str, line_number: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line_number or self.line_number}: {message}")

    def check_size(self, what: str, size: int, limit: int) -> None:
        if size > limit:
            raise self.error(f"{size:,} {what} are above the limit of {limit:,}; check the sizes")

    def cut_off_notes(self) -> list[str]:
        """A note if the file ends without a line end. Call this after reading it."""
        note = f"{self.path} has no line end after its last number; check that it is not cut off."
        return [note] if self.ends_in_mid_line else []

    def _rest_of_line(self, line_number: int) -> str:
        line = self._file.readline(MAX_LINE_CHARACTERS)
        if len(line) == MAX_LINE_CHARACTERS:
            raise self.error(
                f"the line is above the limit of {MAX_LINE_CHARACTERS:,} characters; "
                "export the file again with one entry on a line",
                line_number,
            )
        return line
