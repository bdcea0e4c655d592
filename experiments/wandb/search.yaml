# A search for hyperparameters by a W&B agent, which needs an account and a connection:
#
#   wandb sweep experiments/wandb/search.yaml
#   DATA_ROOT=DIR wandb agent SWEEP_ID
method: bayes
run_cap: 30
metric:
  name: val_kappa  # Never kappa: that is from the test subjects, who must not guide a choice.
  goal: maximize
parameters:
  model.learning_rate: {distribution: log_uniform_values, min: 0.0001, max: 0.01}
  model.loss_weights: {values: ["null", log-ratio, ratio]}
  model.noise.snr_db: {values: [1, 5, 10]}
  wandb.mode: {value: online}
# Only the shell knows the id of the run, which gives each trial a folder of its own.
command:
  - sh
  - -c
  - exec sleepnets fit --model MSSENet --data Folder --data.root "$DATA_ROOT"
    --out "runs/search/$WANDB_RUN_ID" "$@"
  - sh
  - ${args}
