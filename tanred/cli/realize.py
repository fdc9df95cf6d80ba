"""tanred realize"""

from typing import TYPE_CHECKING, Any

import click

from tanred.cli import identified, world

if TYPE_CHECKING:
    from tanred.formats.measurements.measured import Measured
    from tanred.identify.result import Identified


@click.command(epilog=identified.DATA_HELP)
@identified.options
@identified.dt
@identified.rate
@identified.order
@click.option("--tol", type=float, metavar="T", help="Relative RMS misfit, instead of --order.")
@click.option("--step", is_flag=True, help="The data are a step response.")
@click.option("--continuous", is_flag=True, help="Make a continuous-time model.")
def realize(
    dt: float | None,
    rate: float | None,
    order: int | None,
    tol: float | None,
    step: bool,
    continuous: bool,
    **files: Any,
) -> None:
    """Make a model from an impulse or step response."""
    given = identified.given_step(dt, rate)

    def identify(data: "Measured") -> "Identified":
        from tanred.identify.impulse import realization

        dt = identified.time_step(data, given)
        if data.axis and (start := data.axis.values[0]):
            data.notes.append(f"The first sample, at {start:g}, is taken as time 0.")
        if data.values.ndim == 2 and (outputs := data.values.shape[1]) > 1:
            data.notes.append(f"The columns are taken as {outputs} outputs; see --inputs.")
        return world.ranks().decide(
            lambda: realization.realize(
                data.values, dt=dt, step=step, order=order, tol=tol, continuous=continuous
            )
        )

    identified.run(identify, **files)
