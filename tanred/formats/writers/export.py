"""A small model in the formats of other programs."""

import os
import re
from pathlib import Path
from typing import Any

from tanred.atomic import check_writable
from tanred.errors import InputError
from tanred.formats.models.loading import load
from tanred.formats.writers.matrix_market_writer import save_matrices
from tanred.formats.writers.modal_table import modal_table
from tanred.formats.writers.safe_text import save_lines
from tanred.formats.writers.spice import netlist, subcircuit_name
from tanred.formats.writers.terminals import Recorded, ports_of
from tanred.formats.writers.touchstone_writer import (
    SUFFIXES,
    check_ports,
    sample_frequencies,
    touchstone,
)
from tanred.identify.result import Identified
from tanred.models.model import Model
from tanred.reduction.interpolation import Interpolation
from tanred.reduction.result import Result
from tanred.systems.first_order import System
from tanred.systems.unwrapping import first_order, model_in

Exportable = Result | Identified | Interpolation | Model | str | os.PathLike[str]

_FORMATS = {
    "SPICE": (r"\.(cir|sp|spice|sub|subckt|lib|ckt)", {"ports", "reference", "name"}),
    "Touchstone": (SUFFIXES, {"ports", "reference", "band", "points"}),
    "Matrix Market": (r"\.mtx", set()),
    "a modal table": (r"\.csv", set()),
}


def export(
    path: str | os.PathLike[str],
    model_or_result: Exportable,
    *,
    ports: str | None = None,
    reference: Any = None,
    name: str | None = None,
    band: tuple[float, float] | None = None,
    points: int | None = None,
) -> list[str]:
    """Write a model, a result or a result file in the format that the suffix of `path` names.

    .cir is a SPICE subcircuit, .sNp or .ts Touchstone, .csv a modal table, and .mtx a folder of
    Matrix Market files. Each appears whole or not at all. Returns notes on what was assumed.

    ports: "signal", or what the model is electrically: "Z", "Y" or "S". Default: what it was
        fitted to, or else "signal".
    reference: the ports' reference impedance in ohm, one or one each. Default: as fitted, or 50.
    name: of the subcircuit. Default: from the file's name.
    band: (lo, hi) in rad/s, for Touchstone. Default: that of the reduction, or around the poles.
    points: how many frequencies Touchstone lists. Default: 401.
    """
    path = Path(path).expanduser()
    given = {"ports": ports, "reference": reference, "name": name, "band": band, "points": points}
    form = _format_of(path, {option for option, value in given.items() if value is not None})
    if form != "Matrix Market":
        check_writable(path)
    model, recorded = _unpack(model_or_result)
    notes = list(model.notes)
    try:
        if form == "Matrix Market":
            save_matrices(path, model)
            return notes
        if form == "a modal table":
            lines = modal_table(model)
        elif form == "SPICE":
            meaning = ports_of(model, ports, reference, recorded)
            if meaning.kind != "signal" and not recorded.passive:
                notes.append("The model is not known to be passive; a circuit with it may diverge.")
            lines = netlist(model, meaning, subcircuit_name(name, path.stem))
        else:
            meaning = ports_of(model, ports, reference, recorded)
            band = recorded.band if band is None else band
            frequencies = sample_frequencies(model, band, 401 if points is None else points)
            check_ports(meaning, suffix := path.suffix.lower())
            if not model._is_real():
                raise InputError(
                    "Touchstone cannot hold a complex model; export it as Matrix Market"
                )
            lines = touchstone(
                model, meaning, frequencies, model.frequency_response(frequencies), suffix
            )
        save_lines(path, lines)
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None
    return notes


def _format_of(path: Path, options: set[str]) -> str:
    for form, (suffixes, allowed) in _FORMATS.items():
        if re.fullmatch(suffixes, path.suffix.lower()):
            if spare := sorted(options - allowed):
                raise InputError(f"{path}: {form} has no use for {', '.join(spare)}; leave it out")
            return form
    raise InputError(
        f"{path}: the suffix names no format; use .cir (SPICE), .sNp or .ts (Touchstone), "
        ".mtx (Matrix Market) or .csv (modal table)"
    )


def _unpack(source: Exportable) -> tuple[System, Recorded]:
    recorded = Recorded()
    if isinstance(source, str | os.PathLike):
        source, recorded = load(source), Recorded.in_file(os.fspath(source))
    elif isinstance(source, Result):
        recorded = Recorded(band=source.report.band, passive=source.report.passive)
    elif isinstance(source, Identified):
        references = source.extras.get("reference_impedance")
        recorded = Recorded(source.report.get("parameter"), references)
    model = model_in(source, "export takes a path, then a result or a model, not {}")
    return first_order(model), recorded
