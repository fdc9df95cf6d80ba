"""What a model's inputs and outputs mean electrically."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats import rom
from tanred.models.model import Model
from tanred.reduction.result import Report
from tanred.systems.simulation import numbers

KINDS = ("signal", "Z", "Y", "S")
USUAL_OHM = 50.0


@dataclass(frozen=True)
class Ports:
    kind: str
    references: Array  # ohm, one a port; none for signals
    modes: tuple[str, ...] = ()  # of a mixed-mode network, as D1,2 or S3


@dataclass(frozen=True)
class Recorded:
    """What the report of a result states about its ports, band and error."""

    parameter: str | None = None
    references: Array | None = None
    band: tuple[float, float] | None = None
    passive: bool = False
    tolerance: float | None = None
    relative_to: str = "peak"
    error: float | None = None  # the estimate, against the full model or the data
    converged: bool | None = None
    mixed_mode_order: str = ""

    @classmethod
    def in_file(cls, path: str | Path) -> "Recorded":
        """Read a result file. Any other file gives the defaults."""
        report = rom.struct_in(path, "report")
        parameter, error, converged = (
            report.get(name, np.empty(0)) for name in ("parameter", "error_estimate", "converged")
        )
        claims = rom.claims_of(str(path))
        return cls(
            str(parameter.item()) if parameter.size else None,
            rom.struct_in(path, "extras").get("reference_impedance"),
            claims.get("band"),
            bool(claims.get("passive")),
            claims.get("tolerance"),
            claims.get("relative_to", "peak"),
            float(error.item()) if error.size else None,
            bool(converged.all()) if converged.size else None,
            "".join(map(str, np.ravel(report.get("mixed_mode_order", [])))),
        )

    @classmethod
    def in_report(cls, report: Report) -> "Recorded":
        claims = {name: getattr(report, name) for name in ("band", *rom.CLAIMS)}
        return cls(**claims, error=report.error_estimate, converged=report.converged)

    def as_report(self, model: Model) -> dict[str, Any]:
        """What still holds of a parametric result, for its `model` at one value."""
        report = {name: getattr(self, name) for name in ("converged", "band", *rom.CLAIMS)}
        report |= {"order": model.order, "error_estimate": self.error, "notes": list(model.notes)}
        return {name: value for name, value in report.items() if value is not None}

    def covers(self, lo: float, hi: float) -> bool:
        """Whether these frequencies lie in the band, but for the rounding of a typed number."""
        own_lo, own_hi = self.band or (-np.inf, np.inf)
        return own_lo - 1e-5 * abs(own_lo) <= lo and hi <= own_hi + 1e-5 * abs(own_hi)

    def notes_for(self, frequencies: Array) -> list[str]:
        if self.band is None or self.covers(frequencies[0], frequencies[-1]):
            return []
        return [
            "The result was made for {:g} to {:g} rad/s; outside that band its error is "
            "unknown.".format(*self.band)
        ]


def ports_of(model: Model, kind: str | None, reference: Any, recorded: Recorded) -> Ports:
    known = recorded.parameter if recorded.parameter in KINDS else None
    kind = kind or known or "signal"
    if kind not in KINDS:
        raise InputError(f"there are no {kind!r} ports; choose one of {', '.join(KINDS)}")
    if kind == "signal":
        if reference is not None:
            raise InputError("signal ports have no reference impedance; choose Z, Y or S (--ports)")
        return Ports(kind, np.empty(0))
    if recorded.parameter not in (None, kind):
        raise InputError(
            f"the model was fitted to {recorded.parameter} parameters, not {kind}; "
            "leave the kind of ports out"
        )
    outputs, inputs = model.D.shape
    if outputs != inputs:
        raise InputError(
            f"{kind} ports need as many inputs as outputs, not {inputs} and {outputs}; "
            "export a netlist with signal ports"
        )
    modes = tuple(recorded.mixed_mode_order.split())
    known_modes = [mode for mode in modes if re.fullmatch(r"S\d+|[DC]\d+,\d+", mode, re.ASCII)]
    if modes and not len(modes) == len(known_modes) == inputs:
        raise InputError("the mixed-mode order in the result is damaged; fit the data again")
    return Ports(kind, _references(reference, recorded.references, inputs, kind), modes)


def _references(given: Any, stored: Array | None, count: int, kind: str) -> Array:
    if stored is not None:
        plain = stored.size == count and not np.iscomplex(stored).any()
        if not plain and given is None and kind == "S":
            raise InputError(
                "the reference impedances are complex or vary with frequency, which no export "
                "holds; renormalize the data and fit again, or state real ones (--reference)"
            )
        stored = stored.real.ravel() if plain else None
    if given is None:
        given = USUAL_OHM if stored is None else stored
    ohm = numbers(given, "the reference impedances", real=True).ravel()
    if len(ohm) not in (1, count) or (ohm <= 0).any():
        raise InputError(f"give one reference impedance above 0 ohm, or {count}: one for each port")
    if kind == "S" and stored is not None and not np.allclose(ohm, stored):
        raise InputError(
            f"these S parameters refer to {', '.join(f'{each:g}' for each in stored)} ohm, and "
            "other references would make them another network; leave the references out"
        )
    return np.broadcast_to(ohm, count)
