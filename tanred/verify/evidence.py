"""What the checks share, and what each returns."""

from dataclasses import dataclass, field

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.dense.decomposed import Decomposed
from tanred.dense.normal_modes import ModalModel
from tanred.dense.reference import Reference
from tanred.dense.small import SmallModel
from tanred.krylov.conditions import Chain
from tanred.systems.first_order import System
from tanred.systems.term_system import TermSystem

PASSED, FAILED, NOT_APPLICABLE = "passed", "failed", "not applicable"


@dataclass
class Stage:
    """The outcome of one check of `verify_rom`.

    Attributes
    ----------
    status : {"passed", "failed", "not applicable"}
        The outcome.
    detail : str
        What was found, or why the check does not apply.
    figure : float or None
        The number that decided, such as the largest relative error.
    frequency : float or None
        Where it was found, in rad/s.
    values : dict or None
        With parameters, the values at which the check fared worst.
    """

    status: str
    detail: str
    figure: float | None = None
    frequency: float | None = None
    values: dict[str, float] | None = None

    @classmethod
    def judge(cls, holds: bool, detail: str, figure: float, frequency: float | None) -> "Stage":
        place = "" if frequency is None else f" at {frequency:.6g} rad/s"
        return cls(PASSED if holds else FAILED, detail + place, float(figure), frequency)

    @classmethod
    def skip(cls, reason: str) -> "Stage":
        return cls(NOT_APPLICABLE, reason)


@dataclass
class Samples:
    frequencies: Array
    values: Array  # with two more axes, for the outputs and the inputs


@dataclass
class Moments:
    """What interpolation conditions fix of a model."""

    right: list[Chain]
    left: list[Chain]
    outputs: Array  # C X for the raw right chains X
    inputs: Array  # Bᵀ Y for the raw left chains Y
    loewner: tuple[Array, Array]  # Yᵀ E X and Yᵀ A X
    D: Array


@dataclass
class Evidence:
    """What is known of the full model, gathered without trusting the reduced one."""

    rom: System | TermSystem
    small: Decomposed  # the reduced model, decomposed
    tolerance: float
    # A fresh projection of the full model. It shows where to sample, and what lies between samples.
    projection: Reference
    frequencies: Array  # ascending
    values: Array  # of the full model there
    ends: Samples  # beyond those, towards 0 and infinity, where the reduced model is wrong
    lines: Samples  # three across each resonance of the reduced model that the projection lacks
    unstable_poles: Array  # of the full model, as far as the projection shows them
    not_passive: str | None  # why the full model is not known to be passive
    real: bool  # whether the full model's matrices are real
    causal: bool  # whether neither model has a complex stiffness or coefficient
    claims_passivity: bool = False
    # The point of a Cayley transform, and the full model's first Markov parameters in it.
    markov: tuple[float, Array] | None = None
    # The full model's moments at the stated conditions, or why there are none.
    interpolation: Moments | str = "no interpolation conditions are stated for this model"
    peak: float = field(init=False)

    @property
    def reference(self) -> Decomposed:
        return self.projection.model

    @property
    def why_fit_cannot_judge(self) -> str | None:
        """Why a model fitted to the samples cannot judge the reduced model's poles, or None."""
        if self.small.axis.tilt or not (len(self.frequencies) and self.real and self.causal):
            return "it needs samples of a real, damped model on the axis"
        if "s" in self.reference.sums.form.names | self.rom._form.names:
            return "a coefficient depends on s, so the poles are unknown"
        if isinstance(self.reference, SmallModel) and isinstance(self.small, SmallModel):
            return None
        resonances = len(self.reference.sharpest(self.reference.size))
        if resonances > len(self.frequencies):
            return f"{len(self.frequencies)} samples are too few for {resonances} resonances"
        if isinstance(self.small, ModalModel) and self.small.modes.local.size:
            return "with dashpots, the poles of so large a result are known only roughly"
        return None

    def __post_init__(self) -> None:
        sampled = largest_gain(self.values).max(initial=0)
        self.peak = float(max(sampled, self.reference.peak[0], np.finfo(float).tiny))
