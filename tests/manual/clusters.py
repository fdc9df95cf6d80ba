"""MPI, and stand-ins for the schedulers that run each job of docs/clusters.md at once."""

import os

import numpy as np
from launching import environment
from scipy.io import savemat

NEEDS = ("cluster",)
STAND_INS = {
    "sbatch": """
        while [[ $1 == --* ]]; do shift; done
        SLURM_JOB_ID=7 exec bash "$@"
    """,
    "qsub": """
        export "$2" PBS_JOBID=8 PBS_O_WORKDIR=$PWD TANRED_LAUNCHER=srun
        exec bash "$3"
    """,
    "qstat": "echo 'Resource_List.walltime = 04:00:00'",
    # Without -n, one rank stands for the whole allocation.
    "srun": """
        tasks=1
        while [[ $1 == --* ]]; do shift; done
        if [[ $1 == -n ]]; then tasks=$2; shift 2; fi
        [[ $TANRED_TASKS == independent ]] || exec mpirun -n "$tasks" "$@"
        export SLURM_JOB_ID=9 SLURM_STEP_ID=0 SLURM_NTASKS=$tasks SLURM_STEP_NUM_TASKS=$tasks
        for ((task = 0; task < tasks; task++)); do SLURM_PROCID=$task "$@" || exit; done
    """,
}


def prepare(folder):
    programs = folder / "scheduler"
    programs.mkdir()
    for name, body in STAND_INS.items():
        (programs / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (programs / name).chmod(0o755)
    for task in range(2):
        A = -np.diag(np.arange(1.0, 21) + task)
        savemat(folder / f"m{task}.mat", {"A": A, "B": np.ones((20, 1)), "C": np.ones((1, 20))})
    variables = environment()
    return variables | {
        "PATH": f"{programs}{os.pathsep}{variables['PATH']}",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
    }
