"""A small model in the formats of other programs."""

import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tanred.atomic import check_writable, replacing
from tanred.errors import InputError
from tanred.formats import rom
from tanred.formats.blame import blaming
from tanred.formats.models.loading import load
from tanred.formats.writers import nastran
from tanred.formats.writers.fmu.archive import save_fmu
from tanred.formats.writers.fmu.binaries import require_compiler
from tanred.formats.writers.matrix_market_writer import check_folder, save_matrices
from tanred.formats.writers.modal_table import modal_table
from tanred.formats.writers.safe_text import model_name, save_lines
from tanred.formats.writers.spice import netlist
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

_FIT_OPTIONS = {"band", "tol", "relative_to"}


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
    """Write a small model in the format of another program.

    The output appears whole or not at all. For every format but Touchstone, a real, stable
    state-space model is fitted to a `TermSystem`. A note then gives its error, which includes
    that of the reduction.

    Parameters
    ----------
    path : str or path-like
        Its suffix names the format: .cir, a SPICE subcircuit; .sNp or .ts, Touchstone; .csv, a
        table of the modes; .mtx, a folder of Matrix Market files; .mat, a result file with A, B,
        C, D and E; .fmu, an FMI 2.0 unit. A superelement goes to Nastran as DMIG (.pch, .dmig,
        .bdf) or as OUTPUT4 (.op4).
    model_or_result : model, result or path-like
        A small model, a result that holds one, or a result file.
    ports : {"signal", "Z", "Y", "S"}, optional
        Whether the inputs and outputs are plain signals, or the model is an impedance, an
        admittance or a scattering matrix. Default: what it was fitted to, or else "signal".
    reference : float or sequence of float, optional
        The reference impedance in ohm, for all ports or for each. Default: as fitted, or else 50.
    name : str, optional
        The name of the subcircuit or FMU; by default it comes from `path`. For Nastran, what
        follows K, M and B in the names of the matrices; by default AAX.
    band : (float, float), optional
        The band in rad/s, for Touchstone or for the fit. Default: that of the reduction, or for
        Touchstone a band around the poles.
    points : int, optional
        The number of frequencies in a Touchstone file. Default: 401.
    tol : float, optional
        The tolerance of the fit. Default: that of the reduction, or else 1e-4.
    relative_to : {"peak", "pair", "point"}, optional
        The error measure of the fit, as in `reduce`. Default: that of the reduction.
    at : mapping of str to float, optional
        A value for each parameter. In an FMU, those without a value stay parameters.
    extrapolate : bool, default False
        Allow values in `at` outside the parameters' ranges.

    Returns
    -------
    list of str
        Notes on what was assumed.

    Raises
    ------
    InputError
        If the format cannot hold the model or has no use for an option, or if no fit meets the
        tolerance.

    Examples
    --------
    >>> from pathlib import Path
    >>> import tanred
    >>> model = tanred.System([[-1, 0], [0, -10]], [1, 1], [1, 1])
    >>> notes = tanred.export("lags.cir", model)
    >>> Path("lags.cir").read_text().splitlines()[-1]
    '.ends lags'
    """
    path = Path(path).expanduser()
    given = {"ports": ports, "reference": reference, "name": name, "band": band, "points": points}
    given |= {"tol": tol, "relative_to": relative_to}
    options = {option: value for option, value in given.items() if value is not None}
    form = _format_of(path, set(options))
    form.check(path)
    return form.write(Request(path, form.title, model_or_result, options, at, extrapolate))


@dataclass(frozen=True)
class Content:
    """The model to write, with what is known of it."""

    model: Any
    recorded: Recorded
    source: Exportable  # what holds its report
    notes: list[str]


@dataclass(frozen=True)
class Request:
    """One call of `export`."""

    path: Path
    title: str  # of the format
    source: Exportable
    options: dict[str, Any]  # only those that were given
    at: Mapping[str, float] | None
    extrapolate: bool

    @contextmanager
    def content(self, *, keeps_parameters: bool = False) -> Iterator[Content]:
        """The model at the given values. An error within the block gets the file's name."""
        model, recorded = _unpack(self.source, self.at, self.extrapolate)
        if not keeps_parameters:
            require_values(model.parameters)
        source = self.source
        if self.at and isinstance(model, System):
            source = with_report(model, recorded.as_report(model))
        with self.naming_errors():
            yield Content(model, recorded, source, list(model.notes))

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        with blaming(self.path):
            yield

    def as_state_space(self, content: Content) -> Content:
        """Replace a sum of terms that has no parameters by a fitted state-space model."""
        if isinstance(content.model, TermSystem) and not content.model.parameters:
            band, tol, relative_to = map(self.options.get, ("band", "tol", "relative_to"))
            fitted = stand_in(content.model, content.recorded, band, tol, relative_to)
            return Content(fitted.model, Recorded(), fitted, content.notes + fitted.report["notes"])
        if spare := sorted(self.options.keys() & _FIT_OPTIONS):
            raise InputError(
                f"{self.title} has no use for {', '.join(spare)}, since the model is written as "
                "it is; leave it out"
            )
        return content

    def ports(self, content: Content) -> Ports:
        kind, reference = map(self.options.get, ("ports", "reference"))
        return ports_of(content.model, kind, reference, content.recorded)


@dataclass(frozen=True)
class Format:
    title: str
    hint: str  # shown in the error for an unknown suffix
    suffixes: str  # a regular expression
    options: set[str]
    write: Callable[[Request], list[str]]  # returns the notes
    check: Callable[[Path], None] = check_writable  # before any work


def _write_spice(request: Request) -> list[str]:
    with request.content() as content:
        ports = request.ports(content)
        name = model_name(request.options.get("name"), request.path.stem, "a subcircuit")
        content = request.as_state_space(content)
        save_lines(request.path, netlist(content.model, ports, name))
    notes = content.notes
    if ports.kind != "signal" and not content.recorded.passive:
        notes.append("The model is not known to be passive; a circuit with it may diverge.")
    if ports.modes:
        notes.append(f"The pins are modes, not terminals: {' '.join(ports.modes)}.")
    return notes


def _write_touchstone(request: Request) -> list[str]:
    with request.content() as content:
        model, ports, suffix = content.model, request.ports(content), request.path.suffix.lower()
        band = request.options.get("band", content.recorded.band)
        frequencies = sample_frequencies(model, band, request.options.get("points", DEFAULT_POINTS))
        check_ports(ports, suffix)
        if isinstance(model, System) and not model._is_real():
            raise InputError("Touchstone cannot hold a complex model; export it as Matrix Market")
        response = model.frequency_response(frequencies)
        save_lines(request.path, touchstone(model, ports, frequencies, response, suffix))
    return content.notes + content.recorded.notes_for(frequencies)


def _write_matrices(request: Request) -> list[str]:
    with request.content() as content:
        check_folder(request.path)
        content = request.as_state_space(content)
        save_matrices(request.path, content.model)
    return content.notes


def _write_modes(request: Request) -> list[str]:
    with request.content() as content:
        content = request.as_state_space(content)
        save_lines(request.path, modal_table(content.model))
    return content.notes


def _write_matlab(request: Request) -> list[str]:
    with request.content() as content:
        content = request.as_state_space(content)
        _save_matlab(request.path, content.model, content.source)
    return content.notes


def _write_fmu(request: Request) -> list[str]:
    with request.content(keeps_parameters=True) as content:
        require_compiler()
        name = model_name(request.options.get("name"), request.path.stem, "an FMU")
        content = request.as_state_space(content)
        return content.notes + save_fmu(request.path, content.model, name, content.notes)


def _write_nastran(request: Request) -> list[str]:
    with request.naming_errors():
        if request.at:
            raise InputError("a superelement has no parameters; leave out their values (--set)")
        return nastran.save_superelement(request.path, request.source, request.options.get("name"))


_FORMATS = (
    Format(
        "SPICE",
        ".cir (SPICE)",
        r"\.(cir|sp|spice|sub|subckt|lib|ckt)",
        {"ports", "reference", "name", *_FIT_OPTIONS},
        _write_spice,
    ),
    Format(
        "Touchstone",
        ".sNp or .ts (Touchstone)",
        SUFFIXES,
        {"ports", "reference", "band", "points"},
        _write_touchstone,
    ),
    # Its path is a folder, which the writer checks.
    Format(
        "Matrix Market",
        ".mtx (Matrix Market)",
        r"\.mtx",
        _FIT_OPTIONS,
        _write_matrices,
        lambda _: None,
    ),
    Format("a modal table", ".csv (modal table)", r"\.csv", _FIT_OPTIONS, _write_modes),
    Format("an FMU", ".fmu (FMI unit)", r"\.fmu", {"name", *_FIT_OPTIONS}, _write_fmu),
    Format("Nastran", ".pch or .op4 (Nastran)", nastran.SUFFIXES, {"name"}, _write_nastran),
    Format("MATLAB", ".mat (MATLAB)", r"\.mat", _FIT_OPTIONS, _write_matlab),
)


def _format_of(path: Path, options: set[str]) -> Format:
    for form in _FORMATS:
        if re.fullmatch(form.suffixes, path.suffix.lower()):
            if spare := sorted(options - form.options):
                raise InputError(
                    f"{path}: {form.title} has no use for {', '.join(spare)}; leave it out"
                )
            return form
    *hints, last = (form.hint for form in _FORMATS)
    raise InputError(f"{path}: the suffix names no format; use {', '.join(hints)} or {last}")


def _save_matlab(path: Path, model: System, source: Exportable) -> None:
    """Write the model, with the report of its source if that has one."""
    if not isinstance(source, str | os.PathLike):
        rom.save(path, model if isinstance(unwrapped(source), TermSystem) else source)
    elif rom.struct_in(os.fspath(source), "report") and not isinstance(load(source), TermSystem):
        with replacing(path) as draft:
            shutil.copyfile(Path(source).expanduser(), draft)
    else:
        rom.save(path, model)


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
    if at and not is_inside(given.parameters, at):
        recorded = replace(recorded, error=None, passive=False, converged=None)
    return model if isinstance(model, TermSystem) else first_order(model), recorded
