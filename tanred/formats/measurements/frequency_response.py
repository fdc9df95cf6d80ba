"""A complex response over rad/s, from Touchstone or from columns. Nothing is guessed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.blame import blaming
from tanred.formats.measurements import sampling, touchstone
from tanred.formats.measurements.channel import Axis
from tanred.formats.measurements.columns import arranged, as_written, responses
from tanred.formats.measurements.measured import Measured, choose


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
    labels: str | None = None,
    run: int | None = None,
) -> Response:
    """Read a Touchstone file or a table, with the options of `read_measured`.

    `form` is one of `columns.FORMS`, and `unit` is "hz" or "rad". Labels in the file can say both.
    """
    if touchstone.recognizes(path := Path(source).expanduser()):
        if form or unit or columns or abscissa or inputs or decimal or labels or run:
            raise InputError(f"{path} states its own layout; leave out the options for tables")
        notes: list[str] = []
        network = touchstone.read_touchstone(path, notes)
        axis = Axis("frequency (Hz)", network.frequencies / (2 * np.pi))
        return Response(path, axis=axis, notes=notes, **vars(network))
    chosen = choose(source, columns, abscissa, decimal, labels, run, over="frequency")
    data, named = chosen.data, chosen.labels
    if data.axis is None:
        raise InputError(f"{data.path} shows no frequencies; name them with --abscissa")
    values, meanings = data.values, [f"complex {as_written(label)}" for label in named]
    with blaming(data.path):
        frequencies = _frequencies(data.axis, unit)
        if np.iscomplexobj(values):
            if form:
                raise InputError("the numbers are complex; leave out --form")
        elif values.ndim == 3:
            raise InputError("the array is real; save complex numbers, or pairs of columns")
        else:
            values, named, meanings = responses(values, named, form, chosen.by_user, data.notes)
        values = arranged(values, named, inputs, data.notes)
    if values.ndim == 2 and values.shape[1] > 1:
        data.notes.append(f"The responses are taken as {values.shape[1]} outputs; see --inputs.")
    reading = chosen.reading(meanings)
    return Response(data.path, values, data.axis, data.notes, [], reading, frequencies=frequencies)


def _frequencies(axis: Axis, unit: str | None) -> Array:
    base, _ = sampling.unit_of(axis, "frequency")
    if not (unit or base):
        raise InputError(f"{axis.label} has no unit; give --hz or --rad")
    if base == "Hz" and unit == "rad":
        raise InputError(f"{axis.label} is not in rad/s; leave out --rad")
    return sampling.frequencies(axis, unit == "hz", [])
