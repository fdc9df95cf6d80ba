"""The file that a sweep writes. Whatever can be refused is refused before the work."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.writers import touchstone_writer
from tanred.formats.writers.response_table import response_table, save_arrays
from tanred.formats.writers.safe_text import save_lines
from tanred.formats.writers.terminals import Recorded, ports_of
from tanred.models.model import Model


def check_format(path: Path, ports: str | None, reference: Any) -> None:
    if _is_touchstone(path):
        return
    if path.suffix.lower() not in (".csv", ".npz"):
        raise InputError(
            f"{path}: the suffix names no format; use .csv, .npz, or .sNp or .ts (Touchstone)"
        )
    if ports is not None or reference is not None:
        raise InputError(f"{path}: only Touchstone has a use for --ports and --reference")


def writer_for(
    path: Path,
    model: Model,
    frequencies: Array,
    recorded: Recorded,
    *,
    hz: bool,
    ports: str | None,
    reference: Any,
) -> tuple[Callable[[Array], None], list[str]]:
    """A function that writes the values, and notes on what it assumes."""
    suffix = path.suffix.lower()
    if suffix == ".npz":
        return lambda values: save_arrays(path, frequencies, values, hz), []
    if suffix == ".csv":
        return lambda values: save_lines(path, response_table(model, frequencies, values, hz)), []
    outputs, inputs = model.D.shape
    if outputs != inputs:
        raise InputError(
            f"Touchstone needs as many inputs as outputs, not {inputs} and {outputs}; "
            "write .csv or .npz"
        )
    if frequencies[0] < 0:
        raise InputError("Touchstone has no negative frequencies; write .csv or .npz")
    assumed = ports is None and recorded.parameter is None
    meaning = ports_of(model, "S" if assumed else ports, reference, recorded)
    touchstone_writer.check_ports(meaning, suffix)
    note = (
        "The response is written as it is, as S parameters; if it is an impedance or an "
        "admittance, give --ports Z or --ports Y."
    )

    def write(values: Array) -> None:
        save_lines(path, touchstone_writer.touchstone(model, meaning, frequencies, values, suffix))

    return write, [note] * assumed


def _is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(touchstone_writer.SUFFIXES, path.suffix.lower()))
