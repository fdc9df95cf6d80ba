"""Numbers without a header, as from `numpy.savetxt`, `save -ascii` or a spreadsheet.

Three or five columns may also be a list of entries. Such a variable keeps its `table`, so that its
role and the size of the model can decide.
"""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.matrices import abaqus
from tanred.formats.parsing import numerals, table
from tanred.formats.parsing.text import decode, head_lines, head_of
from tanred.formats.variable import Variable

NAME = "a plain table"
MAX_BYTES = 2**28

# A spreadsheet's error cell, such as #DIV/0!, is not a comment.
_COMMENT = re.compile(r"\s*([%!*]|#(?!N/A|(DIV/0|VALUE|REF|NUM|NULL)!|NAME\?))")
_MOST_TITLES = 5
_NUMBER_FIRST = re.compile(r"""[\s,;"'(]*([-+−]?[.,]?\d|[-+]?(nan|inf)\b)""", re.IGNORECASE)
_ONLY_NUMBERS = re.compile(r"""([-+−\d\s.,;"'()edij]|nan|inf)*""", re.IGNORECASE)


def recognizes(head: bytes) -> bool:
    lines = [line for line in head_lines(head) if not _COMMENT.match(line)]
    rows = [line for line in lines if _NUMBER_FIRST.match(line) and _ONLY_NUMBERS.fullmatch(line)]
    # A title above one line of numbers is also how other formats begin.
    is_enough = len(rows) > 1 or rows == lines or any(mark in "".join(rows) for mark in ",;\t")
    return bool(rows) and is_enough and len(lines) - len(rows) <= _MOST_TITLES


def variables(path: Path) -> list[Variable]:
    is_list = abaqus.recognizes(head_of(path))
    if is_list and abaqus.has_export_name(path):
        return abaqus.variables(path)
    read = partial(read_table, path)
    if not is_list:
        return [Variable(path, "", read([]).shape, read, table=read)]
    try:
        return [replace(each, table=read) for each in abaqus.variables(path)]
    except InputError as problem:
        try:
            values = read([])
        except InputError:
            raise problem from None
        places = values[:, :2] if values.shape[1] == 3 else values[:, 1::2]
        is_dense = len(values) == values.shape[1] and not are_indices(places)
        whole = read if is_dense else partial(_refuse, str(problem))
        return [Variable(path, "", values.shape, whole, table=read)]


def are_indices(values: Array) -> bool:
    return np.isrealobj(values) and bool(((values >= 1) & (values == values.round())).all())


def _refuse(message: str, notes: list[str]) -> Array:
    raise InputError(message)


def read_table(path: Path, notes: list[str], *, is_numbered: bool = False) -> Array:
    """The numbers as a dense array. With `is_numbered`, the first column may count the rows."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path} is above the limit of {MAX_BYTES:,} bytes for a plain table; save it as .npy "
            "or Matrix Market"
        )
    text = decode(path.read_bytes()).rstrip("\x1a")
    lines = {
        number: line.replace('"', "")
        for number, line in enumerate(re.split(r"\r\n?|\n", text), 1)
        if line.strip().strip(',;"\t ') and not _COMMENT.match(line)
    }
    titles = []
    while lines and _is_title(lines[first := next(iter(lines))]):
        titles.append(lines.pop(first).strip())
    if not lines:
        raise InputError(f"{path} holds no numbers; copy or export it again")
    values = _numbers(path, lines)
    _refuse_counters(
        path, values, next(iter(lines.values())), bool(titles) and not is_numbered, text
    )
    notes.append(
        f"{path} is read as a table of {len(values):,} x {values.shape[1]:,} values"
        + (f", below the title {table.quoted(titles[-1])}." if titles else ".")
    )
    if not text.endswith(("\n", "\r")):
        notes.append(f"{path} has no line end after its last number; check that it is not cut off.")
    return values


def _is_title(line: str) -> bool:
    """Whether a line is a title. A row with one bad cell is not: skipping it would lose data."""
    words = re.split(r"[\s,;]+", line.strip())
    is_cell = _NUMBER_FIRST.match(line) or line.lstrip().startswith("#")
    return not is_cell and 2 * sum(map(numerals.is_number, words)) < len(words)


def _numbers(path: Path, lines: dict[int, str]) -> Array:
    text = "\n".join(lines.values())
    separator = next((mark for mark in ";\t," if mark in text), None)
    if separator == "\t" and not re.search(r"[,']|\t *\t", text):
        separator = None  # `save -ascii -tabs` and aligned columns
    if separator == "," and "." not in text and re.search(r"\d +[-+]?\d", text):
        separator = None  # decimal commas, with blanks between the numbers
    rows = [[cell.strip() for cell in line.split(separator)] for line in lines.values()]
    while not any(row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    while not any(row[0] for row in rows):
        rows = [row[1:] for row in rows]
    for number, row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{path}, line {number}: {table.quoted(lines[number])} has {len(row)} fields, but "
                f"the first row has {len(rows[0])}; correct it, and write decimal points"
            )
    cells = [cell for row in rows for cell in row]
    if separator == "," and "." not in text and _may_be_decimals(rows):
        raise InputError(
            f"{path}: the commas may separate columns or mark decimals; write the numbers with a "
            "decimal point, as in 1.0"
        )
    mark, doubtful = (".", "") if separator == "," else numerals.decimal_mark(cells, ".")
    if mark is None:
        raise InputError(f"{path}: {doubtful!r} can be read in two ways; write a decimal point")
    values = [numerals.number(cell, mark) for cell in cells]
    for at, value in enumerate(values):
        if value is None or not abs(value) < np.inf:
            raise InputError(
                f"{path}, line {list(lines)[at // len(rows[0])]}: {table.quoted(cells[at])} is not "
                "a finite number; leave only the matrix in the file, with a number in every cell"
            )
    return np.array(values).reshape(len(rows), -1)


def _may_be_decimals(rows: list[list[str]]) -> bool:
    """Whether each line could be one number with a decimal comma. Zeros and ones are columns."""
    tails = [row[-1] for row in rows]
    is_split = len(rows[0]) == 2 and all(tail[:1].isdigit() for tail in tails)
    return is_split and not set(tails) <= {"0", "1"}


def _refuse_counters(path: Path, values: Array, first: str, has_title: bool, text: str) -> None:
    """Refuse a first row or column that only counts, as pandas and spreadsheets write one."""

    def counts(run: Array) -> bool:
        return len(run) > 2 and run[0] in (0, 1) and bool((np.diff(run) == 1).all())

    numbered_columns = counts(values[0]) and values[0, 0] == 0 and "." in text and "." not in first
    if numbered_columns or (has_title and values.shape[1] > 1 and counts(values[:, 0])):
        what = "row" if numbered_columns else "column"
        raise InputError(
            f"{path}: its first {what} only counts, like an index; save the matrix alone, "
            "without index and header"
        )
