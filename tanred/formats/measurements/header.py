"""The lines above the numbers of a text table: labels of columns, and stated settings."""

import re
from functools import partial

import numpy as np

from tanred.formats.measurements import labels
from tanred.formats.measurements.channel import Channel
from tanred.formats.measurements.sampling import SETTING, quantity
from tanred.formats.parsing.numerals import is_number, number

_STATEMENT = re.compile(
    r"(?:^|[,;\t#%!]|  )[ \"]*([A-Za-z][\w ]*?(?: ?[(\[][^()\[\]]+[)\]])?)\"? *(?:([=:])|[,;\t])"
    r"[ \t,;\"]*(?:CH\d:)?(\+?\d[\d.,]*(?:[eE][-+]?\d+)?)(?<!,) ?([^\s\d,;\"][^\s,;\"]*)?"
)


def words(line: str, width: int) -> list[str]:
    """The labels in a line without delimiters, where a label may have several words."""
    line = line.replace('"', "  ").strip()
    ways = [re.findall(r"\S+(?: [(\[]\S+)?", " ".join(line.split()))]
    if width > 1:
        ways += [re.split(r"\s{2,}|\t", line), re.split(r"(?<=[)\]])\s+(?![(\[])", line)]
    return next((way for way in ways if len(way) == width), [])


def names(rows: list[list[str]], width: int) -> list[str]:
    """The labels in the last of these rows, or in the one before with the units in the last."""
    rows = [_with_whole_brackets(row) for row in rows[-2:]]
    if len(rows) == 2 and len(rows[0]) >= max(width, len(rows[1])):
        units = [unit.strip("()[]") for unit in rows[1]] + [""] * (len(rows[0]) - len(rows[1]))
        if _are_units(rows[0], units, rows[1]):
            return [f"{a} ({b})" if b else a for a, b in zip(rows[0], units, strict=True)]
    return rows[-1] if rows and len(rows[-1]) >= width else []


def _are_units(above: list[str], units: list[str], written: list[str]) -> bool:
    if not written or any(map(is_number, filter(None, units))):
        return False
    if all(cell[0] in "([" for cell in written if cell):
        return True
    if labels.axis_unit(units[0]) and units[0] not in ("h", "d"):
        return True
    # Below a row that names the abscissa, a row that does not is no second header.
    is_named = any(map(quantity, above)) and not any(map(is_number, above))
    return is_named and (
        not any(map(quantity, written))
        or any(quantity(a) and labels.axis_unit(b) for a, b in zip(above, units, strict=True))
    )


def _with_whole_brackets(cells: list[str]) -> list[str]:
    """The comma in S(2,1) or V(a,b) separates no columns."""
    whole: list[str] = []
    for cell in cells:
        if whole and whole[-1].count("(") > whole[-1].count(")") and ")" in cell:
            whole[-1] += f",{cell}"
        else:
            whole.append(cell)
    return whole


def states_a_unit(line: str) -> bool:
    """Whether a header names a scaled unit or a sign, so that ignoring it would misread data."""
    units = re.findall(r"(?<=[(\[/_])[^\W_]+(?:/s)?", line)
    scaled = any((labels.axis_unit(unit) or ("", 1.0))[1] != 1.0 for unit in units if unit[1:])
    return (scaled or bool(re.search(r"[(\[]dB|-Im", line))) and not re.search(r"[=:]|\s\d", line)


def settings(lines: list[str]) -> list[Channel]:
    """Statements such as "Sample Interval,1e-6" and "# fs = 48 kHz", as channels of one number."""
    found = []
    for line in lines:
        for name, _, digits, unit in _STATEMENT.findall(line):
            name = f"{name} ({unit})" if unit else name
            if SETTING.fullmatch(name):
                # 48,000 may be either; it is refused if the step is needed.
                is_doubtful = re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits)
                value = None if is_doubtful else number(digits, ".") or number(digits, ",")
                found.append(Channel(name, (), partial(np.array, value or digits)))
    return found
