"""What a search has done so far: with the bases, all that a restart needs."""

from dataclasses import dataclass, field

import numpy as np

from tanred.arrays import Array


@dataclass
class Sample:
    """The full model's response at a point of the axis, along some input directions."""

    frequency: float
    directions: Array
    values: Array


@dataclass
class History:
    points: list[complex] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)  # of the basis, after each round of points
    changes: list[float] = field(default_factory=list)  # the relative error that each round found
    samples: list[Sample] = field(default_factory=list)
    # Definite pencils only: frequencies; the absolute error that the residuals allow there; and the
    # lowest eigenvalue that this assumes.
    envelope: Array = field(default_factory=lambda: np.zeros((3, 0)))
    definite: bool = False

    def unused(self, point: float) -> float:
        """The real point, or one above it that is not near any used before."""
        while any(abs(point - used) < point / 3 for used in self.points):
            point *= 2
        return point

    def forget_errors(self) -> None:
        self.changes, self.samples, self.envelope = [], [], np.zeros((3, 0))

    def as_arrays(self) -> dict[str, Array]:
        arrays = {name: np.array(value) for name, value in vars(self).items() if name != "samples"}
        for name in ("frequency", "directions", "values"):
            arrays[f"sample_{name}"] = np.array([getattr(sample, name) for sample in self.samples])
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "History":
        columns = (arrays[f"sample_{name}"] for name in ("frequency", "directions", "values"))
        return cls(
            points=[complex(point) for point in arrays["points"]],
            sizes=arrays["sizes"].tolist(),
            changes=arrays["changes"].tolist(),
            samples=[Sample(*sample) for sample in zip(*columns, strict=True)],
            envelope=arrays["envelope"],
            definite=bool(arrays["definite"]),
        )
