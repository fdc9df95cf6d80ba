"""tanred verify"""

from typing import Any, NoReturn

import click

from tanred.cli import console, options, world
from tanred.cli.sections import COMMON, SectionedCommand
from tanred.cli.status import Status
from tanred.formats.blame import blaming


@click.command(
    cls=SectionedCommand,
    epilog=options.MODEL_HELP,
    sections={
        COMMON: "--rom --tol --band --hz --relative-to --json",
        **options.MODEL_SECTIONS,
        "Parameters": "--set --extrapolate",
        "Further checks": "--interpolates --passive",
        "Solvers": "--solver --nodes --petsc-options",
    },
)
@options.model
@click.option("--rom", metavar="FILE", required=True, help="The reduced model: a file or a folder.")
@click.option(
    "--tol",
    type=float,
    metavar="T",
    help="Largest relative error. Default: as reduced, or else 1e-4.",
)
@options.band
@click.option("--hz", is_flag=True, help="Take --band in Hz.")
@options.relative_to
@click.option(
    "--interpolates",
    "points",
    type=complex,
    multiple=True,
    metavar="S",
    help="A point, such as 0 or 2+30j, at which the response must be exact. May be repeated.",
)
@click.option("--passive", is_flag=True, help="The reduced model must be exactly passive.")
@options.set_values
@options.extrapolate
@options.solver
@options.petsc_options
@options.as_json
def verify(
    sources: tuple[str, ...],
    rom: str,
    tol: float | None,
    band: tuple[float, float] | None,
    hz: bool,
    relative_to: str | None,
    points: tuple[complex, ...],
    passive: bool,
    values: dict[str, float],
    extrapolate: bool,
    solver: str,
    as_json: bool,
    **additions: Any,
) -> None:
    """Check a reduced model, from any tool, against the full one.

    Parameters that --set leaves free are tried at corners of their ranges and at random values.

    Exit status: 0 no check failed; 1 a check failed; 2 bad input.
    """
    ranks = world.ranks()
    from tanred.formats.models.loading import load
    from tanred.formats.rom import claims_of, superelement_in
    from tanred.reduction import verification

    reduced = ranks.decide(lambda: load(rom, dt=additions["dt"]))
    claims = ranks.decide(lambda: claims_of(rom))
    tol = claims.get("tolerance") if tol is None else tol
    band = options.in_radians(band, hz) or claims.get("band")
    if stored := ranks.decide(lambda: superelement_in(rom)):
        from tanred.formats.models.additions import Additions
        from tanred.formats.models.sources import select
        from tanred.formats.models.superelements import read_part
        from tanred.reduction.superelement.checks import refuse_options, verify_superelement

        refuse_options(
            MPI=ranks.size > 1, relative_to=relative_to, interpolates=points, passive=passive
        )
        part = read_part(select(sources, Additions.of(**additions)))
        part = options.fixed(part, values, extrapolate, " ".join(sources))
        console.notes(part.notes)
        with blaming(" ".join(sources)):
            _finish(verify_superelement(part, *stored, tol, band, solver), as_json)
    model = load(*sources, **additions, comm=ranks.comm)
    if reduced.dt and not model.dt and additions["dt"] is None:
        model = load(*sources, **additions | {"dt": reduced.dt}, comm=ranks.comm)
        console.notes([f"The full model is taken as discrete, with the dt of {rom}."])
    console.notes([*model.notes, *(f"{rom}: {note}" for note in reduced.notes)])
    for side in ("input", "output"):
        ours, theirs = (getattr(each, f"{side}_names") for each in (model, reduced))
        if ours and theirs and ours != theirs:
            names = f"{', '.join(theirs)} in {rom}, but {', '.join(ours)} here"
            console.notes([f"The {side}s are {names}; they are compared in their order."])
    with blaming(" ".join(sources)):
        result = verification.verify_rom(
            model,
            reduced,
            tol=tol,
            band=band,
            relative_to=relative_to or claims.get("relative_to", "peak"),
            right=points,
            passive=passive or claims.get("passive", False),
            at=values,
            extrapolate=extrapolate,
            solver=solver,
            progress=console.progress,
        )
    _finish(result, as_json)


def _finish(result: Any, as_json: bool) -> NoReturn:
    console.notes(result.notes)
    if as_json:
        console.json_object(result.as_dict())
    else:
        console.text(str(result))
    raise SystemExit(Status.DONE if result.passed else Status.FAILED)
