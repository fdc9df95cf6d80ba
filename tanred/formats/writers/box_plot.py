"""The panels that show a result over the ranges of its parameters."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from tanred.arrays import Array, largest_gain
from tanred.formats.writers.panels import BLUE, RED, draw_tolerance, set_title
from tanred.formats.writers.safe_text import one_line
from tanred.models.box import is_logarithmic
from tanred.reduction.result import Result

MOST_CURVES = 60
_WORST: dict[str, Any] = {"marker": "*", "ms": 14, "color": RED, "mec": "white", "ls": ""}


def box_height(result: Result) -> float:
    """The height of the panel with the errors, in inches."""
    return max(2.4, 1.0 + 0.28 * len(result.model.parameters))


def draw_family(axes: Axes, result: Result, unit: float) -> None:
    """The largest gain at the values that were tested. A single parameter sets the colour."""
    curves, ranges = result._curves, result.model.parameters
    members = curves.family[:: 1 + (len(curves.family) - 1) // MOST_CURVES]
    name, (low, high) = next(iter(ranges.items()))
    scale = LogNorm if low > 0 and is_logarithmic(low, high) else Normalize
    shades = ScalarMappable(scale(low, high), colormaps["viridis"])
    for number, (values, _, frequencies, response) in enumerate(members):
        color = shades.to_rgba(np.array(values[name])) if len(ranges) == 1 else BLUE
        label = None if number else f"Reduced model at {len(members)} values"
        _draw_gain(axes, frequencies / unit, response, color=color, lw=0.8, alpha=0.5, label=label)
    worst = "At the worst value"
    _draw_gain(axes, curves.frequencies / unit, curves.reduced, color=RED, lw=1.8, label=worst)
    if len(ranges) == 1 and low < high:
        _add_colorbar(axes, shades, name)
    gains = np.concatenate([line.get_ydata() for line in axes.lines])
    if (gains := gains[np.isfinite(gains) & (gains > 0)]).size:
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(max(gains.min(), 1e-8 * gains.max()) / 3, 3 * gains.max())
    set_title(axes, "Response over the parameter ranges")
    axes.set_ylabel("Magnitude" if result.model.D.size == 1 else "Largest gain")


def _draw_gain(axes: Axes, frequencies: Array, response: Array, **style: Any) -> None:
    shown = np.isfinite(frequencies)
    axes.plot(frequencies[shown], largest_gain(response)[shown], **style)


def draw_box_errors(axes: Axes, result: Result) -> None:
    """Draw the errors against one parameter, as a map of two, or with a row for each of many."""
    family, ranges = result._curves.family, result.model.parameters
    errors = np.array([error for _, error, _, _ in family])
    known = errors[np.isfinite(errors) & (errors > 0)]
    top = known.max() if known.size else np.finfo(float).eps
    errors = np.nan_to_num(errors, nan=top).clip(top * 1e-4, top)
    rising = np.argsort(errors)  # so that the largest are drawn on top
    errors = errors[rising]
    points = np.array([[values[name] for name in ranges] for values, *_ in family])[rising]
    at_worst = result.report.worst_value
    worst = np.array([at_worst[name] for name in ranges]) if at_worst else points[-1]
    label = "Worst value"
    if len(ranges) <= 2:
        for name, value in zip(ranges, worst, strict=True):
            label += f"\n{one_line(name, 20)} = {value:.4g}"
        for side, (name, (low, high)) in zip("xy", ranges.items(), strict=False):
            is_log = low > 0 and is_logarithmic(low, high)
            axes.set(**{f"{side}label": name, f"{side}scale": "log" if is_log else "linear"})
    set_title(axes, f"Error over the ranges, relative to {result._curves.scale.meaning}")
    if len(ranges) == 1:
        axes.plot(points[:, 0], errors, "o", color=BLUE, markersize=4, label="Values tested")
        axes.plot(worst, errors[abs(points[:, 0] - worst).argmin()], label=label, **_WORST)
        draw_tolerance(axes, result.report.tolerance)
        axes.set(yscale="log", ylabel="Relative error")
        return
    if len(ranges) == 2:
        (x, y), marked = points.T, tuple(worst)
    else:
        rows = np.arange(len(ranges))
        x, y = _places(points, ranges).ravel(), np.tile(rows, len(points))
        errors, marked = np.repeat(errors, len(ranges)), (_places(worst, ranges), rows)
        names = [f"{one_line(n, 20)}: {lo:g} to {hi:g}" for n, (lo, hi) in ranges.items()]
        axes.set_yticks(rows, names, fontsize=8.5)
        axes.set(ylim=(len(ranges) - 0.4, -0.6), xlabel="Place in the range")
    norm = LogNorm(min(errors.min(), top / 10), top)
    dots = axes.scatter(x, y, 26, errors, cmap="YlGnBu", norm=norm, edgecolors="#777", lw=0.3)
    dots.set_label("Values tested")
    axes.plot(*marked, label=label, **_WORST)
    _add_colorbar(axes, dots, "Relative error")


def _places(points: Array, ranges: dict[str, tuple[float, float]]) -> Array:
    """The position in each range, from 0 to 1, on the scale on which it is sampled."""
    places = []
    for column, ends in zip(points.T, ranges.values(), strict=True):
        scaled = (lambda x: np.log(np.abs(x))) if is_logarithmic(*ends) else np.asarray
        low, high = scaled(ends)
        places.append((scaled(column) - low) / ((high - low) or 1))
    return np.array(places).T


def _add_colorbar(axes: Axes, shades: ScalarMappable, label: str) -> None:
    """Beside the panel, under the legend."""
    place = axes.inset_axes((1.03, 0.12, 0.27, 0.05))
    bar = axes.figure.colorbar(shades, cax=place, orientation="horizontal")
    bar.set_ticks(shades.norm.inverse(np.array([0, 0.5, 1])))  # type: ignore[attr-defined]
    place.xaxis.set_major_formatter("{x:.3g}")
    bar.set_label(one_line(label, 24), fontsize=9)
    place.tick_params(labelsize=8)
    place.tick_params(which="minor", labelbottom=False)
