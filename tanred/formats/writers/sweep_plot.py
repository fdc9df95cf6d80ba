"""One page that shows a sweep: magnitude and phase."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tanred.formats.writers import panels
from tanred.formats.writers.figure_file import save_figure
from tanred.models.measure import meaning_of
from tanred.models.model import Model
from tanred.reduction.sweeping import Sweep

# The pairs of a reciprocal model coincide, so the later curves are dashed.
_LINE_STYLES = ("-", "-", "--", "-", "--", "--")


def save_sweep_plot(path: Path, model: Model, sweep: Sweep, *, title: str, hz: bool) -> list[str]:
    figure = draw(model, sweep, title=title, hz=hz)
    return save_figure(path, figure)


def draw(model: Model, sweep: Sweep, *, title: str, hz: bool) -> Figure:
    figure, axes = panels.new_page({"magnitude": 3.5, "phase": 2.0})
    magnitude, phase = axes.values()
    x, names = sweep.frequencies / (2 * np.pi if hz else 1), panels.pair_labels(model)
    panels.share_abscissa([magnitude, phase], x, panels.frequency_label(hz), logarithmic=x[0] > 0)
    values = sweep.values.reshape(len(x), -1)
    shown = np.sort(panels.strongest_pairs(values)[: len(_LINE_STYLES)])
    for pair, color, dashes in zip(shown, panels.PAIR_COLORS, _LINE_STYLES, strict=False):
        style: dict[str, Any] = {"color": color, "ls": dashes, "lw": 1.3}
        style["marker"] = "." if len(x) <= 30 else ""
        magnitude.plot(x, np.abs(values[:, pair]), label=names[pair], **style)
        panels.draw_phase(phase, x, values[:, pair], **style)
    panels.use_log_scale(magnitude, np.abs(values))
    magnitude.set_ylabel("Magnitude")
    which = f", {len(shown)} strongest of {len(names)} pairs" if len(names) > len(shown) else ""
    panels.set_title(magnitude, f"Response{which}")
    return panels.finish_page(figure, title, _summary(sweep))


def _summary(sweep: Sweep) -> str:
    count, report = len(sweep.frequencies), sweep.report
    if report is None:
        return f"{count} frequencies, solved directly"
    return (
        f"{'' if report.converged else 'NOT CONVERGED: '}{count} frequencies, reduced to order "
        f"{report.order}, error {report.error_estimate:.1e} of {meaning_of(report.relative_to)}"
    )
