"""What the first layer's filters respond to (Tsinalis et al. 2016; Supratak et al. 2017)."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from sleepnets.errors import SleepnetsError
from sleepnets.explain.explainer import Explainer
from sleepnets.pipeline.spectrogram import frequencies_hz
from sleepnets.stages import STAGES

_SPECTRUM_S = 4  # Kernels are padded to at least this length, for bins of 0.25 Hz.
_Convolution = nn.Conv1d | nn.Conv2d


class _SeenError(Exception):
    """Ends a forward pass whose first layers have all run."""


def first_filters(
    explainer: Explainer, epochs: Mapping[int, Sequence[int]]
) -> list[dict[str, Any]]:
    """Describe each convolution that reads the input, by its power in each stage's ``epochs``."""
    first = next(epoch for chosen in epochs.values() for epoch in chosen)
    layers = _first_layers(explainer, first)
    if not layers:
        raise SleepnetsError("The filters analysis needs a convolution that reads the input.")
    outputs: dict[nn.Module, Tensor] = {}

    def note(layer: nn.Module, _: Any, output: Tensor) -> None:
        outputs[layer] = output.relu().square()
        if len(outputs) == len(layers):
            raise _SeenError

    handles = [layer.register_forward_hook(note) for layer in layers.values()]
    activity: dict[str, dict[int, list[Tensor]]] = {name: {} for name in layers}
    try:
        for stage, chosen in epochs.items():
            for epoch in chosen:
                outputs.clear()
                with suppress(_SeenError):
                    explainer.logits(explainer.excerpt(epoch, alone=True))
                for name, layer in layers.items():
                    own = _own_epoch(outputs[layer], explainer.pipeline.context)
                    activity[name].setdefault(stage, []).append(own)
    finally:
        for handle in handles:
            handle.remove()
    return [_described(name, layers[name], activity[name], explainer) for name in layers]


def _first_layers(explainer: Explainer, epoch: int) -> dict[str, _Convolution]:
    """Find the convolutions whose input depends on the EEG but on no other convolution."""
    names = {
        m: name for name, m in explainer.network.named_modules() if isinstance(m, _Convolution)
    }
    found = {}

    def note(layer: Any, args: tuple[Tensor, ...], output: Tensor) -> Tensor:
        if args[0].requires_grad:
            found[names[layer]] = layer
        return output.detach()

    handles = [layer.register_forward_hook(note) for layer in names]
    x = explainer.excerpt(epoch, alone=True).domain.own_inputs.clone().requires_grad_()
    try:
        explainer.network(x[None] if explainer.sequence else x)
    finally:
        for handle in handles:
            handle.remove()
    return found


def _own_epoch(output: Tensor, context: int) -> Tensor:
    """Average (1, filters, ..., time) over the scored epoch, to (filters, rows)."""
    margin = output.shape[-1] * (context // 2) // context
    return output[0, ..., margin : output.shape[-1] - margin].mean(-1).reshape(output.shape[1], -1)


def _described(
    name: str, layer: _Convolution, activity: Mapping[int, list[Tensor]], explainer: Explainer
) -> dict[str, Any]:
    by_row = torch.stack([torch.stack(each).mean(0) for each in activity.values()]).cpu().numpy()
    activation = by_row.mean(2).T
    # Otherwise every filter would prefer the stage with the largest waves.
    activation /= np.maximum(np.linalg.norm(activation, axis=0), 1e-12)
    measure, hz, spectra = _spectra(layer.weight.cpu().numpy(), by_row.mean(0), explainer)
    preferred, peaks = activation.argmax(1), hz[spectra.argmax(1)]
    order = np.lexsort((peaks, preferred))
    stages = [STAGES[stage] for stage in activity]
    return {
        "layer": name,
        "filters": order.tolist(),
        "preferred": [stages[index] for index in preferred[order]],
        "peak_hz": peaks[order].tolist(),
        "measure": measure,
        "frequencies_hz": hz.tolist(),
        "spectra": _relative(spectra[order]),
        "stages": stages,
        "activation": _relative(activation[order]),
    }


def _spectra(
    weight: NDArray[np.floating], by_row: NDArray[np.floating], explainer: Explainer
) -> tuple[str, NDArray[np.floating], NDArray[np.floating]]:
    pipeline = explainer.pipeline
    if pipeline.representation == "raw":
        kernels = weight.reshape(len(weight), -1, weight.shape[-1])
        size = max(_SPECTRUM_S * pipeline.rate_hz, kernels.shape[-1])
        power = (np.abs(np.fft.rfft(kernels, size)) ** 2).sum(1)
        return "Power gain", np.fft.rfftfreq(size, 1 / pipeline.rate_hz), power
    hz, rows = frequencies_hz(pipeline.bins), pipeline.rows
    if rows in weight.shape[1:]:
        by_bin = np.moveaxis(weight, weight.shape.index(rows, 1), 1).reshape(len(weight), rows, -1)
        return "Squared weight", hz, (by_bin[:, : len(hz)] ** 2).sum(2)
    # A small kernel that slides over frequency has no spectrum, but it is active in some rows.
    hz = np.linspace(hz[0], hz[-1], by_row.shape[1])
    return "Mean power", hz, by_row


def _relative(rows: NDArray[np.floating]) -> list[list[float]]:
    peaks = rows.max(1, keepdims=True)
    return (rows.astype(float) / np.where(peaks > 0, peaks, 1)).round(4).tolist()
