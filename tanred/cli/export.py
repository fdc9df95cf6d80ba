"""tanred export"""

from pathlib import Path
from typing import Any

import click

from tanred.cli import console, world
from tanred.cli.options import extrapolate, in_radians, set_values
from tanred.errors import InputError

reference_option = click.option(
    "--reference", metavar="OHM,...", help="One for all ports, or one each. Default: as fitted, 50."
)


@click.command()
@click.argument("rom")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    required=True,
    help="What to write; its suffix names the format.",
)
@click.option(
    "--ports",
    metavar="KIND",
    help="signal, or what the model is: Z, Y or S. Default: as fitted, or else signal.",
)
@reference_option
@click.option("--name", metavar="NAME", help="Of the subcircuit, unit or Nastran matrices.")
@click.option(
    "--band", type=(float, float), metavar="LO HI", help="Of Touchstone or of a fit, in rad/s."
)
@click.option("--hz", is_flag=True, help="Take --band in Hz.")
@click.option("--points", type=int, metavar="N", help="Touchstone's frequencies. Default: 401.")
@click.option("--tol", type=float, metavar="T", help="Of a fit. Default: as reduced, or 1e-4.")
@click.option(
    "--relative-to", metavar="WHAT", help="Of a fit: peak, pair or point. Default: as reduced."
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

    If the coefficients depend on frequency, all but Touchstone get a fitted state-space model.
    A model with parameters needs --set for each of them; an FMU keeps those without.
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
