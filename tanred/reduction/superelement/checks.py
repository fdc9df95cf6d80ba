"""A superelement against solves with the full model."""

from collections.abc import Iterable

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.models.axis import Axis
from tanred.models.model import Model
from tanred.parallel.meter import Meter
from tanred.reduction.goal import checked_tolerance
from tanred.reduction.superelement.part import Part, require_structure, symmetric, unit_motions
from tanred.reduction.superelement.result import MEASURE, Interface
from tanred.reduction.superelement.space import slow_modes
from tanred.reduction.verification import Verification
from tanred.systems.second_order import SecondOrderSystem
from tanred.verify.evidence import FAILED, PASSED, Stage

# Within this relative distance of a fixed-interface resonance, in ω², the dynamic stiffness loses
# too many digits to be compared.
CLEARANCE = 1e-3
VERIFIED_POINTS = 8


def refuse_options(**given: object) -> None:
    if spare := [name.replace("_", "-") for name, value in given.items() if value]:
        raise InputError(f"a superelement has no use for {', '.join(spare)}; leave it out")


def top_of(band: tuple[float, float] | None) -> float:
    """The highest ω² of a band."""
    if not (highest := Axis.of(band).hi) < 1e150:
        raise InputError("a superelement needs a band with a finite top, as in --band 0 2000 --hz")
    return highest**2


class Comparison:
    """The interface's dynamic stiffness in a part and in its superelement."""

    def __init__(self, part: Part, small: SecondOrderSystem) -> None:
        self._part, self._count = part, len(part.interface)
        units = np.append(part.units[part.interface], np.ones(small.order - self._count))
        self._K, self._M = (units[:, None] * each * units for each in (small.K, small.M))
        inner = np.s_[self._count :, self._count :]
        self.resonances = scipy.linalg.eigvalsh(self._M[inner], self._K[inner])[::-1] ** -1.0

    def largest_error(self, squares: Iterable[float]) -> tuple[float, float]:
        """The largest error at these ω², each moved clear of resonances, and the ω² that has it."""
        return max((self.error(each, each), each) for each in set(map(self._cleared, squares)))

    def error(self, square: float, norm_at: float) -> float:
        """The error at ω² = `square`, in the norm of the condensed K + ω²M at ω² = `norm_at`."""
        motions = unit_motions(self._part.dynamic_stiffness(-norm_at))
        small, count = self._K - square * self._M, self._count
        relief = small[:count, count:] @ np.linalg.solve(
            small[count:, count:], small[count:, :count]
        )
        gap = small[:count, :count] - relief - self._part.dynamic_stiffness(square)
        return float(np.abs(np.linalg.eigvalsh(symmetric(motions.T @ gap @ motions))).max())

    def _cleared(self, square: float) -> float:
        while (np.abs(self.resonances - square) < CLEARANCE * square).any():
            square *= 1 - CLEARANCE
        return square


def spread(top: float, count: int, seed: int) -> Array:
    """A random ω² from each of `count` equal pieces of the band's upper nine tenths in ω²."""
    places = (np.arange(count) + np.random.default_rng(seed).uniform(size=count)) / count
    return top * (0.1 + 0.9 * places)


def verify_superelement(
    model: Model,
    small: SecondOrderSystem,
    interface: Interface,
    tol: float | None,
    band: tuple[float, float] | None,
    solver: str = "auto",
) -> Verification:
    """Check the statics, the fixed-interface modes and the dynamic stiffness."""
    tolerance, top, meter = checked_tolerance(tol), top_of(band), Meter()
    structure, rows, labels = require_structure(model), interface.rows, model._labels
    if rows.max() >= model.order or not (
        labels is None or interface.labels is None or np.array_equal(labels[rows], interface.labels)
    ):
        raise InputError("the superelement's interface is not in this model; name its own export")

    def stage(error: float, detail: str, square: float) -> Stage:
        status = PASSED if error <= tolerance else FAILED
        return Stage(status, f"error {error:.2e} {detail}", error, square**0.5)

    with Part(structure, rows, solver) as part:
        comparison = Comparison(part, small)
        modes = slow_modes(part, part.static_factor(), top, seed=1)
        true = np.sort(1 / np.einsum("ij,ij->j", modes, part.inner_mass @ modes))
        true = true[true <= top]
        ours = np.append(comparison.resonances, np.full(len(true), np.inf))[: len(true)]
        shift = float(np.abs(np.sqrt(ours / true) - 1).max(initial=0))
        error, worst = comparison.largest_error([top, *spread(top, VERIFIED_POINTS - 1, seed=1)])
        stages = {
            "statics": stage(comparison.error(0.0, top), "in the condensed stiffness", 0.0),
            "modes": stage(shift, f"in the {len(true)} fixed-interface eigenfrequencies", top),
            "dynamic stiffness": stage(error, f"at {worst**0.5:g} rad/s", worst),
        }
    passed = all(each.status == PASSED for each in stages.values())
    notes = ["Only M and K are checked, not the damping."] * bool(small.Damp.any())
    work = part.work.factorizations
    return Verification(passed, stages, tolerance, work, meter.seconds, notes, MEASURE)
