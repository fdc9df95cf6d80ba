"""tanred reduce"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from tanred.cli import console, options, world
from tanred.cli.outputs import Outputs, check_outputs
from tanred.cli.sections import COMMON, SectionedCommand
from tanred.errors import InputError, Suspended
from tanred.formats.blame import blaming
from tanred.parallel import signals


@click.command(
    cls=SectionedCommand,
    epilog=options.MODEL_HELP,
    sections={
        COMMON: "--output --tol --order --band --hz --relative-to --verify --plot --json",
        **options.MODEL_SECTIONS,
        "Parameters": "--set --extrapolate",
        "Kind of result": "--method --certify --passive --second-order --interface --basis",
        "Solvers and long runs": "--solver --nodes --petsc-options --groups --checkpoint",
    },
)
@options.model
@options.output_file("MATLAB file to write.")
@options.request
@click.option(
    "--interface",
    multiple=True,
    metavar="NODES",
    help="Make a superelement with this interface: 12,20-30,41:z,row:5, a file with such a list, "
    "or DECK.inp:SET. Needs --band. May be repeated.",
)
@options.set_values
@options.extrapolate
@click.option("--verify", is_flag=True, help="End with the checks of tanred verify.")
@options.petsc_options
@click.option("--groups", type=int, metavar="N", help="Under MPI, factor N shifts at once.")
@click.option(
    "--checkpoint",
    type=options.FILE,
    metavar="DIR",
    help="Save the work after each shift, and resume from it.",
)
@click.option(
    "--basis",
    type=options.FILE,
    metavar="FILE",
    help="Write the bases V and Z, which tanred fields needs: .mat or .h5.",
)
@options.plot
@options.as_json
def reduce(
    sources: tuple[str, ...],
    output: Path,
    hz: bool,
    interface: tuple[str, ...],
    values: dict[str, float],
    extrapolate: bool,
    verify: bool,
    groups: int | None,
    checkpoint: Path | None,
    basis: Path | None,
    plot: Path | None,
    as_json: bool,
    **additions: Any,
) -> None:
    """Reduce a model to a tolerance or an order.

    \b
    For example:
      tanred reduce model.mat -o rom.mat --tol 1e-3 --band 10 2000 --hz

    With parameters, the result holds at every value in their ranges, except those that --set fixes.

    Exit status: 0 done; 1 tolerance not reached (the best model is still written); 2 bad input;
    75 stopped by a signal, with the checkpoint saved.
    """
    hold = click.get_current_context().with_resource
    hold(signals.held(checkpoint is not None))
    ranks, request = world.ranks(), options.take_request(additions, hz)
    from tanred.formats.models.additions import Additions
    from tanred.formats.models.loading import read_model
    from tanred.formats.models.sharing import decide_on_headers
    from tanred.formats.models.sources import select
    from tanred.formats.rom import save
    from tanred.formats.writers import basis as basis_file
    from tanred.reduction.reduction import attempt_anew, fulfil
    from tanred.reduction.request import Request
    from tanred.reduction.result import Result

    if interface:
        from tanred.formats.models.interface import InterfaceWords
        from tanred.formats.models.superelements import read_part, superelement
        from tanred.reduction.superelement.checks import refuse_options
        from tanred.reduction.superelement.condensation import check_options

        refuse_options(MPI=ranks.size > 1, plot=plot)
        check_options(**request, groups=groups, checkpoint=checkpoint)
        words = InterfaceWords(interface)
    selection = decide_on_headers(ranks, lambda: select(sources, Additions.of(**additions)))
    selection.files += words.files if interface else []
    ranks.decide(lambda: check_outputs([*filter(None, (output, plot, basis))], selection.files))
    if basis:
        basis_file.check_suffix(basis)
        if request["method"] == "hankel":
            raise InputError("the Hankel method builds no bases; leave out --basis")
    if plot:
        from tanred.formats.writers.plot import check_suffix, save_plot

        check_suffix(plot)
    model = read_part(selection) if interface else read_model(selection, ranks)
    model = options.fixed(model, values, extrapolate, selection.label)
    console.notes(model.notes)
    if signals.arrived(ranks):
        raise Suspended("stopped by a signal while the model was read; run the same command again")

    outputs = Outputs()

    def write(result: Result, remark: str = "", bases: bool = True) -> None:
        outputs.write(output, lambda: save(output, result), remark)
        if basis and bases:
            both = {"V": result.V, "Z": result.Z}
            outputs.write_together(
                basis, lambda: basis_file.save_bases(basis, both, model._rows, result.model)
            )

    with blaming(selection.label):
        request["progress"] = console.progress
        result: Result
        if interface:
            result = superelement(model, words, **request, bases=bool(basis), verify=verify)
        else:
            asked = Request.of(**request, groups=groups, checkpoint=checkpoint)
            keep = partial(write, remark=", not verified yet")
            result = fulfil(model, asked, attempt_anew, bool(basis), verify, keep)
    # From here on, signals are held back: finishing is the quickest way to stop without loss.
    hold(signals.held())
    console.notes(note for note in result.report.notes if note not in model.notes)
    write(result, bases=bool(interface) or not verify)
    if plot:
        outputs.write(plot, lambda: save_plot(plot, result, title=selection.title, hz=hz))
    if as_json:
        console.json_object(result.report.as_dict())
    else:
        console.text(str(result.report))
    outputs.finish(result.report.converged)
