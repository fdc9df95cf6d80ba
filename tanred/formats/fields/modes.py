"""The modes of a small model, lifted, and how far each is from a mode of the full model."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.errors import SingularError
from tanred.formats.fields.layout import Layout
from tanred.solvers.factor import Factor
from tanred.solvers.pencil import Pencil
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem

# A pole or a shape that is further off than this is no mode of the full model.
POLE_LIMIT, SHAPE_LIMIT = 0.01, 0.2
STEPS, SETTLED = 30, 1e-3
# An imaginary part below this share of the shape is not worth an array.
REAL = 1e-4
# Rounding moves a pole at 0 by about this share of the fastest one, or by its root in a structure.
ROUNDING = 1e-14


@dataclass
class Mode:
    """`pole` is in 1/s. The errors are None unless the full model was given."""

    number: int
    pole: complex
    in_band: bool
    pole_error: float | None = None
    shape_error: float | None = None

    @property
    def frequency_hz(self) -> float:
        return abs(self.pole) / (2 * np.pi)

    @property
    def damping_ratio(self) -> float:
        return round(-self.pole.real / abs(self.pole), 10) + 0.0 if self.pole else 0.0

    @property
    def is_true(self) -> bool | None:
        if self.pole_error is None or self.shape_error is None:
            return None
        return self.pole_error <= POLE_LIMIT and self.shape_error <= SHAPE_LIMIT

    @property
    def remark(self) -> str:
        verdict = {None: ["unchecked"], False: ["NO TRUE MODE"], True: []}[self.is_true]
        return ", ".join(verdict + ["outside the band"] * (not self.in_band))

    @property
    def name(self) -> str:
        remark = f" ({self.remark})" if self.remark else ""
        return (
            f"mode {self.number:03} {self.frequency_hz:.6g} Hz "
            f"damping {self.damping_ratio:.3g}{remark}"
        )


def small_modes(
    small: System | SecondOrderSystem, band: tuple[float, float] | None, is_structure: bool
) -> list[tuple[Mode, Array]]:
    """Each pole, or conjugate pair, with its reduced state; the slowest first."""
    separated = small._separated()
    if not len(separated.A):
        return []
    poles, vectors = scipy.linalg.eig(separated.A)
    states = (separated.right @ vectors)[: small.order]
    if isinstance(small, SecondOrderSystem):
        states = states / small._speeds()[:, None]
    # In a complex structure, the poles below the real axis only mirror those above it.
    paired = small._is_real() or is_structure
    kept = np.flatnonzero((poles.imag >= 0) | (not paired))
    rates = np.log(np.where(poles == 0, 1e-300, poles)) / small.dt if small.dt else poles
    lo, hi = band or (0, np.inf)
    return [
        (Mode(number, complex(rates[at]), bool(lo <= abs(rates[at]) <= hi)), states[:, at])
        for number, at in enumerate(kept[np.argsort(abs(rates[kept]), kind="stable")], 1)
    ]


def normalized(shape: Array, layout: Layout) -> Array:
    """Rotate the phase to make the shape nearly real, and scale its first quantity to 1."""
    units = layout.units(abs(shape))
    unit = next((u for each in layout.quantities.values() if (u := units[each.rows[0]])), 1.0)
    shape = shape * unit * np.exp(-0.5j * np.angle(np.sum((units * shape) ** 2)))
    shape = shape * (np.sign(shape[np.argmax(abs(units * shape))].real) or 1)
    return shape.real if abs(units * shape.imag).max() < REAL * unit else shape


def compare_with_full(mode: Mode, shape: Array, pencil: Pencil, layout: Layout) -> None:
    """Find the full model's nearest mode by inverse iteration, and note the distances to it.

    The iteration starts from the lifted shape, so in a multiple mode it finds the nearest shape.
    """
    pole = np.exp(mode.pole * pencil.dt) if pencil.dt else mode.pole
    ratio = pencil.damping_ratio
    # The matrices lack modal damping, which rotates each pole and keeps its shape.
    turn = complex(np.sqrt(1 - ratio**2), ratio)
    noise = ROUNDING ** (1 / pencil.degree) * pencil.fastest
    shift, factor = _factor_near(pencil, pole / turn, noise)
    state = pencil.from_user(shape[:, None].astype(complex))
    speed, found, errors = pole / turn * state, pole, np.full(2, np.inf)
    for _ in range(STEPS):
        force = pencil.multiply(1, state)
        if pencil.degree > 1:
            force = force + pencil.multiply(2, speed + shift * state)
        image = -factor.solve(force)
        if not (size := np.linalg.norm(image)):
            break
        found = turn * (shift + np.vdot(image, state) / size**2)
        state, speed = image / size, (state + shift * image) / size
        gap = max(abs(found - pole) - noise * (abs(pole) < 10 * noise), 0)
        scale = abs(mode.pole * pole) * pencil.dt if pencil.dt else abs(pole)
        before = errors
        true = pencil.to_user(state)[:, 0]
        errors = np.array([gap / max(scale, 1e-300), _distance(shape, true, layout)])
        if (abs(errors - before) <= SETTLED * errors + 1e-12).all():
            break
    mode.pole_error, mode.shape_error = map(float, errors)


def _factor_near(pencil: Pencil, pole: complex, noise: float) -> tuple[complex, Factor]:
    """Factor at a shift just beside the pole, since the pencil is singular at an exact one."""
    for shift in (pole * (1 + 1e-6), pole * (1 + 1e-3), pole + 10 * noise, pole + 1e3 * noise):
        try:
            factor = pencil.factor(shift)
            factor.check_regular()
            return shift, factor
        except SingularError:
            continue
    raise SingularError(f"the full model is singular all around the pole {pole:g}")


def _distance(shape: Array, true: Array, layout: Layout) -> float:
    """The largest difference from the multiple of the true shape that fits best."""
    units = layout.units(abs(shape))
    shape, true = units * shape, units * true
    if not (shape.any() and true.any()):
        return np.inf
    return float(abs(shape - true * (np.vdot(true, shape) / np.vdot(true, true))).max())
