"""A small model in the formats of other programs."""

import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tanred.atomic import check_writable, replacing
from tanred.errors import InputError
from tanred.formats import rom
from tanred.formats.models.loading import load
from tanred.formats.writers.matrix_market_writer import check_folder, save_matrices
from tanred.formats.writers.modal_table import modal_table
from tanred.formats.writers.safe_text import save_lines
from tanred.formats.writers.spice import netlist, subcircuit_name
from tanred.formats.writers.stand_in import stand_in, with_report
from tanred.formats.writers.terminals import Ports, Recorded, ports_of
from tanred.formats.writers.touchstone_writer import (
    SUFFIXES,
    check_ports,
    sample_frequencies,
    touchstone,
)
from tanred.identify.result import Identified
from tanred.models.model import Model
from tanred.models.values import is_inside, require_values
from tanred.reduction.interpolation import Interpolation
from tanred.reduction.result import Result
from tanred.reduction.sweeping import DEFAULT_POINTS
from tanred.systems.first_order import System
from tanred.systems.term_system import TermSystem, at_values
from tanred.systems.unwrapping import any_model_in, first_order, unwrapped

Exportable = Result | Identified | Interpolation | Model | str | os.PathLike[str]

_FIT = {"band", "tol", "relative_to"}
_FORMATS = {
    "SPICE": (r"\.(cir|sp|spice|sub|subckt|lib|ckt)", {"ports", "reference", "name", *_FIT}),
    "Touchstone": (SUFFIXES, {"ports", "reference", "band", "points"}),
    "Matrix Market": (r"\.mtx", _FIT),
    "a modal table": (r"\.csv", _FIT),
    "MATLAB": (r"\.mat", _FIT),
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
    tol: float | None = None,
    relative_to: str | None = None,
    at: Mapping[str, float] | None = None,
    extrapolate: bool = False,
) -> list[str]:
    """Write a model, a result or a result file in the format that the suffix of `path` names.

    .cir is a SPICE subcircuit, .sNp or .ts Touchstone, .csv a modal table, .mtx a folder of
    Matrix Market files, and .mat a result file with A, B, C, D and E. Each appears whole or not at
    all. Returns notes on what was assumed.

    Except for Touchstone, a real, stable state-space model is fitted to a `TermSystem`. A note has
    its error, which includes the reduction's. If no fit meets the tolerance, this refuses.

    ports: "signal", or what the model is electrically: "Z", "Y" or "S". Default: what it was
        fitted to, or else "signal".
    reference: the ports' reference impedance in ohm, one or one each. Default: as fitted, or 50.
    name: of the subcircuit. Default: from the file's name.
    band: (lo, hi) in rad/s, for Touchstone or the fit. Default: that of the reduction, or for
        Touchstone around the poles.
    points: how many frequencies Touchstone lists. Default: 401.
    tol, relative_to: of the fit, as in `reduce`. Default: those of the reduction.
    at: a value for each parameter, within its range unless `extrapolate`.
    """
    path = Path(path).expanduser()
    given = {"ports": ports, "reference": reference, "name": name, "band": band, "points": points}
    given |= {"tol": tol, "relative_to": relative_to}
    options = {option for option, value in given.items() if value is not None}
    form = _format_of(path, options)
    if form != "Matrix Market":
        check_writable(path)
    model, recorded = _unpack(model_or_result, at, extrapolate)
    if at and isinstance(model, System):
        model_or_result = with_report(model, recorded.as_report(model))
    notes = list(model.notes)
    try:
        if form == "Matrix Market":
            check_folder(path)
        meaning = (
            ports_of(model, ports, reference, recorded) if "ports" in _FORMATS[form][1] else None
        )
        if form == "Touchstone":
            assert meaning
            return notes + _save_touchstone(path, model, meaning, recorded, band, points)
        name = subcircuit_name(name, path.stem) if form == "SPICE" else ""
        if isinstance(model, TermSystem):
            model_or_result = fitted = stand_in(model, recorded, band, tol, relative_to)
            model, notes = fitted.model, notes + fitted.report["notes"]
            recorded = Recorded()
        elif spare := sorted(options & _FIT):
            raise InputError(
                f"{form} has no use for {', '.join(spare)}, since the model is written as it is; "
                "leave it out"
            )
        if meaning:
            if meaning.kind != "signal" and not recorded.passive:
                notes.append("The model is not known to be passive; a circuit with it may diverge.")
            if meaning.modes:
                notes.append(f"The pins are modes, not terminals: {' '.join(meaning.modes)}.")
            save_lines(path, netlist(model, meaning, name))
        elif form == "Matrix Market":
            save_matrices(path, model)
        elif form == "a modal table":
            save_lines(path, modal_table(model))
        else:
            _save_matlab(path, model, model_or_result)
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None
    return notes


def _save_touchstone(
    path: Path, model: Any, ports: Ports, recorded: Recorded, band: Any, points: int | None
) -> list[str]:
    band, suffix = recorded.band if band is None else band, path.suffix.lower()
    frequencies = sample_frequencies(model, band, DEFAULT_POINTS if points is None else points)
    check_ports(ports, suffix)
    if isinstance(model, System) and not model._is_real():
        raise InputError("Touchstone cannot hold a complex model; export it as Matrix Market")
    response = model.frequency_response(frequencies)
    save_lines(path, touchstone(model, ports, frequencies, response, suffix))
    return recorded.notes_for(frequencies)


def _save_matlab(path: Path, model: System, source: Exportable) -> None:
    """With the source's report, if it has one."""
    if not isinstance(source, str | os.PathLike):
        rom.save(path, model if isinstance(unwrapped(source), TermSystem) else source)
    elif rom.struct_in(os.fspath(source), "report") and not isinstance(load(source), TermSystem):
        with replacing(path) as draft:
            shutil.copyfile(Path(source).expanduser(), draft)
    else:
        rom.save(path, model)


def _format_of(path: Path, options: set[str]) -> str:
    for form, (suffixes, allowed) in _FORMATS.items():
        if re.fullmatch(suffixes, path.suffix.lower()):
            if spare := sorted(options - allowed):
                raise InputError(f"{path}: {form} has no use for {', '.join(spare)}; leave it out")
            return form
    raise InputError(
        f"{path}: the suffix names no format; use .cir (SPICE), .sNp or .ts (Touchstone), "
        ".mtx (Matrix Market), .csv (modal table) or .mat (MATLAB)"
    )


def _unpack(
    source: Exportable, at: Mapping[str, float] | None, extrapolate: bool
) -> tuple[System | TermSystem, Recorded]:
    recorded = Recorded()
    if isinstance(source, str | os.PathLike):
        source, recorded = load(source), Recorded.in_file(os.fspath(source))
    elif isinstance(source, Result):
        recorded = Recorded.in_report(source.report)
    elif isinstance(source, Identified):
        references = source.extras.get("reference_impedance")
        recorded = Recorded(
            source.report.get("parameter"),
            references,
            mixed_mode_order=source.report.get("mixed_mode_order", ""),
        )
    given = any_model_in(source, "export takes a path, then a result or a model, not {}")
    model = at_values(given, at, extrapolate)
    require_values(model.parameters)
    if at and not is_inside(given.parameters, at):
        recorded = replace(recorded, error=None, passive=False, converged=None)
    return model if isinstance(model, TermSystem) else first_order(model), recorded
