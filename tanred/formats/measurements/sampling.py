"""What an abscissa means: times in seconds, or frequencies in rad/s."""

import math
import re

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.measurements import labels
from tanred.formats.measurements.channel import Axis, Channel

# Printed times are rounded; a lost sample puts some time half a step or more off the grid.
_ROUNDING_IN_STEPS = 0.1
_STEP = r"ts|dt|tinc|delta[ _]?[tx]|(x ?)?increment|time[ _]?step"
_STEP += r"|sampl(e|ing)[ _]?(time|interval|period)"
_RATE = r"fs|sampl(e|ing)[ _]?(rate|freq(uency)?)"
SETTING = re.compile(rf"(?:(?P<step>{_STEP})|{_RATE})(?: ?[(\[_](?P<unit>[^()\[\]]+)[)\]]?)?", re.I)


def quantity(label: str) -> str | None:
    """Whether a name stands for "time" or "frequency", if it tells."""
    kind = labels.parse(label).quantity
    return kind if kind in ("time", "frequency") else None


def unit_of(axis: Axis, kind: str) -> tuple[str, float]:
    """The base unit, "s", "Hz", "rad/s" or "", and the factor to seconds or rad/s.

    Refuses an abscissa that is not of this `kind`, "time" or "frequency".
    """
    label = labels.parse(axis.label)
    base, scale = labels.axis_unit(label.unit) or ("", 1.0)
    held = {"": label.quantity, "s": "time"}.get(base, "frequency")
    if kind == "time" and held == "frequency":
        raise InputError(f"{axis.label} holds frequencies; give samples in time")
    if kind == "frequency" and held == "time":
        raise InputError(f"{axis.label} holds times; give samples over frequency")
    if kind == "frequency" and held == "index":
        raise InputError(f"{axis.label} holds row numbers; name the frequencies with --abscissa")
    if label.doubt or not (base or labels.is_count(label.unit)):
        example = "'time (ms),y'" if kind == "time" else "'f (kHz),Re,Im'"
        raise label.refusal(label.doubt or f"the unit {label.unit!r}", example)
    if not base and re.fullmatch("omega|ω|angular freq.*", axis.label, re.I):
        return "rad/s", 1.0
    return base, scale


def times(axis: Axis) -> Array:
    """The times in seconds, or as they stand if the label names no unit."""
    return axis.values.astype(float) * unit_of(axis, "time")[1]


def is_even(values: Array) -> bool:
    grid, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    return bool(step > 0 and abs(values - grid).max() <= _ROUNDING_IN_STEPS * step)


def time_step(axis: Axis, notes: list[str]) -> float:
    """The step of evenly spaced `times`."""
    base, scale = unit_of(axis, "time")
    values = axis.values.astype(float)
    if not is_even(values):
        steps = np.diff(values)
        at = np.argmax(abs(steps - np.median(steps)))
        raise InputError(
            f"the time steps in {axis.label} are uneven or not positive: {steps[at]:g} after "
            f"{values[at]:g}, but typically {np.median(steps):g}; resample the record, or give "
            "--abscissa none if these are not times"
        )
    step = scale * (values[-1] - values[0]) / (len(values) - 1)
    notes.append(f"The time step is {step:g}{' s' if base else ''}, from {axis.label}.")
    return float(step)


def stated_step(settings: list[Channel], notes: list[str]) -> float | None:
    """The time step in seconds that settings such as Ts or fs agree on."""
    steps = {}
    for setting in settings:
        found, value = SETTING.fullmatch(setting.name), np.ravel(setting.read())[0]
        assert found
        unit = re.sub(r"(?i)(sa|s|samples)/s(ec)?$", "Hz", found["unit"] or "")
        base, scale = labels.axis_unit(unit or ("s" if found["step"] else "Hz")) or ("", 1.0)
        is_real = np.asarray(value).dtype.kind in "iuf"
        if base != ("s" if found["step"] else "Hz") or not (is_real and 0 < value < math.inf):
            raise InputError(f"{setting.name} = {value} is not understood; give --dt or --rate")
        size = scale * float(value)
        steps[setting.name] = size if found["step"] else math.tau / size
    if not steps:
        return None
    name, step = next(iter(steps.items()))
    if not np.allclose(list(steps.values()), step, rtol=1e-3, atol=0):
        raise InputError(f"{' and '.join(steps)} state different time steps; give --dt or --rate")
    notes.append(f"The time step is {step:g} s, from {name}.")
    return step


def frequencies(axis: Axis, hz: bool, notes: list[str]) -> np.ndarray:
    """The frequencies in rad/s. A unit in the label counts; without one, `hz` decides."""
    base, scale = unit_of(axis, "frequency")
    if hz and base == "rad/s":
        if labels.parse(axis.label).unit:
            raise InputError(f"{axis.label} is not in Hz; leave out --hz")
        base = ""
    if not (base or hz):
        notes.append(f"{axis.label} is taken to be in rad/s; give --hz if it is in Hz.")
    return axis.values.astype(float) * (math.tau if hz and not base else scale)


def is_in_hertz(axis: Axis) -> bool:
    return (labels.axis_unit(labels.parse(axis.label).unit) or ("",))[0] == "Hz"
