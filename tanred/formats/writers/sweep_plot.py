"""One page that shows a sweep: magnitude and phase."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from tanred.formats.writers.figure_file import save_figure
from tanred.formats.writers.response_table import pair_names
from tanred.formats.writers.safe_text import one_line
from tanred.models.model import Model
from tanred.reduction.sweeping import Sweep

_COLORS = ("#0b5394", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c510a")
# The pairs of a reciprocal model coincide, so later curves leave gaps.
_STYLES = ("-", "-", "--", "-", "--", "--")


def save_sweep_plot(path: Path, model: Model, sweep: Sweep, *, title: str, hz: bool) -> list[str]:
    figure = draw(model, sweep, title=title, hz=hz)
    return save_figure(path, figure)


def draw(model: Model, sweep: Sweep, *, title: str, hz: bool) -> Figure:
    figure = Figure(figsize=(8.0, 7.5), layout="constrained")
    magnitude, phase = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    x, names = sweep.frequencies / (2 * np.pi if hz else 1), pair_names(model)
    values = sweep.values.reshape(len(x), -1)
    shown = np.sort(np.argsort(-np.abs(values).max(axis=0), kind="stable")[: len(_COLORS)])
    for pair, color, style in zip(shown, _COLORS, _STYLES, strict=False):
        curve = values[:, pair]
        look = {"color": color, "ls": style, "lw": 1.3, "marker": "." if len(x) <= 30 else ""}
        magnitude.plot(x, np.abs(curve), label=one_line(names[pair], 48), **look)
        # Unwrapping would guess wrong where the samples pass over a resonance.
        degrees = np.where(curve == 0, np.nan, np.angle(curve, deg=True))
        jumps = np.flatnonzero(np.abs(np.diff(degrees)) > 200) + 1
        phase.plot(np.insert(x, jumps, np.nan), np.insert(degrees, jumps, np.nan), **look)
    if values.any():
        magnitude.set_yscale("log", nonpositive="mask")
    magnitude.set_ylabel("Magnitude")
    phase.set(ylabel="Phase (degrees)", ylim=(-190, 190), xscale="log" if x[0] > 0 else "linear")
    phase.set(xlabel=f"Frequency ({'Hz' if hz else 'rad/s'})", xlim=(x[0], x[-1]))
    phase.yaxis.set_major_locator(MultipleLocator(90))
    for axes in (magnitude, phase):
        axes.grid(color="#e4e6e8")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    which = f"The {len(shown)} largest of {len(names)}" if len(names) > len(shown) else None
    legend = figure.legend(loc="outside lower center", ncols=2, frameon=False, title=which)
    for text in legend.get_texts():
        text.set(parse_math=False, fontsize=9)
    figure.suptitle(f"{one_line(title)}\n{_summary(sweep)}", fontsize=11.5, parse_math=False)
    return figure


def _summary(sweep: Sweep) -> str:
    count, report = len(sweep.frequencies), sweep.report
    if report is None:
        return f"{count} frequencies, solved directly"
    return (
        f"{'' if report.converged else 'NOT CONVERGED: '}{count} frequencies, reduced to order "
        f"{report.order}, error {report.error_estimate:.1e} ({report.relative_to})"
    )
