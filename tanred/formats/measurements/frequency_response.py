"""A complex response over rad/s, from Touchstone or from columns. Nothing is guessed."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.measurements import delimited, sampling, touchstone
from tanred.formats.measurements.channel import Axis
from tanred.formats.measurements.measured import Measured, read_measured
from tanred.formats.parsing.text import head_of

FORMS = ("re-im", "mag-deg", "mag-rad", "db-deg", "db-rad")
# In order of precedence: "Magnitude (dB)" is in dB.
_WORDS = {
    "db": {"db"},
    "deg": {"deg", "degree", "degrees", "°"},
    "rad": {"rad", "radian", "radians"},
    "re": {"re", "real"},
    "im": {"im", "imag", "imaginary"},
    "mag": {"mag", "magnitude", "abs", "amplitude"},
}


@dataclass(frozen=True, kw_only=True)
class Response(Measured):
    frequencies: Array  # rad/s
    parameter: str | None = None
    reference_impedance: Array | None = None


def read_response(
    source: str,
    *,
    form: str | None = None,
    unit: str | None = None,
    columns: str | None = None,
    abscissa: str | None = None,
    inputs: int | None = None,
    decimal: str | None = None,
) -> Response:
    """`form` is one of `FORMS` and `unit` is "hz" or "rad"; labels in the file can say both."""
    if touchstone.recognizes(path := Path(source).expanduser()):
        if form or unit or columns or abscissa or inputs or decimal:
            raise InputError(f"{path} states its own layout; leave out the options for tables")
        notes: list[str] = []
        network = touchstone.read_touchstone(path, notes)
        axis = Axis("frequency (Hz)", network.frequencies / (2 * np.pi))
        return Response(path, axis=axis, notes=notes, **vars(network))
    data = read_measured(source, columns=columns, abscissa=abscissa, decimal=decimal)
    if data.axis is None:
        raise InputError(f"{data.path} shows no frequencies; name them with --abscissa")
    frequencies = _frequencies(data.path, data.axis, unit)
    values = data.values
    if not np.iscomplexobj(values):
        if values.ndim != 2 or values.shape[1] % 2:
            raise InputError(
                f"{data.path}: the columns of numbers do not make pairs; fill in one that is empty "
                "or missing, or choose two for each response with --columns A,B or FILE:A,B"
            )
        chosen = columns or (source.rpartition(":")[2] if data.path != path else None)
        stated, pairs = _stated_form(_labels(data, data.axis, chosen, decimal))
        if not (form := form or stated):
            raise InputError(
                f"{data.path} does not say what its pairs of columns are; give --form "
                f"{', '.join(FORMS)}, and --columns if they come in another order"
            )
        if form == stated and values.shape[1:] == (len(pairs),):
            values = values[:, pairs]
        values = _joined(data.path, values, form)
        data.notes.append(f"The columns are read in pairs, as {form}.")
    elif form:
        raise InputError(f"{data.path} holds complex numbers; leave out --form")
    if values.ndim == 2 and values.shape[1] > 1 and not inputs:
        data.notes.append(f"The responses are taken as {values.shape[1]} outputs; see --inputs.")
    if inputs and (values.shape[1] % inputs if values.ndim == 2 else values.shape[2] != inputs):
        raise InputError(
            f"{data.path}: the responses do not have {inputs} inputs; correct --inputs"
        )
    values = values.reshape(len(values), -1, inputs) if inputs else values
    return Response(data.path, values, data.axis, data.notes, frequencies=frequencies)


def _frequencies(path: Path, axis: Axis, unit: str | None) -> Array:
    in_hertz = sampling.is_in_hertz(axis)
    in_radians = bool(re.search(r"rad[/_]s|^(omega|ω)$", axis.label, re.I))
    if not (unit or in_hertz or in_radians):
        raise InputError(f"{path}: {axis.label} has no unit; give --hz or --rad")
    if in_hertz and unit == "rad":
        raise InputError(f"{path}: {axis.label} is not in rad/s; leave out --rad")
    try:
        return sampling.frequencies(axis, unit == "hz", [])
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None


def _labels(data: Measured, axis: Axis, chosen: str | None, decimal: str | None) -> list[str]:
    """The names of the data's columns, where they are known."""
    if chosen:
        return chosen.split(",")
    head = head_of(data.path)
    if head.startswith(b"MATLAB") or not delimited.recognizes(head):
        return []
    names = [channel.name for channel in delimited.channels(data.path, [], decimal)]
    return [name for name in names if name not in ("", axis.label)]


def _stated_form(labels: list[str]) -> tuple[str | None, list[int]]:
    """The form that the labels spell out, if any, and the columns in the order of its pairs."""
    kinds = []
    for label in labels:
        words = set(re.findall(r"[a-z]+|°", label.lower()))
        kinds.append(next((kind for kind, names in _WORDS.items() if words & names), ""))
    for form in FORMS:
        first, second = (
            [at for at, k in enumerate(kinds) if k == half] for half in form.split("-")
        )
        if len(kinds) == 2 * len(first) == 2 * len(second) > 0:
            pairs = list(zip(first, second, strict=True))
            # Columns that are not neighbours belong together only if their names say so.
            if all(abs(a - b) == 1 or _subject(labels[a]) == _subject(labels[b]) for a, b in pairs):
                return form, [at for pair in pairs for at in pair]
    return None, []


def _subject(label: str) -> set[str]:
    """What is left of a label without the words for its kind: 's21' of 'S21 phase (deg)'."""
    return set(re.findall(r"[a-z]+\d*|\d+", label.lower())).difference(
        {"phase", "angle", "gain"}, *_WORDS.values()
    )


def _joined(path: Path, columns: Array, form: str) -> Array:
    first, second = columns[:, ::2], columns[:, 1::2]
    if form == "re-im":
        return first + 1j * second
    if form.startswith("mag") and first.min() < 0:
        raise InputError(
            f"{path} has negative magnitudes; if they are dB, give --form db{form[3:]}"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        size = 10 ** (first / 20) if form.startswith("db") else first
        return size * np.exp(1j * (np.radians(second) if form.endswith("deg") else second))
