"""tanred extend"""

import math
from typing import TYPE_CHECKING, Any

import click

from tanred.cli import identified, world
from tanred.cli.sections import COMMON, SectionedCommand
from tanred.errors import InputError

if TYPE_CHECKING:
    from tanred.arrays import Array
    from tanred.formats.measurements.measured import Measured
    from tanred.identify.result import Identified


@click.command(
    cls=SectionedCommand,
    epilog=identified.DATA_HELP,
    sections={
        COMMON: "--output --series --lags --order --plot --json",
        "Reading the data": f"--dt --rate --nodes {identified.READING_FLAGS}",
        "Method": "--zeros --rank-tol",
    },
)
@identified.options
@click.option(
    "--series", is_flag=True, help="The data are a time series, not covariances at lags 0, 1, ..."
)
@click.option(
    "--nodes",
    metavar="Z,Z|NAME",
    help="The data are values of H(1/z) at these z, such as 0,0.5,0.3+0.4j, or at those in the "
    "named column. A node's further rows are its next Taylor coefficients.",
)
@click.option(
    "--lags", type=int, metavar="N", help="Last lag to use. Default: all; automatic for a series."
)
@click.option("--zeros", metavar="Z,Z", help="Spectral zeros in the unit disc. Default: all at 0.")
@identified.order
@click.option(
    "--rank-tol", type=float, metavar="T", help="Reduce to the rank of P at this relative level."
)
@identified.dt
@identified.rate
def extend(
    series: bool,
    nodes: str | None,
    zeros: str | None,
    dt: float | None,
    rate: float | None,
    **files: Any,
) -> None:
    """Make a positive-real model from covariances.

    The data may also be a time series (--series), or values at nodes (--nodes).
    """
    given = identified.given_step(dt, rate)
    method = {name: files.pop(name) for name in ("lags", "order", "rank_tol")}
    if zeros is not None:
        method["zeros"] = _numbers(zeros)
        if method["zeros"] is None:
            raise InputError(f"--zeros is {zeros!r}; give numbers such as 0.5,-0.2,0.3+0.4j")
    listed = None
    if nodes is not None:
        if files["abscissa"]:
            raise InputError("both --nodes and --abscissa are given; leave out --abscissa")
        listed = _numbers(nodes)
        files["abscissa"] = "none" if listed else nodes

    def identify(data: "Measured") -> "Identified":
        from tanred.identify.covariance import extension as library

        if nodes is None:
            step = identified.time_step(data, given)
            if not series and data.axis and data.axis.values[0]:
                raise InputError(
                    f"{data.axis.label} starts at {data.axis.values[0]:g}; "
                    "start the covariances at lag 0, or give --series"
                )
        elif listed or data.axis:
            step, method["nodes"] = given or 1.0, data.axis.values if data.axis else listed
        else:
            raise InputError(f"--nodes is {nodes!r}; give numbers, or the name of a column")
        values = data.values.reshape(len(data.values), -1) if series else _matrices(data)
        return world.ranks().decide(
            lambda: library.extend(values, series=series, dt=step, **method)
        )

    identified.run(identify, **files)


def _numbers(words: str) -> list[complex] | None:
    try:
        return [complex(word.replace(" ", "")) for word in words.split(",")]
    except ValueError:
        return None


def _matrices(data: "Measured") -> "Array":
    if data.values.ndim == 3:
        return data.values
    columns = data.values.shape[1]
    if (ports := math.isqrt(columns)) ** 2 != columns:
        raise InputError(
            f"{columns} columns are not the entries of a square matrix; "
            "choose them with --columns, or give --series"
        )
    if ports > 1:
        data.notes.append(f"Each row is taken as a {ports} x {ports} matrix, row after row.")
    return data.values.reshape(-1, ports, ports)
