"""tanred demo"""

from pathlib import Path

import click

from tanred.cli import console, world
from tanred.cli.outputs import Outputs, check_outputs

TOLERANCE = 1e-4


@click.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="demo",
    metavar="DIR",
    show_default=True,
    help="Folder for the reduced model and the plot.",
)
def demo(out: Path) -> None:
    """Mesh a finned heat sink, reduce it, verify the result and plot it."""
    if not world.is_first():
        return
    from tanred.cli.heat_sink import CHIPS, SENSORS, heat_sink
    from tanred.formats.rom import save
    from tanred.formats.writers.plot import save_plot
    from tanred.reduction.reduction import reduce

    rom, plot = out / "heat_sink.mat", out / "heat_sink.png"
    out.mkdir(parents=True, exist_ok=True)
    check_outputs([rom, plot])
    console.progress("Meshing an aluminium heat sink, 80 x 100 x 36 mm, with 10 fins")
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
