"""`write_fields`: modes or a transient for ParaView, with a report of how far they hold."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tanred.atomic import check_writable
from tanred.errors import InputError
from tanred.formats.fields import modes as modal
from tanred.formats.fields import paraview
from tanred.formats.fields.deck import read_mesh
from tanred.formats.fields.layout import Layout
from tanred.formats.fields.report import FieldReport
from tanred.formats.fields.sources import Sources, gather
from tanred.formats.fields.transient import Field, Load, field_errors, is_settled
from tanred.formats.writers.safe_text import port_names
from tanred.reduction.result import Result
from tanred.solvers.pencil import Pencil
from tanred.systems.simulation import Trajectory, _checked_inputs, _checked_times, numbers

POOR = 0.01  # A field whose relative error is larger gets a note.
_UNCHECKED = "The tolerance holds at the outputs only, and this field is not checked; "
_BETTER = (
    "For a better field, reduce to a smaller tolerance, over a band that holds what the load "
    "excites, and with outputs at the places that matter."
)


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
    r"""Write the mode shapes or a transient of a result on the mesh, for ParaView.

    A transient needs `times` with one of `step`, `impulse` and `inputs`, or else a `trajectory`.
    This function needs meshio, which ``pip install 'tanred[fields]'`` installs.

    Parameters
    ----------
    path : str or path-like
        A .vtu file for modes, or a .pvd file for a transient, whose frames go into a folder
        beside it.
    result : Result or path-like
        What `reduce` returns, or a result file.
    mesh : str or path-like
        The Abaqus or CalculiX deck from which the matrices were exported.
    model : System, SecondOrderSystem or TermSystem, optional
        The full model. With it, the report says how far the fields are off.
    basis : path-like or array, optional
        The file that ``tanred reduce --basis`` wrote, or V itself. Default: ``result.V``.
    labels : path-like or array of int, optional
        A .dof or .mapping file, or the node and the direction of each row, in two columns.
        Default: the labels that were loaded with `model`.
    modes : int, optional
        Write only this many modes, the slowest. Default: all.
    times : array, optional
        The times of the frames. For a step or an impulse they start at 0.
    step : str or int, optional
        The input that gets a unit step, by its name or its number from 1.
    impulse : str or int, optional
        The input that gets a unit impulse, likewise.
    inputs : array or callable, optional
        The inputs at `times`, as for `System.simulate`.
    trajectory : Trajectory, optional
        Any simulation of the small model. Its field is written, but not checked.
    at : mapping of str to float, optional
        A value for each parameter.
    extrapolate : bool, default False
        Allow values in `at` outside the parameters' ranges.

    Returns
    -------
    FieldReport
        It prints as a table. It has `notes`, and either the `modes` with their errors, or the
        `times` of a transient with the `errors` at each and the largest `error`.

    Raises
    ------
    InputError
        If the result, the basis, the model, the labels and the mesh do not belong together.

    Examples
    --------
    The temperature modes of a rod with three nodes:

    >>> from pathlib import Path
    >>> import tanred
    >>> deck = ["*NODE", "1, 0, 0, 0", "2, 1, 0, 0", "3, 2, 0, 0"]
    >>> deck += ["*ELEMENT, TYPE=DC1D2", "1, 1, 2", "2, 2, 3", ""]
    >>> _ = Path("rod.inp").write_text("\n".join(deck))
    >>> rod = tanred.System([[-2, 1, 0], [1, -2, 1], [0, 1, -1]], [1, 0, 0], [0, 0, 1])
    >>> labels = [[1, 11], [2, 11], [3, 11]]  # The direction 11 is the temperature.
    >>> result = tanred.reduce(rod)
    >>> report = tanred.write_fields("rod.vtu", result, "rod.inp", model=rod, labels=labels)
    >>> [mode.is_true for mode in report.modes]
    [True, True, True]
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
                modal.compare_with_full(mode, shape, pencil, layout)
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
    paraview.save_arrays(path, layout, paraview.real_parts(arrays))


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
        report.errors, reference_change = field_errors(lifted, load, sources.full, layout)
        if report.errors is None:
            report.notes.append(f"{_UNCHECKED}no reference could be simulated.")
        else:
            report.settled = is_settled(report.errors, reference_change)
            if not report.settled:
                report.notes.append(
                    "The field's error is uncertain: its reference still moved by "
                    f"{reference_change:.1e}."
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
