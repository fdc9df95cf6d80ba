"""tanred spectrum"""

from typing import TYPE_CHECKING, Any

import click

from tanred.cli import identified, world
from tanred.cli.sections import COMMON, SectionedCommand
from tanred.errors import InputError

if TYPE_CHECKING:
    from tanred.formats.measurements.measured import Measured
    from tanred.identify.result import Identified

_METHOD = ("order", "poles", "repair", "continuous", "refine")


@click.command(
    cls=SectionedCommand,
    epilog=identified.DATA_HELP,
    sections={
        COMMON: "--output --series --order --continuous --hz --plot --json",
        "Reading the data": f"--dt --rate {identified.READING_FLAGS}",
        "Method": "--segment --poles --repair --refine",
    },
)
@identified.options
@click.option(
    "--series/--psd",
    default=None,
    help="The data are a time series, or samples of a spectrum. Default: by the abscissa's label.",
)
@identified.dt
@identified.rate
@click.option("--hz", is_flag=True, help="Take frequencies, and draw the plot, in Hz.")
@click.option("--segment", type=int, metavar="N", help="Samples in a Welch segment of a series.")
@identified.order
@click.option(
    "--poles",
    default="shift",
    metavar="NAME",
    help="How poles are found: shift (default) or polynomial.",
)
@click.option(
    "--repair",
    default="least-squares",
    metavar="NAME",
    help="How the spectrum is made positive: least-squares (default) or lmi.",
)
@click.option("--refine/--no-refine", default=True, help="Improve the fit in relative error.")
@click.option("--continuous", is_flag=True, help="Make a continuous-time model.")
def spectrum(
    series: bool | None,
    dt: float | None,
    rate: float | None,
    hz: bool,
    segment: int | None,
    **files: Any,
) -> None:
    """Make a model from a power spectrum or a time series.

    The model is minimum-phase, and turns white noise into a signal with that spectrum.
    """
    given = identified.given_step(dt, rate)
    method = {name: files.pop(name) for name in _METHOD}

    def identify(data: "Measured") -> "Identified":
        from tanred.formats.measurements.sampling import frequencies
        from tanred.identify.spectrum import estimation as library

        decide, values = world.ranks().decide, data.values
        if _is_series(data, series):
            step = identified.time_step(data, given)
            values = values.reshape(len(values), -1)
            return decide(
                lambda: library.spectrum_of_series(values, dt=step, segment=segment, **method)
            )
        if segment is not None:
            raise InputError("--segment is for a time series; leave it out, or give --series")
        if values.ndim == 2:
            if values.shape[1] > 1:
                raise InputError(
                    f"there are {values.shape[1]} columns; choose one with --columns, or give "
                    "--inputs L for the entries of an L x L spectrum"
                )
            values = values[:, 0]
        grid = frequencies(data.axis, hz, data.notes) if data.axis else None
        if grid is None:
            data.notes.append("The samples are taken to run evenly from 0 to half the rate.")
        step_or_none = given if data.axis else identified.time_step(data, given)
        return decide(lambda: library.spectrum(values, grid, dt=step_or_none, **method))

    identified.run(identify, hz=hz, misfit={"relative_to": "point"}, **files)


def _is_series(data: "Measured", said: bool | None) -> bool:
    from tanred.formats.measurements.sampling import quantity

    if said is not None:
        return said
    if not (data.axis and (kind := quantity(data.axis.label))):
        raise InputError("the data may be a time series or a spectrum; give --series or --psd")
    what = "a time series" if kind == "time" else "a spectrum"
    data.notes.append(f"The data are taken as {what}, over {data.axis.label}.")
    return kind == "time"
