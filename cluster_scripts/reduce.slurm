#!/usr/bin/env bash
# sbatch --nodes=2 --ntasks-per-node=32 reduce.slurm MODEL -o rom.mat --tol 1e-4
#
# Ten minutes before the time limit, the run saves a checkpoint. If it has made progress, the job is
# queued again. docs/clusters.md lists the variables that this script reads.
#SBATCH --job-name=tanred
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
# Load your site's modules and activate the environment here.

export OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1} OMP_PLACES=cores OMP_PROC_BIND=close
export OPENBLAS_NUM_THREADS=$OMP_NUM_THREADS TANRED_TASKS=mpi
# Where srun cannot start MPI by default, as on Debian, export SLURM_MPI_TYPE=pmix, or set
# TANRED_LAUNCHER="mpirun --bind-to core".
srun="srun --kill-on-bad-exit --cpu-bind=cores --cpus-per-task=$OMP_NUM_THREADS"
read -ra launcher <<<"${TANRED_LAUNCHER:-$srun}"

checkpoint=${TANRED_CHECKPOINT:-checkpoint-$SLURM_JOB_ID} method="" previous=""
for word in "$@"; do
    case $previous in
    --checkpoint) checkpoint=$word ;;
    --method) method=$word ;;
    esac
    case $word in
    --checkpoint=*) checkpoint=${word#*=} ;;
    --method=*) method=${word#*=} ;;
    esac
    previous=$word
done

if [[ $method == hankel ]]; then
    # This method takes no checkpoint, so it ignores the warning and runs to the time limit.
    trap : USR1
    "${launcher[@]}" tanred reduce "$@"
    exit
fi

# The checksums of the checkpoint's state files show whether this job has made progress.
saved() { find "$checkpoint/" -name '.tanred-*' -prune -o -name state.npz -exec cksum {} + 2>/dev/null | sort; }
before=$(saved)

out_of_time=0 run=""
trap 'out_of_time=1; kill -USR1 $run 2>/dev/null' USR1
"${launcher[@]}" tanred reduce "$@" --checkpoint "$checkpoint" &
run=$!
wait $run
status=$?
if ((out_of_time)); then
    # The signal interrupted the wait. Kill a run that cannot finish its step in the grace
    # period, so that there is still time to queue the job again.
    deadline=$((SECONDS + ${TANRED_GRACE:-480}))
    while kill -0 $run 2>/dev/null; do
        ((SECONDS >= deadline)) && kill -KILL $run
        sleep 0.2
    done
    wait $run
    status=$?
fi

if ((status == 75 || (out_of_time && status > 2))); then
    if [[ $(saved) != "$before" ]]; then
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "This job added nothing to $checkpoint, so it is not queued again. Submit it with" \
            "more time or more ranks, and with TANRED_CHECKPOINT=$checkpoint." >&2
    fi
fi
exit $status
