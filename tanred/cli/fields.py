"""tanred fields"""

from pathlib import Path
from typing import Any

import click

from tanred.cli import console, options, world
from tanred.cli.outputs import check_outputs
from tanred.cli.sections import COMMON, SectionedCommand
from tanred.errors import InputError

FRAMES = 101


@click.command(
    cls=SectionedCommand,
    epilog=options.MODEL_HELP,
    sections={
        COMMON: "--rom --basis --mesh --output --modes --json",
        "A transient": "--step --impulse --until --frames --inputs",
        **options.MODEL_SECTIONS,
        "Parameters": "--set --extrapolate",
    },
)
@options.model
@click.option("--rom", type=options.FILE, metavar="FILE", required=True, help="The result file.")
@click.option(
    "--basis",
    type=options.FILE,
    metavar="FILE",
    required=True,
    help="The file that reduce --basis wrote.",
)
@click.option(
    "--mesh",
    type=options.FILE,
    metavar="FILE",
    required=True,
    help="The Abaqus or CalculiX deck (.inp).",
)
@options.output_file("File to write: .vtu for modes, .pvd for a transient.")
@click.option(
    "--modes", type=int, metavar="N", help="Write only the N slowest modes. Default: all."
)
@click.option("--step", metavar="INPUT", help="A unit step at an input, by name or number.")
@click.option("--impulse", metavar="INPUT", help="A unit impulse at an input.")
@click.option("--until", type=float, metavar="T", help="The last time of a step or an impulse.")
@click.option(
    "--frames", type=int, metavar="N", help=f"Number of frames from 0 to T. Default: {FRAMES}."
)
@click.option(
    "--inputs", type=options.FILE, metavar="FILE", help="A table: the time, then each input."
)
@options.set_values
@options.extrapolate
@options.as_json
def fields(
    sources: tuple[str, ...],
    rom: Path,
    basis: Path,
    mesh: Path,
    output: Path,
    modes: int | None,
    step: str | None,
    impulse: str | None,
    until: float | None,
    frames: int | None,
    inputs: Path | None,
    values: dict[str, float],
    extrapolate: bool,
    as_json: bool,
    **additions: Any,
) -> None:
    """Write mode shapes or a transient on the mesh, for ParaView.

    Give the full MODEL as to tanred reduce, with its ports and damping: then the command measures
    how far each field is off. Without it, give the row labels with --mapping.
    """
    if not world.is_first():
        return
    from tanred.formats.fields.input_table import read_inputs
    from tanred.formats.fields.paraview import require_meshio
    from tanred.formats.fields.writing import write_fields
    from tanred.formats.models.loading import load
    from tanred.formats.writers.safe_text import port_names

    require_meshio()
    times, table = _times(step is not None or impulse is not None, until, frames), None
    check_outputs([output], [each for each in (rom, basis, mesh, inputs) if each and each.exists()])
    table_notes: list[str] = []
    if inputs:
        times, table = read_inputs(inputs, port_names(load(rom))[0], table_notes)
        console.notes(table_notes)
    model = load(*sources, **additions) if sources else None
    console.notes(model.notes if model else ())
    report = write_fields(
        output,
        rom,
        mesh,
        model=model,
        basis=basis,
        labels=None if sources else additions["mapping"],
        modes=modes,
        times=times,
        step=step,
        impulse=impulse,
        inputs=table,
        at=values,
        extrapolate=extrapolate,
    )
    console.notes(report.notes)
    report.notes[:0] = table_notes
    console.progress(f"Wrote {output}")
    if as_json:
        console.json_object(report.as_dict())
    else:
        console.text(str(report))


def _times(needed: bool, until: float | None, frames: int | None) -> Any:
    import numpy as np

    from tanred.formats.fields.paraview import MAX_FRAMES

    if not needed:
        if until is not None or frames is not None:
            raise InputError("--until and --frames go with --step or --impulse")
        return None
    if until is None or not 0 < until < np.inf:
        raise InputError("a step or an impulse needs its last time, above 0: give --until T")
    if frames is not None and not 2 <= frames <= MAX_FRAMES:
        raise InputError(f"--frames is {frames:,}; give 2 to {MAX_FRAMES:,}")
    return np.linspace(0, until, frames or FRAMES)


# Unlike the other commands, this one also runs without the full model.
_sources = next(each for each in fields.params if each.name == "sources")
_sources.required, _sources.metavar = False, "[MODEL...]"
