"""`tanred reduce` under MPI on a 3-D heat model: speed, memory, growth and traffic.

`mpirun -n 3 python -m mpi4py benchmarks/cluster.py MODEL` prints the traffic alone, as JSON.
"""

import json
import os
import pickle
import shlex
import subprocess
import sys
from collections import defaultdict

from measure import HERE, measure, tanred_reduce

SOLVERS = {"petsc": "MUMPS", "petsc-iterative": "iterative"}


def cube(states, work):
    folder = work / f"cube-{states}"
    script = HERE.parent / "cluster_scripts" / "heat_cube.py"
    subprocess.run([sys.executable, "-B", script, str(states), folder], check=True)
    return folder


def launcher(ranks):
    return [*shlex.split(os.environ.get("TANRED_MPIRUN", "mpirun --oversubscribe -n")), ranks]


def reduction(model, solver, ranks, work, repeats=3):
    options = ["--tol", 1e-4, "--solver", solver]
    return tanred_reduce(
        model, work / "rom.mat", *options, launcher=launcher(ranks), repeats=repeats
    )


def summary(run):
    report = run.report
    return (
        f"{run.seconds:.1f} s ({report['factorizations']} factorizations, "
        f"{report['solves']} solves, order {report['order']})"
    )


def megabytes(run):
    """Of the largest rank, and not of the launcher."""
    return run.report["peak_memory_mb"]


def rows(work, states=100_000, large=1_000_000):
    model, runs = cube(states, work), {}
    for solver, name in SOLVERS.items():
        one, two, four = (reduction(model, solver, ranks, work) for ranks in (1, 2, 4))
        runs[solver], label = two, f"3-D heat, {one.report['full_order']:,} states, {name}"
        yield (
            f"{label}: 2 ranks against 1",
            f"{summary(two)} against {summary(one)}: {one.seconds / two.seconds:.2f} times faster",
        )
        yield (
            f"{label}: peak memory per rank, 4 ranks against 1",
            f"{megabytes(four):.0f} MB against {megabytes(one):.0f} MB: "
            f"{megabytes(four) / megabytes(one):.0%}",
        )
    small = runs["petsc-iterative"]
    big = reduction(cube(large, work), "petsc-iterative", 2, work, repeats=1)
    yield (
        f"3-D heat, iterative, 2 ranks: {big.report['full_order']:,} states against "
        f"{small.report['full_order']:,}",
        f"{summary(big)}, {megabytes(big):.0f} MB a rank: {big.seconds / small.seconds:.1f} times "
        f"the time, {megabytes(big) / megabytes(small):.1f} times the memory",
    )
    yield from traffic(model)


def traffic(model, ranks=3):
    """Three ranks, so that one has a neighbour on each side."""
    counts = measure([*launcher(ranks), sys.executable, "-m", "mpi4py", __file__, model]).report
    steps, label = counts["steps"], f"Traffic, {counts['states']:,} states, {ranks} ranks"
    yield (
        f"{label}: work",
        f"{counts['points']} points, {steps} steps, {counts['solves']} solves, "
        f"{counts['iterations']} iterations, {counts['basis']} basis vectors",
    )
    for kind, (calls, size) in counts["traffic"].items():
        yield (
            f"{label}: {kind}",
            f"{calls} calls, {size / 1e3:,.0f} kB; for each step {calls / steps:.1f} calls, "
            f"{size / steps / 1e3:,.1f} kB",
        )


def count_traffic(path):
    """One iterative reduction, with the calls and bytes of the busiest rank, by kind."""
    import tanred
    from tanred.launcher import import_petsc
    from tanred.parallel.mpi import MpiHalo, MpiRanks
    from tanred.solvers.petsc import iterative as petsc_iterative
    from tanred.solvers.pool import FactorPool

    counts = defaultdict(lambda: [0, 0])

    def count(owner, name, kind, size):
        original = getattr(owner, name)

        def counted(*arguments, **options):
            result = original(*arguments, **options)
            counts[kind][0] += 1
            counts[kind][1] += size(result, *arguments)
            return result

        setattr(owner, name, counted)

    def count_iterations(ksp, *arguments):
        ksp.monitorCancel()
        ksp.setMonitor(lambda _, iteration, __: iterations.append(iteration > 0))
        return solve_columns(ksp, *arguments)

    def pickled(result, *_):
        return len(pickle.dumps(result))

    world = import_petsc().COMM_WORLD.tompi4py()
    model = tanred.load(path, comm=world)
    iterations, solve_columns = [], petsc_iterative.solve_columns
    petsc_iterative.solve_columns = count_iterations
    count(FactorPool, "solve", "steps", lambda _, __, blocks, *___: blocks[0].shape[1] > 0)
    count(MpiRanks, "decide", "broadcasts", pickled)
    count(MpiRanks, "gather", "gathers", pickled)
    count(MpiHalo, "_swap", "halo exchanges", lambda _, __, sent, *___: sent.nbytes)
    report = tanred.reduce(model, tol=1e-4, solver="petsc-iterative").report
    steps, ranks = counts.pop("steps")[1], model._rows.ranks
    everyone = world.gather({"sums over ranks": [ranks.sums, ranks.bytes_summed], **counts})
    if world.rank == 0:
        figures = {
            "states": report.full_order,
            "points": report.factorizations,
            "steps": steps,
            "solves": report.solves,
            "iterations": sum(iterations),
            "basis": report.intermediate_order,
            "traffic": {kind: max(each[kind] for each in everyone) for kind in everyone[0]},
        }
        print(json.dumps(figures))


if __name__ == "__main__":
    count_traffic(sys.argv[1])
