"""What all plots share: the page, its axes, and the panels of magnitude and phase."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, MultipleLocator, NullFormatter

from tanred.arrays import Array
from tanred.formats.writers.safe_text import one_line, port_names
from tanred.models.model import Model

BLUE, ORANGE, RED, GREY, DARK = "#0b5394", "#e69f00", "#b2182b", "#9aa0a6", "#333333"
PAIR_COLORS = (BLUE, "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#8c510a")
# A model is a thin line. What it should match is a pale band of the same colour under it.
MODEL: dict[str, Any] = {"lw": 1.1, "zorder": 3}
REFERENCE: dict[str, Any] = {"lw": 4.0, "alpha": 0.28, "zorder": 2}
_LONGEST_LABEL = 28


def new_page(heights: dict[str, float]) -> tuple[Figure, dict[str, Axes]]:
    """A column of named panels. The heights are in inches."""
    figure = Figure(figsize=(9.5, 1.2 + sum(heights.values())), layout="constrained")
    figure.get_layout_engine().set(h_pad=0.06, w_pad=0.12)  # type: ignore[union-attr, call-arg]
    column = figure.subplots(len(heights), squeeze=False, height_ratios=[*heights.values()])
    return figure, dict(zip(heights, column[:, 0], strict=True))


def finish_page(figure: Figure, title: str, summary: str) -> Figure:
    """Add the heading, the grids, and the legends beside the panels, where they hide no curve."""
    for axes in figure.axes:
        axes.grid(color="#e4e6e8")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        if axes.get_legend_handles_labels()[0]:
            legend = axes.legend(
                loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, fontsize=9
            )
            legend.set_frame_on(False)
            for text in legend.get_texts():
                text.set_parse_math(False)
    figure.align_ylabels()
    heading = f"{one_line(title)}\n{summary}"
    figure.suptitle(heading, fontsize=11.5, linespacing=1.5, parse_math=False)
    return figure


def set_title(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontweight="bold", fontsize=11, parse_math=False)


def share_abscissa(column: list[Axes], x: Array, label: str, *, logarithmic: bool) -> None:
    """One axis for several panels, labelled under the last. Negative values go to the left."""
    for axes in column[:-1]:
        axes.sharex(column[-1])
        axes.tick_params(which="both", labelbottom=False)
    axes, sizes = column[-1], np.abs(x[x != 0])
    axes.set_xlabel(label)
    # Less than a decade reads better on a linear axis.
    if logarithmic and sizes.size and sizes.max() >= 10 * sizes.min():
        x = x[x != 0]
        if x.min() > 0:
            axes.set_xscale("log")
            if x.max() < 300 * x.min():
                axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axes.xaxis.set_major_formatter("{x:g}")
                axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            low, high = np.floor(np.log10([sizes.min(), sizes.max()]))
            axes.set_xscale("symlog", linthresh=10**low, linscale=0.3)
            ticks = 10 ** np.arange(high, low, -np.ceil((high - low + 1) / 5))
            axes.set_xticks(np.append(-ticks, ticks))
    if x.size and x.min() < x.max():
        axes.set_xlim(x.min(), x.max())


def frequency_label(hz: bool) -> str:
    return f"Frequency ({'Hz' if hz else 'rad/s'})"


def use_log_scale(axes: Axes, values: Array) -> None:
    """For the vertical axis, unless there is nothing positive to show."""
    if (np.isfinite(values) & (values > 0)).any():
        axes.set_yscale("log", nonpositive="mask")


def pair_labels(model: Model) -> list[str]:
    """A legend entry for each pair of input and output, row after row."""
    inputs, outputs = port_names(model)
    inputs = inputs if model.input_names else [f"Input {number}" for number in inputs]
    outputs = outputs if model.output_names else [f"output {number}" for number in outputs]
    # Matplotlib hides a label that starts with an underscore.
    labels = [
        f"{one_line(source, _LONGEST_LABEL).lstrip('_')} → {one_line(target, _LONGEST_LABEL)}"
        for target in outputs
        for source in inputs
    ]
    return [each.replace(" → ", "\n→ ") if len(each) > _LONGEST_LABEL else each for each in labels]


def strongest_pairs(values: Array) -> Array:
    """The columns of samples x pairs, from the highest peak down.

    Of two pairs that coincide, as in a reciprocal model, the second would hide the first.
    So it goes to the end.
    """
    sizes = np.where(np.isfinite(values), np.abs(values), 0)
    peaks = sizes.max(axis=0, initial=0)
    ranked = np.argsort(-peaks, kind="stable")
    repeats = [
        abs(values[:, pair] - values[:, before]).max(initial=0) <= 1e-3 * peaks[pair]
        for before, pair in pairwise(ranked)
    ]
    return ranked[np.argsort([False, *repeats], kind="stable")]


def draw_phase(axes: Axes, x: Array, values: Array, *, floor: float = 0, **style: Any) -> None:
    """In degrees, from -180 to 180. Where the magnitude is not above `floor`, it is left out."""
    # Unwrapping would guess wrong where the samples pass over a resonance.
    degrees = np.where(np.abs(values) > floor, np.angle(values, deg=True), np.nan)
    # Rounding must not make a negative real response flip between both ends of the axis.
    degrees[degrees > 180 - 1e-6] = -180
    jumps = np.flatnonzero(np.abs(np.diff(degrees)) > 200) + 1
    axes.plot(np.insert(x.astype(float), jumps, np.nan), np.insert(degrees, jumps, np.nan), **style)
    axes.set(ylabel="Phase (degrees)", ylim=(-195, 195))
    axes.yaxis.set_major_locator(MultipleLocator(90))


def draw_tolerance(axes: Axes, tolerance: float | None) -> None:
    if tolerance:
        axes.axhline(tolerance, color=RED, ls="--", lw=1.2, label=f"Tolerance {tolerance:g}")


def scale_errors(axes: Axes, errors: Array, tolerance: float | None) -> None:
    """Show the tolerance and at most six decades under it or under the largest error."""
    shown = np.append(errors[np.isfinite(errors)], tolerance or 0)
    use_log_scale(axes, shown)
    if (top := shown.max()) > 0:
        largest = shown[:-1].max(initial=0) or top
        floor = min(top * 1e-6, largest / 100)
        axes.set_ylim(max(shown[shown > 0].min() / 3, floor), top * 10)
    axes.set_ylabel("Relative error")


def draw_singular_values(axes: Axes, values: Array, kept: int) -> None:
    """`values` are relative to the largest."""
    index = np.arange(1, len(values) + 1)
    for part, color, label in [(index <= kept, BLUE, "Kept"), (index > kept, GREY, "Dropped")]:
        if part.any():
            axes.plot(index[part], values[part], "o", color=color, markersize=3.5, label=label)
    use_log_scale(axes, values)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    set_title(axes, "Singular values")
    axes.set(xlabel="Index", ylabel="Value / largest")
