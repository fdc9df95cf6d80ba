"""tanred export"""

from pathlib import Path
from typing import Any

import click

from tanred.cli import console, world
from tanred.cli.options import extrapolate, in_radians, output_file, set_values
from tanred.cli.sections import COMMON, SectionedCommand
from tanred.errors import InputError

reference_option = click.option(
    "--reference",
    metavar="OHM,...",
    help="Reference impedance, for all ports or for each. Default: as fitted, or else 50.",
)


@click.command(
    cls=SectionedCommand,
    sections={
        COMMON: "--output --name",
        "Electrical ports": "--ports --reference",
        "Sampling and fitting": "--band --hz --points --tol --relative-to",
        "Parameters": "--set --extrapolate",
    },
)
@click.argument("rom")
@output_file("What to write; its suffix names the format.")
@click.option(
    "--ports",
    metavar="KIND",
    help="signal, Z (impedance), Y (admittance) or S (scattering). Default: as fitted, or "
    "else signal.",
)
@reference_option
@click.option("--name", metavar="NAME", help="Name of the subcircuit, FMU or Nastran matrices.")
@click.option(
    "--band",
    type=(float, float),
    metavar="LO HI",
    help="Band of a Touchstone file or of a fit, in rad/s. Default: as reduced.",
)
@click.option("--hz", is_flag=True, help="Take --band in Hz.")
@click.option(
    "--points", type=int, metavar="N", help="Number of Touchstone frequencies. Default: 401."
)
@click.option(
    "--tol", type=float, metavar="T", help="Tolerance of a fit. Default: as reduced, or 1e-4."
)
@click.option(
    "--relative-to",
    metavar="WHAT",
    help="Error measure of a fit: peak, pair or point. Default: as reduced.",
)
@set_values
@extrapolate
def export(
    rom: str,
    output: Path,
    reference: str | None,
    band: tuple[float, float] | None,
    hz: bool,
    values: dict[str, float],
    **options: Any,
) -> None:
    """Write a small model for SPICE or another program.

    \b
    .cir       a SPICE subcircuit
    .sNp, .ts  Touchstone S parameters
    .mtx       a folder of Matrix Market files
    .csv       a table of the modes
    .mat       A, B, C, D and E for MATLAB
    .fmu       an FMI 2.0 unit for system simulators
    .pch, .op4 a superelement for Nastran, as DMIG or OUTPUT4

    ROM is a result file. If its coefficients depend on frequency, a state-space model is fitted
    to it for every format but Touchstone. Each parameter needs a value from --set, except in an
    FMU, where it may stay a parameter.
    """
    if not world.is_first():
        return
    from tanred.formats.writers import export as library

    if output.exists() and Path(rom).exists() and output.samefile(rom):
        raise InputError(f"{output} is an input and would be overwritten; choose another name")
    band = in_radians(band, hz)
    notes = library.export(output, rom, reference=ohms(reference), band=band, at=values, **options)
    console.notes(notes)
    console.progress(f"Wrote {output}")


def ohms(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--reference is {text!r}; give ohms, as 50 or 50,75") from None
