"""Combining a night's channels into stages, and saying what those are worth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleepnets.evaluation.metrics import calibration, confusion_matrix, summarise
from sleepnets.evaluation.sleep_statistics import sleep_statistics
from sleepnets.evaluation.troubles import absent_stages
from sleepnets.io.hypnograms.events import Hypnogram
from sleepnets.io.recording import Recording, signal_fingerprint
from sleepnets.io.signals.channels import standard_name
from sleepnets.pipeline import Prepared
from sleepnets.pipeline.baseline import strangeness
from sleepnets.pipeline.quality import GAP
from sleepnets.pipeline.spectrogram import mean_log_power
from sleepnets.scoring.inputs import Input, trained_channels
from sleepnets.scoring.result import ScoredNight
from sleepnets.stages import EPOCH_S, UNSCORED, W
from sleepnets.weights.file import Weights, provenance
from sleepnets.weights.inference import Predictor

_SHORT_EPOCHS, _LONG_EPOCHS = 240, 1440
_LITTLE_SLEEP = 0.15
_UNSURE = 0.6
_STRANGE = 0.55  # 99 in 100 simulated nights of the wide population stay below this.
_SAMPLED_EPOCHS = 48


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel's part in a night. Its ``probabilities`` are NaN where it is unusable."""

    source: Input
    prepared: Prepared
    probabilities: NDArray[np.float32]

    def in_time(self, rows: NDArray[Any], in_gaps: object) -> NDArray[Any]:
        """Spread a row for each prepared epoch over the true time, long gaps included."""
        shape = (len(self.source.survey.stages), *rows.shape[1:])
        result = np.full(shape, in_gaps, rows.dtype)
        result[self.source.recording.numbers] = rows
        return result


@dataclass(frozen=True, eq=False)
class Staged:
    """A result, with what else its files and its page need."""

    result: ScoredNight
    channels: Sequence[Channel]
    unscored: dict[str, NDArray[np.bool_]]
    predictor: Predictor

    @property
    def source(self) -> Input:
        """The first channel, as it was read."""
        return self.channels[0].source

    def signal(self) -> NDArray[np.float32]:
        """Return (epochs, samples), each epoch from the first channel that is usable in it."""
        count = min(len(each.probabilities) for each in self.channels)
        signal = self.channels[-1].prepared.epochs[:count]
        for each in (channel.prepared for channel in self.channels[-2::-1]):
            signal = np.where(each.unusable[:count, None], signal, each.epochs[:count])
        return signal


def summarise_night(
    name: str, channels: Sequence[Channel], predictor: Predictor, left_out: Sequence[str]
) -> Staged:
    """Return the stages with their statistics, agreement and cautions."""
    source, weights = channels[0].source, predictor.weights
    recording, survey = source.recording, source.survey
    count = min(len(each.source.survey.stages) for each in channels)
    own = np.stack([each.in_time(each.probabilities, np.nan)[:count] for each in channels])
    with np.errstate(invalid="ignore"):
        probabilities = np.nansum(own, 0) / np.isfinite(own).sum(0, np.float32)
    stages, truth = _stages(probabilities), survey.stages[:count]
    unusable = stages == UNSCORED
    faults = channels[0].prepared.faults.items()
    unscored = {why: channels[0].in_time(at, why == GAP)[:count] & unusable for why, at in faults}
    names = [each.source.recording.channel for each in channels]
    by_channel = dict(zip(names, map(_stages, own), strict=True))

    notes = [provenance(weights), *survey.notes, *left_out]
    notes += absent_stages(weights.trained_on.absent)
    notes += _night_cautions(stages, probabilities, unscored, weights)
    for label, each in zip(names, channels, strict=True):
        prefix = f"{label}: " * (len(channels) > 1)
        notes += [prefix + note for note in _channel_cautions(each, weights, len(channels) > 1)]
    if len(channels) > 1:
        given = np.stack(list(by_channel.values()))
        differ = np.sum(((given != stages) & (given != UNSCORED)).any(0))
        notes.append(f"The {len(names)} channels disagree in {differ:,} of {count:,} epochs.")
    agreement = None
    if survey.hypnogram:
        confusion = confusion_matrix(truth, stages)
        agreement = {"epochs": int(confusion.sum()), **summarise(confusion)}
        agreement["calibration"] = calibration(probabilities, truth)
        notes += _agreement_cautions(recording, weights, unusable & (truth != UNSCORED))
    result = ScoredNight(
        night=name,
        channel=", ".join(names),
        onsets_s=recording.start_s + EPOCH_S * np.arange(count, dtype=np.float64),
        stages=stages,
        probabilities=probabilities,
        statistics=sleep_statistics(stages),
        expert=truth if survey.hypnogram else None,
        expert_statistics=_statistics(survey.hypnogram, truth) if survey.hypnogram else None,
        agreement=agreement,
        notes=tuple(notes),
        channel_stages=by_channel,
        reasons=tuple(np.select(list(unscored.values()), list(unscored), "").tolist()),
    )
    return Staged(result, channels, unscored, predictor)


def unscored_stretches(night: ScoredNight) -> Iterator[dict[str, object]]:
    """Yield the onset, the duration and the reason of each run of unscored epochs."""
    for reason, run in groupby(zip(night.reasons, night.onsets_s, strict=True), lambda at: at[0]):
        if reason:
            onsets = [float(onset) for _, onset in run]
            yield {"onset": onsets[0], "duration": EPOCH_S * len(onsets), "reason": reason}


def _statistics(hypnogram: Hypnogram, stages: NDArray[np.int8]) -> dict[str, Any]:
    """Summarise the expert's stages. Converting their epochs would lose brief awakenings."""
    if hypnogram.own is None:
        return sleep_statistics(stages)
    count = round(len(stages) * EPOCH_S / hypnogram.own_epoch_s)
    own = np.pad(hypnogram.own, (0, count), constant_values=UNSCORED)[:count]
    return sleep_statistics(own, epoch_s=hypnogram.own_epoch_s)


def _stages(probabilities: NDArray[np.float32]) -> NDArray[np.int8]:
    return np.where(np.isnan(probabilities[:, 0]), UNSCORED, probabilities.argmax(1)).astype(
        np.int8
    )


def _counted(faults: dict[str, NDArray[np.bool_]]) -> str:
    return ", ".join(f"{why}: {at.sum():,}" for why, at in faults.items() if at.any())


def _night_cautions(
    stages: NDArray[np.int8],
    probabilities: NDArray[np.float32],
    unscored: dict[str, NDArray[np.bool_]],
    weights: Weights,
) -> Iterator[str]:
    epochs, scored, pipeline = len(stages), stages != UNSCORED, weights.pipeline
    if not scored.all():
        yield (
            f"{np.sum(~scored):,} of {epochs:,} epochs could not be scored ({_counted(unscored)}). "
            "They are marked ?, and count as time in bed but as neither sleep nor wake."
        )
    if not scored.any():
        yield "No part of the recording looks like EEG. Check the channel."
        return
    if scored.sum() < _SHORT_EPOCHS and pipeline.scaling == "robust":
        yield (
            f"The recording lasts only {scored.sum() * EPOCH_S / 60:g} min. It is scaled by its "
            "own amplitude, so its stages are less reliable than those of a whole night"
            + ("." if pipeline.prior_min else ", and N3 is easily taken for N2.")
        )
    if scored.sum() > _LONG_EPOCHS and not pipeline.reference_h and pipeline.scaling == "robust":
        yield "These weights scale by the whole recording. Crop long wake away for better stages."
    if np.mean(stages[scored] != W) < _LITTLE_SLEEP:
        yield (
            "The recording holds little or no sleep. Scattered epochs of sleep in it are more "
            "likely errors than naps."
        )
    if (confidence := probabilities[scored].max(1).mean()) < _UNSURE:
        yield (
            f"The chosen stages have a mean probability of only {confidence:.0%}. The recording "
            "may be unlike those that the weights know."
        )


def _channel_cautions(channel: Channel, weights: Weights, one_of_several: bool) -> Iterator[str]:
    prepared, name = channel.prepared, channel.source.recording.channel
    yield from prepared.notes
    if weights.pipeline.amplitude and channel.source.recording.unit != "uV":
        yield (
            f"{name} has no calibration in volts, or one that cannot be true. It was staged "
            "without its amplitude, which helps to tell N3."
        )
    known = trained_channels(weights)
    if known and standard_name(name) not in map(standard_name, known):
        yield (
            f"The weights were not trained on the channel {name}. "
            "Another derivation can lower their accuracy."
        )
    if one_of_several and prepared.unusable.any():
        yield f"{prepared.unusable.sum():,} epochs are unusable ({_counted(prepared.faults)})."
    usable = np.flatnonzero(~prepared.unusable)
    sample = prepared.epochs[usable[:: max(len(usable) // _SAMPLED_EPOCHS, 1)]]
    if len(sample) and strangeness(mean_log_power(sample, weights.pipeline)) > _STRANGE:
        yield (
            "The channel's spectrum is unlike that of sleep EEG, so the weights may not be able to "
            "judge it. Check that it is EEG, and that no narrow filter was applied."
        )


def _agreement_cautions(
    recording: Recording, weights: Weights, unscored: NDArray[np.bool_]
) -> list[str]:
    notes, seen = [], weights.trained_on
    if left_out := int(unscored.sum()):
        notes.append(f"Agreement leaves out {left_out:,} epochs that only the expert scored.")
    if seen.simulated and not seen.fingerprints:
        return notes
    if signal_fingerprint(recording) in seen.fingerprints:
        notes.append("The weights have seen this night in training, so agreement is too high.")
    elif not seen.simulated and any(_is_named(recording.subject, who) for who in seen.subjects):
        notes.append(
            "By its name, this night is of a subject whom the weights have seen in training. "
            "If so, agreement is too high."
        )
    return notes


def _is_named(stem: str, subject: str) -> bool:
    """Tell whether a file is called after a subject, as in s1_night2 or Sleep-EDF's SC4001E0."""
    rest = stem.removeprefix(subject)
    return rest != stem and (not rest[:1].isalnum() or subject[:3] in ("SC4", "ST7"))
