"""Two ranks on two hosts joined by TCP, without and with a delay. Needs root; see tests/hosts.py.

Run under MPI, this file prints the round trip and the bandwidth between two ranks, as JSON.
"""

import json
import runpy
import statistics
import sys
import time

from cluster import cube, summary
from measure import HERE, measure, tanred_reduce

TRIPS, MESSAGE_BYTES, MESSAGES = 200, 2**22, 5


def rows(work, states=100_000, delays=(0, 1)):
    two_hosts = runpy.run_path(str(HERE.parent / "tests" / "hosts.py"))["two_hosts"]
    model, options = cube(states, work), ["--tol", 1e-4, "--solver", "petsc-iterative"]
    for delay in delays:
        label = f"Two hosts, {delay:g} ms of delay each way" if delay else "Two hosts, no delay"
        with two_hosts(delay) as hosts:
            link = measure([*hosts.launcher, sys.executable, "-m", "mpi4py", __file__]).report
            run = tanred_reduce(
                model, work / "rom.mat", *options, launcher=hosts.launcher, repeats=1
            )
        yield (
            f"{label}: round trip and bandwidth",
            f"{1e3 * link['round_trip']:.2f} ms, {link['bandwidth'] / 1e6:,.0f} MB/s",
        )
        yield f"{label}: 3-D heat, {run.report['full_order']:,} states, iterative", summary(run)


def round_trip(comm, size, count):
    """The median seconds for `size` bytes to rank 1 and one byte back."""
    message, answer, seconds = bytearray(size), bytearray(1), []
    for _ in range(count):
        start = time.perf_counter()
        if comm.rank == 0:
            comm.Send(message, 1)
            comm.Recv(answer, 1)
        else:
            comm.Recv(message, 0)
            comm.Send(answer, 0)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


if __name__ == "__main__":
    from mpi4py import MPI

    short = round_trip(MPI.COMM_WORLD, 1, TRIPS)
    long = round_trip(MPI.COMM_WORLD, MESSAGE_BYTES, MESSAGES)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"round_trip": short, "bandwidth": MESSAGE_BYTES / long}))
