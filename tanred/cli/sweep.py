"""tanred sweep"""

import math
from pathlib import Path
from typing import Any

import click

from tanred.cli import console, options, world
from tanred.cli.export import ohms, reference_option
from tanred.cli.outputs import Outputs, check_outputs
from tanred.cli.sections import COMMON, SectionedCommand
from tanred.formats.blame import blaming


@click.command(
    cls=SectionedCommand,
    epilog=options.MODEL_HELP,
    sections={
        COMMON: "--output --band --hz --points --tol --relative-to --plot --json",
        **options.MODEL_SECTIONS,
        "Parameters": "--set --extrapolate",
        "Touchstone": "--ports --reference",
        "Solvers": "--solver --nodes --petsc-options",
    },
)
@options.model
@options.output_file("File to write: .csv, .npz, or Touchstone (.sNp, .ts).")
@click.option(
    "--band",
    type=(float, float),
    metavar="LO HI",
    help="Frequencies in rad/s, spaced logarithmically, or evenly if LO is 0. Default: the "
    "band of a result file.",
)
@click.option("--hz", is_flag=True, help="Take --band, and write the frequencies, in Hz.")
@click.option("--points", type=int, metavar="N", help="Number of frequencies. Default: 401.")
@click.option("--tol", type=float, metavar="T", help="Largest relative error. Default: 1e-4.")
@options.relative_to
@options.set_values
@options.extrapolate
@click.option(
    "--ports",
    metavar="KIND",
    help="For Touchstone, what the model is: Z, Y or S. Default: as fitted, or else S.",
)
@reference_option
@options.solver
@options.petsc_options
@options.plot
@options.as_json
def sweep(
    sources: tuple[str, ...],
    output: Path,
    band: tuple[float, float] | None,
    hz: bool,
    points: int | None,
    tol: float | None,
    relative_to: str | None,
    values: dict[str, float],
    extrapolate: bool,
    ports: str | None,
    reference: str | None,
    solver: str,
    plot: Path | None,
    as_json: bool,
    **additions: Any,
) -> None:
    """Write the response of a model or a result at many frequencies.

    A model with more than 300 states is reduced first, unless it is a result or there are at most
    10 frequencies. The limit is 10 million values: frequencies x outputs x inputs.

    Exit status: 0 done; 1 tolerance not reached (the response is still written); 2 bad input.
    """
    ranks = world.ranks()
    from tanred.formats.models.additions import Additions
    from tanred.formats.models.loading import read_model
    from tanred.formats.models.sharing import decide_on_headers
    from tanred.formats.models.sources import select
    from tanred.formats.writers.sweep_file import check_format, writer_for
    from tanred.formats.writers.terminals import Recorded
    from tanred.models.values import require_values
    from tanred.parallel.ranks import Ranks
    from tanred.reduction import sweeping

    check_format(output, ports, references := ohms(reference))
    if plot:
        from tanred.formats.writers.plot import check_suffix
        from tanred.formats.writers.sweep_plot import save_sweep_plot

        check_suffix(plot)
    selection = decide_on_headers(ranks, lambda: select(sources, Additions.of(**additions)))
    ranks.decide(lambda: check_outputs([*filter(None, (output, plot))], selection.files))
    first, one_file = selection.files[0].resolve(), len(set(selection.files)) == 1
    recorded = ranks.decide(lambda: Recorded.in_file(first) if one_file else Recorded())
    reduced = recorded.error is not None

    def read(ranks: Ranks) -> Any:
        return options.fixed(read_model(selection, ranks), values, extrapolate, selection.label)

    model = read(ranks)
    console.notes(model.notes)
    with blaming(selection.label):
        require_values(model.parameters)
        frequencies = sweeping.spaced(
            model,
            options.in_radians(band, hz) or recorded.band,
            sweeping.DEFAULT_POINTS if points is None else points,
        )
    with blaming(str(output)):
        write, notes = writer_for(
            output, model, frequencies, recorded, hz=hz, ports=ports, reference=references
        )
    console.notes(notes := notes + recorded.notes_for(frequencies))

    def run(model: Any) -> sweeping.Sweep:
        return sweeping.sweep(
            model,
            frequencies,
            tol=tol,
            relative_to=relative_to or "peak",
            solver=solver,
            reduced=reduced,
            progress=console.progress,
        )

    with blaming(selection.label):
        if ranks.size > 1 and (reduced or sweeping.is_small(model)):
            found = ranks.decide(lambda: run(read(Ranks())))
        else:
            found = run(model)
    console.notes(found.notes)
    outputs = Outputs()
    with blaming(str(output)):
        outputs.write(output, lambda: write(found.values))
    if plot:
        title = selection.title
        outputs.write(plot, lambda: save_sweep_plot(plot, model, found, title=title, hz=hz))
    report, ends = found.report, frequencies[[0, -1]]
    if as_json:
        console.json_object(
            {
                "points": len(frequencies),
                "band": ends,
                "converged": found.converged,
                "error_estimate": report and report.error_estimate,
                "reduction": report and report.as_dict(),
                "notes": [*model.notes, *notes, *found.notes],
            }
        )
    else:
        lo, hi = ends / (math.tau if hz else 1)
        span = f"{lo:g} to {hi:g} {'Hz' if hz else 'rad/s'}"
        how = "from a reduced model" if report else "solved directly"
        console.text(f"{'frequencies':15} {len(frequencies)} from {span}, {how}")
        if report:
            console.text(str(report))
    outputs.finish(found.converged)
