"""What the commands that make a model from data share: their options, and the run itself."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tanred.cli import console, world
from tanred.cli import options as shared
from tanred.cli.outputs import Outputs, check_outputs
from tanred.errors import InputError
from tanred.formats.blame import blaming

if TYPE_CHECKING:
    from tanred.formats.measurements.measured import Measured
    from tanred.identify.result import Identified

Data = TypeVar("Data", bound="Measured")

DATA_HELP = (
    "DATA is a CSV or other text table, a .npy, .npz or .mat file, or UFF dataset 58. "
    "FILE:NAME,NAME chooses variables, columns or datasets, by name or by number from 1."
    "\n\nExit status: 0 done; 1 not converged (the model is still written); 2 bad input."
)
READING_FLAGS = "--columns --abscissa --inputs --labels --run --decimal"
_MARKS = {"point": ".", "comma": ","}
_OPTIONS = [
    click.argument("source", metavar="DATA"),
    shared.output_file("MATLAB file to write."),
    click.option("--columns", metavar="A,B", help="Columns of a table, by name or number."),
    click.option(
        "--abscissa", metavar="NAME", help="Column or variable of times or frequencies, or none."
    ),
    click.option(
        "--inputs",
        type=click.IntRange(min=1),
        metavar="M",
        help="The columns are a matrix with M columns, row after row: y1u1, y1u2, ..., y2u1, ...",
    ),
    click.option(
        "--labels", metavar="A,B", help="Labels to replace the file's, such as 'time (ms),y'."
    ),
    click.option(
        "--run", type=click.IntRange(min=1), metavar="N", help="Run or block of a stepped export."
    ),
    click.option("--decimal", type=click.Choice(list(_MARKS)), help="Decimal mark of a text file."),
    shared.plot,
    shared.as_json,
]
order = click.option("--order", type=int, metavar="N", help="Number of states. Default: automatic.")
dt = click.option("--dt", type=float, metavar="T", help="Time between samples, in seconds.")
rate = click.option("--rate", type=float, metavar="HZ", help="Sampling rate, instead of --dt.")


def options(command: Callable[..., None]) -> Callable[..., None]:
    """The data and output arguments. A command takes them as `**files`, for `run`."""
    for parameter in reversed(_OPTIONS):
        command = parameter(command)
    return command


def given_step(dt: float | None, rate: float | None) -> float | None:
    if dt is not None and rate is not None:
        raise InputError("both --dt and --rate are given; leave one out")
    for name, value in (("--dt", dt), ("--rate", rate)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} is {value:g}; give a positive number")
    return 1 / rate if rate else dt


def has_times(data: "Measured") -> bool:
    """Whether there is an abscissa, and it is more than a count of the samples."""
    from tanred.formats.measurements.labels import axis_unit, parse

    if data.axis is None:
        return False
    steps = data.axis.values[1:] - data.axis.values[:-1]
    return bool(axis_unit(parse(data.axis.label).unit) or (steps != 1).any())


def time_step(data: "Measured", given: float | None) -> float:
    """A `given` step overrides the file's, whose times must still be evenly spaced."""
    from tanred.formats.measurements import sampling

    if not has_times(data) and (step := given or sampling.stated_step(data.settings, data.notes)):
        if data.axis:
            sampling.time_step(data.axis, [])
        return step
    if data.axis is None:
        data.notes.append("The time step is taken as 1; give --dt or --rate.")
        return 1.0
    found = sampling.time_step(data.axis, [] if given else data.notes)
    if given and not math.isclose(given, found, rel_tol=1e-3):
        data.notes.append(f"The time step is {given:g} as given, not {found:g} as in the file.")
    return given or found


def run(
    identify: Callable[["Data"], "Identified"],
    *,
    source: str,
    output: Path,
    plot: Path | None,
    as_json: bool,
    decimal: str | None,
    hz: bool = False,
    misfit: dict[str, Any] | None = None,
    read: Callable[..., "Data"] | None = None,
    **choice: Any,
) -> None:
    """Read, identify, write, report and exit. `identify` adds what it assumes to `data.notes`.

    `read` takes the source, `decimal` and `choice`; the default is `read_measured`.
    `misfit` may hold the `relative_to` and the `tolerance` with which the plot shows the misfit.
    """
    ranks = world.ranks()
    from tanred.formats.measurements.measured import read_measured
    from tanred.formats.measurements.sampling import is_in_hertz
    from tanred.formats.rom import save

    if plot:
        from tanred.formats.writers.fit_plot import save_fit_plot
        from tanred.formats.writers.plot import check_suffix

        check_suffix(plot)
    reader: Callable[..., Any] = read or read_measured
    data = ranks.decide(lambda: reader(source, decimal=_MARKS.get(decimal or ""), **choice))
    ranks.decide(lambda: check_outputs([*filter(None, (output, plot))], [data.path]))
    started = time.perf_counter()
    try:
        with blaming(source):
            result = identify(data)
    finally:
        data.notes.extend(filter(None, [data.reading]))
        console.notes(data.notes)  # A wrong assumption may explain a failure.
    report = result.report
    console.notes(report["notes"])
    report["notes"] = [*data.notes, *report["notes"]]
    usual = {"factorizations": 0, "solver": "none", "ranks": ranks.size}
    for name, value in (usual | {"seconds": time.perf_counter() - started}).items():
        report.setdefault(name, value)
    outputs = Outputs()
    outputs.write(output, lambda: save(output, result))
    if plot:
        hz = hz or bool(data.axis and is_in_hertz(data.axis))
        look = {"title": Path(source).name, "hz": hz, **(misfit or {})}
        outputs.write(plot, lambda: save_fit_plot(plot, result, **look))
    if as_json:
        console.json_object(report)
    else:
        shown = {name: value for name, value in report.items() if name not in (*usual, "notes")}
        console.table({name.replace("_", " "): _short(value) for name, value in shown.items()})
    outputs.finish(report["converged"])


def _short(value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(str(_short(each)) for each in value)
    return f"{value:.3g}" if isinstance(value, float) else value
