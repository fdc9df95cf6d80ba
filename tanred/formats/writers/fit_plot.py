"""One page that shows a model from data: data and model, phase, misfit and singular values."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tanred.arrays import Array, largest_gain
from tanred.formats.writers import panels
from tanred.formats.writers.figure_file import save_figure
from tanred.formats.writers.plot import check_suffix
from tanred.identify.result import Comparison, Identified
from tanred.models.measure import Measure

_MOST_PAIRS, _MOST_DOTS = 4, 80


def save_fit_plot(path: Path, result: Identified, *, title: str, **options: Any) -> list[str]:
    """The options are those of `draw`."""
    check_suffix(path)
    return save_figure(path, draw(result, title=title, **options))


def draw(
    result: Identified,
    *,
    title: str,
    hz: bool = False,
    relative_to: str = "peak",
    tolerance: float | None = None,
) -> Figure:
    """`tolerance` is a limit on the largest misfit in the measure `relative_to`."""
    curves, report = result._comparison, result.report
    x, label = curves.abscissa, curves.abscissa_label
    if hz and "rad/s)" in label:
        x, label = x / (2 * np.pi), label.replace("rad/s", "Hz")
    has_phase = abs(curves.data.imag).max() > 1e-12 * abs(curves.data).max()
    heights = {"fit": 3.2, "phase": 1.6, "misfit": 2.0, "values": 1.6}
    if not has_phase:
        del heights["phase"]
    figure, axes = panels.new_page(heights)
    logarithmic = _crowds_at_the_start(x)
    shown = x != 0 if logarithmic else np.full(len(x), True)
    column = [axes[name] for name in heights if name != "values"]
    panels.share_abscissa(column, x, _capitalized(label), logarithmic=logarithmic)
    if x.dtype.kind == "i":
        axes["misfit"].xaxis.set_major_locator(MaxNLocator(integer=True))
        axes["misfit"].set_xlim(x[0] - 0.5, x[-1] + 0.5)
    _draw_fit(axes["fit"], axes.get("phase"), result, x[shown], shown)
    measure = Measure(relative_to, tolerance or 1e-3)
    errors = _misfit(curves, measure)[shown]
    marker = "." if len(x) <= _MOST_DOTS else ""
    axes["misfit"].plot(x[shown], errors, color=panels.DARK, lw=0.9, marker=marker)
    panels.draw_tolerance(axes["misfit"], tolerance)
    panels.scale_errors(axes["misfit"], errors, tolerance)
    meaning = "the largest sample" if relative_to == "peak" else measure.meaning
    panels.set_title(axes["misfit"], f"Misfit relative to {meaning}")
    values = result.singular_values / (result.singular_values.max(initial=0) or 1.0)
    kept = report.get("singular_values_kept", report["order"])
    panels.draw_singular_values(axes["values"], values, kept)
    verdict = "" if report["converged"] else "NOT CONVERGED: "
    summary = f"{verdict}Order {report['order']}, error estimate {report['error_estimate']:.1e}"
    return panels.finish_page(figure, title, summary)


def _capitalized(label: str) -> str:
    return label[:1].upper() + label[1:]


def _crowds_at_the_start(x: Array) -> bool:
    """Whether a linear axis would squeeze half of the samples into its first quarter."""
    return bool(x.min() >= 0 and np.median(x) - x.min() < np.ptp(x) / 4)


def _misfit(curves: Comparison, measure: Measure) -> Array:
    data, gaps = curves.data, curves.data - curves.fitted
    if measure.name == "pair":  # A pair that is zero has no peak to compare with.
        gaps = gaps * data.any(axis=0)
    return measure.scale(data, float(largest_gain(data).max())).errors(gaps, data)


def _draw_fit(fit: Axes, phase: Axes | None, result: Identified, x: Array, shown: Array) -> None:
    curves, count = result._comparison, result._comparison.data[0].size
    data, fitted = (values[shown].reshape(-1, count) for values in (curves.data, curves.fitted))
    pairs = panels.strongest_pairs(data)[:_MOST_PAIRS]
    as_magnitude = curves.logarithmic or phase is not None
    dots = {"ls": "", "marker": "o", "ms": 6, "mew": 0, "alpha": 0.4}
    data_style = dots if len(x) <= _MOST_DOTS else panels.REFERENCE
    for values, style, label in [(data, data_style, "Data"), (fitted, panels.MODEL, "Model")]:
        fit.plot([], color=panels.DARK if count > 1 else panels.BLUE, label=label, **style)
        for pair, color in zip(pairs, panels.PAIR_COLORS, strict=False):
            curve = values[:, pair]
            fit.plot(x, abs(curve) if as_magnitude else curve.real, color=color, **style)
            if phase is not None:
                panels.draw_phase(phase, x, curve, color=color, **style)
    if count > 1:
        names = _pair_labels(result)
        for pair, color in zip(pairs, panels.PAIR_COLORS, strict=False):
            fit.plot([], color=color, lw=2, label=names[pair])
    if curves.logarithmic:
        panels.use_log_scale(fit, abs(data))
    which = f", {len(pairs)} strongest of {count} entries" if count > len(pairs) else ""
    panels.set_title(fit, f"Data and model{which}")
    fit.set_ylabel(_capitalized(curves.value_label))


def _pair_labels(result: Identified) -> list[str]:
    """The entries of a spectrum or a covariance relate two outputs, not an input and an output."""
    curves = result._comparison
    if curves.value_label.lower() in ("power spectrum", "covariance"):
        return [f"Entry {i + 1}, {j + 1}" for i, j in np.ndindex(curves.data.shape[1:])]
    return panels.pair_labels(result.model)
