"""The panels that show a result over the ranges of its parameters."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from tanred.arrays import Array, largest_gain
from tanred.formats.writers.safe_text import one_line
from tanred.models.box import is_logarithmic
from tanred.reduction.result import Result

MOST_CURVES = 60
_BLUE, _RED = "#0b5394", "#b2182b"
_WORST: dict[str, Any] = {"marker": "*", "ms": 14, "color": _RED, "mec": "white", "ls": ""}


def box_height(result: Result) -> float:
    """Of the panel with the errors, in inches."""
    return max(3, 1.2 + 0.28 * len(result.model.parameters))


def draw_family(axes: Axes, result: Result, unit: float) -> None:
    """The largest gain at the values that were tested. A lone parameter gives the colour."""
    curves, ranges = result._curves, result.model.parameters
    members = curves.family[:: 1 + (len(curves.family) - 1) // MOST_CURVES]
    name, (low, high) = next(iter(ranges.items()))
    scale = LogNorm if low > 0 and is_logarithmic(low, high) else Normalize
    shades = ScalarMappable(scale(low, high), colormaps["viridis"])
    for number, (values, _, frequencies, response) in enumerate(members):
        color = shades.to_rgba(np.array(values[name])) if len(ranges) == 1 else _BLUE
        label = None if number else f"Reduced model at {len(members)} values"
        _draw_gain(axes, frequencies / unit, response, color=color, lw=0.8, alpha=0.5, label=label)
    worst = "At the worst value"
    _draw_gain(axes, curves.frequencies / unit, curves.reduced, color=_RED, lw=1.8, label=worst)
    if len(ranges) == 1 and low < high:
        _add_colorbar(axes, shades, name)
    gains = np.concatenate([line.get_ydata() for line in axes.lines])
    if (gains := gains[np.isfinite(gains) & (gains > 0)]).size:
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(max(gains.min(), 1e-8 * gains.max()) / 3, 3 * gains.max())
    axes.set_title("Responses over the ranges", loc="left", fontweight="bold")
    axes.set_ylabel("Gain" if result.model.D.size == 1 else "Largest gain")


def _draw_gain(axes: Axes, frequencies: Array, response: Array, **style: Any) -> None:
    # The point at 0 carries each curve to the left edge, wherever its own grid starts.
    shown = np.isfinite(frequencies) & (frequencies >= 0)
    axes.plot(frequencies[shown], largest_gain(response)[shown], **style)


def draw_box_errors(axes: Axes, result: Result) -> None:
    """Against one parameter, as a map of two, or with a row for each of many."""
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
        label += ": " + ", ".join(f"{n} = {v:.4g}" for n, v in zip(ranges, worst, strict=True))
        for side, (name, (low, high)) in zip("xy", ranges.items(), strict=False):
            is_log = low > 0 and is_logarithmic(low, high)
            axes.set(**{f"{side}label": name, f"{side}scale": "log" if is_log else "linear"})
    axes.set_title("Error over the ranges", loc="left", fontweight="bold")
    if len(ranges) == 1:
        axes.plot(points[:, 0], errors, "o", color=_BLUE, markersize=4, label="Values tested")
        axes.plot(worst, errors[abs(points[:, 0] - worst).argmin()], label=label, **_WORST)
        if tolerance := result.report.tolerance:
            axes.axhline(tolerance, color=_RED, ls="--", label=f"Tolerance {tolerance:g}")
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
    """From 0 to 1 in each range, on the scale on which it is sampled."""
    places = []
    for column, ends in zip(points.T, ranges.values(), strict=True):
        scaled = (lambda x: np.log(np.abs(x))) if is_logarithmic(*ends) else np.asarray
        low, high = scaled(ends)
        places.append((scaled(column) - low) / ((high - low) or 1))
    return np.array(places).T


def _add_colorbar(axes: Axes, shades: ScalarMappable, label: str) -> None:
    axes.figure.colorbar(shades, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label=label)
