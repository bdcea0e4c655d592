"""A model's arguments as the plain values that a Lightning checkpoint holds, and back."""

import inspect
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import torch
from lightning.fabric.utilities.cloud_io import get_filesystem

from sleepnets.arguments import RemembersArguments, arguments_of, given_of
from sleepnets.balance import GAN, Noise
from sleepnets.objects.building import build_module, is_description
from sleepnets.objects.describing import describe
from sleepnets.pipeline import Pipeline

_RECORDS = {"pipeline": Pipeline, "noise": Noise, "gan": GAN}


def plain_arguments(model: RemembersArguments) -> dict[str, Any]:
    """Return the arguments that can be described, so that loading them needs no pickle."""
    arguments = arguments_of(model)
    if not type(model).__module__.startswith("sleepnets."):
        # A user's subclass may fix an option of its base, and could then not be given it.
        own = {*given_of(model), *inspect.signature(type(model).__init__).parameters}
        arguments = {name: value for name, value in arguments.items() if name in own}
    described = {name: describe(value) for name, value in arguments.items()}
    # A class that cannot be imported is still named, so that loading it gives a clear error.
    return {
        name: each.value
        for name, each in described.items()
        if not each.gaps or isinstance(each.value, str)
    }


def stored_objects(
    file: Any, weights_only: bool | None, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the arguments that a checkpoint describes, as objects, unless they are ``given``."""
    is_open = hasattr(file, "read")
    with nullcontext(file) if is_open else get_filesystem(file).open(file, "rb") as opened:
        hparams = torch.load(opened, "meta", weights_only=weights_only).get("hyper_parameters", {})
        opened.seek(0)
    objects = {}
    for name in hparams.keys() - given.keys():
        value = hparams[name]
        if name in _RECORDS and isinstance(value, Mapping):
            objects[name] = _RECORDS[name](**value)
        elif "_instantiator" in hparams:  # LightningCLI has stored it, and will make it.
            continue
        elif is_description(value):
            objects[name] = build_module(value)
        elif isinstance(value, list) and value and all(map(is_description, value)):
            objects[name] = [build_module(each) for each in value]
    return objects
