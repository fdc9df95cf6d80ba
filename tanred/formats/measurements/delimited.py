"""CSV and other delimited text: columns of numbers below any titles and a header."""

import csv
import re
from collections import Counter
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.measurements import exports, header, labels
from tanred.formats.measurements.channel import Channel
from tanred.formats.measurements.sampling import quantity
from tanred.formats.parsing.numerals import decimal_mark, is_number, misspelling, number
from tanred.formats.parsing.text import decode, decode_whole

MAX_BYTES = 2**26
_COMMENTS = ("#", "%", "//", "!")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_EMPTY = re.compile(r'[\t ,;"\xa0]*|\s*```\w*\s*')  # or the fence of pasted text
_SAMPLE_ROWS = 200
_BLANKS = " "
_MIN_RECORD_IN_A_ROW = 4
_MAX_TITLES = 500


class _Row(NamedTuple):
    line: int
    fields: list[str]


def recognizes(head: bytes) -> bool:
    return not re.search("[\x00-\x08]", decode(head))


def channels(
    path: Path,
    notes: list[str],
    decimal: str | None = None,
    run: int | None = None,
    relabelled: bool = False,
) -> list[Channel]:
    """The columns that hold numbers, then the settings above them, which have no dimensions.

    `decimal` settles the decimal mark. If the columns will be `relabelled`, any header will do.
    """
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path} is above the limit of {MAX_BYTES >> 20} MiB for text; save it as .npy or .mat"
        )
    text = decode_whole(path.read_bytes()).rstrip("\x1a")
    lines = list(enumerate(re.split(r"\r*\n|\r", text), 1))
    filled = [(at, line) for at, line in lines if not _EMPTY.fullmatch(line)]
    filled = exports.as_plain_table(path, filled, run)
    content = [(at, line) for at, line in filled if not _is_comment(line)]
    delimiter = _delimiter([line for _, line in content[-_SAMPLE_ROWS:]], decimal)
    rows = [_Row(at, _split(path, at, line, delimiter)) for at, line in content]
    start, width, numeric = _find_body(path, rows)
    above, body = rows[:start], rows[start:]
    titles = [line for at, line in filled[:_MAX_TITLES] if at < body[0].line]
    # The labels are in the last two lines above the numbers, which may be comments.
    if above:
        top = [line for _, line in content[:start][-2:]]
    else:
        top = [line.lstrip("#%/! ") for line in titles[-2:]]
    if delimiter == _BLANKS:
        names = header.names([header.words(line, width) for line in top], width)
    else:
        names = header.names([_split(path, 0, line, delimiter) for line in top], width)
    if top and not (names or relabelled) and width > 1 and header.states_a_unit(top[-1]):
        raise InputError(
            f"{path}: the header {top[-1].strip()!r} does not divide into {width} labels; "
            f"{labels.CURE} 'time (ms),y'"
        )
    _check_widths(path, body, width, len(names))
    if width == 1 and (gap := _first_gap(body, {at for at, _ in filled})):
        raise InputError(f"{path}, line {gap}: a value is missing; fill it in or delete the line")
    if len(above) > bool(names) or any(map(is_number, names)):
        notes.append(f"{path}: the numbers are taken to start on line {body[0].line}.")
    if lines[-1][1].strip() and lines[-1][0] == body[-1].line:
        notes.append(f"{path} has no final line end; check that its last number is not cut off.")
    if delimiter == "," and not (decimal or names) and _may_be_one_column(body):
        raise InputError(
            f"{path}, line {body[0].line}: {','.join(body[0].fields)!r} is two numbers, or one "
            "with a decimal comma; say which with --decimal point or --decimal comma"
        )
    mark = decimal or _decimal_mark(path, body, delimiter)
    if mark == "," and not decimal:
        notes.append(f"{path}: commas are read as decimal marks.")
    if not names and _runs_across(body, numeric, mark):
        notes.append(f"{path}: the samples are taken to run along the rows.")
        return [_row_as_channel(path, row, numeric, mark) for row in body] + header.settings(titles)
    if words := [str(at + 1) for at in range(max(width, len(names))) if at not in numeric]:
        notes.append(f"{path}: column {', '.join(words)} holds no numbers, and is not counted.")
    if names and not names[0] and any(names) and 0 in numeric:
        first = _column(path, body, 0, mark)
        if np.array_equal(first, np.arange(len(body))) or (
            np.array_equal(first, first.real.round()) and any(map(quantity, names))
        ):
            names[0] = "index"  # pandas leaves it without a name
    reads = {at: cache(partial(_column, path, body, at, mark)) for at in numeric}
    found = [Channel(names[at] if names else "", (len(body),), reads[at]) for at in numeric]
    return found + header.settings(titles)


def _runs_across(body: list[_Row], numeric: list[int], mark: str) -> bool:
    """Whether this is one row of samples, or a row of times above one or two of them."""
    if len(body) > 3 or len(numeric) < _MIN_RECORD_IN_A_ROW * len(body):
        return False
    first = [(number(body[0].fields[at], mark) or 0).real for at in numeric]
    return len(body) == 1 or bool(np.all(np.diff(first) > 0))


def _row_as_channel(path: Path, row: _Row, numeric: list[int], mark: str) -> Channel:
    columns = range(numeric[0], len(row.fields))
    values = np.concatenate([_column(path, [row], at, mark) for at in columns])
    return Channel(row.fields[0] if numeric[0] else "", values.shape, values.copy)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(line.lstrip())


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter that most of these lines use."""
    bare = [re.sub(r'"[^"]*"', "0", line).partition(" #")[0].strip() for line in lines]
    bare = [line for line in bare if re.search(r"\d", line)]

    def is_usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare)

    for delimiter in ";|":
        if is_usual(re.escape(delimiter)):
            return delimiter
    if is_usual("(?<!,)\t"):
        return "\t"
    blanks_between_commas = r"^[-+\deE]+(,[-+\deE]+)?( +[-+\deE]+(,[-+\deE]+)?)+$"
    commas_are_decimal = decimal == "," and not any('"' in line for line in lines[-1:])
    if commas_are_decimal or (not decimal and is_usual(blanks_between_commas)):
        return _BLANKS
    return "," if is_usual(",") else _BLANKS


def _split(path: Path, at: int, line: str, delimiter: str) -> list[str]:
    line = line.partition(" #")[0] if line.lstrip()[:1] in "+-.0123456789" else line
    if delimiter == _BLANKS:
        line = line.replace("\t", " ").strip()
    try:
        (fields,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    except csv.Error as problem:
        raise InputError(f"{path}, line {at}: {problem}; save the file again as CSV") from None
    fields = [field.strip().strip("\u200b\ufeff") for field in fields]
    # The primes of Z' and Z'' are no quotes.
    fields = [field[1:].removesuffix("'") if field[:1] == "'" else field for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _find_body(path: Path, rows: list[_Row]) -> tuple[int, int, list[int]]:
    """The first row of numbers, the usual count of fields, and the fields that are numbers."""
    sample = rows[:-_SAMPLE_ROWS:-1]
    # A column of cells such as "3 Hz" must be refused, not skipped as text. A single such cell may
    # be a label.
    odd = Counter(at for row in sample for at, field in enumerate(row.fields) if misspelling(field))

    def numbers_in(row: _Row) -> tuple[bool, ...]:
        return tuple(
            is_number(field) or (odd[at] > 1 and bool(misspelling(field)))
            for at, field in enumerate(row.fields)
        )

    patterns = Counter(map(numbers_in, sample))
    usual = next((pattern for pattern, _ in patterns.most_common() if any(pattern)), None)
    if usual is None:
        raise InputError(f"{path} has no rows of numbers; save one sample a line, as CSV")
    numeric = [column for column, holds_number in enumerate(usual) if holds_number]
    start = next(at for at, row in enumerate(rows) if numbers_in(row) == usual)
    # A faulty first row must be refused, not skipped as a title.
    while start and _looks_like_data(rows[start - 1].fields, numeric[0]):
        start -= 1
    if start > 1 and _is_faulty_first_row(rows[start - 2].fields, rows[start - 1].fields, usual):
        start -= 1
    return start, len(usual), numeric


def _looks_like_data(fields: list[str], column: int) -> bool:
    first = "".join(fields[column : column + 1])
    return is_number(first) or first in ("NA", "N/A") or bool(_SPREADSHEET_ERROR.match(first))


def _is_faulty_first_row(header: list[str], fields: list[str], usual: tuple[bool, ...]) -> bool:
    fits = len(header) == len(fields) == len(usual)
    return fits and any(map(is_number, fields)) and not any(map(is_number, header))


def _check_widths(path: Path, body: list[_Row], width: int, named: int) -> None:
    for row in body:
        if not width <= len(row.fields) <= max(width, named):
            is_cut = row is body[-1] and len(row.fields) < width and is_number(row.fields[0])
            cure = "the file seems cut off, so copy it again" if is_cut else "correct or delete it"
            raise InputError(
                f"{path}, line {row.line}: {len(row.fields)} fields, not {width}; {cure}"
            )


def _first_gap(body: list[_Row], filled: set[int]) -> int | None:
    return next((at for at in range(body[0].line, body[-1].line) if at not in filled), None)


def _may_be_one_column(body: list[_Row]) -> bool:
    pair = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
    return all(pair.fullmatch(",".join(row.fields)) for row in body)


def _decimal_mark(path: Path, body: list[_Row], delimiter: str) -> str:
    """The decimal mark that the numbers show; refused if they can be read in two ways."""
    fields = (field for row in body for field in row.fields)
    mark, doubtful = decimal_mark(fields, usual="" if delimiter == ";" else ".")
    if mark is None:
        line = next(row.line for row in body if doubtful in row.fields)
        raise InputError(
            f"{path}, line {line}: the mark in {doubtful!r} may be decimal or group thousands; "
            "name the decimal mark with --decimal point or --decimal comma"
        )
    return mark


def _column(path: Path, body: list[_Row], column: int, mark: str) -> Array:
    values = [number(row.fields[column], mark) for row in body]
    array = np.array([np.nan if value is None else value for value in values])
    if (faults := np.flatnonzero(~np.isfinite(array))).size:
        line, fields = body[faults[0]]
        cause = misspelling(fields[column]) or (
            f"is not a finite number with {mark!r} as decimal mark; correct it, or leave the "
            "column out"
        )
        raise InputError(f"{path}, line {line}: {fields[column]!r} in column {column + 1} {cause}")
    return array
