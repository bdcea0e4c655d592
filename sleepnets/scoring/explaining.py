"""``sleepnets.explain_night``."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from sleepnets.errors import SleepnetsError
from sleepnets.explain import internals
from sleepnets.explain.bands import Bands
from sleepnets.explain.examples import checked_epochs, of_each_stage
from sleepnets.explain.explainer import Explainer
from sleepnets.explain.explanation import Explanation
from sleepnets.explain.faithfulness import randomisation, removal_curves
from sleepnets.explain.filters import first_filters
from sleepnets.explain.method import Attribution, Method, Reference
from sleepnets.explain.propagation import undisturbed
from sleepnets.nets.stretches import InStretches
from sleepnets.pipeline import Prepared
from sleepnets.pipeline.features import Features
from sleepnets.pipeline.preparation import prepare_scorable
from sleepnets.scoring.explained import ExplainedNight
from sleepnets.scoring.explanation_files import Analysis, FigureFormat, check_output
from sleepnets.scoring.explanation_job import ExplanationJob, NightToExplain
from sleepnets.scoring.inputs import Expert, opened, read
from sleepnets.scoring.output import night_names, valid_text
from sleepnets.stages import STAGES, UNSCORED
from sleepnets.weights.file import Weights, load_weights
from sleepnets.weights.staging import night_logits

if TYPE_CHECKING:
    from mne.io import BaseRaw

_SAME_LOGIT = 1e-3


def explain_night(
    recording: "str | PathLike[str] | BaseRaw",
    *,
    weights: str | Path | Weights | None = None,
    channel: str | None = None,
    epochs: Iterable[int] | None = None,
    per_stage: int = 20,
    stage: str | None = None,
    method: str | Attribution | Sequence[str | Attribution] = "lrp",
    rule: str = "auto",
    composite: Any = None,
    strength: float | None = None,
    reference: Reference | None = None,
    contrast: bool | None = None,
    neighbours: int = Method.neighbours,
    shifts: int = 1,
    bands: Bands | None = None,
    analyses: Sequence[Analysis] | Literal["all"] = (),
    layer: str | None = None,
    hypnogram: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    format: FigureFormat = "png",
    dpi: int | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> ExplainedNight:
    """Show, by LRP or another attribution method, why a recording's stages were chosen.

    Parameters
    ----------
    recording, weights, channel
        As in `sleepnets.score`.
    epochs
        The epochs to explain, counting from 0. Each gets a figure of its own.
    per_stage
        Without ``epochs``, how many epochs of each predicted stage to explain, evenly spaced.
    stage
        The stage to explain in ``epochs``. By default it is the predicted one.
    method
        ``lrp``, ``integrated-gradients``, ``smoothgrad``, ``occlusion``, or a function that maps
        ``(network, inputs, stages)`` to attributions in the shape of ``inputs``. Of several, the
        first gives the results, and the others are drawn and checked beside it.
    rule, strength
        The rule of the convolutions, and its gamma (0.25), beta (1) or epsilon (1e-6). ``auto``
        takes the most faithful for the network's input, and ``thesis`` is epsilon against silence.
        ``rule`` may also be the import path of a Zennit composite.
    composite
        A Zennit composite, in place of ``rule``.
    reference
        A spectrogram's relevance goes to the power above the night's ``background`` (its tenth
        percentile), above its ``median``, above ``silence``, or above an input of ``zero``.
    contrast
        Explain the stage's log-odds against the others, and not its logit.
    neighbours
        The epochs on each side that a sequence network is given.
    shifts
        Average each map over so many epoch grids, evenly shifted against each other.
    bands
        Frequency bands to report besides the standard ones, such as ``{"slow": (0.5, 2)}``.
    analyses
        Any of ``faithfulness``, ``filters``, ``cells``, ``weights`` and ``tsne``, or ``"all"``
        that the network allows.
    layer
        The layer of the ``weights`` analysis, such as ``head``.
    hypnogram
        An expert's stages. Epochs are then sampled only where the network agrees with them, and
        ``filters`` and ``tsne`` go by them.
    out
        A folder, in which a folder named after the night gets the files. Without it, nothing is
        written.
    format, dpi, overwrite
        The figures' file type and resolution, and whether earlier files may be replaced.
    **reading
        How to read the hypnogram: ``codes``, ``scorer``, ``epoch_s``, ``offset_s`` and
        ``check_length``, as in `sleepnets.score`.

    Returns
    -------
    ExplainedNight
        Each epoch's map, the band shares and the checks.

    Raises
    ------
    SleepnetsError
        If an input cannot be used, or the network has a layer without an LRP rule.

    Examples
    --------
    >>> night = explain_night("night.edf", epochs=[400], method=["lrp", "occlusion"])
    >>> night.save("figures", format="pdf")
    """
    job = ExplanationJob(
        method=method,
        rule=rule,
        composite=composite,
        strength=strength,
        reference=reference,
        contrast=contrast,
        neighbours=neighbours,
        shifts=shifts,
        bands=bands,
        per_stage=per_stage,
    )
    _check_choice(epochs, stage)
    loaded = weights if isinstance(weights, Weights) else load_weights(weights)
    source = read(opened(recording), loaded, channel, Expert.of(hypnogram or None, **reading))
    night = source.recording
    (name,) = night_names([Path(night.night)])
    if out is not None:
        check_output(Path(out).expanduser() / name, format, dpi, overwrite)
    prepared = prepare_scorable(night, loaded.pipeline, source.gaps)
    if prepared.unusable.all():
        raise SleepnetsError(f"{night.night}: no part of {night.channel!r} looks like EEG.")
    chosen = None if epochs is None else checked_epochs(epochs, prepared.flat, night)

    with undisturbed(torch.device("cpu")):
        network = loaded.network()
        wanted = _possible(analyses, network)
        whole = chosen is None or bool(wanted & {"filters", "cells", "tsne"})
        logits, inner = _staged(network, loaded, prepared, None if whole else chosen, wanted)
        predicted = np.where(prepared.flat, UNSCORED, logits.argmax(1)).astype(np.int8)
        labels = np.where(prepared.flat, UNSCORED, night.stages) if hypnogram else predicted
        cases = job.sample(labels, predicted)
        if not cases and whole:
            raise SleepnetsError(f"{hypnogram}: no epoch of {night.night} was staged as it says.")
        if chosen:
            cases = [(at, STAGES.index(stage) if stage else int(predicted[at])) for at in chosen]
        to_explain = NightToExplain(
            subject=night.subject,
            name=valid_text(name),
            epochs=prepared.epochs,
            baseline=prepared.baseline,
            microvolts=prepared.microvolts,
            cases=cases,
            numbers=night.numbers,
            start_s=night.start_s,
        )
        explained = job.explain(loaded, [to_explain], 1)
        explainer, found = explained[0].explainer, [each.explanation for each in explained]
        gap = max(float(np.abs(each.logits - logits[each.epoch]).max()) for each in found)
        notes = [*source.survey.notes, *prepared.notes]
        notes += [_gap_note(explainer, found, gap)] if gap > _SAME_LOGIT else []
        facts = {
            "night": valid_text(name),
            "channel": night.channel,
            "start_s": night.start_s,
            "clock_s": None if source.survey.signal.file.spliced else source.clock_s,
            "selection": "chosen" if chosen else "agreed" if hypnogram else "predicted",
            "logit_gap": gap,
            **job.facts(explained, notes),
        }
        if "faithfulness" in wanted:
            facts["faithfulness"] = removal_curves(explainer, found)
            facts["faithfulness"]["shuffled"] = randomisation(explainer, found)
        if "filters" in wanted:
            facts["filters"] = first_filters(explainer, of_each_stage(labels, len(labels)))
        if "cells" in wanted:
            facts["cells"] = internals.cell_traces(inner["cells"], predicted)
        if "weights" in wanted:
            facts["weights"] = internals.weight_distribution(network, layer)
        if "tsne" in wanted:
            facts["tsne"] = internals.embedding(inner["features"], labels)
            facts["tsne"]["labels"] = "expert" if hypnogram else "predicted"
        comparisons = job.compare(explained if chosen else job.examples)

    result = ExplainedNight(
        night=valid_text(name),
        explanations=tuple(each.numbered for each in explained),
        comparisons=comparisons,
        facts=facts,
    )
    if out is not None:
        result.save(Path(out) / name, format=format, dpi=dpi, overwrite=overwrite)
    return result


def _check_choice(epochs: object, stage: str | None) -> None:
    if stage is not None and stage not in STAGES:
        raise SleepnetsError(f"stage must be one of {', '.join(STAGES)}, not {stage!r}.")
    if stage is not None and epochs is None:
        raise SleepnetsError("Name the epochs in which that stage is to be explained (--epochs).")


def _possible(analyses: Sequence[str] | str, network: nn.Module) -> set[str]:
    """Return the analyses to run. One that was named and cannot run is an error."""
    needs = {
        "filters": (
            "a convolution",
            any(isinstance(m, nn.Conv1d | nn.Conv2d) for m in network.modules()),
        ),
        "cells": ("an LSTM", internals.first_lstm(network) is not None),
        "tsne": ("a dense layer", internals.classifier(network) is not None),
    }
    lacking = {name: part for name, (part, present) in needs.items() if not present}
    names = {analyses} if isinstance(analyses, str) else set(analyses)
    if unknown := sorted(names - {"all", *get_args(Analysis)}):
        known = ", ".join(get_args(Analysis))
        raise SleepnetsError(f"There is no analysis {unknown[0]!r}. Choose from {known} and all.")
    for name in sorted(names & lacking.keys()):
        raise SleepnetsError(
            f"The {name} analysis needs {lacking[name]}, and {type(network).__name__} has none."
        )
    return set(get_args(Analysis)) - lacking.keys() if "all" in names else names


def _staged(
    network: nn.Module,
    weights: Weights,
    prepared: Prepared,
    only: list[int] | None,
    analyses: set[str],
) -> tuple[NDArray[np.float32], dict[str, NDArray[np.float32]]]:
    """Return the logits that scoring gives, and the features and cells that were asked for."""
    count = len(prepared.flat)
    wanted = None if only is None else torch.from_numpy(np.isin(np.arange(count), only))
    arrays = torch.from_numpy(prepared.epochs), torch.from_numpy(prepared.baseline)
    watching = internals.recorded(network, features="tsne" in analyses, cells="cells" in analyses)
    with torch.no_grad(), watching as seen:
        logits = night_logits(network, Features(weights.pipeline), *arrays, wanted).numpy()
    inner = {name: torch.cat(parts).numpy() for name, parts in seen.items() if parts}
    for analysis, name in (("tsne", "features"), ("cells", "cells")):
        if analysis in analyses and len(inner.get(name, ())) != count:
            raise SleepnetsError(
                f"The {analysis} analysis needs one row of {name} for each epoch, "
                f"which {weights.architecture} does not give."
            )
    return logits, inner


def _gap_note(explainer: Explainer, explanations: Sequence[Explanation], gap: float) -> str:
    cause = "The network gives other logits for one epoch than for the whole night"
    if explainer.sequence and not isinstance(explainer.network, InStretches):
        reach = explainer.method.neighbours
        cause = f"Explanations see {reach} epochs on each side and scoring sees the whole night"
    other = sum(each.logits.argmax() != each.stage for each in explanations)
    return (
        f"{cause}, so logits differ by up to {gap:.2g}. In {other} of {len(explanations)} "
        "explanations another stage is likelier than the explained one."
    )
