# The starter weights, trained on simulation alone:
#   sleepnets fit --config experiments/starter.yaml --out DIR
# DIR/model.safetensors is shipped as sleepnets/scoring/starter.safetensors.
seed_everything: 0
model:
  class_path: NightNet
data:
  class_path: Simulated
  init_args:
    nights: 120
    hours: 6
    seed: 1
    wide: true
    test_share: 0.05
    validation_share: 0.05
trainer:
  max_epochs: 6
  precision: bf16-mixed
