"""Runs of numbers that Fortran wrote with a format such as (16I5) or (1P,3D25.16)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.parsing import clean_numbers, table
from tanred.formats.parsing.text import TextFile

# A scale factor such as 1P leaves a number with an exponent as it is, but would change one of F.
_FORMAT = re.compile(
    r"\((?:[+-]?\d+P,?(?!\d*F))?(?P<count>[1-9]\d{0,2})?\(?(?:1P)?"
    r"(?:I|F|E[SN]?|D|G)(?P<width>[1-9]\d?)(?:\.\d+(?:E\d)?)?\)?\)"
)


@dataclass(frozen=True)
class Format:
    count: int  # of fields on a line
    width: int


def format_of(text: str) -> Format | None:
    match = _FORMAT.fullmatch("".join(text.upper().split()))
    return Format(int(match["count"] or 1), int(match["width"])) if match else None


class Runs:
    """Reads the rest of a file as runs of numbers, each of which starts on a new line."""

    def __init__(self, file: TextFile) -> None:
        self._file, self._blocks = file, file.blocks()
        self._line, self._text = 0, ""

    def read(self, what: str, total: int, layout: Format) -> Iterator[Array]:
        left = total
        while left:
            columns = min(left, layout.count)
            first_line, text = self._next(left // columns)
            if not text:
                raise InputError(
                    f"{self._file.path} is cut off: it holds {total - left:,} of the {total:,} "
                    f"{what} that its header announces; copy or export it again"
                )
            values = _parse(text, columns, layout.width)
            if values is None and columns < layout.count:
                values = _parse(_needed(text, columns, layout), columns, layout.width)
            if values is None:
                raise self._fault(first_line, text, what, columns, layout.width)
            if self._file.ends_in_mid_line and not self._text:
                table.check_last_number(self._file, first_line, text)
            left -= values.size
            yield values.ravel()

    def require_end(self) -> None:
        while (piece := self._next(1))[1]:
            if line := piece[1].strip():
                raise self._file.error(
                    f"{table.quoted(line)} is beyond what the header announces; correct the header",
                    piece[0],
                )

    def _next(self, most_lines: int) -> tuple[int, str]:
        if not self._text:
            self._line, self._text = next(self._blocks, (0, ""))
        line, text, self._text = self._line, self._text, ""
        if line + most_lines <= self._file.line_number + 1:  # else the block has too few lines
            *lines, rest = text.split("\n", most_lines)
            if len(lines) == most_lines:
                text, self._text = text[: len(text) - len(rest)], rest
                self._line += most_lines
        return line, text

    def _fault(self, first_line: int, text: str, what: str, columns: int, width: int) -> InputError:
        lines = enumerate(text.split("\n"), first_line)
        faults = ((at, line) for at, line in lines if _parse(line, columns, width) is None)
        at, line = next(faults, (first_line, text.partition("\n")[0]))
        cause = f"is not {columns} of the {what}, as the header announces; export the file again"
        if "," in line:
            cause = "has a comma; write numbers with a decimal point and no grouping"
        elif self._file.ends_in_mid_line and text.endswith(line):
            cause = f"is not whole, {table.CUT_OFF}"
        return self._file.error(f"{table.quoted(line.strip())} {cause}", at)


def _needed(line: str, columns: int, layout: Format) -> str:
    """Cut a line after the needed fields, as Fortran does; old files have others after them."""
    end, length = columns * layout.width, len(line.rstrip())
    in_columns = length % layout.width == 0 and end < length <= layout.count * layout.width
    return line[:end] if in_columns and line[end - 1] != " " else line


def _parse(text: str, columns: int, width: int) -> Array | None:
    """Split at blanks if that works, and else by width: many programs write fields too narrow."""
    if (values := clean_numbers.parse(text.encode(), columns)) is not None:
        return values
    lines = list(filter(str.strip, text.split("\n")))
    if all(len(line.split()) == columns for line in lines) and (
        (values := table.parse(text, columns)) is not None
    ):
        return values
    if not text.isascii() or max(map(len, map(str.rstrip, lines))) > columns * width:
        return None
    characters = np.array(lines, f"S{columns * width}").view(np.uint8).reshape(-1, width)
    fields = np.full((len(characters), width + 1), ord("\n"), np.uint8)
    np.maximum(characters, ord(" "), out=fields[:, :-1])
    # Old compilers write the plus of an exponent as a blank.
    values = table.parse(fields.tobytes().decode().replace("E ", "E+").replace("D ", "D+"), 1)
    return values if values is not None and len(values) == len(fields) else None
