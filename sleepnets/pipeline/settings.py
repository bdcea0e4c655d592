"""The settings that turn a recording into a network's input."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from sleepnets.errors import SleepnetsError, require
from sleepnets.stages import EPOCH_S

Representation = Literal["raw", "spectrogram", "image"]
Screen = Literal["always", "scoring", "never"]

BIN_HZ = 125 / 256
"""The papers' 256-point FFT at 125 Hz. Other rates are sampled at the same frequencies."""
AMPLITUDE_ROWS = 8


@dataclass(frozen=True, kw_only=True)
class Pipeline:
    """How a recording becomes a network's input. It is stored with the weights.

    Parameters
    ----------
    representation
        What the network sees: the signal, its log spectrogram, or that spectrogram as a
        64 x 64 image.
    rate_hz
        The rate that every recording is resampled to.
    context
        Epochs in a window, an odd number. The middle one is scored.
    edges
        Whether epochs that lack neighbours are padded with silence or left out.
    scaling
        ``robust`` divides by the recording's interquartile range; ``microvolts`` keeps the
        amplitude and needs a calibrated channel. Both subtract the median.
    scale_before_highpass
        Whether that range includes what the high-pass removes, except for drift between epochs.
    clip
        The limit on a robustly scaled sample, in interquartile ranges.
    highpass_hz
        Cut-off of a zero-phase Butterworth high-pass, or null for none.
    lowpass_hz
        Cut-off of a zero-phase Butterworth low-pass, or null for none.
    notch_hz
        Mains frequencies to remove.
    whitening
        The share of the night's mean log spectrum that is subtracted from a spectrogram.
    image_scale
        ``night`` gives all images of a night one scale. ``image`` stretches each to [0, 1], as
        the papers do; a network can then read a strong rhythm from how dark the rest has become.
    screen
        When epochs without usable EEG are left out: ``always``, only in ``scoring`` and
        explaining, or ``never``. Constant epochs are never scored.
    reference_h
        At most this many hours of a recording, the most sleep-like ones, set its scale and its
        mean spectrum, so that a day of wake changes neither. Null: all of it.
    top_hz
        The highest frequency of a spectrogram.
    prior_min
        The mean spectrum leans on a typical one as if that had been recorded for this many
        minutes, so that whitening does not take the slow waves out of a nap.
    amplitude
        Whether a spectrogram has eight more rows, constant over the night, for what scaling and
        whitening remove: whether the channel is calibrated, its size in microvolts if so, how
        short the recording is, and its mean power in five bands.
    """

    representation: Representation = "spectrogram"
    rate_hz: int = 125
    context: int = 3
    edges: Literal["pad", "drop"] = "pad"
    scaling: Literal["robust", "microvolts"] = "robust"
    scale_before_highpass: bool = False
    clip: float = 20.0
    highpass_hz: float | None = 0.3
    lowpass_hz: float | None = 35.0
    notch_hz: tuple[float, ...] = (50.0, 60.0)
    whitening: float = 0.0
    image_scale: Literal["night", "image"] = "night"
    screen: Screen = "always"
    reference_h: float | None = 8.0
    top_hz: float = 30.0
    prior_min: float = 0.0
    amplitude: bool = False

    def __post_init__(self) -> None:
        # JSON and YAML give lists, and equal settings must compare equal.
        object.__setattr__(self, "notch_hz", tuple(map(float, self.notch_hz)))
        cutoffs = [hz for hz in (self.highpass_hz, self.lowpass_hz) if hz is not None]
        rules = {
            "representation must be raw, spectrogram or image": self.representation
            in ("raw", "spectrogram", "image"),
            "edges must be pad or drop": self.edges in ("pad", "drop"),
            "scaling must be robust or microvolts": self.scaling in ("robust", "microvolts"),
            "rate_hz must be a whole number from 64 to 1024": self.rate_hz in range(64, 1025),
            "context must be an odd number of epochs": self.context in range(1, 1000, 2),
            "clip must be above 0": self.clip > 0,
            "filter frequencies must be above 0": all(hz > 0 for hz in (*cutoffs, *self.notch_hz)),
            "highpass_hz must be below lowpass_hz": cutoffs == sorted(set(cutoffs)),
            "whitening must be from 0 to 1": 0 <= self.whitening <= 1,
            "whitening needs a spectrogram": not self.whitening or self.representation != "raw",
            "image_scale must be night or image": self.image_scale in ("night", "image"),
            "screen must be always, scoring or never": self.screen
            in ("always", "scoring", "never"),
            "reference_h must be at least 0.1": self.reference_h is None or self.reference_h >= 0.1,
            "top_hz must be from 30 to 100": 30 <= self.top_hz <= 100,
            "prior_min must be at least 0": self.prior_min >= 0,
            "amplitude needs the representation spectrogram": not self.amplitude
            or self.representation == "spectrogram",
        }
        require("pipeline", rules)
        object.__setattr__(self, "rate_hz", int(self.rate_hz))

    @property
    def scales_each_image(self) -> bool:
        """Whether the input is an image that is scaled by its own extremes."""
        return self.representation == "image" and self.image_scale == "image"

    @property
    def bins(self) -> int:
        """Frequencies in a spectrogram."""
        return int(self.top_hz / BIN_HZ)

    @property
    def rows(self) -> int:
        """Rows of a spectrogram and of a night's baseline: the bins, then any for amplitude."""
        return self.bins + AMPLITUDE_ROWS * self.amplitude

    @property
    def needs_baseline(self) -> bool:
        """Whether a window's input depends on the night's baseline."""
        return bool(self.whitening or self.amplitude)

    @property
    def epoch_samples(self) -> int:
        """Samples in one epoch."""
        return EPOCH_S * self.rate_hz

    @property
    def window_samples(self) -> int:
        """Samples in one window."""
        return self.context * self.epoch_samples

    @property
    def margin(self) -> int:
        """Epochs on each side of the scored one."""
        return self.context // 2


# The command line changes single settings of a parameter only if its type is Pipeline alone.
if TYPE_CHECKING:
    PipelineArgument: TypeAlias = Pipeline | Mapping[str, Any]
else:
    PipelineArgument = Pipeline


def changed(default: Pipeline, given: PipelineArgument) -> Pipeline:
    """Return a whole pipeline as it is, and apply a mapping of settings to the default."""
    if isinstance(given, Pipeline):
        return given
    if not isinstance(given, Mapping):
        raise SleepnetsError(f"pipeline must be a Pipeline or a dict of settings, not {given!r}.")
    if unknown := [name for name in given if name not in vars(default)]:
        raise SleepnetsError(
            f"A pipeline has no setting {unknown[0]!r}. It has {', '.join(vars(default))}."
        )
    return replace(default, **given)
