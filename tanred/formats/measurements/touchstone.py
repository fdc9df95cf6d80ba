"""Touchstone 1 and 2, through scikit-rf's text parser. Its `Network` would unpickle a file."""

import io
import re
import warnings
from collections import Counter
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
    text, parameter = _as_scattering(path, _plain_text(path))
    _check_ports(path, text)
    _mixed_modes(path, text)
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


def mixed_mode_order(path: Path) -> str:
    """What each port of `read_touchstone` is, as "D1,2 C1,2 S3"; empty for a plain file."""
    return _mixed_modes(path, _plain_text(path))


def _mixed_modes(path: Path, text: str) -> str:
    if not (words := _keyword(text, "mixed-mode order").upper().split()):
        return ""
    places = {}
    for word in words:
        if re.fullmatch(r"S\d{1,9}|[DC]\d{1,9},\d{1,9}", word):
            # The parser puts a differential mode at the lower of its ports, a common at the higher.
            ports = [int(number) for number in word[1:].split(",")]
            places[max(ports) if word[0] == "C" else min(ports)] = word
    count = _port_count(path, text)
    if len(words) != count or sorted(places) != list(range(1, count + 1)):
        raise InputError(
            f"{path}: [Mixed-Mode Order] does not name each of the {count} ports once; list them "
            "as in D1,2 C1,2 S3"
        )
    return " ".join(places[port] for port in sorted(places))


def _plain_text(path: Path) -> str:
    """The file without the forms of version 2 that the parser refuses or misreads."""
    text = decode(path.read_bytes()).replace("\x1a", "")
    text = "\n".join(line.strip() for line in text.splitlines()) + "\n"
    text = re.sub(r"(?m)^(\[[^]\n]*\])([^!\n]*).*", r"\1 \2", text)
    text = re.sub(r"(?ims)^\[begin information\].*?^\[end information\]", "", text)
    text = re.split(r"(?im)^\[end\]", text)[0]
    text = re.sub(
        r"(?im)^\[mixed-mode order\].*(\n+[sdc]\d.*)*",
        lambda lines: " ".join(re.sub(r"!.*", "", lines[0]).split()),
        text,
    )
    form = _keyword(text, "matrix format").lower()
    if form not in ("", "full", "lower", "upper"):
        raise InputError(f"{path}: [Matrix Format] is {form!r}; write Full, Lower or Upper")
    if form in ("lower", "upper"):
        # A symmetric matrix is the same in both orders, but in 21_12 the parser mirrors the
        # triangle that it has not filled.
        text = re.sub(r"(?im)^\[two-port data order\].*", "", text)
        text = re.sub(r"(?im)^(?=\[matrix format\])", "[Two-Port Data Order] 12_21\n", text)
    return text


def _keyword(text: str, name: str) -> str:
    found = re.search(rf"(?im)^\[{name}\](.*)", text)
    return found[1].strip() if found else ""


def _port_count(path: Path, text: str) -> int:
    stated = _keyword(text, "number of ports") or path.suffix[2:-1]
    if not re.fullmatch(r"\d{1,30}", stated) or not int(stated):
        raise InputError(f"{path} does not say how many ports it has; give [Number of Ports]")
    return int(stated)


def _check_ports(path: Path, text: str) -> None:
    """Refuse a file whose lines belong to another number of ports than it states.

    The parser trusts that number, and joins lines until it has a matrix of that size.
    """
    count = _port_count(path, text)
    triangle = _keyword(text, "matrix format").lower() in ("lower", "upper")

    def numbers(ports: int) -> int:
        return 1 + ports * (ports + 1 if triangle else 2 * ports)

    if numbers(count) > len(text):
        raise InputError(
            f"{path} is too short for one sample of {count:,} ports; correct the number of ports"
        )
    # Values come in pairs, so a line with an odd count of numbers starts with a frequency.
    sizes: list[int] = []
    starts = []
    for line in re.split(r"(?im)^\[network data\]", text)[-1].splitlines():
        words = [] if line.startswith(("#", "[")) else line.partition("!")[0].split()
        if len(words) % 2:
            sizes.append(0)
            starts.append(words[0])
        if sizes:
            sizes[-1] += len(words)
    if not sizes:
        return
    usual = Counter(sizes).most_common(1)[0][0]
    found = next(ports for ports in range(1, usual + 1) if numbers(ports) >= usual)
    if found != count and numbers(found) == usual and _rise(starts, np.equal(sizes, usual)):
        cure = "correct [Number of Ports]" if _keyword(text, "number of ports") else ""
        raise InputError(
            f"{path} should have {count} ports, but its lines are those of a {found}-port; "
            f"{cure or f'end its name in {path.suffix[:2]}{found}p'}"
        )


def _rise(words: list[str], chosen: Array) -> bool:
    try:
        return bool((np.diff(np.array(words)[chosen].astype(float)) >= 0).all())
    except ValueError:
        return False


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
