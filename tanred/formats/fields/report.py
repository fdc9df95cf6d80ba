"""How far the fields that were written are from those of the full model."""

from dataclasses import asdict, dataclass, field
from typing import Any

from tanred.arrays import Array
from tanred.formats.fields.modes import Mode


@dataclass
class FieldReport:
    """Errors are the largest over all rows, relative to the largest value of the same quantity."""

    notes: list[str]
    modes: list[Mode] = field(default_factory=list)
    times: Array | None = None
    errors: Array | None = None  # of a transient, at each time
    settled: bool | None = None  # whether the reference behind the `errors` has converged

    @property
    def error(self) -> float | None:
        return None if self.errors is None else float(self.errors.max())

    def as_dict(self) -> dict[str, Any]:
        names = "number name frequency_hz damping_ratio in_band is_true pole_error shape_error"
        modes = [{name: getattr(mode, name) for name in names.split()} for mode in self.modes]
        return asdict(self) | {"modes": modes, "error": self.error}

    def __str__(self) -> str:
        if self.times is None:
            head = "mode  frequency/Hz    damping  pole error  shape error"
            return "\n".join([head, *map(_row, self.modes)])
        error = "not checked"
        if self.errors is not None:
            error = f"{self.error:.1e} of the peak, at time {self.times[self.errors.argmax()]:g}"
            error += "" if self.settled else " (uncertain)"
        return f"frames       {len(self.times)}\nfield error  {error}"


def _row(mode: Mode) -> str:
    pole, shape = ("-" if e is None else f"{e:.1e}" for e in (mode.pole_error, mode.shape_error))
    figures = f"{mode.frequency_hz:13.6g} {mode.damping_ratio:10.3g} {pole:>11} {shape:>12}"
    return f"{mode.number:4} {figures}  {mode.remark}".rstrip()
