"""Lightning checkpoints as safetensors, so that resuming never unpickles a file."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from lightning.pytorch.plugins.io import CheckpointIO
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor

from sleepnets.errors import SleepnetsError
from sleepnets.io.atomic import atomic_path

FORMAT = 1


class SafeCheckpoints(CheckpointIO):
    """Stores a checkpoint's tensors by number, and its structure as JSON in the metadata."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        tensors: dict[str, Tensor] = {}
        metadata = {"format": str(FORMAT), "checkpoint": json.dumps(_encode(checkpoint, tensors))}
        with atomic_path(Path(path)) as temporary:
            save_file(tensors, temporary, metadata)

    def load_checkpoint(
        self, path: str | Path, map_location: Any = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        try:
            with safe_open(path, "pt") as file:
                metadata = file.metadata() or {}
                if metadata["format"] != str(FORMAT):
                    raise SleepnetsError(f"{path} is from a later release. Upgrade sleepnets.")
                return _decode(json.loads(metadata["checkpoint"]), file)
        except (SafetensorError, KeyError, json.JSONDecodeError) as error:
            raise SleepnetsError(
                f"{path} is damaged ({error}). Delete it to train this run from its start."
            ) from error

    def remove_checkpoint(self, path: str | Path) -> None:
        Path(path).unlink(missing_ok=True)


def _encode(value: Any, tensors: dict[str, Tensor]) -> Any:
    """Tag containers with their type, since JSON has no tuples and only text keys."""
    match value:
        case Tensor():
            name, tensor = str(len(tensors)), value.detach().cpu().contiguous()
            # safetensors refuses tensors that share memory, as tied and LSTM weights do.
            address = tensor.untyped_storage().data_ptr()
            shared = any(t.untyped_storage().data_ptr() == address for t in tensors.values())
            tensors[name] = tensor.clone() if shared else tensor
            return {"tensor": name}
        case dict():
            return {"dict": [[key, _encode(item, tensors)] for key, item in value.items()]}
        case tuple():
            return {"tuple": [_encode(item, tensors) for item in value]}
        case list():
            return [_encode(item, tensors) for item in value]
        case np.generic():
            return value.item()
    return value


def _decode(value: Any, file: Any) -> Any:
    match value:
        case {"tensor": name}:
            return file.get_tensor(name).clone()
        case {"dict": items}:
            return {key: _decode(item, file) for key, item in items}
        case {"tuple": items}:
            return tuple(_decode(items, file))
        case list():
            return [_decode(item, file) for item in value]
    return value
