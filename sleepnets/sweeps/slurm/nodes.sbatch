#!/bin/bash
# fit, test, crossval or sweep on several GPUs and nodes, with a task for each GPU:
#
#   sbatch --nodes=2 nodes.sbatch fit --model MSSENet --data SHHS --data.root DIR --out OUT
#
# Activate your environment first, or set SLEEPNETS_IMAGE to an Apptainer image.
# Options given to sbatch replace those below. W&B stays offline; see docs/cluster.md.
#SBATCH --job-name=sleepnets
#SBATCH --output=%x-%j.log
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gres=gpu:4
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
ranks=(--trainer.num_nodes "$SLURM_JOB_NUM_NODES" --trainer.devices "$SLURM_NTASKS_PER_NODE")

# The first start proves the devices. SLEEPNETS_CHECK=0 skips that.
check() {
    local chosen=
    [[ " $* " =~ \ --trainer\.accelerator[=\ ]([a-z]+) ]] && chosen=${BASH_REMATCH[1]}
    [[ ${SLEEPNETS_CHECK:-1} == 0 || ${SLURM_RESTART_COUNT:-0} != 0 ]] ||
        launch check ${chosen:+--trainer.accelerator "$chosen"} "${ranks[@]}"
}

check "$@" && launch "$@" "${ranks[@]}"
status=$?

# 75: stopped cleanly before the time limit. 138: the signal came while Python was starting.
if ((status == 75 || status == 138)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
