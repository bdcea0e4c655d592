"""Explaining epochs of a prepared night, in batches."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from sleepnets.errors import SleepnetsError
from sleepnets.explain import attributors
from sleepnets.explain.attributors import PATCH_HZ, PATCH_S
from sleepnets.explain.domains import Domain, Spectrogram, Waveform
from sleepnets.explain.explanation import Explanation
from sleepnets.explain.hooking import units
from sleepnets.explain.method import Method
from sleepnets.explain.propagation import Propagator, Target, undisturbed
from sleepnets.explain.shifts import averaged_over_grids, shifted_starts_s
from sleepnets.nets.base import is_sequence
from sleepnets.nets.stretches import InStretches
from sleepnets.pipeline import Pipeline
from sleepnets.pipeline.features import Features
from sleepnets.pipeline.spectrogram import log_power
from sleepnets.stages import EPOCH_S

Case = tuple[int, int]
"""An epoch, and the stage to explain in it."""

_SPECTRUM_EPOCHS = 128
_PERCENTILES = {"background": 10, "median": 50}
# A batch is limited in examples and in input values, as LRP keeps every layer's activations.
_BATCH_SIZE, _BATCH_VALUES = 16, 2**20


@dataclass(frozen=True)
class Excerpt:
    """The network's input for one epoch, which is window number ``position`` of the domain."""

    epoch: int
    domain: Domain
    position: int


@dataclass(frozen=True)
class Attributed:
    """A method's result for one excerpt.

    ``cells`` is the relevance of the domain's cells. ``inputs`` is that of the network's input,
    with the part under the reference; occlusion has none.
    """

    excerpt: Excerpt
    stage: int
    logits: Tensor
    cells: Tensor
    inputs: Tensor | None


class Explainer:
    """Explains a network's ``frozen_copy`` on one night.

    ``epochs`` (epochs, samples), ``baseline`` (rows,) and ``microvolts`` are as ``prepare`` gives
    them. The network sees only ``part`` of the night, and epochs count from that part's start.
    """

    def __init__(
        self,
        network: nn.Module,
        pipeline: Pipeline,
        epochs: NDArray[np.float32],
        baseline: NDArray[np.float32],
        method: Method,
        part: slice = slice(None),
        microvolts: float | None = None,
    ) -> None:
        self.network = network
        self.pipeline, self.epochs, self.method = pipeline, epochs[part], method.settled(pipeline)
        self.microvolts = microvolts or (1.0 if pipeline.scaling == "microvolts" else None)
        self._night, self._part = epochs, part
        self._known_inputs: dict[int, Tensor] = {}
        self.sequence = is_sequence(self.network)
        self._like = next(self.network.parameters(), torch.empty(0))
        with torch.inference_mode(False):
            self.features = Features(pipeline).to(self._like.device)
            self.baseline = self._tensor(baseline)

    def with_network(self, network: nn.Module) -> "Explainer":
        """Return an explainer of the same night and method, for other weights."""
        other = copy.copy(self)
        other.network = network
        vars(other).pop("_propagator", None)
        return other

    def with_method(self, method: Method) -> "Explainer":
        """Return an explainer of the same night and network, by another method."""
        night = self.pipeline, self._night, self.baseline.cpu().numpy()
        return Explainer(self.network, *night, method, self._part, self.microvolts)

    def _tensor(self, array: NDArray[np.floating]) -> Tensor:
        return torch.tensor(array, dtype=self._like.dtype, device=self._like.device)

    @cached_property
    def _level(self) -> Tensor | str:
        """The reference: a percentile of each frequency's log power, (bins,), or else its name."""
        if self.method.reference not in _PERCENTILES:
            return str(self.method.reference)
        sample = self._night[:: max(1, len(self._night) // _SPECTRUM_EPOCHS)]
        sample = sample[sample.any(1)]
        if not len(sample):
            return "silence"
        spectra = np.log10(np.mean(10 ** log_power(sample, self.pipeline), axis=1))  # Welch's
        return self._tensor(np.percentile(spectra, _PERCENTILES[self.method.reference], axis=0))

    @cached_property
    def _propagator(self) -> Propagator:
        pipeline = self.pipeline
        is_power = pipeline.representation != "raw" and (
            pipeline.scales_each_image or not pipeline.needs_baseline
        )
        return Propagator(self.network, self.method.make_composite(on_input=is_power))

    @property
    def passes_batch_norm(self) -> bool:
        """Whether a user's composite has a hook for a batch norm, and no canonizer to merge it."""
        return self.method.method == "lrp" and self._propagator.passes_batch_norm

    def _seen_with(self, epoch: int) -> range:
        """Return the epochs that the network is given in order to score one of them."""
        if isinstance(self.network, InStretches):  # Scoring cuts the night at these places.
            first = epoch - epoch % self.network.length
            return range(first, min(first + self.network.length, len(self.epochs)))
        reach = self.method.neighbours * self.sequence
        return range(max(epoch - reach, 0), min(epoch + reach + 1, len(self.epochs)))

    def excerpt(self, epoch: int, *, alone: bool = False, shift_s: int = 0) -> Excerpt:
        """Cut out what the network is given for an epoch, on a grid that starts so much later."""
        seen = range(epoch, epoch + 1) if alone else self._seen_with(epoch)
        margin, rate_hz = self.pipeline.margin, self.pipeline.rate_hz
        low = (EPOCH_S * (seen.start - margin) + shift_s) * rate_hz
        high = (EPOCH_S * (seen.stop + margin) + shift_s) * rate_hz
        samples = self.epochs.reshape(-1)
        silence = (max(-low, 0), max(high - len(samples), 0))
        signal = self._tensor(np.pad(samples[max(low, 0) : high], silence))
        if self.pipeline.representation == "raw":
            return Excerpt(epoch, Waveform(signal, self.features), epoch - seen.start)
        inputs = self._spectrograms(signal, seen, {} if shift_s else self._known_inputs)
        domain = Spectrogram(signal, self.features, inputs, self.baseline, self._level)
        return Excerpt(epoch, domain, epoch - seen.start)

    def _spectrograms(self, signal: Tensor, epochs: range, known: dict[int, Tensor]) -> Tensor:
        """Return the epochs' inputs. Sequences overlap, so each epoch is transformed only once."""
        if new := [epoch for epoch in epochs if epoch not in known]:
            windows = signal.unfold(0, self.pipeline.window_samples, self.pipeline.epoch_samples)
            inputs = self.features(windows[[epoch - epochs.start for epoch in new]], self.baseline)
            known.update(zip(new, inputs.contiguous(), strict=True))
        return torch.stack([known[epoch] for epoch in epochs])

    def _batch(self, inputs: Sequence[Tensor]) -> Tensor:
        """Stack the excerpts' (windows, 1, ...) as the network takes them."""
        return torch.stack(list(inputs)) if self.sequence else torch.cat(list(inputs))

    def logits(self, excerpt: Excerpt, *cells: Tensor) -> Tensor:
        """Return the epoch's logits, (n, 5), for each set of altered cells, or else for its own."""
        x = self._batch([excerpt.domain.inputs(each) for each in cells or [excerpt.domain.cells]])
        with undisturbed(x.device), torch.no_grad():
            return self.network(x)[:, excerpt.position] if self.sequence else self.network(x)

    def explain(self, epoch: int, stage: int) -> Explanation:
        """Explain one stage in one epoch."""
        return self.explain_all([(epoch, stage)])[0]

    def explain_all(self, cases: Sequence[Case]) -> list[Explanation]:
        """Explain each case. Cases whose inputs have the same shape share a pass."""
        with undisturbed(self._like.device):
            explanations = [self._explanation(each) for each in self.attribute(cases)]
            if self.method.shifts == 1:
                return explanations
            grids = [
                map(self._explanation, self.attribute(cases, shift_s))
                for shift_s in shifted_starts_s(self.method.shifts)
            ]
            return [
                averaged_over_grids(each, shifted)
                for each, *shifted in zip(explanations, *grids, strict=True)
            ]

    def attribute(self, cases: Sequence[Case], shift_s: int = 0) -> Iterator[Attributed]:
        """Apply the method to each case, on one epoch grid. Call it inside `undisturbed`."""

        def layout(case: Case) -> tuple[int, int]:
            seen = self._seen_with(case[0])
            return len(seen), case[0] - seen.start

        for _, group in groupby(cases, layout):
            batch: list[tuple[Excerpt, int]] = []
            for epoch, stage in group:
                batch.append((excerpt := self.excerpt(epoch, shift_s=shift_s), stage))
                values = len(batch) * excerpt.domain.own_inputs.numel()
                if len(batch) == _BATCH_SIZE or values >= _BATCH_VALUES:
                    yield from self._attribute_batch(batch)
                    batch = []
            if batch:
                yield from self._attribute_batch(batch)

    def _target(self, stages: Sequence[int], position: int) -> Target:
        codes = torch.tensor(stages, device=self._like.device)
        return Target(codes, position if self.sequence else None, bool(self.method.contrast))

    def _attribute_batch(self, batch: Sequence[tuple[Excerpt, int]]) -> Iterator[Attributed]:
        excerpts, stages = zip(*batch, strict=True)
        domains = [excerpt.domain for excerpt in excerpts]
        target = self._target(stages, excerpts[0].position)
        x = self._batch([domain.own_inputs for domain in domains])
        if self.method.method == "occlusion":
            logits = target.of_epoch(self.network(x))
            for at, cells in enumerate(self._occluded(excerpts, target)):
                yield Attributed(excerpts[at], stages[at], logits[at], cells, None)
            return
        logits, per_unit = self._per_unit(x, domains, target)
        for at, domain in enumerate(domains):
            own = per_unit[at].reshape(domain.own_inputs.shape)
            inputs = own * units(domain.own_inputs)
            cells = domain.relevance(own) if self.is_proportional else domain.placed(inputs)
            yield Attributed(excerpts[at], stages[at], logits[at], cells, inputs)

    def _per_unit(
        self, x: Tensor, domains: Sequence[Domain], target: Target
    ) -> tuple[Tensor, Tensor]:
        """Return the logits, and the relevance per unit of input."""
        method, model = self.method.method, attributors.EpochOutput(self.network, target)
        if method == "lrp":
            return self._propagator(x, target)
        if callable(method):
            per_unit = attributors.own_method(method, model, x) / units(x)
        elif method == "smoothgrad":
            per_unit = attributors.smoothgrad(model, x)
        else:
            reference = self._batch([domain.reference for domain in domains])
            per_unit = attributors.integrated_gradients(model, x, reference)
        return target.of_epoch(self.network(x.clone())), per_unit

    @cached_property
    def is_proportional(self) -> bool:
        """Whether relevance is the input times a factor, as the reference and the STFT need.

        A plain gradient is not, nor are the flat and z-box rules: they credit an input of 0. For a
        user's composite or function, that is tried on one epoch with some inputs set to 0.
        """
        is_function = callable(self.method.method)
        if is_function and self.pipeline.representation != "raw":
            return False  # Its map is shown as it is.
        if not is_function and not (self.method.method == "lrp" and self.method.has_own_composite):
            return True
        with undisturbed(self._like.device):
            excerpt = self.excerpt(int(np.abs(self.epochs[:, ::16]).sum(1).argmax()))
            x = self._batch([excerpt.domain.own_inputs]).contiguous()
            x.view(-1)[::7] = 0
            stage = int(self.logits(excerpt).argmax())
            _, per_unit = self._per_unit(
                x, [excerpt.domain], self._target([stage], excerpt.position)
            )
        sizes = (per_unit * units(x)).abs()
        return bool(sizes[x == 0].sum() <= 1e-6 * sizes.sum())

    def _occluded(self, excerpts: Sequence[Excerpt], target: Target) -> Tensor:
        """Occlude the epoch in small patches, and what comes before and after it by frequency."""
        first = excerpts[0]
        bins, frames = first.domain.places()
        hz = self._tensor(first.domain.frequencies_hz)
        hz = hz[bins.clamp_max(len(hz) - 1)]
        times_s = self._tensor(first.domain.seconds + self._start_s(first))[frames]
        slots = (times_s // PATCH_S).clamp(-1, EPOCH_S // PATCH_S)
        patches = (slots * len(first.domain.frequencies_hz) + hz // PATCH_HZ).unique(
            return_inverse=True
        )[1]

        def inputs(cells: Tensor) -> Tensor:
            pairs = zip(excerpts, cells, strict=True)
            return self._batch([excerpt.domain.inputs(own) for excerpt, own in pairs])

        cells = torch.stack([excerpt.domain.cells for excerpt in excerpts])
        model = attributors.EpochOutput(self.network, target)
        return attributors.occlusion(model, inputs, cells, patches)

    def _start_s(self, excerpt: Excerpt) -> int:
        return -EPOCH_S * (excerpt.position + self.pipeline.margin)

    def _explanation(self, result: Attributed) -> Explanation:
        excerpt, logits, scale = result.excerpt, result.logits, self.microvolts or 1
        domain, start_s = excerpt.domain, self._start_s(excerpt)
        heatmap = domain.heatmap(result.cells).cpu().numpy()
        if not np.isfinite(heatmap).all():
            raise SleepnetsError(
                f"The relevance of epoch {excerpt.epoch} is not finite. Are the weights?"
            )
        trace = None
        if isinstance(domain, Waveform) and result.inputs is not None:
            trace = domain.along_trace(result.inputs).cpu().numpy()
        seed = self._target([result.stage], excerpt.position).seed(logits[None])[0]
        explained = float(logits @ seed)
        rivals = float(logits[result.stage]) - explained
        power_db, density = domain.power_db()
        explanation = Explanation(
            epoch=excerpt.epoch,
            stage=result.stage,
            logits=logits.cpu().numpy(),
            signal=domain.signal.cpu().numpy() * scale,
            rate_hz=self.pipeline.rate_hz,
            unit="µV" if self.microvolts else "IQR",
            start_s=start_s,
            times_s=domain.seconds + start_s,
            frequencies_hz=domain.frequencies_hz,
            power_db=power_db,
            power_reference=density * scale**2,
            relevance=heatmap,
            trace_relevance=trace,
            from_reference=math.nan,
            absorbed=math.nan,
            rivals=rivals,
        )
        if self.method.method != "lrp" or result.inputs is None:
            return explanation
        arrived = float(result.inputs.cpu().numpy().sum(dtype=float))
        under_reference = 0.0 if trace is not None else arrived - float(heatmap.sum(dtype=float))
        return replace(
            explanation, from_reference=rivals + under_reference, absorbed=explained - arrived
        )
