"""An explanation in words: its method, its checks, and captions to paste into a paper."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from sleepnets.explain.attributors import NOISE_LEVEL, NOISY_COPIES, PATCH_HZ, PATCH_S, PATH_STEPS
from sleepnets.explain.composites import STRENGTHS

Facts = Mapping[str, Any]

_NAMES = {
    "lrp": "LRP",
    "integrated-gradients": "Integrated Gradients",
    "smoothgrad": "SmoothGrad",
    "occlusion": "Occlusion",
}
_METHODS = {
    "integrated-gradients": f"Integrated Gradients (Sundararajan et al. 2017; {PATH_STEPS} steps)",
    "smoothgrad": (
        f"SmoothGrad times input (Smilkov et al. 2017; {NOISY_COPIES} copies, noise of "
        f"{NOISE_LEVEL:.0%} of the input's range)"
    ),
    "occlusion": (
        f"occlusion (Zeiler and Fergus 2014; patches of {PATCH_S} s by {PATCH_HZ} Hz, each "
        "patch's effect shared among its bins by their size)"
    ),
}
_RULES = {
    "epsilon": "the epsilon rule (epsilon = {:g})",
    "epsilon-plus": "the z+ rule in convolutions and the epsilon rule (epsilon = {:g}) elsewhere",
    "alpha-beta": "the alpha-beta rule (beta = {:g}) in convolutions and epsilon elsewhere",
    "gamma": "the gamma rule (gamma = {:g}) in convolutions and epsilon elsewhere",
}
_LEVELS = {
    "background": "the night's tenth-percentile spectrum",
    "median": "the night's median spectrum",
    "silence": "silence",
    "zero": "an input of zero",
}
_WORKS = {
    "Adebayo et al. 2018": "Sanity checks for saliency maps. NeurIPS.",
    "Anders et al. 2021": "Software for dataset-wide XAI: from local explanations to global "
    "insights with Zennit, CoRelAy, and ViRelAy. arXiv:2106.13200.",
    "Bach et al. 2015": "On pixel-wise explanations for non-linear classifier decisions by "
    "layer-wise relevance propagation. PLoS ONE 10(7): e0130140.",
    "Samek et al. 2017": "Evaluating the visualization of what a deep neural network has learned. "
    "IEEE Transactions on Neural Networks and Learning Systems 28(11).",
    "Smilkov et al. 2017": "SmoothGrad: removing noise by adding noise. arXiv:1706.03825.",
    "Sundararajan et al. 2017": "Axiomatic attribution for deep networks. ICML.",
    "Vielhaben et al. 2024": "Explainable AI for time series via virtual inspection layers. "
    "Pattern Recognition 150.",
    "Zeiler and Fergus 2014": "Visualizing and understanding convolutional networks. ECCV.",
}
_COLOURS = (
    "Red speaks for the stage and blue against it; the full colour is the 99.8th percentile of "
    "the absolute relevance in the epoch. Orange marks the sigma band (11 to 16 Hz)."
)
_TRACE = "the EEG (negative up) with its relevance over time behind it"
_ANALYSES = {
    "filters": "First-layer filters, grouped by the stage that excites them most: each filter's "
    "spectrum (left) and its mean rectified output in each stage (right).",
    "cells": "The predicted hypnogram (a) and the states of the LSTM cells that vary most with "
    "each stage (below).",
    "weights": "Distribution of one layer's weights.",
    "tsne": "t-SNE of the features that the last layer classifies, one point for each epoch.",
}


def time_text(seconds: float, *, is_clock: bool) -> str:
    """Return a time of day, or the time since a recording began."""
    minutes, second = divmod(round(seconds), 60)
    hours = f"{minutes // 60 % 24:02}" if is_clock else minutes // 60
    return f"{hours}:{minutes % 60:02}:{second:02}"


def method_name(name: str) -> str:
    """Return a method's name as figures show it."""
    return _NAMES.get(name, name)


def method_text(method: Facts) -> str:
    """Name a method in a few words."""
    text = method_name(method["name"])
    if method["rule"]:
        text += f" ({method['rule'].rpartition('.')[2]})"
    return text + (f", mean of {method['shifts']} epoch grids" if method["shifts"] > 1 else "")


def checks_text(checks: Facts) -> str:
    """Say what the deletion and randomisation tests found."""
    lead, shuffled, count = (
        checks["lead_over_size"]["mean"],
        checks["shuffled"]["mean"],
        checks["epochs"],
    )
    return (
        f"Deletion test: {abs(lead):.2f} {'worse' if round(lead, 2) < 0 else 'better'} than "
        "deleting the highest-power bins. Randomisation test: "
        + ("the maps vanish" if shuffled is None else f"|r| = {shuffled:.2f}")
        + f" with shuffled weights (n = {count} epoch{'s' * (count != 1)})."
    )


def deletion_text(faithfulness: Facts) -> str:
    """Give the last points of the deletion curves."""
    last = {order: curve[-1]["mean"] for order, curve in faithfulness["probability"].items()}
    return (
        f"With {faithfulness['removed'][-1]:.0%} of the time-frequency bins deleted, the stage's "
        f"mean probability is {last['relevance']:.2f} if the most relevant go first, "
        f"{last['size']:.2f} if those of highest power do, and {last['random']:.2f} at random."
    )


def captions(facts: Facts, files: Iterable[str]) -> str:
    """Return a caption for each figure file, and the works that they cite."""
    parts = [f"{name}\n{' '.join(_caption(facts, name.rpartition('.')[0]))}" for name in files]
    cited = [f"{work}. {title}" for work, title in _WORKS.items() if work in "".join(parts)]
    return "\n\n".join([*parts, "\n".join(["References", *cited])]) + "\n"


def _caption(facts: Facts, figure: str) -> Iterator[str]:
    units = "epochs of one night" if "night" in facts else "subjects"
    if figure in _ANALYSES:
        yield _ANALYSES[figure]
        yield _source(facts)
        return
    if figure == "heatmaps":
        yield (
            "Relevance in the explained epoch of each stage that has the highest probability. "
            f"Each panel shows {_TRACE}, the spectrogram, and the relevance. {_COLOURS}"
        )
    elif figure == "methods":
        yield f"The spectrogram (left) and each method's map of the same epochs. {_COLOURS}"
    elif figure == "bands":
        yield (
            "Relevance by frequency band. (a) Share of the positive relevance below 30 Hz. "
            "(b) Positive minus negative relevance. Stars mark the bands that the scoring "
            f"manual leads one to expect. Error bars are 95% bootstrap intervals over {units}."
        )
    elif figure == "spectra":
        yield f"Relevance by frequency, with 95% bootstrap intervals over {units}."
    elif figure == "faithfulness":
        yield f"(a) Deletion test. {deletion_text(facts['faithfulness'])} (b) Randomisation test."
    else:
        yield (
            f"Relevance in epoch {int(figure.removeprefix('epoch-'))}, counting from 0. The panels "
            f"show {_TRACE} (a), the spectrogram (b) and the relevance (below). {_COLOURS}"
        )
    yield _source(facts)
    is_compared = figure == "methods" or figure.startswith("epoch-")
    results = [facts, *(facts["comparisons"] if is_compared else [])]
    for result in results:
        yield f"Relevance was computed by {_method_in_full(result['method'])}."
        yield checks_text(result["checks"])
    yield from _settings(facts)
    yield (
        "The deletion test (after Samek et al. 2017) compares the stage's mean probability as up "
        "to 20% of the bins are deleted. The randomisation test (Adebayo et al. 2018) correlates "
        "each map with that of the same network with shuffled weights."
    )


def _source(facts: Facts) -> str:
    model = facts["model"]
    if "night" in facts:
        data = f"Recording {facts['night']}, channel {facts['channel']}"
    else:
        data = f"Dataset {facts['dataset']}{' (simulated EEG)' * facts['simulated']}"
    trained = ", trained on simulated EEG" * model["simulated"]
    return f"{data}; network {model['architecture']}{trained}; sleepnets {facts['sleepnets']}."


def _method_in_full(method: Facts) -> str:
    name, rule = method["name"], method["rule"]
    if name not in _NAMES:
        return f"the function {name}"
    text = _METHODS.get(name)
    if text is None:
        used = f"the composite {rule}"
        if rule in _RULES:
            used = _RULES[rule].format(method["strength"] or STRENGTHS[rule])
        text = f"layer-wise relevance propagation (LRP; Bach et al. 2015) with {used}"
    return f"{text}, using Zennit (Anders et al. 2021)"


def _settings(facts: Facts) -> Iterator[str]:
    method, model = facts["method"], facts["model"]
    output = "log-odds against the other stages" if method["contrast"] else "logit"
    if model["input"] == "raw":
        yield (
            f"The maps explain the stage's {output}, and are spread over time and frequency by a "
            "short-time Fourier transform (Vielhaben et al. 2024)."
        )
    else:
        yield f"The maps explain the stage's {output}, relative to {_LEVELS[method['reference']]}."
    absorbed = {stage: own["absorbed"] for stage, own in facts["stages"].items()}
    if shares := [f"{stage} {share:.0%}" for stage, share in absorbed.items() if share is not None]:
        yield (
            "Biases and the stabiliser absorb part of the relevance, which the maps do not show: "
            f"{', '.join(shares)}."
        )
    if method["shifts"] > 1:
        yield (
            f"Within the epoch, each map is the mean over {method['shifts']} epoch grids, shifted "
            f"by about {30 / method['shifts']:.0f} s; only the unshifted grid was scored."
        )
    if model["architecture"] == "NightNet":
        yield (
            "NightNet's unpadded encoder gives almost no relevance to the first and last 2 s of an "
            "epoch" + (", which the shifted grids make up for." if method["shifts"] > 1 else ".")
        )
    if facts["selection"] == "agreed":
        yield "Only epochs on which the network and the expert agree were explained."
    yield from facts["caveats"]
