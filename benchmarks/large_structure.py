"""`tanred reduce` with multigrid on a 3-D elastic block, in a band with about 20 modes."""

import subprocess
import sys

from cluster import launcher, megabytes, summary
from measure import HERE, tanred_reduce

OPTIONS = ["--band", 0, 5600, "--hz", "--damping-ratio", 0.02, "--solver", "petsc-iterative"]


def block(unknowns, work):
    folder = work / f"block-{unknowns}"
    script = HERE.parent / "cluster_scripts" / "elastic_block.py"
    words = [*launcher(2), sys.executable, "-B", script, unknowns, folder]
    subprocess.run([*map(str, words)], check=True)
    return folder / "model.toml"


def reduction(model, ranks, work):
    return tanred_reduce(model, work / "rom.mat", *OPTIONS, launcher=launcher(ranks))


def rows(work, unknowns=100_000, large=1_000_000):
    model = block(unknowns, work)
    one, two = (reduction(model, ranks, work) for ranks in (1, 2))
    yield (
        f"3-D elasticity, {one.report['full_order']:,} unknowns, multigrid: 2 ranks against 1",
        f"{summary(two)} against {summary(one)}: {one.seconds / two.seconds:.2f} times faster",
    )
    run = reduction(block(large, work), 2, work)
    yield (
        f"3-D elasticity, {run.report['full_order']:,} unknowns, multigrid, 2 ranks",
        f"{summary(run)}, {megabytes(run):,.0f} MB a rank",
    )
