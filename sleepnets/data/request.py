"""The one place where a model tells the data what it needs."""

from collections.abc import Callable
from dataclasses import dataclass

from lightning import Trainer

from sleepnets.data.samplers import SamplerConfig
from sleepnets.data.splits import Role
from sleepnets.pipeline import Pipeline


@dataclass(frozen=True, kw_only=True)
class DataRequest:
    """What a LightningModule asks of a ``SleepData``, by a method ``data_request()``.

    Attributes
    ----------
    pipeline
        How a recording becomes ``x``. None leaves that to the data.
    length
        The epochs in a sequence. None leaves that to the data.
    sampler
        Given the data's batch size, it says which batches the current pass needs. Such a pass can
        be resumed at any step. None asks for an ordinary shuffled loader.
    makes_inputs
        Whether the module takes the prepared signal, and makes ``x`` from it on its own device.
    whole_nights
        The splits that are evaluated a night at a time, and not in batches of ``(x, y)``.
    """

    pipeline: Pipeline | None = None
    length: int | None = None
    sampler: Callable[[int | None], SamplerConfig] | None = None
    makes_inputs: bool = False
    whole_nights: tuple[Role, ...] = ()


def request_of(module: object) -> DataRequest:
    """Return a module's request. One that makes none can still have a ``pipeline``."""
    if make := getattr(module, "data_request", None):
        return make()
    pipeline = getattr(module, "pipeline", None)
    return DataRequest(pipeline=pipeline if isinstance(pipeline, Pipeline) else None)


def request_under(trainer: Trainer | None) -> DataRequest:
    """Return the request of the module that a Trainer runs, if there is one."""
    return request_of(trainer and trainer.lightning_module)
