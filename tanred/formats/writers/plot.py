"""One page that shows a reduction: magnitude, phase, error and singular values."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.writers import panels
from tanred.formats.writers.box_plot import box_height, draw_box_errors, draw_family
from tanred.formats.writers.figure_file import save_figure
from tanred.reduction.result import Result

SUFFIXES = (".png", ".pdf", ".svg")
_COLORED_PAIRS, _GREY_PAIRS = 4, 46


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(SUFFIXES)}")


def save_plot(path: Path, result: Result, *, title: str, hz: bool = False) -> list[str]:
    check_suffix(path)
    figure = draw(result, title=title, hz=hz)
    return save_figure(path, figure)


def draw(result: Result, *, title: str, hz: bool = False) -> Figure:
    curves, unit = result._curves, 2 * np.pi if hz else 1.0
    heights = {"magnitude": 3.2, "phase": 1.6, "error": 2.2}
    if curves.family:
        heights = {"family": 2.6, "box": box_height(result), **heights, "magnitude": 2.4}
    elif curves.singular_values.size:  # A compression that keeps a structure has none.
        heights["values"] = 1.6
    figure, axes = panels.new_page(heights)
    shown = np.isfinite(curves.frequencies) & (curves.frequencies != 0)
    x, label = curves.frequencies[shown] / unit, panels.frequency_label(hz)
    column = [axes["magnitude"], axes["phase"], axes["error"]]
    panels.share_abscissa(column, x, label, logarithmic=True)
    _draw_response(axes["magnitude"], axes["phase"], result, x, shown)
    _draw_error(axes["error"], result, x, shown)
    _draw_shifts(axes["error"], curves.points / unit, x)
    if "values" in axes:
        panels.draw_singular_values(axes["values"], curves.singular_values, result.report.order)
    if curves.family:
        draw_family(axes["family"], result, unit)
        every = np.concatenate([member[2] for member in curves.family]) / unit
        panels.share_abscissa([axes["family"]], every[np.isfinite(every)], label, logarithmic=True)
        draw_box_errors(axes["box"], result)
    return panels.finish_page(figure, title, _summary(result, hz))


def _summary(result: Result, hz: bool) -> str:
    report, (outputs, inputs) = result.report, result.model.D.shape
    verdict = "" if report.converged else "NOT CONVERGED: "
    facts = [f"{inputs} input{'s' * (inputs > 1)}, {outputs} output{'s' * (outputs > 1)}"]
    if report.band:
        lo, hi = np.divide(report.band, 2 * np.pi if hz else 1)
        facts.append(f"{lo:.4g} to {hi:.4g} {'Hz' if hz else 'rad/s'}")
    if result.model.dt:
        facts.append(f"time step {result.model.dt:g}")
    if report.error_bound is not None:
        facts.append(f"bound {report.error_bound:.1e}")
    count = report._own_factorizations
    facts.append(f"{count} factorization{'s' * (count != 1)}")
    if report.verification:
        facts.append(f"verification {'passed' if report.verification.passed else 'FAILED'}")
    return (
        f"{verdict}Order {report.full_order:,} reduced to {report.order}, "
        f"estimated error {report.error_estimate:.1e}\n{'; '.join(facts)}"
    )


def _where(result: Result) -> str:
    return ", at the worst parameter value" if result._curves.family else ""


def _draw_response(magnitude: Axes, phase: Axes, result: Result, x: Array, shown: Array) -> None:
    curves, report, count = result._curves, result.report, result.model.D.size
    reference, reduced = (
        values[shown].reshape(-1, count) for values in (curves.reference, curves.reduced)
    )
    ranked, names = panels.strongest_pairs(reference), panels.pair_labels(result.model)
    if report.relative_to == "pair":  # The pair that decides the error may be a weak one.
        gaps = np.nan_to_num(np.abs(reference - reduced)).max(axis=0, initial=0)
        worst = np.argmax(gaps / curves.scale.gains(curves.reference).ravel().clip(1e-300))
        ranked = np.append(worst, ranked[ranked != worst])
    colored, others = ranked[:_COLORED_PAIRS], ranked[_COLORED_PAIRS:]
    floor = _scale_magnitudes(magnitude, result, np.abs(reference[:, colored]))
    layers = [
        (reference, panels.REFERENCE, f"Projection, order {report.intermediate_order}"),
        (reduced, panels.MODEL, f"Reduced model, order {report.order}"),
    ]
    for values, style, label in layers:
        magnitude.plot([], color=panels.DARK if count > 1 else panels.BLUE, label=label, **style)
        for pair, color in zip(colored, panels.PAIR_COLORS, strict=False):
            magnitude.plot(x, np.abs(values[:, pair]), color=color, **style)
            panels.draw_phase(phase, x, values[:, pair], floor=floor, color=color, **style)
    if count > 1:
        for pair, color in zip(colored, panels.PAIR_COLORS, strict=False):
            magnitude.plot([], color=color, lw=2, label=names[pair])
    if len(grey := others[:_GREY_PAIRS]):
        lines = magnitude.plot(x, np.abs(reduced[:, grey]), color="#c4c8cc", lw=0.5, zorder=1)
        share = f"{len(grey)} of " if len(grey) < len(others) else ""
        lines[0].set_label(f"{share}{len(others)} other pair{'s' * (len(others) > 1)}")
    named = count == 1 and result.model.input_names + result.model.output_names
    ports = ": " + names[0].replace("\n", " ") if named else ""
    panels.set_title(magnitude, f"Response{ports}{_where(result)}")
    magnitude.set_ylabel("Magnitude")


def _scale_magnitudes(axes: Axes, result: Result, sizes: Array) -> float:
    """Leave out the decades far under those that the tolerance covers. Returns the lower limit."""
    curves, report = result._curves, result.report
    if not (sizes := sizes[np.isfinite(sizes) & (sizes > 0)]).size:
        return 0.0
    smallest_gain = curves.scale.gains(curves.reference).min()
    floor = min(smallest_gain, sizes.max()) * min(1e-3, (report.tolerance or 1e-6) / 10)
    bottom = max(sizes.min() / 3, floor)
    if report.relative_to == "pair":  # The weak pairs count as much as the strong ones.
        bottom = min(bottom, smallest_gain / 100) or bottom
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylim(bottom, 3 * sizes.max())
    return float(bottom)


def _draw_error(axes: Axes, result: Result, x: Array, shown: Array) -> None:
    curves, tolerance = result._curves, result.report.tolerance
    error = curves.scale.errors(curves.reference - curves.reduced, curves.reference)[shown]
    axes.plot(x, error, color=panels.DARK, lw=1.1, label="Reduced model against\nthe projection")
    panels.draw_tolerance(axes, tolerance)
    panels.scale_errors(axes, error, tolerance)
    panels.set_title(axes, f"Error relative to {curves.scale.meaning}{_where(result)}")


def _draw_shifts(axes: Axes, shifts: Array, x: Array) -> None:
    """Mark their frequencies along the top of the panel."""
    sizes = np.abs(x)
    if not sizes.size:
        return
    inside = shifts[(shifts >= sizes.min() * (1 - 1e-9)) & (shifts <= sizes.max() * (1 + 1e-9))]
    if not inside.size:
        return
    hidden = len(shifts) - len(inside)
    label = "Shifts" + (" (by size)" if x.min() < 0 else "")
    axes.plot(
        inside if x.max() > 0 else -inside,
        np.full(len(inside), 0.96),
        "v",
        color=panels.ORANGE,
        markeredgecolor="black",
        markeredgewidth=0.5,
        clip_on=False,
        transform=axes.get_xaxis_transform(),
        label=label + (f", and {hidden} out of range" if hidden else ""),
    )
