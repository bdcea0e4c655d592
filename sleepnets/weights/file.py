"""Weight files: tensors in safetensors, and a JSON description in its metadata."""

import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save_file

from sleepnets import __version__
from sleepnets.compat.weights import packaged_name, upgraded_pipeline
from sleepnets.errors import SleepnetsError
from sleepnets.identity.code import code_digests
from sleepnets.io.atomic import atomic_path
from sleepnets.notes import Note
from sleepnets.pipeline import Pipeline

if TYPE_CHECKING:
    from torch import nn

FORMAT = 1
WEIGHTS_NAME = "model.safetensors"
_PACKAGED = ("starter-1", "starter-2")
STARTER = _PACKAGED[-1]
"""The packaged weights that the name ``starter`` stands for."""


@dataclass(frozen=True, kw_only=True)
class TrainedOn:
    """The data that weights have seen, in training or validation, before fine-tuning too.

    Attributes
    ----------
    datasets, subjects
        Their names.
    fingerprints
        A hash of each night's signal, which recognises a night under another name.
    simulated
        Whether all of it was simulated.
    absent
        The stages that the latest training lacked. Fine-tuning unlearns those.
    """

    datasets: list[str] = field(default_factory=list)
    subjects: list[str] = field(default_factory=list)
    fingerprints: list[str] = field(default_factory=list)
    simulated: bool = True
    absent: list[str] = field(default_factory=list)

    def joined(self, other: "TrainedOn") -> "TrainedOn":
        """Return the record of having seen this, and then the other."""
        return TrainedOn(
            datasets=sorted({*self.datasets, *other.datasets}),
            subjects=sorted({*self.subjects, *other.subjects}),
            fingerprints=sorted({*self.fingerprints, *other.fingerprints}),
            simulated=self.simulated and other.simulated,
            absent=other.absent,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Weights:
    """A trained network and all that is needed to use it.

    Attributes
    ----------
    architecture
        The name of a class in ``sleepnets.nets``, or the import path of a user's module.
    arguments
        That class's keyword arguments.
    pipeline
        How a recording becomes its input.
    channel
        The channels that it was trained on.
    trained_on
        The data that it has seen.
    tensors
        Its state dictionary, as NumPy arrays.
    recipe
        The ``class_path`` and ``init_args`` of the LightningModule that trained it, if known.
        ``incomplete`` is set where those do not make that module again.
    code
        A hash of each file of the user's that the network was made of in training.
    """

    architecture: str
    arguments: Mapping[str, Any]
    pipeline: Pipeline
    channel: str
    trained_on: TrainedOn
    tensors: Mapping[str, NDArray[Any]] = field(repr=False)
    recipe: Mapping[str, Any] | None = None
    code: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def is_own_recipe(self) -> bool:
        """Whether the network is a user's LightningModule, which has trained itself."""
        return self.recipe is not None and self.recipe["class_path"] == self.architecture

    def digest(self) -> str:
        """Hash the tensors, which identifies the weights wherever their file lies."""
        content = b"".join(self.tensors[name].tobytes() for name in sorted(self.tensors))
        return hashlib.sha256(content).hexdigest()[:16]

    @cached_property
    def _present_code(self) -> dict[str, str]:
        # One of our networks needs no torch for this.
        return code_digests(self.network()) if "." in self.architecture else {}

    def network(self) -> "nn.Module":
        """Build the network, in evaluation mode, without touching the random state."""
        import torch

        with torch.random.fork_rng(devices=[]):
            if self.is_own_recipe:
                network = self._own_module()
            else:
                network = build_network(self.architecture, self.arguments)
        self.load_into(network)
        return network.eval()

    def _own_module(self) -> "nn.Module":
        from sleepnets.nets.stretches import LENGTH_ARGUMENT, InStretches
        from sleepnets.objects.building import build_module

        module, length = build_module(self.complete_recipe()), self.arguments.get(LENGTH_ARGUMENT)
        return InStretches(module, length) if length else module

    def complete_recipe(self) -> dict[str, Any]:
        """Return the recipe, or refuse one that would make another module than was trained."""
        assert self.recipe is not None
        if reason := self.recipe.get("incomplete"):
            raise SleepnetsError(
                f"The weights of {self.architecture} do not say how to make it: {reason}. Make "
                "the module yourself, and call sleepnets.load_weights(...).load_into(module)."
            )
        return dict(self.recipe)

    def load_into(self, network: "nn.Module") -> None:
        """Copy the tensors into a network of the same architecture."""
        import torch

        try:
            network.load_state_dict({k: torch.from_numpy(v) for k, v in self.tensors.items()})
        except RuntimeError as error:
            raise SleepnetsError(f"The weights do not fit {self.architecture}: {error}") from error

    def save(self, path: str | Path) -> None:
        """Write the weight file atomically."""
        metadata = {
            "sleepnets": __version__,
            "format": str(FORMAT),
            "architecture": self.architecture,
            "arguments": json.dumps(dict(self.arguments)),
            "pipeline": json.dumps(asdict(self.pipeline)),
            "channel": self.channel,
            "trained_on": json.dumps(asdict(self.trained_on)),
            "recipe": json.dumps(self.recipe),
            "code": json.dumps(dict(self.code)),
        }
        with atomic_path(Path(path)) as temporary:
            # safetensors writes an array's memory as it lies, whatever its strides.
            tensors = {name: array.astype(array.dtype, "C") for name, array in self.tensors.items()}
            temporary.touch()
            mode = temporary.stat().st_mode
            with writing(path):
                save_file(tensors, temporary, metadata)
            temporary.chmod(mode)  # safetensors ignores the umask and locks colleagues out.


@contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Turn a failure of safetensors to write into the ``OSError`` that lies behind it."""
    try:
        yield
    except SafetensorError as error:
        if not (found := re.search(r"os error (\d+)", str(error))):
            raise
        raise OSError(int(found[1]), os.strerror(int(found[1])), str(path)) from error


def weights_name(weights: str | Path | None) -> str | Path | None:
    """Return the lasting name of packaged weights, or the path of others."""
    weights = packaged_name(weights)
    if isinstance(weights, str) and weights not in _PACKAGED:
        return STARTER if weights == "starter" else Path(weights)
    return weights


def load_weights(path: str | Path | None = None) -> Weights:
    """Read a weight file, a run folder's, or packaged weights by name: by default the starter."""
    name = weights_name(Path(path) if path and Path(path).exists() else path) or STARTER
    file = Path(__file__).with_name(f"{name}.safetensors") if isinstance(name, str) else _find(name)
    try:
        with safe_open(file, "numpy") as opened:
            metadata = opened.metadata() or {}
            _check_format(file, metadata)
            return Weights(
                architecture=metadata["architecture"],
                arguments=dict(json.loads(metadata["arguments"])),
                pipeline=upgraded_pipeline(json.loads(metadata["pipeline"])),
                channel=metadata["channel"],
                trained_on=TrainedOn(**json.loads(metadata["trained_on"])),
                tensors={name: opened.get_tensor(name) for name in opened.keys()},  # noqa: SIM118
                recipe=json.loads(metadata.get("recipe", "null")),
                code=dict(json.loads(metadata.get("code", "{}"))),
            )
    except SafetensorError as error:
        raise SleepnetsError(
            f"{file} is not a whole safetensors file ({error}). Give a run folder or its "
            f"{WEIGHTS_NAME}; pickled checkpoints are never opened."
        ) from error
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise SleepnetsError(f"{file} has damaged metadata ({error!r}).") from error


def _find(path: Path) -> Path:
    file = path / WEIGHTS_NAME if path.is_dir() else path
    if file.is_file():
        return file
    if (path / "fold-0").is_dir():
        raise SleepnetsError(f"{path} is a cross-validation. Choose a fold: {path / 'fold-0'}.")
    raise SleepnetsError(f"{file} does not exist. Give a finished run folder or a weight file.")


def _check_format(file: Path, metadata: Mapping[str, str]) -> None:
    if "sleepnets" not in metadata or "architecture" not in metadata:
        raise SleepnetsError(f"{file} holds no sleepnets weights. Give a run's {WEIGHTS_NAME}.")
    if metadata["format"] != str(FORMAT):
        raise SleepnetsError(
            f"{file} has format {metadata['format']}, from sleepnets {metadata['sleepnets']}. "
            f"This release reads format {FORMAT}: upgrade sleepnets."
        )


def network_code(weights: Weights) -> dict[str, str]:
    """Hash the user's code that the network is made of today."""
    return weights._present_code


def code_notes(weights: Weights) -> list[Note]:
    """Say if the network's code is no longer that of its training."""
    now = network_code(weights) if weights.code else {}
    edited = [name for name, then in weights.code.items() if now.get(name, then) != then]
    text = (
        f"After these weights were trained, {' and '.join(edited)} changed. If the network now "
        "computes something else, its results are wrong."
    )
    return [Note("network-changed", text)] if edited else []


def provenance(weights: Weights) -> str:
    """Say what the weights were trained on, and what sleepnets is for."""
    seen = weights.trained_on
    data = "simulation alone"
    if not seen.simulated:
        data = f"{' and '.join(seen.datasets) or 'real EEG'}, channel {weights.channel}"
    origin = f"The {weights.architecture} weights were trained on {data}."
    return " ".join([origin, *code_notes(weights), "sleepnets is for research, not diagnosis."])


def build_network(architecture: str, arguments: Mapping[str, Any]) -> "nn.Module":
    """Build a network from its name in ``sleepnets.nets``, or from an import path."""
    from torch import nn

    from sleepnets.nets.stretches import LENGTH_ARGUMENT, InStretches

    module, _, name = architecture.rpartition(".")
    # A weight file names the class, so nothing but a network's constructor may ever be called.
    if module != "__main__" and module.partition(".")[0] in sys.stdlib_module_names:
        raise SleepnetsError(f"{architecture} is not a torch.nn.Module class.")
    try:
        cls = getattr(import_module(module or "sleepnets.nets"), name)
    except (ImportError, AttributeError) as error:
        remedy = "Install it or put its folder on PYTHONPATH." if module else "Upgrade sleepnets."
        raise SleepnetsError(
            f"Cannot find the network {architecture} ({error}). {remedy}"
        ) from error
    if not (isinstance(cls, type) and issubclass(cls, nn.Module)):
        raise SleepnetsError(f"{architecture} is not a torch.nn.Module class.")
    own = {name: value for name, value in arguments.items() if name != LENGTH_ARGUMENT}
    try:
        network = cls(**own)
    except TypeError as error:
        raise SleepnetsError(f"{architecture} rejects {own}: {error}") from error
    length = arguments.get(LENGTH_ARGUMENT)
    return InStretches(network, length) if length else network
