"""One page that shows a model from data: fit, misfit and singular values."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tanred.formats.writers.figure_file import save_figure
from tanred.formats.writers.plot import _BLUE, _GREY, _ORANGE, _use_log_scale, check_suffix
from tanred.identify.result import Comparison, Identified

_MAX_CHANNELS = 4


def save_fit_plot(path: Path, result: Identified, *, title: str, hz: bool = False) -> list[str]:
    check_suffix(path)
    figure = Figure(figsize=(8.0, 10.5), layout="constrained")
    fit, misfit, values = figure.subplots(3, height_ratios=[4, 2.5, 3])
    misfit.sharex(fit)
    _draw_fit(fit, misfit, result._comparison, hz)
    _draw_singular_values(values, result)
    for axes, name in [(fit, "Fit"), (misfit, "Misfit"), (values, "Singular values")]:
        axes.set_title(name, loc="left", fontweight="bold")
        axes.grid(color="#e4e6e8")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper right", fontsize=9, framealpha=0.9, edgecolor="none")
    report = result.report
    verdict = "" if report["converged"] else "NOT CONVERGED: "
    summary = f"{verdict}order {report['order']}, misfit {report['error_estimate']:.1e}"
    figure.suptitle(f"{title}\n{summary}", fontsize=12, parse_math=False)
    return save_figure(path, figure)


def _draw_fit(fit: Axes, misfit: Axes, curves: Comparison, hz: bool) -> None:
    x, label = curves.abscissa, curves.abscissa_label
    if hz and "rad/s)" in label:
        x, label = x / (2 * np.pi), label.replace("rad/s", "Hz")
    data, fitted = (values.reshape(len(x), -1) for values in (curves.data, curves.fitted))
    error = np.linalg.norm(data - fitted, axis=1) / (np.linalg.norm(data, axis=1).max() or 1.0)
    strongest = np.argsort(-np.linalg.norm(data, axis=0))[:_MAX_CHANNELS]
    which = f", largest {_MAX_CHANNELS} of {data.shape[1]}" if data.shape[1] > _MAX_CHANNELS else ""
    if curves.logarithmic or np.iscomplexobj(data):
        data, fitted = abs(data), abs(fitted)
    fit.plot(x, data[:, strongest], color=_BLUE, lw=1.4)[0].set_label(f"Data{which}")
    fit.plot(x, fitted[:, strongest].real, "--", color=_ORANGE, lw=1.3)[0].set_label("Model")
    if curves.logarithmic:
        _use_log_scale(fit, data)
    fit.set_ylabel(curves.value_label)
    misfit.plot(x, error, color=_BLUE, lw=0.8)
    _use_log_scale(misfit, error)
    misfit.set_ylabel("Misfit / peak of the data")
    for axes in (fit, misfit):
        axes.set_xlabel(label)
        axes.margins(x=0.01)


def _draw_singular_values(axes: Axes, result: Identified) -> None:
    values = result.singular_values / (result.singular_values.max(initial=0) or 1.0)
    index = np.arange(1, len(values) + 1)
    kept = index <= result.report.get("singular_values_kept", result.report["order"])
    for part, color, label in [(kept, _BLUE, "Kept"), (~kept, _GREY, "Dropped")]:
        if part.any():
            axes.plot(index[part], values[part], "o", color=color, markersize=3.5, label=label)
    _use_log_scale(axes, values)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel("Index")
    axes.set_ylabel("Value / largest")
