#!/bin/bash
# One job of a sweep in each task of an array, on one GPU. The same sweep with --list numbers them:
#
#   sbatch --array=0-7 sweep.sbatch noise --root ccshs=DIR --out OUT
#
# Activate your environment first, or set SLEEPNETS_IMAGE to an Apptainer image.
# Options given to sbatch replace those below. W&B stays offline; see docs/cluster.md.
#SBATCH --job-name=sleepnets-sweep
#SBATCH --output=%x-%A-%a.log
#SBATCH --ntasks=1
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=4G
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
export OMP_NUM_THREADS="$SLURM_CPUS_PER_TASK"

# A requeued job must resume, and not discard its own work.
for word; do
    shift
    [[ $word == --overwrite && ${SLURM_RESTART_COUNT:-0} != 0 ]] || set -- "$@" "$word"
done

# A rank that stops for the time limit must not have the others killed before they have saved.
launch() {
    srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 \
        ${SLEEPNETS_IMAGE:+apptainer exec --nv "$SLEEPNETS_IMAGE"} sleepnets "$@"
}

# The array's first task proves the devices. SLEEPNETS_CHECK=0 skips that.
check() {
    local chosen=
    [[ " $* " =~ \ --trainer\.accelerator[=\ ]([a-z]+) ]] && chosen=${BASH_REMATCH[1]}
    [[ ${SLEEPNETS_CHECK:-1} == 0 || ${SLURM_RESTART_COUNT:-0} != 0 ]] ||
        [[ ${SLURM_ARRAY_TASK_ID:-0} != "${SLURM_ARRAY_TASK_MIN:-0}" ]] ||
        launch check ${chosen:+--trainer.accelerator "$chosen"}
}

check "$@" && launch sweep "$@" --job "${SLURM_ARRAY_TASK_ID:?give sbatch --array=FIRST-LAST}"
status=$?

# 75: stopped cleanly before the time limit. 138: the signal came while Python was starting.
if ((status == 75 || status == 138)); then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
