"""The state of a reduction. Together with the bases, it is all that a restart needs."""

from dataclasses import dataclass, field

import numpy as np

from tanred.arrays import Array
from tanred.krylov.space import Sample
from tanred.models.terms import Point


@dataclass(frozen=True)
class Envelope:
    """Upper limits of the absolute error on a grid, from a definite pencil's residuals."""

    grid: Array
    errors: Array  # frequencies x outputs x inputs, or frequencies x 1 x 1 for the largest gain
    lowest: float  # the limits assume that no eigenvalue is lower


@dataclass
class History:
    shifts: list[complex] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)  # of the basis, after each round of shifts
    changes: list[float] = field(default_factory=list)  # the relative change that each round caused
    samples: list[Sample] = field(default_factory=list)
    envelope: Envelope | None = None
    definite: bool = False

    def unused(self, shift: float) -> float:
        """The real shift, doubled until it is not near any earlier one."""
        while any(abs(shift - used) < shift / 3 for used in self.shifts):
            shift *= 2
        return shift

    def forget_errors(self) -> None:
        self.changes, self.samples, self.envelope = [], [], None

    def as_arrays(self) -> dict[str, Array]:
        """An envelope with an error for each pair is left out; one more shift rebuilds it."""
        arrays = {name: np.array(getattr(self, name)) for name in ("sizes", "changes", "definite")}
        arrays |= {"points": np.array(self.shifts), "envelope": np.zeros((3, 0))}
        if points := [shift for shift in self.shifts if isinstance(shift, Point)]:
            arrays["parameter_names"] = np.array([*points[0].values])
            arrays["parameter_values"] = np.array([[*point.values.values()] for point in points])
        if (kept := self.envelope) and kept.errors[0].size == 1:
            rows = np.broadcast_arrays(kept.grid, kept.errors.ravel(), kept.lowest)
            arrays["envelope"] = np.array(rows)
        for name in ("frequency", "directions", "values"):
            arrays[f"sample_{name}"] = np.array([getattr(sample, name) for sample in self.samples])
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "History":
        columns = (arrays[f"sample_{name}"] for name in ("frequency", "directions", "values"))
        grid, errors, lowest = arrays["envelope"].reshape(3, -1)
        shifts = [complex(shift) for shift in arrays["points"]]
        for index, row in enumerate(arrays.get("parameter_values", np.zeros(0)).tolist()):
            values = dict(zip(arrays["parameter_names"].tolist(), row, strict=True))
            shifts[index] = Point(shifts[index], values)
        return cls(
            shifts=shifts,
            sizes=arrays["sizes"].tolist(),
            changes=arrays["changes"].tolist(),
            samples=[Sample(*sample) for sample in zip(*columns, strict=True)],
            envelope=Envelope(grid, errors[:, None, None], lowest[0]) if grid.size else None,
            definite=bool(arrays["definite"]),
        )
