"""``sleepnets.score``."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from sleepnets.errors import SleepnetsError
from sleepnets.io.hypnograms.layout import LayoutOptions
from sleepnets.io.hypnograms.placing import Align
from sleepnets.io.signals.file import SignalFile
from sleepnets.pipeline.preparation import prepare_scorable
from sleepnets.scoring.inputs import Channels, Expert, named_channels, opened, read
from sleepnets.scoring.output import check_free, describe, night_names, write_night
from sleepnets.scoring.result import ScoredNight
from sleepnets.scoring.summary import Channel, Staged, summarise_night
from sleepnets.stages import EPOCH_S
from sleepnets.weights.file import Weights, load_weights
from sleepnets.weights.inference import Precision, Predictor

if TYPE_CHECKING:
    from mne.io import BaseRaw


def score(
    recording: "str | PathLike[str] | BaseRaw",
    *,
    weights: str | Path | Weights | None = None,
    channel: Channels = None,
    hypnogram: str | PathLike[str] | None = None,
    codes: str | None = None,
    scorer: str | None = None,
    epoch_s: float = EPOCH_S,
    offset_s: float | None = None,
    check_length: bool = True,
    label: str | Sequence[str] | None = None,
    timezone: str | None = None,
    align: Align = "auto",
    out: str | PathLike[str] | None = None,
    report: bool = True,
    overwrite: bool = False,
    device: str = "auto",
    precision: Precision = "auto",
    **layout: Unpack[LayoutOptions],
) -> ScoredNight:
    """Stage one recording. For research, not diagnosis.

    Parameters
    ----------
    recording
        A file in a format that MNE reads, or an ``mne.io.Raw``, which is not changed.
    weights
        A run folder, a weight file or loaded weights. The default is the starter weights, which
        were trained on simulation alone.
    channel
        A label or a derivation such as ``C4-M1``. The default is the channel that the weights
        were trained on, or else the most suitable EEG channel that works. With a list, or
        ``"all"``, each epoch gets the mean probabilities of the channels that are usable in it.
    hypnogram
        An expert's stages, to report agreement with. The epochs then follow the expert's.
    codes, scorer, epoch_s, offset_s, check_length, label, timezone, align, **layout
        How to read that hypnogram, as in `sleepnets.io.read_recording`. A cropped ``Raw`` or FIF
        file needs ``offset_s``.
    out
        A folder, in which a folder named after the night gets the files of ``sleepnets score``.
        Without it, nothing is written.
    report
        Whether those files include the HTML page.
    overwrite
        Whether they may replace earlier ones.
    device
        ``auto``, or a torch device such as ``cpu`` or ``cuda:1``. NightNet runs in NumPy unless
        another device than the CPU is named. For other networks ``auto`` takes a GPU if it can.
    precision
        ``auto`` lets torch use 16 bits where the hardware has them; ``float32`` does not.

    Returns
    -------
    ScoredNight
        Stages, probabilities, sleep statistics and agreement.

    Raises
    ------
    SleepnetsError
        If the recording, the hypnogram or the weights cannot be used.
    """
    loaded = weights if isinstance(weights, Weights) else load_weights(weights)
    expert = Expert.of(
        hypnogram, codes, scorer, epoch_s, offset_s, check_length, label, timezone, align, **layout
    )
    file = opened(recording)
    path = file.path
    (name,) = night_names([path])
    folder = None if out is None else Path(out).expanduser() / name
    if folder:
        check_free(folder, [path, expert.hypnogram if expert else None], overwrite=overwrite)
    staged = stage_night(file, Predictor(loaded, device, precision), channel, expert, name)
    if folder:
        write_night(staged, describe(staged, None), folder, report=report)
    return staged.result


def stage_night(
    file: SignalFile, predictor: Predictor, channels: Channels, expert: Expert | None, name: str
) -> Staged:
    """Stage each channel, and combine them. The expert's stages never reach the network."""
    wanted, weights = named_channels(file, channels), predictor.weights
    staged, problems = [], []
    for channel in wanted:
        try:
            source = read(file, weights, channel, expert)
            prepared = prepare_scorable(source.recording, weights.pipeline, source.gaps)
        except SleepnetsError as error:
            problems.append(error)
            continue
        staged.append(Channel(source, prepared, predictor(prepared)))
    if not staged:
        raise problems[0]
    notes = [f"A channel was left out. {problem}" for problem in problems]
    return summarise_night(name, staged, predictor, notes)
