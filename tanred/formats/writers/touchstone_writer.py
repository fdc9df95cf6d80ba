"""S parameters as Touchstone: version 1 where that can hold them, else version 2."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.writers.safe_text import comment, port_names
from tanred.formats.writers.terminals import Ports
from tanred.models.model import Model
from tanred.reduction.sweeping import MAX_VALUES

SUFFIXES = r"\.(s\d+p|ts)"


def sample_frequencies(model: Any, band: Any, points: int) -> Array:
    """Spaced logarithmically, or evenly if the band starts at 0. The poles set an open end."""
    if not isinstance(points, int | np.integer) or not 2 <= points <= MAX_VALUES // model.D.size:
        raise InputError(f"give from 2 to {MAX_VALUES // model.D.size:,} points, not {points}")
    if band is not None and (np.shape(band) != (2,) or not 0 <= band[0] < band[1]):
        raise InputError(f"the band is {band}; give two frequencies, 0 or more, the lower first")
    lo, hi = (0, np.inf) if band is None else band
    nyquist = np.pi / model.dt if model.dt else np.inf
    if nyquist * (1 + 1e-12) < (hi if np.isfinite(hi) else lo):
        raise InputError(f"the band passes the Nyquist frequency, {nyquist:g} rad/s; lower it")
    if np.isfinite(hi):
        return np.geomspace(lo, hi, points) if lo else np.linspace(0, hi, points)
    poles = model.poles() if model._has_states() else np.empty(0)
    sizes = np.abs(np.log(poles[poles != 0]) / model.dt if model.dt else poles)
    if not (sizes := sizes[sizes > 0]).size:
        raise InputError("the model has no poles that suggest frequencies; give a band (--band)")
    hi = nyquist if model.dt else 10 * max(sizes.max(), lo)
    return np.geomspace(lo or min(sizes.min(), hi) / 10, hi, points)


def check_ports(ports: Ports, suffix: str) -> None:
    count = len(ports.references)
    if ports.kind == "signal":
        raise InputError(
            "Touchstone holds electrical ports; say whether the model is Z, Y or S (--ports)"
        )
    if suffix not in (".ts", f".s{count}p"):
        raise InputError(f"the model has {count} port(s); end the name in .s{count}p or .ts")
    _terminal_references(ports)


def _terminal_references(ports: Ports) -> Array:
    """A differential mode refers to twice the impedance of its terminals, a common one to half."""
    if not ports.modes:
        return ports.references
    ohm = ports.references * [{"D": 0.5, "C": 2, "S": 1}[mode[0]] for mode in ports.modes]
    pairs: dict[frozenset[str], float] = {}
    for mode, each in zip(ports.modes, ohm, strict=True):
        if not np.isclose(pairs.setdefault(frozenset(mode[1:].split(",")), each), each):
            raise InputError(
                f"the differential mode of ports {mode[1:]} needs four times the reference "
                "impedance of their common mode, as 100 and 25; correct --reference"
            )
    return ohm


def touchstone(
    model: Model, ports: Ports, frequencies: Array, response: Array, suffix: str
) -> Iterator[str]:
    count, ohm = len(ports.references), _terminal_references(ports)
    values = _scattering(response, ports)
    version_2 = suffix == ".ts" or (ohm != ohm[0]).any() or ports.modes
    yield f"! A model with {model._state_count} states, sampled by tanred"
    if model.dt:
        yield f"! Discrete in time, dt = {model.dt!r} s"
    if model.input_names:
        for number, name in enumerate(port_names(model)[0], 1):
            yield f"! Port[{number}] = {comment(name)}"
    if version_2:
        yield "[Version] 2.0"
    yield f"# Hz S RI R {ohm[0]:.16g}"
    if version_2:
        yield f"[Number of Ports] {count}"
        if count == 2:
            yield "[Two-Port Data Order] 21_12"
        yield f"[Number of Frequencies] {len(frequencies)}"
        yield "[Reference] " + " ".join(f"{each:.16g}" for each in ohm)
        if ports.modes:
            yield "[Mixed-Mode Order] " + " ".join(ports.modes)
        yield "[Network Data]"
    for hertz, matrix in zip(frequencies / (2 * np.pi), values, strict=True):
        lead = f"{hertz:.16g}"
        # Two-ports alone are listed by columns, on one line.
        for row in [matrix.T.ravel()] if count == 2 else matrix:
            for start in range(0, len(row), 4):
                pairs = (f"{value.real:.16g} {value.imag:.16g}" for value in row[start : start + 4])
                yield " ".join([lead, *pairs])
                lead = " "
    if version_2:
        yield "[End]"


def _scattering(values: Array, ports: Ports) -> Array:
    if ports.kind == "S":
        return values
    scale, identity = np.sqrt(np.outer(ports.references, ports.references)), np.eye(values.shape[1])
    normalized, sign = (values / scale, 1) if ports.kind == "Z" else (values * scale, -1)
    try:
        return sign * np.linalg.solve(normalized + identity, normalized - identity)
    except np.linalg.LinAlgError:
        raise InputError(
            "the model cancels its reference impedance, so S is infinite; choose another one"
        ) from None
