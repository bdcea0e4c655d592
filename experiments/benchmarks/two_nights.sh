#!/usr/bin/env bash
# Train each architecture at full size on one real night, and test it on another.
# Usage: two_nights.sh NIGHTS TEST_SUBJECT OUT [MODEL...]
set -euo pipefail
nights=$1 tested=$2 out=$3
shift 3

# One night gives few steps per pass, so the batches are smaller and the schedules shorter.
declare -A schedules=(
  [LightSleepNet]="--trainer.max_epochs 10 --data.batch_size 16"
  [MSCNN]="--trainer.max_epochs 10 --data.batch_size 16"
  [MSSENet]="--trainer.max_epochs 10 --data.batch_size 16"
  [LightSleepNet1d]="--trainer.max_epochs 6 --data.batch_size 16"
  [SingleChannelNet]="--trainer.max_epochs 6 --data.batch_size 16"
  [CNNBiLSTM]="--trainer.max_epochs 6 --data.batch_size 16"
  [DeepSleepNet]="--trainer.max_epochs 26 --model.pretrain_passes 20 --model.learning_rate 1e-3 --data.batch_size 32"
  [TsinalisCNN]="--trainer.max_epochs 8 --data.batch_size 20"
  [Morlet]="--trainer.max_epochs 8 --data.batch_size 20 --model.morlet true"
  [NightNet]="--trainer.max_epochs 40 --data.batch_size 4"
)

[ $# -gt 0 ] || set -- "${!schedules[@]}"
for model in "$@"; do
  read -ra schedule <<<"${schedules[$model]}"
  sleepnets fit --model "${model/Morlet/TsinalisCNN}" "${schedule[@]}" --data Folder --data.root "$nights" \
    --data.test_subjects "[$tested]" --wandb.mode disabled --heatmaps false --out "$out/$model"
done
