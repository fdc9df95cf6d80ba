"""tanred info"""

from typing import Any

import click

from tanred.cli import console, options, world
from tanred.cli.sections import SectionedCommand
from tanred.formats.blame import blaming


@click.command(
    cls=SectionedCommand,
    epilog=options.MODEL_HELP,
    sections={
        **options.MODEL_SECTIONS,
        "Parameters": "--set --extrapolate",
        "Planned reduction": "--tol --order --band --hz --relative-to --method --certify "
        "--passive --second-order",
        "Solvers": "--solver --nodes --petsc-options",
    },
)
@options.model
@options.request
@options.set_values
@options.extrapolate
@options.petsc_options
@options.as_json
def info(
    sources: tuple[str, ...],
    hz: bool,
    values: dict[str, float],
    extrapolate: bool,
    as_json: bool,
    **additions: Any,
) -> None:
    """Describe a model and the plan of its reduction.

    This shows its sizes and structure, and what it still lacks.
    Give the options of tanred reduce to see the plan that they would run.
    """
    ranks, request = world.ranks(), options.take_request(additions, hz)
    from tanred.formats.models.additions import Additions
    from tanred.formats.models.loading import read_model
    from tanred.formats.models.sharing import decide_on_headers
    from tanred.formats.models.sources import select
    from tanred.formats.models.survey import survey
    from tanred.reduction.reduction import describe
    from tanred.systems.term_system import TermSystem

    selection = decide_on_headers(ranks, lambda: select(sources, Additions.of(**additions)))
    found = ranks.decide(lambda: survey(selection))
    if found.missing:
        console.notes(found.notes)
        fields, unshown = found.fields | {"missing": found.missing}, {"notes": found.notes}
    else:
        model = read_model(selection, ranks, probe=not found.has_inputs)
        model = options.fixed(model, values, extrapolate, selection.label)
        console.notes(model.notes)
        outputs, inputs = len(model.D) * found.has_outputs, model.D.shape[1] * found.has_inputs
        fields = {"states": model.order, "inputs": inputs, "outputs": outputs}
        names = {"input names": model.input_names, "output names": model.output_names}
        fields |= {key: list(value) for key, value in names.items() if value} | found.fields
        if isinstance(model, TermSystem):
            fields["terms"] = [f"{role}: {coefficient}" for role, coefficient, _ in model.terms]
        if model.parameters:
            fields["parameters"] = {name: list(ends) for name, ends in model.parameters.items()}
        with blaming(selection.label):
            fields |= describe(model, **request)
        unshown = dict[str, Any](dt=model.dt, notes=model.notes)
    if not found.has_inputs:
        port = found.example_port
        fields["ports"] = f"none yet; name them as in --input-at {port} --output-at tip={port}"
        if "nodes" not in fields:
            fields["ports"] += ", or by node with --mapping FILE"
    if as_json:
        console.json_object({key.replace(" ", "_"): each for key, each in fields.items()} | unshown)
    else:
        console.table(_as_text(fields))


def _as_text(fields: dict[str, Any]) -> dict[str, Any]:
    next_line = "\n" + " " * (max(map(len, fields)) + 2)
    if ranges := fields.get("parameters"):
        listed = [f"{name} from {low:g} to {high:g}" for name, (low, high) in ranges.items()]
        fields = fields | {"parameters": listed}
    return {
        key: (next_line if key in ("matrices", "terms", "parameters") else ", ").join(value)
        if isinstance(value, list)
        else value
        for key, value in fields.items()
    }
