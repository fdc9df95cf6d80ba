"""Touchstone 1 and 2, through scikit-rf's text parser. Its `Network` would unpickle a file."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.parsing.text import decode

_SUFFIX = re.compile(r"\.([szygh]\d+p|ts)", re.I)
_OPTION_LINE = re.compile(r"^[ \t]*#([^!\n]*)", re.M)
_UNITS, _KINDS, _FORMS = ("hz", "khz", "mhz", "ghz"), tuple("szygh"), ("ri", "ma", "db")


@dataclass(frozen=True)
class Network:
    frequencies: Array  # rad/s
    values: Array  # samples x ports x ports; Z in ohm, Y in siemens
    parameter: str
    reference_impedance: Array  # one a port, or samples x ports if it varies


def recognizes(path: Path) -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix))


def read_touchstone(path: Path, notes: list[str]) -> Network:
    if not path.is_file():
        raise InputError(f"{path} is not a file; name a Touchstone file")
    text = "\n".join(line.strip() for line in decode(path.read_bytes()).splitlines()) + "\n"
    text, parameter = _as_scattering(path, text.replace("\x1a", ""))
    parsed = _parse(path, text)
    hertz, values = parsed.get_sparameter_arrays()
    if not len(hertz) or parsed.frequency_nb not in (None, len(hertz)):
        raise InputError(f"{path} is cut off after {len(hertz)} frequencies; export it again")
    if parsed.noise is not None and parsed.noise.shape[1] != 5:
        raise InputError(f"{path}: the frequencies fall after {hertz[-1]:g} Hz; sort the lines")
    if set(parsed.port_modes) != {"S"}:
        notes.append(f"{path} is mixed-mode; the ports are {', '.join(parsed.port_modes)}.")
    references = np.real_if_close(parsed.z0)
    if parsed.version == "1.0" and parameter != "S":
        ohm = np.real(parsed.resistance)
        units = {"Z": ohm, "Y": 1 / ohm, "H": [[ohm, 1], [1, 1 / ohm]]}
        values = values * units.get(parameter, [[1 / ohm, 1], [1, ohm]])
    if (references == references[0]).all():
        references = references[0]
    else:
        notes.append(f"{path}: the port impedances vary with frequency; nothing is renormalized.")
    return Network(2 * np.pi * hertz, values, parameter, references)


def _as_scattering(path: Path, text: str) -> tuple[str, str]:
    """Spell out the option line, and call the data S so that the parser does not convert them."""
    if not (line := _OPTION_LINE.search(text)):
        raise InputError(f"{path} has no option line; add one, such as '# GHz S MA R 50'")
    options = line[1].lower()
    resistance = re.search(r"\br\s+(.+?)\s*(?=\b[a-z]+\b|$)", options)
    words = (options.replace(resistance[0], " ") if resistance else options).split()
    if unknown := [word for word in words if word not in (*_UNITS, *_KINDS, *_FORMS)]:
        raise InputError(f"{path}: {unknown[0]!r} has no meaning in the option line; correct it")
    unit, kind, form = (
        next((word for word in words if word in choices), default)
        for choices, default in ((_UNITS, "ghz"), (_KINDS, "s"), (_FORMS, "ma"))
    )
    spelled = f"# {unit} s {form} r {resistance[1] if resistance else 50}"
    return text[: line.start()] + spelled + text[line.end() :], kind.upper()


def _parse(path: Path, text: str) -> Any:
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError(
            f"{path}: reading Touchstone needs scikit-rf; pip install 'tanred[touchstone]'"
        ) from None
    file = io.StringIO(text)
    file.name = path.name.lower()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return Touchstone(file)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as problem:
        raise InputError(
            f"{path} is not valid Touchstone ({problem}); check that it is whole, has decimal "
            "points, and has as many ports as its suffix says"
        ) from None
