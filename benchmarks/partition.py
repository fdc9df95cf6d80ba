"""A randomly numbered mesh against a well-numbered one, on two ranks.

`mpirun -n 2 python -m mpi4py benchmarks/partition.py MODEL` prints the halos alone, as JSON.
"""

import json
import sys

import numpy as np
from cluster import launcher, reduction, summary
from measure import HERE, measure
from scipy import sparse

sys.path.insert(0, str(HERE.parent / "cluster_scripts"))
from heat_cube import heat_cube, write_petsc


def shuffled(matrices):
    E, A, B, C = (sparse.csr_array(matrices[name]) for name in "EABC")
    order = np.random.default_rng(0).permutation(B.shape[0])
    moved = {"E": E[order][:, order], "A": A[order][:, order], "B": B[order], "C": C[:, order]}
    return {name: matrix.sorted_indices() for name, matrix in moved.items()}


def rows(work, states=100_000):
    matrices = heat_cube(states)
    models = write_petsc(matrices, work / "planes"), write_petsc(shuffled(matrices), work / "mixed")
    good, bad = (reduction(model, "petsc-iterative", 2, work) for model in models)
    label = f"3-D heat, {good.report['full_order']:,} states, 2 ranks, random numbering"
    yield (
        f"{label}: time",
        f"{summary(bad)} against {summary(good)}: {bad.seconds / good.seconds:.2f} times",
    )
    good, bad = (
        measure([*launcher(2), sys.executable, "-m", "mpi4py", __file__, model]).report["halo"]
        for model in models
    )
    yield f"{label}: halos", f"{bad:,} rows against {good:,}: {bad / good:.2f} times"


if __name__ == "__main__":
    from mpi4py import MPI

    import tanred
    from tanred.solvers.pencil import Pencil

    with Pencil(tanred.load(sys.argv[1], comm=MPI.COMM_WORLD)) as pencil:
        halo = MPI.COMM_WORLD.reduce(pencil.pattern.halo.size)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"halo": halo}))
