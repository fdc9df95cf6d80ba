"""tanred realize"""

from typing import TYPE_CHECKING, Any

import click

from tanred.cli import identified, world
from tanred.cli.sections import COMMON, SectionedCommand

if TYPE_CHECKING:
    from tanred.arrays import Array
    from tanred.formats.measurements.measured import Measured
    from tanred.identify.result import Identified


@click.command(
    cls=SectionedCommand,
    epilog=identified.DATA_HELP,
    sections={
        COMMON: "--output --step --order --tol --continuous --plot --json",
        "Reading the data": f"--dt --rate --start {identified.READING_FLAGS}",
    },
)
@identified.options
@identified.dt
@identified.rate
@identified.order
@click.option("--tol", type=float, metavar="T", help="Relative RMS misfit, instead of --order.")
@click.option("--step", is_flag=True, help="The data are a step response.")
@click.option("--continuous", is_flag=True, help="Make a continuous-time model.")
@click.option(
    "--start", type=float, metavar="T", help="Time of the step or impulse, in seconds. Default: 0."
)
def realize(
    dt: float | None,
    rate: float | None,
    order: int | None,
    tol: float | None,
    step: bool,
    continuous: bool,
    start: float | None,
    **files: Any,
) -> None:
    """Make a model from an impulse or step response."""
    given = identified.given_step(dt, rate)

    def identify(data: "Measured") -> "Identified":
        from tanred.identify.impulse import realization, trigger, uneven

        decide, values = world.ranks().decide, data.values
        if values.ndim == 2 and (outputs := values.shape[1]) > 1:
            data.notes.append(f"The columns are taken as {outputs} outputs; see --inputs.")
        times, dt = _times(data, given)
        times, values = trigger.after_trigger(times, values, start, data.notes)
        if dt is None:
            data.notes.append("The times are uneven, so the model is a continuous one.")
            return decide(
                lambda: uneven.realize_uneven(times, values, step=step, order=order, tol=tol)
            )
        if times[0] > 1e-3 * dt:
            data.notes.append(f"The first sample, at {times[0]:g}, is taken as time 0.")
        return decide(
            lambda: realization.realize(
                values, dt=dt, step=step, order=order, tol=tol, continuous=continuous
            )
        )

    identified.run(identify, **files)


def _times(data: "Measured", given: float | None) -> tuple["Array", float | None]:
    """The time of each sample, and their step if it is even."""
    import numpy as np

    from tanred.formats.measurements import sampling

    axis = data.axis
    if axis and not given and not sampling.is_even(axis.values):
        return sampling.times(axis), None
    dt = identified.time_step(data, given)
    first = axis.values[0] / np.diff(axis.values).mean() if axis else 0
    return dt * (first + np.arange(len(data.values))), dt
