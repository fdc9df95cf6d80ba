"""A sampled response as CSV or as NumPy arrays, both of which `tanred fit` reads."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.atomic import replacing
from tanred.formats.writers.safe_text import port_names
from tanred.models.model import Model

_SEPARATORS = re.compile(r'[,;"|#]')


def pair_names(model: Model) -> list[str]:
    """A name for each entry of the response, row after row."""
    inputs, outputs = port_names(model)
    return [f"output {output} / input {each}" for output in outputs for each in inputs]


def response_table(model: Model, frequencies: Array, values: Array, hz: bool) -> Iterator[str]:
    names = [_SEPARATORS.sub(" ", name) for name in pair_names(model)]
    columns = [f"{part} {name}" for name in names for part in ("real", "imag")]
    yield ",".join([f"frequency ({'Hz' if hz else 'rad/s'})", *columns])
    parts = np.ascontiguousarray(values, complex).reshape(len(values), -1).view(float)
    for frequency, row in zip(frequencies / (2 * np.pi if hz else 1), parts, strict=True):
        yield ",".join([f"{frequency:.15g}", *map(repr, row.tolist())])


def save_arrays(path: Path, frequencies: Array, values: Array, hz: bool) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        if hz:
            np.savez(file, frequency_hz=frequencies / (2 * np.pi), H=values)
        else:
            np.savez(file, omega=frequencies, H=values)
