"""A real model from samples of a frequency response."""

from functools import cache
from typing import Any

import numpy as np
import scipy.linalg

from tanred.arrays import Array, largest_gain
from tanred.errors import InputError
from tanred.identify.response.constraints import add_cost, checked_constraints
from tanred.identify.response.gains import response_rows
from tanred.identify.response.input import check_options, checked_samples
from tanred.identify.response.modes import ResponseSamples
from tanred.identify.response.order import of_order, within
from tanred.identify.response.refine import ModalFit
from tanred.identify.response.subspace import highest_order
from tanred.identify.result import Comparison, Identified
from tanred.systems.first_order import System

DEFAULT_TOL = 1e-3
# The error of an order that cannot meet the constraints; that of the zero model is 1.
_INFEASIBLE = 1e6


def fit(
    frequencies: Any,
    values: Any,
    *,
    tol: float | None = None,
    order: int | None = None,
    poles: int | None = None,
    stable: bool = False,
    dt: float = 0.0,
    dc_gain: Any = None,
    relative_degree: int | None = None,
) -> Identified:
    """Fit `values` (samples x outputs x inputs, samples x outputs, or a vector) over rad/s.

    Give one of `tol`, the largest error at the samples over their peak gain (default 1e-3);
    `order`, the number of states; or `poles`, a number of poles common to all entries, with full
    residues, which makes `poles` x min(outputs, inputs) states. With `dt` the model is discrete.
    `dc_gain` and `relative_degree` hold exactly; the report has the error that they add.
    """
    check_options(tol, order, poles, dt)
    frequencies, values = checked_samples(frequencies, values, dt)
    held = checked_constraints(values.shape[1:], dt, dc_gain, relative_degree)
    peak = float(largest_gain(values).max())
    positive = frequencies[frequencies > 0]
    unit = 1 / dt if dt else float(np.sqrt(positive[0] * positive[-1]))
    # Only the output directions are iterated on, so they should be the shorter ones.
    transposed = values.shape[1] > values.shape[2]
    wide = (values.transpose(0, 2, 1) if transposed else values) / peak
    samples = ResponseSamples(
        frequencies / unit, wide.reshape(len(wide), 1, -1) if poles else wide, dt > 0
    )

    rate = 1.0 if dt else unit

    def realized(candidate: ModalFit) -> tuple[tuple[Array, ...], Array]:
        """The matrices, transposed like the samples, and their response over the peak."""
        A, B, C, D = _matrices(candidate, wide.shape[1] if poles else 1)
        A, B, C, D = rate * A, np.sqrt(rate * peak) * B, np.sqrt(rate * peak) * C, peak * D
        if not held:
            return (A, B, C, D), candidate.fitted().reshape(wide.shape)
        rows = response_rows(A, C, rate * samples.points(), np.zeros(len(wide), int)) / peak
        gains = (held.transposed() if transposed else held).gains(A, C, rows, wide)
        return (A, gains[: len(A)], C, gains[len(A) :]), rows @ gains

    def gap(fitted: Array) -> float:
        return float(largest_gain(fitted.reshape(wide.shape) - wide).max())

    @cache
    def error(candidate: ModalFit) -> float:
        try:
            return gap(realized(candidate)[1] if held else candidate.fitted())
        except InputError:
            return _INFEASIBLE

    if size := order or poles:
        if size > (most := highest_order(samples)):
            raise InputError(
                f"{len(values)} samples determine at most {most} {'poles' if poles else 'states'}, "
                f"not {size}; ask for fewer or give more samples"
            )
        best, singular_values = of_order(samples, size, stable=stable)
    else:
        tol = tol or DEFAULT_TOL
        best, singular_values = within(samples, tol, error, stable=stable)

    (A, B, C, D), fitted = realized(best)
    model = System(A.T, C.T, B.T, D.T, dt=dt) if transposed else System(A, B, C, D, dt=dt)
    rms = peak * float(np.sqrt(np.mean(abs(fitted - wide) ** 2)))
    report = {"order": model.order, **_report(best, gap(fitted), tol), "rms_error": rms}
    if held:
        add_cost(report, gap(best.fitted()), peak * best.misfit / values.size**0.5)
    fitted = peak * (fitted.transpose(0, 2, 1) if transposed else fitted)
    curves = Comparison(frequencies, values, fitted, "Frequency (rad/s)", "Magnitude", True)
    return Identified(model, report, peak * singular_values, curves)


def _report(best: ModalFit, error: float, tol: float | None) -> dict[str, Any]:
    samples, modes = best.samples, best.modes
    unstable = int((1 + modes.paired)[samples.excess(modes.poles) >= 0].sum())
    converged = error <= (tol or np.inf)
    slowest = abs(modes.poles - samples.points(np.zeros(1))).min()
    lowest = samples.frequencies[samples.frequencies > 0][0]
    remarks = {
        "a pole serves only the sample at 0 Hz, which disagrees with its neighbours; check that "
        "sample or leave it out": samples.frequencies[0] == 0 and slowest < 1e-4 * lowest,
        f"{unstable} of the {modes.order} poles are unstable; if the system is stable, ask for a "
        "stable model (--stable)": unstable,
        f"the error is {error:.2g}, above the tolerance, and higher orders gained little; if the "
        "data are noisy, raise the tolerance": not converged,
        "the model has nearly as many unknowns as there are data, so it may be wrong between the "
        "samples; give more samples": samples.spare_fraction(modes.order) < 0.2,
    }
    return {
        "converged": converged,
        "stop_reason": "order given" if not tol else "tolerance" if converged else "no progress",
        "error_estimate": error,
        "stable": not unstable,
        "singular_values_kept": modes.order,
        "notes": [f"{text[0].upper()}{text[1:]}." for text, holds in remarks.items() if holds],
    }


def _matrices(best: ModalFit, copies: int) -> tuple[Array, Array, Array, Array]:
    """Real modal form. With common poles, each of the `copies` outputs has its own states."""
    blocks, rows, columns = [], [], []
    modes = best.modes
    for pole, c, b, paired in zip(
        modes.poles, modes.directions.T, 2 * best.rows, modes.paired, strict=True
    ):
        balance = np.sqrt(np.linalg.norm(b)) or 1.0
        c, b = c * balance, b / balance
        blocks.append([[pole.real, -pole.imag], [pole.imag, pole.real]] if paired else pole.real)
        rows += [b.real, b.imag] if paired else [b.real]
        columns += [c.real, -c.imag] if paired else [c.real]
    B = np.vstack(np.hsplit(np.array(rows), copies))
    A, C = scipy.linalg.block_diag(*blocks * copies), np.kron(np.eye(copies), np.array(columns).T)
    return A, B, C, best.D.reshape(len(C), -1)
