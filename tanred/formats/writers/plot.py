"""One page that shows a reduction: response, error and singular values."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tanred.arrays import Array, largest_gain
from tanred.errors import InputError
from tanred.formats.writers.box_plot import box_height, draw_box_errors, draw_family
from tanred.formats.writers.figure_file import save_figure
from tanred.formats.writers.safe_text import one_line, port_names
from tanred.reduction.result import Result

SUFFIXES = (".png", ".pdf", ".svg")
_MAX_CHANNELS = 50
_LEGEND_WIDTH = 112
_BLUE, _ORANGE, _RED, _GREY = "#0b5394", "#e69f00", "#b2182b", "#9aa0a6"
_PAIR_COLORS = ("#009e73", "#cc79a7", "#56b4e9", "#8c510a", "#6a3d9a", "#444444")


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(SUFFIXES)}")


def save_plot(path: Path, result: Result, *, title: str, hz: bool = False) -> list[str]:
    check_suffix(path)
    figure = draw(result, title=title, hz=hz)
    return save_figure(path, figure)


def draw(result: Result, *, title: str, hz: bool = False) -> Figure:
    curves = result._curves
    heights = {"response": 4.0, "error": 3.0}
    if curves.family:
        heights = {"family": 3.5, "box": box_height(result), "response": 3.0, "error": 2.5}
    elif curves.singular_values.size:  # A compression that keeps a structure has none.
        heights["values"] = 2.5
    figure = Figure(figsize=(8.0, 1.5 + sum(heights.values())), layout="constrained")
    figure.get_layout_engine().set(h_pad=0.06, w_pad=0.25)  # type: ignore[union-attr, call-arg]
    column = figure.subplots(len(heights), height_ratios=[*heights.values()])
    panels = dict(zip(heights, column, strict=True))
    panels["error"].sharex(panels["response"])
    unit = 2 * np.pi if hz else 1.0
    _draw_response(panels["response"], result, unit)
    _draw_error(panels["error"], result, unit)
    if "values" in panels:
        _draw_singular_values(panels["values"], result)
    if curves.family:
        draw_family(panels["family"], result, unit)
        draw_box_errors(panels["box"], result)
    for axes in (panels[name] for name in ("family", "response", "error") if name in panels):
        axes.set_xscale("log")
        axes.set_xlabel(f"Frequency ({'Hz' if hz else 'rad/s'})")
        axes.margins(x=0.01)
    for axes in figure.axes:
        axes.grid(color="#e4e6e8")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        _add_legend(axes)
    figure.suptitle(
        f"{one_line(title)}\n{_summary(result, hz)}",
        fontsize=11.5,
        linespacing=1.5,
        parse_math=False,
    )
    return figure


def _add_legend(axes: Axes) -> None:
    """Below the panel, where it hides no curve."""
    handles, labels = axes.get_legend_handles_labels()
    if not handles:
        return
    widths = [len(label) + 7 for label in labels]  # in characters, with the handle
    in_one_row = sum(widths) <= _LEGEND_WIDTH
    legend = axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4,
        ncols=len(labels) if in_one_row else max(1, _LEGEND_WIDTH // max(widths)),
        fontsize=8.5,
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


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
    return " at the worst value" if result._curves.family else ""


def _branches(frequencies: Array) -> Iterator[tuple[Array, str, float]]:
    """Mask, label suffix and opacity of the positive and, if any, the negative frequencies."""
    for sign, suffix, opacity in [(1, "", 1.0), (-1, ", negative frequencies", 0.45)]:
        if (mask := np.isfinite(frequencies) & (sign * frequencies > 0)).any():
            yield mask, suffix, opacity


def _use_log_scale(axes: Axes, values: Array) -> None:
    if (np.isfinite(values) & (values > 0)).any():
        axes.set_yscale("log", nonpositive="mask")


def _draw_response(axes: Axes, result: Result, unit: float) -> None:
    curves, report = result._curves, result.report
    reference, reduced = largest_gain(curves.reference), largest_gain(curves.reduced)
    channels = result.model.D.size
    for mask, suffix, alpha in _branches(curves.frequencies):
        x = np.abs(curves.frequencies[mask]) / unit
        label = f"Intermediate model, order {report.intermediate_order}{suffix}"
        axes.plot(x, reference[mask], color=_BLUE, lw=2.6, alpha=alpha, label=label)
        label = f"Reduced model, order {report.order}{suffix}"
        axes.plot(x, reduced[mask], "--", color=_ORANGE, lw=1.5, alpha=alpha, label=label)
        if 1 < channels <= _MAX_CHANNELS and not suffix:
            _draw_pairs(axes, result, x, np.abs(curves.reduced[mask]).reshape(-1, channels))
    _use_log_scale(axes, reference)
    drawn = reference[curves.frequencies != 0]
    if (shown := drawn[np.isfinite(drawn) & (drawn > 0)]).size:
        floor = shown.max() * min(1e-8, (report.tolerance or 1) / 100)
        bottom = max(shown.min() / (10 if channels == 1 else 100), floor)
        if report.relative_to != "peak":  # Then the weak pairs and points matter too.
            bottom = min(bottom, curves.scale.gains(curves.reference).min() / 100)
        axes.set_ylim(bottom, shown.max() * 3)
    title = "Response" + _where(result)
    if channels == 1 and result.model.input_names + result.model.output_names:
        title += f": {_pair_names(result)[0]}"
    axes.set_title(title, loc="left", fontweight="bold", parse_math=False)
    axes.set_ylabel("Gain" if channels == 1 else "Largest gain, and each pair's")


def _pair_names(result: Result) -> list[str]:
    model, (inputs, outputs) = result.model, port_names(result.model)
    inputs = inputs if model.input_names else [f"Input {number}" for number in inputs]
    outputs = outputs if model.output_names else [f"output {number}" for number in outputs]
    return [  # Matplotlib hides a label that starts with _
        f"{one_line(source, 24).lstrip('_')} → {one_line(target, 24)}"
        for target in outputs
        for source in inputs
    ]


def _draw_pairs(axes: Axes, result: Result, x: Array, gains: Array) -> None:
    """The strongest pairs get a colour and their names."""
    lines, names = axes.plot(x, gains, color=_GREY, lw=0.5, zorder=1), _pair_names(result)
    peaks = np.where(np.isfinite(gains), gains, 0).max(axis=0)
    ranked = np.argsort(-peaks, kind="stable")
    for pair, color in zip(ranked, _PAIR_COLORS, strict=False):
        lines[pair].set(color=color, lw=1.0, zorder=1.5, label=names[pair])
    if len(others := ranked[len(_PAIR_COLORS) :]):
        lines[others.max()].set_label(f"{len(others)} weaker pair{'s' * (len(others) > 1)}")


def _draw_error(axes: Axes, result: Result, unit: float) -> None:
    curves, tolerance = result._curves, result.report.tolerance
    error = curves.scale.errors(curves.reference - curves.reduced, curves.reference)
    for mask, suffix, alpha in _branches(curves.frequencies):
        x = np.abs(curves.frequencies[mask]) / unit
        label = f"Reduced against intermediate model{suffix}"
        axes.plot(x, error[mask], color=_BLUE, alpha=alpha, label=label)
    if tolerance:
        axes.axhline(tolerance, color=_RED, ls="--", label=f"Tolerance {tolerance:g}")
    if (points := curves.points[np.isfinite(curves.points) & (curves.points > 0)]).size:
        hidden = len(curves.points) - len(points)
        axes.plot(
            points / unit,
            np.full(len(points), 0.96),
            "v",
            color=_ORANGE,
            markeredgecolor="black",
            markeredgewidth=0.5,
            transform=axes.get_xaxis_transform(),
            label="Chosen points" + (f" (and {hidden} at zero or infinity)" if hidden else ""),
        )
    shown = np.append(error[np.isfinite(error)], tolerance or 0)
    _use_log_scale(axes, shown)
    if (top := shown.max()) > 0:
        axes.set_ylim(max(shown[shown > 0].min() / 10, top * 1e-6), top * 10)
    axes.set_title("Error" + _where(result), loc="left", fontweight="bold")
    axes.set_ylabel(f"Error / {curves.scale.meaning.removeprefix('the ')}")


def _draw_singular_values(axes: Axes, result: Result) -> None:
    values, order = result._curves.singular_values, result.report.order
    index = np.arange(1, len(values) + 1)
    for part, color, label in [(index <= order, _BLUE, "Kept"), (index > order, _GREY, "Dropped")]:
        if part.any():
            axes.plot(index[part], values[part], "o", color=color, markersize=3.5, label=label)
    _use_log_scale(axes, values)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set_title("Singular values", loc="left", fontweight="bold")
    axes.set_xlabel("Index")
    axes.set_ylabel("Value / largest")
