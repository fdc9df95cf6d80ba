"""tanred demo"""

from functools import partial
from pathlib import Path

import click

from tanred.cli import console, world
from tanred.cli.outputs import Outputs, check_outputs

TOLERANCE = 1e-4
MESHING = "Meshing an aluminium heat sink, 80 x 100 x 36 mm, with 10 fins"


@click.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="demo",
    metavar="DIR",
    show_default=True,
    help="Folder for the files that are written.",
)
@click.option(
    "--matrices",
    is_flag=True,
    help="Reduce nothing, but write the heat sink as a finite-element export, for the tutorial.",
)
def demo(out: Path, matrices: bool) -> None:
    """Mesh a finned heat sink, reduce it, verify the result and plot it."""
    if not world.is_first():
        return
    out.mkdir(parents=True, exist_ok=True)
    if matrices:
        _export(out)
    else:
        _reduce(out)


def _export(out: Path) -> None:
    from tanred.cli.heat_sink import assemble
    from tanred.cli.heat_sink_export import FILES

    check_outputs([out / name for name in FILES])
    console.progress(MESHING)
    part, outputs = assemble(), Outputs(alone=True)
    for name, write in FILES.items():
        outputs.write(out / name, partial(write, out / name, part))
    console.text("Nodes at which to read the temperature:")
    console.table({name: str(row + 1) for name, row in part.sensor_rows().items()})
    outputs.finish(converged=True)


def _reduce(out: Path) -> None:
    from tanred.cli.heat_sink import CHIPS, SENSORS, heat_sink
    from tanred.formats.rom import save
    from tanred.formats.writers.plot import save_plot
    from tanred.reduction.reduction import reduce

    rom, plot = out / "heat_sink.mat", out / "heat_sink.png"
    check_outputs([rom, plot])
    console.progress(MESHING)
    model = heat_sink()
    console.progress(f"{model.order:,} states, {len(CHIPS)} chips, {len(model.C)} sensors")
    result = reduce(model, tol=TOLERANCE, verify=True, bases=False, progress=console.progress)
    console.notes(result.report.notes)
    outputs, title = Outputs(alone=True), "Finned heat sink: temperature rise per chip power (K/W)"
    outputs.write(rom, lambda: save(rom, result))
    outputs.write(plot, lambda: save_plot(plot, result, title=title, hz=True))
    console.text(f"{result.report}\n\nSteady temperature rise of the reduced model, in K per W:")
    rows = {"": "".join(f"{chip:>12}" for chip in CHIPS)}
    for sensor, gains in zip(SENSORS, result.model.transfer(0).real, strict=True):
        rows[f"at {sensor}"] = "".join(f"{gain:12.4f}" for gain in gains)
    console.table(rows)
    outputs.finish(result.report.converged)
