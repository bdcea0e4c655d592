"""The models of Zhou's thesis. They share its recipe, and differ in network and input."""

from typing import Any

from sleepnets.errors import SleepnetsError
from sleepnets.models.base import Stager, raw_pipeline
from sleepnets.pipeline import Pipeline
from sleepnets.pipeline.settings import PipelineArgument

_RAW = raw_pipeline(context=3)
_FILTERED = Pipeline(representation="raw")
_SPECTROGRAM = Pipeline(representation="spectrogram", scale_before_highpass=True)
_IMAGE = Pipeline(representation="image", scale_before_highpass=True)


class SingleChannelNet(Stager):
    """SingleChannelNet on 90 s of raw signal (Zhou et al. 2022)."""

    reads = ("raw",)

    def __init__(
        self, *, width: float = 1.0, pipeline: PipelineArgument = _RAW, **kwargs: Any
    ) -> None:
        super().__init__("SingleChannelNet", {"width": width}, pipeline=pipeline, **kwargs)


class LightSleepNet(Stager):
    """LightSleepNet on the spectrogram of 90 s (Zhou et al. 2021)."""

    passes = 30
    reads = ("spectrogram", "image")

    def __init__(
        self, *, width: float = 1.0, pipeline: PipelineArgument = _SPECTROGRAM, **kwargs: Any
    ) -> None:
        super().__init__("LightSleepNet", {"width": width}, pipeline=pipeline, **kwargs)


class LightSleepNet1d(Stager):
    """LightSleepNet's layers on 90 s of filtered signal at 125 Hz: its paper's speed baseline."""

    passes = 30
    reads = ("raw",)

    def __init__(
        self, *, width: float = 1.0, pipeline: PipelineArgument = _FILTERED, **kwargs: Any
    ) -> None:
        super().__init__("LightSleepNet1d", {"width": width}, pipeline=pipeline, **kwargs)


class MSCNN(Stager):
    """The multi-scale CNN on a time-frequency image of 90 s (Xu et al. 2022)."""

    passes = 30
    reads = ("spectrogram", "image")

    def __init__(
        self, *, width: float = 1.0, pipeline: PipelineArgument = _IMAGE, **kwargs: Any
    ) -> None:
        super().__init__("MSCNN", {"width": width}, pipeline=pipeline, **kwargs)


class MSSENet(Stager):
    """MSCNN with residual squeeze-and-excitation (article V of the thesis).

    Parameters
    ----------
    reduction
        How much the excitation narrows the channels.
    """

    reads = ("spectrogram", "image")

    def __init__(
        self,
        *,
        width: float = 1.0,
        reduction: int = 32,
        pipeline: PipelineArgument = _IMAGE,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            "MSSENet", {"width": width, "reduction": reduction}, pipeline=pipeline, **kwargs
        )


class CNNBiLSTM(Stager):
    """SingleChannelNet joined with a BiLSTM (article IV of the thesis).

    Parameters
    ----------
    pool_size
        The size of the pooling before the LSTM, an odd number.
    """

    reads = ("raw",)

    def __init__(
        self,
        *,
        width: float = 1.0,
        pool_size: int = 1,
        pipeline: PipelineArgument = _RAW,
        **kwargs: Any,
    ) -> None:
        if pool_size not in range(1, 1000, 2):
            raise SleepnetsError(f"model.pool_size must be an odd number, not {pool_size}.")
        super().__init__(
            "CNNBiLSTM", {"width": width, "pool_size": pool_size}, pipeline=pipeline, **kwargs
        )
