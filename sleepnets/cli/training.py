"""What ``fit``, ``test`` and ``crossval`` share."""

from pathlib import Path
from typing import Literal

# Written out, because describing the options from their classes means importing Lightning.
_MODEL = """\
  --model NAME               LightSleepNet, MSSENet, MSCNN, SingleChannelNet, LightSleepNet1d,
                             CNNBiLSTM, DeepSleepNet, TsinalisCNN, NightNet, TinySleepNet,
                             SeqSleepNet, Custom with --model.network, or your own LightningModule
  --model.loss NAME          as in --model.loss FocalLoss --model.loss.gamma 2
  --model.transforms+=NAME   on the signal: TimeShift, Gain, BandStop, GaussianNoise, TimeMask
  --model.input_transforms+=NAME
                             after the STFT: FrequencyMask, TimeMask. Give your own loss or
                             transform by its import path
  --model.learning_rate X    and --model.loss_weights RULE, --model.noise.snr_db DB, --model.width X
  --optimizer NAME           in place of the recipe's, as in --optimizer SGD --optimizer.lr 0.1
  --lr_scheduler NAME        in place of the recipe's
  --weights RUN              fine-tune from a run folder, a weight file or 'starter'
  --freeze                   keep the feature layers of --weights
  --trainer.max_epochs N     passes (default: the recipe's)
"""
_OWN = {
    "fit": ("Train a model, and test its best pass on held-out subjects.", _MODEL),
    "test": (
        "Evaluate weights on every night of a dataset.",
        """\
  --weights RUN              a run folder, a weight file or 'starter'
  --model.pipeline.screen scoring
                             keep the labelled epochs that hold no usable EEG
""",
    ),
    "crossval": (
        "Train and test a new model in each fold, and pool the results.",
        _MODEL
        + """\
  --folds K                  a number (default: 5), loo, cohort or holdout
  --fold I                   run only this fold, counting from 0
  --jobs N                   folds at once, spread over the GPUs or cores
""",
    ),
}
_COMMON = """\
  --data NAME                Folder, Simulated, SleepEDF, SHHS, CCSHS, MASS, HMC, UCD, CAP,
                             PhysioNet2018, ISRUC, DOD, DCSM, NSRR or Combined
  --data.root DIR            and --data.channel NAME, --data.batch_size N
  --out DIR                  the run folder; the same command resumes
  --overwrite                discard the run that is in the folder
  --accept_code_changes      go on with it after a harmless edit of your code
  --config FILE              a YAML file of these options
  --seed_everything N        decides splits, weights and noise (default: 0)
  --trainer.devices N        and any other argument of Lightning's Trainer
  --wandb.mode MODE          offline (default), online or disabled
  --heatmaps false           draw no LRP heatmaps

--help-all lists every option, --data.help NAME a dataset's and --model.help NAME a model's."""


def run_command(command: Literal["fit", "test", "crossval"], argv: list[str]) -> None:
    """Make the call that the words ask for, and print its summary."""
    if {"-h", "--help"} & {*argv}:
        purpose, options = _OWN[command]
        usage = f"usage: sleepnets {command} [--config FILE] [options] --out DIR"
        print(f"{usage}\n\n{purpose}\n\n{options}{_COMMON}")
        return

    from sleepnets.cli.summary import print_summary
    from sleepnets.runs.command_line import parse_run
    from sleepnets.runs.folder import is_first_rank

    call = parse_run(command, ["--help" if word == "--help-all" else word for word in argv])
    results = call()
    folder = Path(call.keywords["out"])
    if results["command"] != command:  # One fold of several.
        folder /= f"fold-{call.keywords['fold']}"
    if is_first_rank():
        print_summary(results, folder)
