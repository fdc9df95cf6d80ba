"""Lists and checks the lines of a text OUTPUT4 file, and writes a matrix out as plain ASCII."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from tanred.errors import InputError
from tanred.formats.matrices.op4_header import Header
from tanred.formats.parsing.binary import check_shape
from tanred.formats.parsing.text import TextFile, decode

_HEADER = re.compile(
    r"\s*(?P<columns>\d{1,16})(?:\s+|(?=-))(?P<rows>-?\d{1,16})\s+(?P<form>\d{1,2})\s+(?P<kind>[1-4])"
    r"(?P<name>[A-Z].{0,7}?)\s*(\(?(1P,?)?(?P<count>[1-9])[ED](?P<width>[1-9]\d)\.\d+\)?)?(\|I16)?",
    re.IGNORECASE,
)
_NUMBER = r" *[-+]?\d?\.\d+(?:E[-+]\d{2,3}|[-+]\d{3})"
_BARE_EXPONENT = re.compile(r"\.(\d+)([-+]\d\d\d)")  # Fortran drops the E from 1.0E-100


def recognizes(head: bytes) -> bool:
    first, *rest = decode(head).strip().splitlines() or [""]
    return bool(_HEADER.fullmatch(first.rstrip())) and not re.search(
        "[^-\\d\\s]", "".join(rest[:1])
    )


def headers(path: Path) -> list[Header]:
    with TextFile(path) as file:
        lines = _Lines(file)
        return list(iter(lambda: _matrix(lines, _discard), None))


def copy_matrix(path: Path, place: int, target: Path) -> None:
    with TextFile(path) as file, target.open("w", encoding="ascii") as copy:
        lines = _Lines(file)
        for _ in range(place):
            _matrix(lines, _discard)
        _matrix(lines, copy.write)


def _discard(text: str) -> None:
    """Stands in for `write` where a matrix is only checked."""


class _Lines:
    def __init__(self, file: TextFile) -> None:
        self.file, self.number = file, 0
        self.rest = self._filled()

    def _filled(self) -> Iterator[str]:
        for first, block in self.file.blocks():
            for self.number, line in enumerate(block.split("\n"), first):
                if line := line.rstrip():
                    yield line

    def take(self) -> str:
        if line := next(self.rest, ""):
            return line
        raise InputError(f"{self.file.path} is cut off inside a matrix; copy or export it again")

    def integers(self, count: int) -> tuple[int, ...]:
        line = self.take()
        if len(fields := line.split()) != count:  # eight digits leave no gap
            fields = [line[at : at + 8].strip() for at in range(0, len(line), 8)]
        if len(fields) != count or not all(f.isdecimal() and len(f) < 12 for f in fields):
            raise self.error(f"{line[:80]!r} should be {count} whole number{'s' * (count > 1)}")
        return tuple(map(int, fields))

    def error(self, cause: str) -> InputError:
        cure = "the file is cut off or was edited, so export it again"
        return self.file.error(f"{cause}; {cure}", self.number)


def _matrix(lines: _Lines, write: Callable[[str], object]) -> Header | None:
    """Check the next matrix and pass its cleaned lines to `write`. None at the end of the file."""
    if not (line := next(lines.rest, "")):
        return None
    if not (match := _HEADER.fullmatch(line)):
        raise lines.error(f"{line[:80]!r} is not the header of an OP4 matrix")
    header = Header(
        match["name"].strip(), *map(int, match.group("columns", "rows", "form", "kind"))
    )
    check_shape(f"{lines.file.path}:{header.name}", (header.rows, header.columns))
    in_a_line, width = int(match["count"] or 5), int(match["width"] or 16)
    write(f"{header.columns:16}{header.signed_rows:16}{header.form:8}{header.kind:8}")
    write(f"MATRIX  1P,{in_a_line}E{width}.0|I16\n")

    def copy_run(row: int, numbers: float) -> None:
        if not header.holds(row, numbers):
            raise lines.error(f"the values do not fit into the {header.rows} rows of {header.name}")
        for left in range(int(numbers), 0, -in_a_line):
            write(_values(lines, min(left, in_a_line), width))

    last, layouts = 0, set()
    while last <= header.columns:
        column, row, words = lines.integers(3)
        if not max(last, 1) <= column <= header.columns + 1:
            raise lines.error(f"column {column} is out of order or outside {header.name}")
        if column <= header.columns:
            layouts.add(bool(row))
        if len(layouts) > 1:
            raise lines.error(f"{header.name} mixes dense and sparse columns")
        write(f"{column:8}{row:8}{words:8}\n")
        if (last := column) > header.columns:
            write(_values(lines, 1, width))  # a matrix ends with a value that means nothing
        elif row:
            copy_run(row, words)
        while not row and words and column <= header.columns:
            opening = lines.integers(header.string_words)
            first, length = header.string(opening)
            if (words := words - header.string_words - length) < 0:
                raise lines.error(f"column {column} is longer than its first line says")
            write("".join(f"{integer:8}" for integer in opening) + "\n")
            copy_run(first, length / (1 if header.kind % 2 else 2))
    return header


@cache
def _line_of(count: int, width: int) -> re.Pattern[str]:
    """Each number must end where its field ends."""
    return re.compile("".join(f"{_NUMBER}(?<=^.{{{width * (at + 1)}}})" for at in range(count)))


def _values(lines: _Lines, count: int, width: int) -> str:
    line = lines.take()
    plain = line.lstrip().upper().replace("D", "E").rjust(count * width)
    if not _line_of(count, width).fullmatch(plain):
        raise lines.error(
            f"{line[:80]!r} should be {count} number{'s' * (count > 1)} like 1.5E+03, "
            f"in {width} columns each"
        )
    if plain.count("E") < count:  # Drop the decimal point to make room for the E.
        plain = _BARE_EXPONENT.sub(lambda m: f"{m[1]}E{int(m[2]) - len(m[1]):+04}", plain)
    return plain + "\n"
