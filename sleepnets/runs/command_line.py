"""From a command line and its config files to ``fit``, ``test`` and ``crossval``."""

import argparse
import json
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

import yaml
from jsonargparse import ArgumentParser, Namespace, set_dumper
from lightning import LightningModule, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from sleepnets import data as datasets
from sleepnets.arguments import with_labels_joined
from sleepnets.callbacks.lrp import LRPHeatmaps
from sleepnets.compat.configs import format_1_options
from sleepnets.compat.defaults import without_ignored_options
from sleepnets.data.base import SleepData
from sleepnets.data.splits import Folds
from sleepnets.errors import SleepnetsError
from sleepnets.models.stored import recipe_for
from sleepnets.objects.building import check_only_modules, instantiating
from sleepnets.objects.describing import describe
from sleepnets.objects.recovery import ORIGINS, Origin
from sleepnets.pipeline.settings import Screen
from sleepnets.runs.cross_validation import crossval
from sleepnets.runs.folder import starting_weights, stored_config
from sleepnets.runs.parser_messages import refuse, shortened_help
from sleepnets.runs.settings import FORMAT
from sleepnets.runs.testing import test
from sleepnets.runs.tracking import Wandb
from sleepnets.runs.trainer import quiet_lightning
from sleepnets.runs.training import fit
from sleepnets.seeds import borrowed_random_state
from sleepnets.weights.file import load_weights

Command = Literal["fit", "test", "crossval"]

_FUNCTIONS: dict[str, Callable[..., dict[str, Any]]] = {
    "fit": fit,
    "test": test,
    "crossval": crossval,
}
_PASSED_AS_PARSED = (
    *("out", "weights", "freeze", "folds", "fold", "jobs"),
    *("heatmaps", "keep_checkpoints", "overwrite", "accept_code_changes"),
)
_SET_BY_US = {"default_root_dir", "enable_checkpointing", "use_distributed_sampler"}
_WEIGHTS_HELP = "a run folder, a weight file, or 'starter'"
_DUMPER = "json_with_text"
set_dumper(_DUMPER, partial(json.dumps, default=str))  # A default may be a torch.device.


class RunCLI(LightningCLI):
    """Parses a run's config and makes its model and data. The run makes a Trainer for each fold."""

    def __init__(self, command: Command, argv: Sequence[str]) -> None:
        self.command = command
        for name in datasets.__all__:  # Short class names resolve only once they are imported.
            getattr(datasets, name)
        purpose = (_FUNCTIONS[command].__doc__ or "").partition("\n")[0].replace("``", "")
        super().__init__(
            args=list(argv),
            run=False,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
            parser_kwargs={
                "prog": f"sleepnets {command}",
                "usage": f"sleepnets {command} [--config FILE] [options] --out DIR",
                "description": purpose,
                "exit_on_error": False,
                "allow_abbrev": False,
                "dump_header": None,
            },
        )

    def add_default_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        add = parser.add_argument
        add("--format", type=int, default=FORMAT, help="the version of a config's format")
        add("--weights_digest", type=str | None, help=argparse.SUPPRESS)  # Stored configs hold it.
        add("--out", type=str, required=True, help="the run folder")
        add("--overwrite", action="store_true", help="discard the run that is in the folder")
        add(
            "--accept_code_changes",
            action="store_true",
            help="go on with that run after an edit of your code that changes no result",
        )
        add("--seed_everything", type=int, default=0, help="decides splits, weights and noise")

    def add_core_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        add = parser.add_argument
        if self.command == "test":
            add("--weights", type=str, required=True, help=_WEIGHTS_HELP)
            add("--model.pipeline.screen", type=Screen | None, help="scoring keeps every epoch")
        else:
            add("--weights", type=str | None, help=f"fine-tune from {_WEIGHTS_HELP}")
            add("--freeze", action="store_true", help="keep the feature layers of --weights")
            parser.add_lightning_class_args(LightningModule, "model", subclass_mode=True)
            parser.add_subclass_arguments(
                Optimizer, "optimizer", skip={"params"}, instantiate=False
            )
            parser.add_subclass_arguments(
                LRScheduler, "lr_scheduler", skip={"optimizer"}, instantiate=False
            )
        if self.command == "crossval":
            add("--folds", type=Folds, default=5, help="a number, loo, cohort, or holdout")
            add("--jobs", type=int, default=1, help="folds at once, spread over the GPUs or cores")
            add("--fold", type=int | None, help="run only this fold, counting from 0")
        parser.add_lightning_class_args(SleepData, "data", subclass_mode=True)
        parser.add_class_arguments(Wandb, "wandb")
        add(
            "--keep_checkpoints",
            type=bool | None,
            help="when finished (default: a fit, not a fold)",
        )
        add("--heatmaps", type=bool, default=True, help="whether LRP heatmaps are drawn")
        parser.add_class_arguments(LRPHeatmaps, "lrp")
        _add_trainer(parser)

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        self.config = parser.parse_args(args)
        if self.config.format not in range(1, FORMAT + 1):
            raise SleepnetsError(f"The config has format {self.config.format}. Upgrade sleepnets.")
        if self.config.format == 1:
            paths = {group: self.config[group].class_path for group in self._groups}
            self.config = parser.parse_args([*format_1_options(paths), *args])
        if self.config.seed_everything not in range(2**32):
            raise SleepnetsError("The seed must be from 0 to 2**32 - 1.")

    @property
    def _groups(self) -> tuple[str, ...]:
        return ("data",) if self.command == "test" else ("model", "data")

    def instantiate_classes(self) -> None:
        self.plain = _as_plain(self.parser, self.config)
        self.objects = {}
        for group in self._groups:
            origin = Origin(
                self.plain[group], partial(_instantiate, self.parser, self.config, group)
            )
            self.objects[group] = made = origin.make()
            ORIGINS[made] = origin

    def keywords(self) -> dict[str, Any]:
        """Return the arguments of the command's Python function."""
        config, plain = self.config, self.plain
        screen = {"screen": config["model.pipeline.screen"]} if self.command == "test" else {}
        return {
            **self.objects,
            **screen,
            **{name: config[name] for name in _PASSED_AS_PARSED if name in config},
            **{name: plain[name] for name in ("optimizer", "lr_scheduler") if plain.get(name)},
            "seed": config.seed_everything,
            "trainer": _changed(self.parser, plain, "trainer"),
            "lrp": _changed(self.parser, plain, "lrp"),
            "wandb": Wandb(**config.wandb.as_dict()),
        }


@contextmanager
def _without_false_warning() -> Iterator[None]:
    """Hide jsonargparse's remarks on defaults and options of a base class, which nobody gave."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*(Changing class_path|By default only one Jsonarg)")
        warnings.filterwarnings("ignore", r"\s*Unable to serialize instance")
        yield


@_without_false_warning()
def parse_run(command: Command, argv: Sequence[str]) -> partial[dict[str, Any]]:
    """Check a command line, and return the call that it asks for without making it.

    The call's ``keywords`` hold the model, the data and the options.
    """
    try:
        given, argv = _look_ahead(argv), with_labels_joined(argv)
        files = [_complete_config(path) for path in given.config]
        if command != "test" and given.weights not in (None, "null"):
            argv = [_model_of_weights(given), *argv]
        is_help = any(re.match(r"--([\w.]+\.)?help\b", word) for word in argv)
        with (
            borrowed_random_state(),
            quiet_lightning(),
            shortened_help() if is_help else nullcontext(),
        ):
            keywords = RunCLI(command, argv).keywords()
    except argparse.ArgumentError as error:
        refuse(command, error)
    for stored in files:
        keywords["data"] = without_ignored_options(keywords["data"], stored)
    return partial(_FUNCTIONS[command], **keywords)


@_without_false_warning()
def parse_check(argv: Sequence[str]) -> dict[str, Any]:
    """Return the arguments of ``check`` that a command line asks for."""
    purpose = "Prove that this machine's devices train, validate, explain and resume every model."
    parser = ArgumentParser(prog="sleepnets check", description=purpose, allow_abbrev=False)
    add = parser.add_argument
    add("--models", nargs="+", metavar="NAME", help="by default all")
    add("--width", type=float, default=0.25, help="the factor on their published sizes")
    add("--out", type=str | None, help="a folder that keeps the heatmaps")
    _add_trainer(parser)
    plain = _as_plain(parser, parser.parse_args(argv))
    given = {name: value for name, value in plain.items() if value is not None}
    return {**given, "trainer": _changed(parser, plain, "trainer")}


def _add_trainer(parser: ArgumentParser) -> None:
    limits = {f"limit_{step}_batches" for step in ("train", "val", "test", "predict")}
    parser.add_class_arguments(Trainer, "trainer", skip={*_SET_BY_US, *limits}, fail_untyped=False)
    # Lightning's own type turns 1 into 1.0, which means all, if a library that was imported before
    # it has put the same union into typing's cache in the other order.
    for name in sorted(limits):
        text = "a number of batches, or with a decimal point their share"
        parser.add_argument(f"--trainer.{name}", type=int | float | None, help=text)


def _as_plain(parser: ArgumentParser, config: Namespace) -> dict[str, Any]:
    """Return a parsed config as mappings and lists, without defaults that have no written form."""

    def written(mapping: dict[str, Any]) -> dict[str, Any]:
        return {k: v for k, v in mapping.items() if not str(v).startswith("Unable to serialize")}

    text = parser.dump(config, format=_DUMPER, skip_unset=False, skip_validation=True)
    return json.loads(text, object_hook=written)


def _instantiate(parser: ArgumentParser, config: Namespace, group: str) -> Any:
    with instantiating(f"--{group}"):
        return parser.instantiate(Namespace({group: config[group]}), instantiate_groups=False)[
            group
        ]


def _look_ahead(argv: Sequence[str]) -> argparse.Namespace:
    """Read the few options that decide how the others are parsed."""
    ahead = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    ahead.add_argument("--config", "-c", action="append", default=[])
    ahead.add_argument("--weights")
    ahead.add_argument("--out", type=Path)
    ahead.add_argument("--overwrite", action="store_true")
    return ahead.parse_known_args(argv)[0]


def _complete_config(path: str) -> dict[str, Any]:
    """Return a config file's content, and refuse one that cannot repeat its run."""
    content = None
    with suppress(OSError, ValueError, yaml.YAMLError):  # The parser will say what is wrong.
        content = yaml.safe_load(Path(path).read_text(encoding="utf-8"))
    if not isinstance(content, dict):
        return {}
    if places := content.get("undescribed"):
        raise SleepnetsError(
            f"{path} cannot repeat its run, since it lacks the arguments of {', '.join(places)}. "
            "Run the script that made it, or fill them in and delete the section `undescribed`."
        )
    return content


def _model_of_weights(given: argparse.Namespace) -> str:
    """Return an option that makes the network and the pipeline of ``--weights`` the defaults."""
    stored = stored_config(given.out, given.overwrite) if given.out else {}
    weights = load_weights(starting_weights(given.weights, stored))
    if weights.is_own_recipe:
        described = weights.complete_recipe()
        check_only_modules(described)
    else:
        cls, arguments = recipe_for(weights)
        described = {"class_path": cls.__name__, "init_args": describe(arguments).value}
    return f"--model={json.dumps(described)}"


def _changed(parser: ArgumentParser, plain: dict[str, Any], group: str) -> dict[str, Any]:
    """Return a group's options that differ from its class's defaults, so that ours can apply."""
    defaults = json.loads(json.dumps(parser.get_defaults()[group].as_dict(), default=str))
    return {k: v for k, v in plain.get(group, {}).items() if repr(v) != repr(defaults.get(k))}
