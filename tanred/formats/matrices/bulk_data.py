"""The DMIG cards of Nastran bulk data, cut into groups of four fields.

A large-field line is one group, and a small-field line is two. In DMIG, a card's first group names
the matrix and column, and each later group is one entry, whatever the field format.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.parsing import clean_numbers, table
from tanred.formats.parsing.text import TextFile

_BLANK = ord(" ")
_EIGHT_BLANKS = int.from_bytes(b" " * 8)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d)")  # 1.5+3
_MAX_FREE_FIELD = 32


@dataclass(frozen=True)
class Groups:
    file: TextFile
    characters: Array  # groups x 4 x width
    opens: Array  # whether a group is the first of its card
    lines: Array

    def __getitem__(self, chosen: Array) -> "Groups":
        at = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Groups(self.file, self.characters.take(at, axis=0), self.opens[at], self.lines[at])

    @cached_property
    def blank(self) -> Array:
        words = self.characters.view(np.uint64)
        return np.logical_and.reduce(
            [words[..., at] == _EIGHT_BLANKS for at in range(words.shape[2])]
        )

    def words(self, field: int) -> Array:
        return np.char.strip(self.characters[:, field].copy().view(f"S{self._width}").ravel())

    def numbers(self, fields: slice) -> Array:
        """These fields of every group as numbers. A blank field is 0."""
        parts, count = [], len(range(4)[fields])
        for field in range(4)[fields]:
            # Most of a wide field is blank in every line, and blanks are slow to parse.
            used = np.flatnonzero(self._used[field]).tolist() or [0]
            parts.append(self.characters[:, field, used[0] : used[-1] + 1])
        ends = np.cumsum([part.shape[1] + 1 for part in parts]) - 1
        spaced = np.full((len(self.lines), ends[-1] + 1), _BLANK, np.uint8)
        for part, end, blank in zip(parts, ends, self.blank.T[fields], strict=True):
            spaced[:, end - part.shape[1] : end] = part
            spaced[blank, end - 1] = ord("0")
        spaced[:, -1] = ord("\n")
        if (values := _parse(spaced, count)) is not None:
            return values
        at = next(at for at in range(len(spaced)) if _parse(spaced[at], count) is None)
        raise self.error(at, "has a field that is not a finite number in its own columns")

    def error(self, group: int, cause: str) -> InputError:
        fields = ", ".join(bytes(field).decode().strip() for field in self.characters[group])
        return self.file.error(
            f"{fields!r} {cause}; correct it, or export the file again", int(self.lines[group])
        )

    @cached_property
    def _used(self) -> Array:
        """For each field and place in it, whether any group has a character there."""
        words = self.characters.view(np.uint64).reshape(len(self.lines), self._width // 2)
        merged = np.array([np.bitwise_or.reduce(column) for column in words.T])
        return merged.view(np.uint8).reshape(4, -1) != _BLANK

    @property
    def _width(self) -> int:
        return int(self.characters.shape[2])


def dmig_groups(file: TextFile) -> Iterator[Groups]:
    """The groups that are not blank, a block at a time."""
    in_dmig = False
    for first_line, text in file.blocks():
        if file.ends_in_mid_line:
            table.check_last_number(file, first_line, re.sub(r"(?m)^DMIG.*\n", "", text))
        marks, characters, lines = _cut(file, first_line, text.upper())
        opens = marks[:, 0] >= ord("A")
        is_dmig = _is_among(marks[opens], b"DMIG", b"DMIG*")
        inside = np.r_[in_dmig, is_dmig][opens.cumsum()]
        in_dmig = bool(inside[-1])
        groups = Groups(file, characters, opens, lines)
        yield groups[inside & (opens | ~np.logical_and.reduce(list(groups.blank.T)))]


def _cut(file: TextFile, first_line: int, text: str) -> tuple[Array, Array, Array]:
    """For each group: the first field of its line, its own characters, and its line number."""
    if "$" in text:
        text = re.sub(r"\$.*", "", text)
    lines = text.encode("ascii", "replace").split(b"\n")
    width = 16
    if "\t" in text:
        lines = [line.expandtabs(8) for line in lines]
    grid = np.maximum(np.array(lines, "S72").view(np.uint8).reshape(-1, 72), _BLANK)
    free = [at for at, line in enumerate(lines) if b"," in line[:10]] if "," in text else []
    if free:
        width, parts = _MAX_FREE_FIELD, _free_fields(file, first_line, lines, free)
        grid[free, :8] = parts[:, 0, :8]
    _refuse_indented(file, first_line, grid)
    wide = (grid[:, 0] == ord("*")) | (grid[:, 4] == ord("*"))
    if wide[:-1].all() and not free and (wide[-1] or not lines[-1]):
        return grid[:, :8], grid[:, 8:].reshape(-1, 4, 16).copy(), first_line + np.arange(len(grid))
    fields = np.full((len(grid), 8, width), _BLANK, np.uint8)
    fields[wide, :4, :16] = grid[wide, 8:].reshape(-1, 4, 16)
    fields[~wide, :, :8] = grid[~wide, 8:].reshape(-1, 8, 8)
    if free:
        fields[free] = parts[:, 1:]
    marks = np.full((2 * len(grid), 8), _BLANK, np.uint8)
    marks[::2] = grid[:, :8]
    return marks, fields.reshape(-1, 4, width), first_line + np.arange(len(marks)) // 2


def _free_fields(file: TextFile, first_line: int, lines: list[bytes], free: list[int]) -> Array:
    """Lines with commas, as lines x 9 fields x characters."""
    rows = []
    for at in free:
        fields = [field.strip() for field in lines[at].rstrip(b", ").split(b",")]
        kept = 5 if b"*" in fields[0] else 9
        # What follows the last field may only be the mark of a continuation.
        is_mark = len(fields) <= kept or re.fullmatch(rb"[+*A-Z][^.,]*", b",".join(fields[kept:]))
        may_be_dmig = fields[0][:1] in b"+*" or fields[0].startswith(b"DMIG")
        if may_be_dmig and (not is_mark or max(map(len, fields)) > _MAX_FREE_FIELD):
            raise file.error(
                f"the line has more than {kept} fields, or one of over {_MAX_FREE_FIELD} "
                "characters; continue it on a new line",
                first_line + at,
            )
        rows.append((fields[:kept] + [b""] * 9)[:9])
    characters = np.array(rows, f"S{_MAX_FREE_FIELD}").view(np.uint8)
    return np.maximum(characters.reshape(len(rows), 9, -1), _BLANK)


def _refuse_indented(file: TextFile, first_line: int, grid: Array) -> None:
    """Refuse a card whose fields are out of their columns; it would be skipped as another card."""
    for at in np.flatnonzero(~_is_among(grid[:, :8], b"*", b"+", b"", b"DMIG*", b"DMIG")):
        if re.match(rb" +(DMIG|[*+])|DMIG\*? +\S|[*+] +\d+ +\S| *[\d-]", bytes(grid[at, :8])):
            raise file.error(
                "the fields are out of their columns; give each 8 characters (16 after a *), "
                "or put commas between them",
                first_line + int(at),
            )


def _is_among(marks: Array, *known: bytes) -> Array:
    """Compares first fields as integers, which is faster than as strings."""
    words = np.ascontiguousarray(marks).view(np.uint64).ravel()
    return np.logical_or.reduce(
        [words == np.frombuffer(each.ljust(8), np.uint64) for each in known]
    )


def _parse(spaced: Array, columns: int) -> Array | None:
    text = spaced.tobytes()
    values = clean_numbers.parse(text, columns)
    if values is None:
        values = table.parse(_BARE_EXPONENT.sub("E", text.decode()), columns)
    return values if values is not None and np.isfinite(values).all() else None
