"""A run's resume state as safetensors, so that resuming never unpickles a file."""

import json
from collections import Counter, deque
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor

from sleepnets.compat.checkpoints import upgraded_run_checkpoint
from sleepnets.errors import SleepnetsError
from sleepnets.io.atomic import atomic_path
from sleepnets.weights.file import writing

FORMAT = 2


class SafeCheckpoints(TorchCheckpointIO):
    """Stores a ``.safetensors`` checkpoint's tensors by number, and its structure as JSON.

    Other files, such as those of a ``ModelCheckpoint``, are Lightning's usual ones.
    """

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        if Path(path).suffix != ".safetensors":
            super().save_checkpoint(checkpoint, path, storage_options)
            return
        # The config holds the arguments, and these copies of them may be any objects.
        checkpoint = {k: v for k, v in checkpoint.items() if not k.endswith("hyper_parameters")}
        tensors: dict[str, Tensor] = {}
        metadata = {"format": str(FORMAT), "checkpoint": json.dumps(_encode(checkpoint, tensors))}
        with atomic_path(Path(path)) as temporary, writing(path):
            save_file(tensors, temporary, metadata)

    def load_checkpoint(
        self, path: str | Path, map_location: Any = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        if Path(path).suffix != ".safetensors":
            return super().load_checkpoint(path, weights_only=True)
        try:
            with safe_open(path, "pt") as file:
                metadata = file.metadata() or {}
                if metadata["format"] not in map(str, range(1, FORMAT + 1)):
                    raise SleepnetsError(f"{path} is from a later release. Upgrade sleepnets.")
                checkpoint = _decode(json.loads(metadata["checkpoint"]), file)
        except (SafetensorError, KeyError, json.JSONDecodeError) as error:
            raise SleepnetsError(
                f"{path} is damaged ({error}). Delete it to train this run from its start."
            ) from error
        if metadata["format"] == "1":
            return upgraded_run_checkpoint(checkpoint, Path(path).parent)
        return checkpoint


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
        case np.ndarray():
            return {"array": _encode(torch.from_numpy(value.copy()), tensors)}
        case dict():
            # A function in a scheduler's state stays as it is when the rest is loaded.
            items = [(key, item) for key, item in value.items() if not callable(item)]
            tag = "counter" if isinstance(value, Counter) else "dict"
            return {tag: [_encode(list(pair), tensors) for pair in items]}
        case tuple():
            return {"tuple": _encode(list(value), tensors)}
        case set():
            return {"set": _encode(list(value), tensors)}
        case deque():
            return {"deque": _encode(list(value), tensors), "longest": value.maxlen}
        case list():
            return [_encode(item, tensors) for item in value]
        case Path():
            return {"path": str(value)}
        case np.generic():
            return value.item()
        case None | int() | float() | str():
            return value
    raise SleepnetsError(
        f"A checkpoint holds a {type(value).__name__}, which only a pickle could store. Let "
        "state_dict() and on_save_checkpoint() give tensors, numbers, text, lists and dicts."
    )


def _decode(value: Any, file: Any) -> Any:
    match value:
        case {"tensor": name}:
            return file.get_tensor(name).clone()
        case {"array": tensor}:
            return _decode(tensor, file).numpy()
        case {"dict": items}:
            return dict(_decode(items, file))
        case {"counter": items}:
            return Counter(dict(_decode(items, file)))
        case {"set": items}:
            return set(_decode(items, file))
        case {"deque": items, "longest": longest}:
            return deque(_decode(items, file), longest)
        case {"path": text}:
            return Path(text)
        case {"tuple": items}:
            return tuple(_decode(items, file))
        case list():
            return [_decode(item, file) for item in value]
    return value
