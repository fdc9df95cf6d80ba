"""tanred fit"""

from typing import TYPE_CHECKING, Any

import click

from tanred.cli import identified, world
from tanred.cli.options import relative_to
from tanred.cli.sections import COMMON, SectionedCommand
from tanred.errors import InputError

if TYPE_CHECKING:
    from tanred.formats.measurements.frequency_response import Response
    from tanred.identify.result import Identified

_DEFAULT_TOL = 1e-3
_FORMS = ["re-im", "mag-deg", "mag-rad", "db-deg", "db-rad"]


@click.command(
    cls=SectionedCommand,
    epilog=f"DATA may be Touchstone (.s2p, .ts and so on). Otherwise {identified.DATA_HELP}",
    sections={
        COMMON: "--output --tol --order --relative-to --stable --plot --json",
        "Reading the data": f"--form --hz {identified.READING_FLAGS}",
        "Kind of model": "--poles --dc-gain --relative-degree --dt --rate",
    },
)
@identified.options
@click.option("--form", type=click.Choice(_FORMS), help="What each pair of columns holds.")
@click.option("--hz/--rad", default=None, help="Unit of the frequencies, if the file gives none.")
@click.option("--tol", type=float, metavar="T", help="Largest relative error. Default: 1e-3.")
@relative_to
@identified.order
@click.option(
    "--poles",
    type=int,
    metavar="N",
    help="Number of poles shared by all entries, instead of --order.",
)
@click.option("--stable", is_flag=True, help="Keep every pole stable.")
@click.option("--dc-gain", metavar="G,...", help="Response at 0 Hz to match, row after row.")
@click.option("--relative-degree", type=int, metavar="R", help="Fall at least as fast as 1/s^R.")
@identified.dt
@identified.rate
def fit(
    hz: bool | None, dc_gain: str | None, dt: float | None, rate: float | None, **words: Any
) -> None:
    """Make a model from a frequency response."""
    names = ("tol", "order", "poles", "stable", "relative_degree")
    method = {name: words.pop(name) for name in names}
    method["relative_to"] = words.pop("relative_to") or "peak"
    method |= {"dt": identified.given_step(dt, rate) or 0.0, "dc_gain": _numbers(dc_gain)}

    def read(source: str, **choice: Any) -> "Response":
        from tanred.formats.measurements.frequency_response import read_response

        return read_response(source, unit=None if hz is None else "hz" if hz else "rad", **choice)

    def identify(data: "Response") -> "Identified":
        from tanred.formats.measurements.touchstone import mixed_mode_order
        from tanred.identify.response import fit as library

        result = world.ranks().decide(lambda: library.fit(data.frequencies, data.values, **method))
        if (references := data.reference_impedance) is not None:
            result.extras["reference_impedance"] = references
            result.report["parameter"] = data.parameter
            if modes := world.ranks().decide(lambda: mixed_mode_order(data.path)):
                result.report["mixed_mode_order"] = modes
            if references.ndim == 1 and references.dtype == float:
                result.report["reference_impedance"] = references.tolist()
        return result

    tolerance = None if method["order"] or method["poles"] else method["tol"] or _DEFAULT_TOL
    misfit = {"relative_to": method["relative_to"], "tolerance": tolerance}
    identified.run(identify, read=read, hz=bool(hz), misfit=misfit, **words)


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"--dc-gain is {text!r}; give numbers with decimal points, and commas between them"
        ) from None
