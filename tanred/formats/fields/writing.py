"""`write_fields`: modes or a transient for ParaView, with a report of how far they hold."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.atomic import check_writable
from tanred.errors import InputError
from tanred.formats.fields import modes as modal
from tanred.formats.fields import paraview
from tanred.formats.fields.deck import read_mesh
from tanred.formats.fields.layout import Layout
from tanred.formats.fields.sources import Sources, gather
from tanred.formats.fields.transient import Field, Load, field_errors, is_settled
from tanred.formats.writers.safe_text import port_names
from tanred.reduction.result import Result
from tanred.solvers.pencil import Pencil
from tanred.systems.simulation import Trajectory, _checked_inputs, _checked_times, numbers

POOR = 0.01
_UNCHECKED = "The tolerance holds at the outputs only, and this field is not checked; "
_BETTER = (
    "For a better field, reduce to a smaller tolerance, over a band that holds what the load "
    "excites, and with outputs at the places that matter."
)


@dataclass
class FieldReport:
    """Errors are the largest over all rows, relative to the largest value of the same quantity."""

    notes: list[str]
    modes: list[modal.Mode] = field(default_factory=list)
    times: Array | None = None
    errors: Array | None = None  # of a transient, at each time
    settled: bool | None = None  # whether the reference behind the `errors` has converged

    @property
    def error(self) -> float | None:
        return None if self.errors is None else float(self.errors.max())

    def as_dict(self) -> dict[str, Any]:
        names = "number name frequency_hz damping_ratio in_band is_true pole_error shape_error"
        modes = [{name: getattr(mode, name) for name in names.split()} for mode in self.modes]
        return asdict(self) | {"modes": modes, "error": self.error}

    def __str__(self) -> str:
        if self.times is None:
            head = "mode  frequency/Hz    damping  pole error  shape error"
            return "\n".join([head, *map(_row, self.modes)])
        error = "not checked"
        if self.errors is not None:
            error = f"{self.error:.1e} of the peak, at time {self.times[self.errors.argmax()]:g}"
            error += "" if self.settled else " (uncertain)"
        return f"frames       {len(self.times)}\nfield error  {error}"


def _row(mode: modal.Mode) -> str:
    pole, shape = ("-" if e is None else f"{e:.1e}" for e in (mode.pole_error, mode.shape_error))
    figures = f"{mode.frequency_hz:13.6g} {mode.damping_ratio:10.3g} {pole:>11} {shape:>12}"
    return f"{mode.number:4} {figures}  {mode.remark}".rstrip()


def write_fields(
    path: str | os.PathLike[str],
    result: Any,
    mesh: str | os.PathLike[str],
    *,
    model: Any = None,
    basis: Any = None,
    labels: Any = None,
    modes: int | None = None,
    times: Any = None,
    step: str | int | None = None,
    impulse: str | int | None = None,
    inputs: Any = None,
    trajectory: Trajectory | None = None,
    at: Mapping[str, float] | None = None,
    extrapolate: bool = False,
) -> FieldReport:
    """Write a result's modes to a .vtu file, or a transient to a .pvd series, for ParaView.

    result: what `reduce` returns; or a result file, with its `basis` file.
    mesh: the Abaqus or CalculiX deck.
    model: the full model. With it the report says how far the fields are off.
    labels: a .dof or .mapping file, or each row's node and direction, if the model has none.
    modes: write only so many, the slowest.
    times: those of the frames, with one of: `step` or `impulse`, which take an input's name or its
        number from 1; or `inputs`, as for `simulate`.
    trajectory: any simulation of the small model, in place of these. It is not checked.
    at, extrapolate: the values of the parameters, as for `TermSystem.at`.
    """
    paraview.require_meshio()
    path = Path(path).expanduser()
    drives = sum(each is not None for each in (step, impulse, inputs, trajectory))
    if path.suffix.lower() not in (".vtu", ".pvd"):
        raise InputError(f"{path}: the name must end in .vtu, for modes, or .pvd, for a transient")
    is_series = path.suffix.lower() == ".pvd"
    if not is_series and (drives or times is not None):
        raise InputError(f"{path}: a transient needs a name that ends in .pvd")
    if is_series and (drives != 1 or modes is not None or (times is None) == (trajectory is None)):
        raise InputError(
            f"{path}: a .pvd file holds a transient; give the times with one of a step, an impulse "
            "and inputs, or in Python a trajectory alone"
        )
    if modes is not None and not (isinstance(modes, int | np.integer) and modes > 0):
        raise InputError(f"modes is {modes!r}; give a whole number, 1 or more")
    check_writable(path)
    sources = gather(result, basis, model, labels, at, extrapolate)
    layout = Layout(read_mesh(Path(mesh).expanduser()), sources.labels)
    if sources.full:
        layout.check_couplings(sources.full._terms())
    report = FieldReport([*sources.notes, *layout.notes])
    if not is_series:
        _write_modes(path, sources, layout, modes, report)
    elif trajectory is None:
        _write_load(path, sources, layout, _load(sources, times, step, impulse, inputs), report)
    else:
        _write_trajectory(path, result, sources, layout, trajectory, report)
    return report


def _write_modes(
    path: Path, sources: Sources, layout: Layout, count: int | None, report: FieldReport
) -> None:
    found = modal.small_modes(sources.small, sources.band, sources.is_structure)[:count]
    if not found:
        raise InputError("the result has no poles, and so no modes")
    paraview.check_size(layout, 1, 2 * len(found), "write fewer modes (--modes)")
    report.modes = [mode for mode, _ in found]
    shapes = [modal.normalized(sources.basis @ state, layout) for _, state in found]
    if sources.full:
        with Pencil(sources.full) as pencil:
            for mode, shape in zip(report.modes, shapes, strict=True):
                modal.measure(mode, shape, pencil, layout)
        if false := sum(not mode.is_true for mode in report.modes):
            report.notes.append(
                f"{false} pole(s) are no modes of the full model: each stands in for several, or "
                f"its shape is over {modal.SHAPE_LIMIT:.0%} off. {_BETTER}"
            )
    else:
        report.notes.append(f"{_UNCHECKED}some poles may be no true modes. Give the full model.")
    arrays = {
        f"{mode.name} {quantity}": values
        for mode, shape in zip(report.modes, shapes, strict=True)
        for quantity, values in layout.on_nodes(shape).items()
    }
    paraview.save_arrays(path, layout, paraview.split(arrays))


def _load(sources: Sources, times: Any, step: Any, impulse: Any, inputs: Any) -> Load:
    times, small = _checked_times(times, 1), sources.small
    count = small.D.shape[1]
    if sources.is_structure and not small._is_real():
        raise InputError("a complex stiffness, as from a loss factor, has no response in time")
    if len(times) < 2:
        raise InputError("a transient needs two times or more")
    if inputs is not None:
        return Load(times, _checked_inputs(inputs, times, count))
    if times[0] != 0:
        raise InputError(f"a step or an impulse comes at time 0; start there, not at {times[0]:g}")
    names, wanted = port_names(small)[0], impulse if step is None else step
    index = {str(k + 1): k for k in range(count)} | {name: k for k, name in enumerate(names)}
    if (port := index.get(str(wanted))) is None:
        raise InputError(f"there is no input {wanted!r}; choose from {', '.join(names)}")
    values = np.zeros((len(times), count))
    if step is None and not small.dt:
        return Load(times, values, port)
    values[: 1 if step is None else None, port] = 1
    return Load(times, values)


def _write_load(
    path: Path, sources: Sources, layout: Layout, load: Load, report: FieldReport
) -> None:
    report.times = load.times if load.impulse is None else load.times[1:]
    paraview.check_size(layout, len(report.times), 1, "take fewer times")
    if not load.directions().size:
        raise InputError("the inputs are 0 at all times, and so is the field")
    lifted = Field(sources.basis, numbers(load.states(sources.small), "the simulated states"))
    if sources.full is None:
        report.notes.append(f"{_UNCHECKED}give the full model.")
    else:
        report.errors, doubt = field_errors(lifted, load, sources.full, layout)
        if report.errors is None:
            report.notes.append(f"{_UNCHECKED}no reference could be simulated.")
        else:
            report.settled = is_settled(report.errors, doubt)
            if not report.settled:
                report.notes.append(
                    f"The field's error is uncertain: its reference still moved by {doubt:.1e}."
                )
            if report.errors.max() > POOR:
                report.notes.append(f"The field is {report.error:.0%} off. {_BETTER}")
    paraview.save_series(path, layout, report.times, lifted)


def _write_trajectory(
    path: Path, result: Any, sources: Sources, layout: Layout, run: Any, report: FieldReport
) -> None:
    if not isinstance(run, Trajectory):
        raise InputError(f"trajectory must be what simulate returns, not {type(run).__name__}")
    report.times, states = _checked_times(run.times, 1), numbers(run.states, "the states")
    V, structure = sources.basis, result.second_order if isinstance(result, Result) else None
    if structure and states.shape[1:] == (structure.order,):
        V = V[:, : structure.order] * structure._speeds()
    if states.shape != (len(report.times), V.shape[1]):
        raise InputError(
            f"the trajectory is not of this result: its states have shape {states.shape}, not "
            f"{(len(report.times), V.shape[1])}"
        )
    paraview.check_size(layout, len(report.times), 1, "take fewer times")
    report.notes.append(f"{_UNCHECKED}for a check, give times, inputs and the full model.")
    paraview.save_series(path, layout, report.times, Field(V, states))
