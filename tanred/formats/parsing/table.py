"""Lines of numbers to arrays, in bounded chunks, for every text format.

A field is a number in full or it is refused; nothing is read up to the first odd character.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.parsing import clean_numbers
from tanred.formats.parsing.text import TextFile

# Fortran drops the letter from an exponent of three digits: 1.5-100.
_BARE_EXPONENT = re.compile(r"(\.\d+)([+-]\d{3})\b")
_LAST_EXPONENT = re.compile(r"\.\d+[eEdD][+-](\d{2,3})\s*$")
CUT_OFF = "so the file seems cut off; copy or export it again"

Rewrite = Callable[[str], str]


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows of a table."""

    values: Array
    _file: TextFile
    _first_line: int
    _text: str
    _comment: str

    def error(self, row: int, message: str) -> InputError:
        """An error that names and quotes the line of a row."""
        number, line = next(
            islice(_data_lines(self._text, self._first_line, self._comment), row, None)
        )
        return self._file.error(f"{quoted(line)} {message}", number)

    def require(self, valid: Array, message: str) -> None:
        """Refuse the first row that has an invalid field."""
        if not valid.all():
            raise self.error(int(valid.reshape(len(valid), -1).all(axis=1).argmin()), message)

    def whole_numbers(self, column: int, lowest: int, highest: int, message: str) -> Array:
        values = self.values[:, column].copy()
        self.require((lowest <= values) & (values <= highest) & (values == values.round()), message)
        return values.astype(np.int32 if highest < 2**31 else np.int64)

    def finite_from(self, column: int) -> Array:
        values = self.values[:, column:].copy()
        self.require(
            np.isfinite(values),
            "holds NaN or an infinite value; export the matrix again with finite entries",
        )
        return values


def chunks(file: TextFile, columns: int, comment: str, rewrite: Rewrite = str) -> Iterator[Chunk]:
    """The rest of a file as rows of `columns` numbers, with blanks between once it is rewritten."""
    for first_line, text in file.blocks():
        values = parse(rewrite(text), columns, comment)
        if values is None:
            raise _first_fault(file, first_line, text, columns, comment, rewrite)
        if file.ends_in_mid_line:
            check_last_number(file, first_line, text)
        yield Chunk(values, file, first_line, text, comment)


def check_last_number(file: TextFile, first_line: int, text: str) -> None:
    """Detect a cut-off last number: other lines end like 1.5e+10, but it like 1.5e+1 or 1.5."""
    *before, last = text.rsplit("\n", 9)[-9:]
    digits = [len(end[1]) if (end := _LAST_EXPONENT.search(line)) else 0 for line in before]
    end = _LAST_EXPONENT.search(last)
    is_number = re.fullmatch(r"[-+.,\deEdD\s*]+", last) and not _BARE_EXPONENT.search(last)
    if is_number and len(before) > 1 and (len(end[1]) if end else 0) < min(digits):
        raise file.error(
            f"{quoted(last.strip())} ends sooner than the lines before it, {CUT_OFF}",
            first_line + text.count("\n"),
        )


def parse(text: str, columns: int, comment: str | None = None) -> Array | None:
    """The rows of a text, or None if a line is not `columns` numbers."""
    if (values := clean_numbers.parse(text.encode(), columns)) is not None:
        return values
    for spelling in _spellings(text):
        with suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # no rows
            rows = np.loadtxt(spelling.split("\n"), comments=comment, ndmin=2)
            return rows.reshape(-1, columns) if not rows.size or rows.shape[1] == columns else None
    return None


def quoted(line: str) -> str:
    return repr(line if len(line) <= 80 else line[:77] + "...")


def _spellings(text: str) -> Iterator[str]:
    """The same numbers in plainer spellings, cheapest rewrite first."""
    yield (text := text.replace("D", "E").replace("d", "e").replace("\N{MINUS SIGN}", "-"))
    yield _BARE_EXPONENT.sub(r"\1e\2", text)


def _data_lines(text: str, first_line: int, comment: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), first_line):
        if line := line.partition(comment)[0].strip():
            yield number, line


def _first_fault(
    file: TextFile, first_line: int, text: str, columns: int, comment: str, rewrite: Rewrite
) -> InputError:
    """The error for the first line that does not parse, which is found by bisection."""
    suspects = list(_data_lines(text, first_line, comment))
    last = suspects[-1]
    while len(suspects) > 1:
        half = suspects[: len(suspects) // 2]
        sound = parse(rewrite("\n".join(line for _, line in half)), columns) is not None
        suspects = suspects[len(half) :] if sound else half
    number, line = suspects[0]
    fields = rewrite(line).split()
    if "," in rewrite(line):
        cause = "has a comma; write numbers with a decimal point, no grouping, and blanks between"
    elif file.ends_in_mid_line and suspects[0] == last:
        cause = f"is not a whole entry, {CUT_OFF}"
    elif len(fields) != columns:
        cause = f"has {len(fields)} fields, not {columns}; correct or delete the line"
        if len(fields) == columns + 1 and "," in line:
            cause += ", and write numbers with a decimal point"
    else:
        cause = "has a field that is not a number; correct it, or export the file again"
    return file.error(f"{quoted(line)} {cause}", number)
