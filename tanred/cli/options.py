"""The arguments and options that commands share."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from tanred.cli import console
from tanred.formats.blame import blaming

FILE = click.Path(path_type=Path, readable=False)
MODEL_HELP = (
    "MODEL is a MATLAB file, the files or the folder of a finite-element export, a TOML model "
    "file, a folder of matrix files (A.mtx, name_A.mtx or name.A), or ROLE=FILE pairs such as "
    "E=e.mtx A=a.mtx B=b.mtx.\n\n"
    "The matrices are those of E x' = A x + B u, y = C x + D u; E, C and D may be left out. For "
    "a structure give M, K and Damp instead of E and A, and Cv for velocity outputs. For heat "
    "give the capacity as E and the conductivity as K. In a model file any matrix may be a sum "
    "of terms, with coefficients that depend on frequency and on parameters."
)
MODEL_SECTIONS = {
    "Inputs and outputs of the model": "--input-at --output-at --mapping",
    "Damping and time step": "--rayleigh --damping-ratio --loss-factor --dt",
}

_MODEL = [
    click.argument("sources", metavar="MODEL...", nargs=-1, required=True),
    click.option(
        "--input-at",
        multiple=True,
        metavar="PORT",
        help="An input, in place of B: [NAME=]NODE:DIRECTION, as in 1042:z, or [NAME=]row:NUMBER. "
        "Directions: x y z rx ry rz (or 1 to 6), temp. May be repeated.",
    ),
    click.option(
        "--output-at",
        multiple=True,
        metavar="PORT",
        help="An output, in place of C: as an input, or with :velocity added. May be repeated.",
    ),
    click.option(
        "--mapping",
        metavar="FILE",
        help="Each row's node and direction (ANSYS .mapping, CalculiX .dof), if not found by name.",
    ),
    click.option(
        "--nodes",
        metavar="FILE",
        help="A structure's node coordinates (an .inp deck or a table), for petsc-iterative.",
    ),
    click.option(
        "--dt",
        type=float,
        metavar="T",
        help="Time step of a discrete model; 0 is continuous. Default: dt in the file, or 0.",
    ),
    click.option(
        "--rayleigh",
        type=(float, float),
        metavar="A B",
        help="Rayleigh damping of a structure: A M + B K.",
    ),
    click.option(
        "--damping-ratio",
        type=float,
        metavar="Z",
        help="Give every mode of a structure the damping ratio Z, such as 0.02.",
    ),
    click.option(
        "--loss-factor",
        type=float,
        metavar="ETA",
        help="Damp a structure with K (1 + i ETA), for positive frequencies only.",
    ),
]


def model(command: Callable[..., None]) -> Callable[..., None]:
    """The arguments that describe a model. A command takes them as `sources` and `**additions`."""
    for parameter in reversed(_MODEL):
        command = parameter(command)
    return command


def output_file(meaning: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option("-o", "--output", type=FILE, metavar="FILE", required=True, help=meaning)


band = click.option(
    "--band",
    type=(float, float),
    metavar="LO HI",
    help="Frequencies at which the tolerance must hold, in rad/s; HI may be inf. Default: all.",
)
relative_to = click.option(
    "--relative-to",
    metavar="WHAT",
    help="The error is relative to: peak, the largest gain (default); pair, the peak of each "
    "input-output pair; or point, the gain at each frequency.",
)
solver = click.option(
    "--solver",
    default="auto",
    metavar="NAME",
    help="Linear solver: auto (the default), pardiso, rslab, superlu, dense, petsc or "
    "petsc-iterative.",
)

_REQUEST = [
    click.option("--tol", type=float, metavar="T", help="Largest relative error. Default: 1e-4."),
    click.option("--order", type=int, metavar="N", help="Number of states, instead of --tol."),
    band,
    click.option("--hz", is_flag=True, help="Take --band, and draw the plot, in Hz."),
    relative_to,
    click.option(
        "--method", default="adaptive", metavar="NAME", help="adaptive (default), irka or hankel."
    ),
    click.option("--certify", is_flag=True, help="Go on until a proved error bound meets --tol."),
    click.option("--passive", is_flag=True, help="Keep a passive model passive."),
    click.option(
        "--second-order",
        is_flag=True,
        help="Keep the form M, Damp, K, with symmetric definite matrices.",
    ),
    solver,
]


def request(command: Callable[..., None]) -> Callable[..., None]:
    """The options that decide the plan of a reduction; `take_request` collects them."""
    for parameter in reversed(_REQUEST):
        command = parameter(command)
    return command


def take_request(given: dict[str, Any], hz: bool) -> dict[str, Any]:
    """Remove the options of `request` from `given`, and return them as `reduce` takes them."""
    names = ("tol", "order", "method", "certify", "passive", "second_order", "solver")
    return {name: given.pop(name) for name in names} | {
        "band": in_radians(given.pop("band"), hz),
        "relative_to": given.pop("relative_to") or "peak",
    }


def in_radians(band: tuple[float, float] | None, hz: bool) -> tuple[float, float] | None:
    return (math.tau * band[0], math.tau * band[1]) if band and hz else band


def _as_values(_: click.Context, __: click.Parameter, words: tuple[str, ...]) -> dict[str, float]:
    values: dict[str, float] = {}
    for word in words:
        name, _sign, number = (part.strip() for part in word.partition("="))
        if name in values:
            raise click.BadParameter(f"{name} is given twice")
        try:
            values[name] = float(number)
        except ValueError:
            raise click.BadParameter(f"{word!r} is not NAME=NUMBER, as in h_top=300") from None
    return values


set_values = click.option(
    "--set",
    "values",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_as_values,
    help="Fix a parameter. May be repeated.",
)
extrapolate = click.option(
    "--extrapolate", is_flag=True, help="Allow --set outside a parameter's range."
)


def fixed(model: Any, values: dict[str, float], extrapolate: bool, label: str) -> Any:
    """The model after --set and --extrapolate. Its notes tell of any extrapolation."""
    from tanred.systems.term_system import at_values

    with blaming(label):
        return at_values(model, values, extrapolate)


def _note_unused_options() -> None:
    from tanred.solvers.petsc.unused import option_notes

    console.notes(note for note in option_notes() if not console.has_noted(note))


def _pass_to_petsc(context: click.Context, __: click.Parameter, options: str | None) -> None:
    if options:
        os.environ["PETSC_OPTIONS"] = f"{os.environ.get('PETSC_OPTIONS', '')} {options}"
    # This also runs after a failure, which a misspelt option may have caused.
    context.call_on_close(_note_unused_options)


petsc_options = click.option(
    "--petsc-options",
    metavar="TEXT",
    callback=_pass_to_petsc,
    expose_value=False,
    help="PETSc's own options, such as '-mat_mumps_icntl_14 200'.",
)
plot = click.option("--plot", type=FILE, metavar="FILE", help="Plot to write: .png, .pdf or .svg.")
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object on standard output."
)
