"""A table of inputs in time."""

from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.matrices.plain_table import read_table
from tanred.formats.parsing import decks
from tanred.formats.parsing.text import head_lines, head_of


def read_inputs(path: Path, names: list[str], notes: list[str]) -> tuple[Array, Array]:
    """The times and the inputs. Column titles that name the inputs decide their order."""
    decks.require_file(path)
    values = read_table(path, notes)
    if values.shape[1] != 1 + len(names) or np.iscomplexobj(values):
        raise InputError(
            f"{path} has {values.shape[1]} column(s); give real numbers in {1 + len(names)}: the "
            f"time, then {', '.join(names)}"
        )
    order = list(range(1, len(names) + 1))
    for titles in map(_cells, head_lines(head_of(path))[:8]):
        wanted = [name.casefold() for name in names]
        if len(titles) != values.shape[1] or not any(c.isalpha() for c in "".join(wanted)):
            continue
        if set(wanted) <= set(titles) and len(set(wanted)) == len(wanted):
            order = [titles.index(name) for name in wanted]
        elif any(name in titles and titles[k] != name for k, name in enumerate(wanted, 1)):
            raise InputError(f"{path}: title the columns time, {', '.join(names)}, or none of them")
    (times,) = np.delete(values, order, axis=1).T
    if (np.diff(times) <= 0).any():
        raise InputError(f"{path}: the times must rise from line to line")
    return times, values[:, order]


def _cells(line: str) -> list[str]:
    """Without quotes, and without a unit in brackets."""
    mark = next((mark for mark in ";\t," if mark in line), None)
    cells = line.lstrip("#% ").rstrip(";, \t").split(mark)
    return [cell.split("(")[0].split("[")[0].strip("\"' ").casefold() for cell in cells]
