"""The LightningDataModule that all datasets share."""

import hashlib
import json
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal

import numpy as np
from lightning import LightningDataModule
from numpy.typing import NDArray
from torch.utils.data import DataLoader

from sleepnets.arguments import RemembersArguments, restate
from sleepnets.data import splits
from sleepnets.data.cache import mixed_channels, prepare_nights
from sleepnets.data.examples import Examples
from sleepnets.data.loaders import BATCH_SIZE, Loaders
from sleepnets.data.night import Night
from sleepnets.data.overlap import refuse_shared_signal
from sleepnets.data.request import DataRequest, request_under
from sleepnets.data.scorers import ScoredSource
from sleepnets.data.splits import Folds, Role, Split
from sleepnets.data.windows import NamedNights, Span, count_stages
from sleepnets.errors import SleepnetsError, require
from sleepnets.io.hypnograms.labels import parse_labels
from sleepnets.io.recording import Source
from sleepnets.io.source import FileSource
from sleepnets.notes import Note
from sleepnets.pipeline import Pipeline
from sleepnets.pipeline.settings import PipelineArgument, changed
from sleepnets.seeds import run_seed
from sleepnets.stages import UNSCORED

log = logging.getLogger(__name__)


class SleepData(RemembersArguments, LightningDataModule):
    """Caches, splits and batches nights. A dataset only has to list its ``sources``.

    Any module gets batches of ``(x, y)``, with or without a Trainer. A ``Stager`` brings its own
    pipeline, and gets the batches that its recipe needs.

    Parameters
    ----------
    pipeline
        How a recording becomes ``x``. By default it is the model's, or else ``Pipeline()``.
        A dict changes single settings of ``Pipeline()``.
    length
        Above 1, ``x`` and ``y`` are sequences of so many epochs, and unscored ones are -100.
        This is for your own module. Our models choose their sequences themselves.
    subjects
        Use only these subjects.
    test_subjects
        The subjects that ``fit`` holds out for its test, instead of a share of them.
    test_share
        The share of subjects that ``fit`` holds out for its test, if there are at least three.
        ``crossval`` takes it with ``folds="holdout"``.
    validation_share
        The share of the training side that chooses the best pass.
    split
        ``epoch`` ignores subjects, as some papers do. It leaks, and every output says so.
    split_seed
        The seed of the split. By default it is the run's.
    batch_size
        Rows in each device's batch. By default it is the model's, or else 64.
    workers
        Processes that cut batches. By default none on a CPU, and up to four per GPU.
    prepare_workers
        Nights that are prepared at the same time. By default one per core.
    cache_dir
        Where prepared nights are kept. By default SLEEPNETS_CACHE, or the user's cache folder.
    skip_bad
        Leave out files that cannot be read, instead of stopping.
    label
        What a hypnogram's other texts mean, each as ``TEXT=STAGE`` or ``TEXT=ignore``.
    """

    simulated: bool = False

    def __init__(
        self,
        *,
        pipeline: PipelineArgument | None = None,
        length: int = 1,
        subjects: list[str | int] | None = None,
        test_subjects: list[str | int] | None = None,
        test_share: float = splits.HOLDOUT_SHARE,
        validation_share: float = 0.15,
        split: Literal["subject", "epoch"] = "subject",
        split_seed: int | None = None,
        batch_size: int | None = None,
        workers: int | None = None,
        prepare_workers: int | None = None,
        cache_dir: str | Path | None = None,
        skip_bad: bool = False,
        label: list[str] | str | None = None,
    ) -> None:
        super().__init__()
        rules = {
            "test_share must be at least 0 and below 1": 0 <= test_share < 1,
            "validation_share must be above 0 and at most 0.5": 0 < validation_share <= 0.5,
            "split must be subject or epoch": split in ("subject", "epoch"),
            "split=epoch always tests on a fifth of the epochs": split == "subject"
            or (test_subjects is None and test_share == splits.HOLDOUT_SHARE),
            "split_seed must be from 0 to 2**32 - 1": 0 <= (split_seed or 0) < 2**32,
            "batch_size must be at least 2": batch_size is None or batch_size >= 2,
            "length must be at least 1": length >= 1,
            "workers must be at least 0": workers is None or workers >= 0,
        }
        require("data", rules)
        # YAML reads a subject called 7 as a number.
        self.subjects = None if subjects is None else [str(name) for name in subjects]
        self.test_subjects = None if test_subjects is None else [str(n) for n in test_subjects]
        self.test_share, self.validation_share = test_share, validation_share
        self.split, self.split_seed = split, split_seed
        self.batch_size, self.workers = batch_size, workers
        self.prepare_workers, self.skip_bad = prepare_workers, skip_bad
        self.cache_dir = None if cache_dir is None else Path(cache_dir).expanduser()
        parse_labels(label)
        self.label = label
        self.nights: list[Night] = []
        self.skipped: list[str] = []
        self.remarks: list[str] = []
        self.cohorts: dict[str, str] = {}  # Each subject's, where there are several.
        self._scored: dict[str, ScoredSource] = {}
        self.asked_pipeline = None if pipeline is None else changed(Pipeline(), pipeline)
        restate(self, "pipeline", pipeline, self.asked_pipeline)
        self.pipeline, self.length = self.asked_pipeline, length
        self._split: Split | None = None
        self._resume_at = (0, 0)

    @property
    def name(self) -> str:
        """What the dataset is called in results and among other cohorts."""
        return vars(self).get("name", type(self).__name__)

    @name.setter
    def name(self, name: str) -> None:  # A user's subclass may have an attribute of this name.
        vars(self)["name"] = name

    def sources(self) -> Sequence[Source]:
        """Say where each night comes from, without reading any signal."""
        raise TypeError(f"{type(self).__name__} must define sources()")

    def protocol(self) -> dict[str, Any]:
        """Return the dataset's own facts for the report, such as its trimming rule."""
        return {}

    def chosen_sources(self) -> list[Source]:
        """Return the sources of the chosen ``subjects``, in a fixed order."""
        sources = sorted(self.sources(), key=lambda source: (source.subject, source.night))
        if self.label:
            sources = [
                replace(x, label=self.label) if isinstance(x, FileSource) else x for x in sources
            ]
        if self.subjects is None:
            return sources
        _check_known("subjects", self.subjects, {source.subject for source in sources})
        return [source for source in sources if source.subject in self.subjects]

    def load_nights(self, pipeline: Pipeline) -> None:
        """Prepare the nights for a pipeline, or find them in the cache."""
        if self.asked_pipeline not in (None, pipeline):
            asked = vars(self.asked_pipeline)
            name = next(name for name, value in vars(pipeline).items() if value != asked[name])
            raise SleepnetsError(
                f"The data's pipeline has {name} {asked[name]}, and the model's has "
                f"{getattr(pipeline, name)}. Give the pipeline to the model alone, or to both."
            )
        if pipeline == self.pipeline and self.nights:
            return
        sources = self.chosen_sources()
        self._scored = {each.night: each for each in sources if isinstance(each, ScoredSource)}
        nights, self.skipped = prepare_nights(
            sources,
            pipeline,
            cache_dir=self.cache_dir,
            workers=self.prepare_workers,
            skip_bad=self.skip_bad,
        )
        if pipeline.edges == "drop":
            nights = [_without_edges(night, pipeline.margin) for night in nights]
        self.nights = [night for night in nights if (night.stages != UNSCORED).any()]
        for night in set(nights) - set(self.nights):
            self.skipped.append(f"{night.night} has no labelled epoch.")
        # A dataset that is all noise is someone's test of their code, and gets a warning instead.
        if 2 * len(noise := [night for night in self.nights if night.without_eeg]) < len(
            self.nights
        ):
            self.nights = [night for night in self.nights if not night.without_eeg]
            self.skipped += [f"{night.night} holds only noise, drift or hum." for night in noise]
        if not self.nights:
            raise SleepnetsError(f"{type(self).__name__} has no night with labelled epochs.")
        refuse_shared_signal(self.nights, self.prepare_workers)
        self.pipeline, self._split = pipeline, None

    def notes(self) -> list[str]:
        """Return what a reader of any result on the loaded nights must know."""
        notes = list(self.remarks)
        faults = sum((Counter(night.faults) for night in self.nights), Counter())
        if faults:
            reasons = ", ".join(f"{why}: {count:,}" for why, count in faults.most_common())
            trains_own_module = (
                self.trainer and not self._request.makes_inputs and self.spans("train")
            )
            owner = "data" if trains_own_module else "model"
            text = (
                f"{faults.total():,} labelled epochs hold no usable EEG and were left out "
                f"({reasons}). --{owner}.pipeline.screen scoring keeps them."
            )
            notes.append(Note("epochs-left-out", text))
        if noise := sum(night.without_eeg for night in self.nights):
            text = f"{noise} night(s) look like noise and not EEG. Check data.channel."
            notes.append(Note("noise-nights", text))
        if not (self.simulated or self.cohorts) and (
            mixed := mixed_channels(n.channel for n in self.nights)
        ):
            notes.append(Note("mixed-channels", mixed))
        if self.skipped:
            text = f"{len(self.skipped)} night(s) were skipped; results.json lists them."
            notes.append(Note("nights-skipped", text))
        return notes

    def scorings(self, night: Night) -> dict[str, NDArray[np.int8]]:
        """Return each scorer's stages for a night that has several, and otherwise nothing."""
        source = self._scored.get(night.night)
        found = source.each_scoring(night.start_s, len(night.stages)) if source else {}
        return found if len(found) > 1 else {}

    def choose_split(self, fold: int | None = None, folds: Folds = "holdout") -> Split:
        """Choose the split of a fold, or without one that of ``fit``."""
        if not self.nights:
            self.prepare_data()
        assert self.pipeline is not None
        if self.split == "epoch":
            split = splits.split_by_epoch(
                self.nights, fold or 0, folds, self.validation_share, self._seed
            )
        else:
            test = self._held_out() if fold is None else self.fold_subjects(folds)[fold]
            split = splits.split_by_subject(
                self.nights, test, self.validation_share, self.pipeline.margin, self._seed
            )
        for role, spans in split.spans.items():
            spans[:] = [span for span in spans if (span.stages != UNSCORED).any()]
            if not spans and role != "test":
                raise SleepnetsError(
                    f"No labelled epochs are left for the {role} split. "
                    "Add nights, or hold out fewer subjects."
                )
        self._split, self._resume_at = split, (0, 0)
        return split

    def test_on_all(self) -> None:
        chosen = self.held_out()
        spans = [splits.whole(n) for n in self.nights if not chosen or n.subject in chosen]
        self._split = Split({"train": [], "validation": [], "test": spans})

    @property
    def _seed(self) -> int:
        return run_seed() if self.split_seed is None else self.split_seed

    def fold_subjects(self, folds: Folds) -> list[list[str]]:
        """Return the test subjects of each fold."""
        if folds == "cohort":
            groups: dict[str, list[str]] = {}
            for subject in sorted({night.subject for night in self.nights} & self.cohorts.keys()):
                groups.setdefault(self.cohorts[subject], []).append(subject)
            if len(groups) < 2:
                raise SleepnetsError("folds=cohort needs Combined data of at least two cohorts.")
            return [groups[name] for name in dict.fromkeys(self.cohorts.values()) if name in groups]
        if (chosen := self.held_out()) is not None:
            if folds != "holdout":
                raise SleepnetsError(
                    "With test subjects or cohorts, the only fold is --folds holdout."
                )
            return [chosen]
        subjects = (night.subject for night in self.nights)
        return splits.fold_subjects(subjects, folds, self._seed, self.test_share)

    def held_out(self) -> list[str] | None:
        """Return the subjects that the user has named for the test, if any."""
        if self.test_subjects is not None:
            _check_known("test_subjects", self.test_subjects, {n.subject for n in self.nights})
        return self.test_subjects

    def _held_out(self) -> list[str]:
        subjects = splits.shuffle_subjects((night.subject for night in self.nights), self._seed)
        if (chosen := self.held_out()) is not None:
            return chosen
        if not self.test_share or len(subjects) < splits.FEWEST_TO_HOLD_OUT:
            return []
        return splits.share_of(subjects, self.test_share)

    def data_digest(self) -> str:
        """Hash the signals, labels and subjects, to notice data that changed under a run."""
        digest = hashlib.sha256()
        for night in self.nights:
            digest.update(json.dumps([night.subject, night.night, night.fingerprint]).encode())
            digest.update(night.stages.tobytes())
        return digest.hexdigest()[:16]

    def spans(self, role: Role) -> list[Span]:
        """Return the parts of nights that are used for ``train``, ``validation`` or ``test``."""
        if self._split is None:
            raise RuntimeError('the data is not split yet: call setup("fit") first')
        return self._split.spans[role]

    def drawn_spans(self) -> list[Span]:
        """Return the spans that a training pass goes through."""
        return self.spans("train")

    def dataset(self, role: Role) -> Examples:
        """Return the ``(x, y)`` examples of ``train``, ``validation`` or ``test``."""
        spans = self.drawn_spans() if role == "train" else self.spans(role)
        assert self.pipeline is not None
        return Examples(spans, self.pipeline, self._request.length or self.length)

    def stage_counts(self, role: Role = "train") -> NDArray[np.int64]:
        """Return a split's labelled epochs of W, N1, N2, N3 and REM, as for ``loss_weights``."""
        return count_stages(self.spans(role))

    def subjects_of(self, role: Role) -> list[str]:
        """Return a split's subjects."""
        return sorted({span.night.subject for span in self.spans(role)})

    def prepare_for(self, request: DataRequest) -> None:
        # Load the nights as a model asks, and refuse options that it would ignore.
        if request.length is not None and self.length not in (1, request.length):
            raise SleepnetsError(
                f"data.length {self.length} is for a LightningModule of your own, and this model "
                "chooses its sequences itself. Remove it, or use model.length if the model has one."
            )
        self.load_nights(request.pipeline or self.pipeline or Pipeline())

    @property
    def _request(self) -> DataRequest:
        return request_under(self.trainer)

    @property
    def _loaders(self) -> Loaders:
        return Loaders(self.trainer, self.workers)

    def prepare_data(self) -> None:
        self.prepare_for(self._request)

    def setup(self, stage: str | None = None) -> None:
        self.prepare_data()
        self._resume_at = (0, 0)  # Lightning loads a checkpoint after this.
        if self._split is None:
            for note in [*self.choose_split().notes, *self.notes()]:
                log.warning(note)

    def train_dataloader(self) -> DataLoader[Any]:
        request = self._request
        if request.sampler is None:
            return self._examples("train")
        assert self.pipeline is not None
        return self._loaders.training(
            self.drawn_spans(),
            self.pipeline,
            request.sampler(self.batch_size),
            self._position,
            as_pairs=not request.makes_inputs,
        )

    def val_dataloader(self) -> DataLoader[Any]:
        return self._evaluation_loader("validation")

    def test_dataloader(self) -> DataLoader[Any]:
        if not self.spans("test"):
            raise SleepnetsError("No subject was held out for testing. Set test_subjects.")
        return self._evaluation_loader("test")

    def predict_dataloader(self) -> DataLoader[Any]:
        """Give a ``Stager`` every night, and any other module the test split's examples."""
        if not self._request.makes_inputs:
            return self.test_dataloader()
        roles = {span.night: role for role in splits.ROLES[::-1] for span in self.spans(role)}
        nights = NamedNights([splits.whole(n) for n in self.nights if n in roles], roles)
        return self._loaders.of(nights, batch_size=1, collate_fn=itemgetter(0))

    def _examples(self, role: Role) -> DataLoader[Any]:
        size = self.batch_size or BATCH_SIZE
        return self._loaders.examples(self.dataset(role), size, training=role == "train")

    def _evaluation_loader(self, role: Role) -> DataLoader[Any]:
        if role in self._request.whole_nights:
            return self._loaders.whole_nights(self.spans(role))
        return self._examples(role)

    def _position(self) -> tuple[int, int]:
        assert self.trainer is not None
        # Workers may start to fetch before Lightning has restored its count of passes.
        passes: Any = self.trainer.fit_loop.epoch_progress.current
        return max(self._resume_at, (passes.processed, 0))

    def state_dict(self) -> dict[str, Any]:
        if self.trainer is None:
            return {"digest": self.data_digest(), "pass": 0, "done": 0}
        passes: Any = self.trainer.fit_loop.epoch_progress.current
        steps: Any = self.trainer.fit_loop.epoch_loop.batch_progress.current
        done = steps.processed if passes.started > passes.processed else 0
        return {"digest": self.data_digest(), "pass": passes.processed, "done": done}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if self.trainer is None or self.trainer.state.fn != "fit":
            return
        if state_dict["digest"] != self.data_digest():
            raise SleepnetsError(
                f"The nights or their labels have changed since {self.trainer.ckpt_path} was "
                "written, so the run cannot resume. Use another folder, or --overwrite."
            )
        self._resume_at = (state_dict["pass"], state_dict["done"])


def _without_edges(night: Night, margin: int) -> Night:
    stages = night.stages.copy()
    stages[:margin] = stages[max(len(stages) - margin, 0) :] = UNSCORED
    return replace(night, stages=stages)


def _check_known(option: str, names: Sequence[str], known: set[str]) -> None:
    if unknown := sorted(set(names) - known):
        raise SleepnetsError(
            f"data.{option} names {', '.join(unknown)}, but the subjects are "
            f"{', '.join(sorted(known)[:12])}{', ...' if len(known) > 12 else ''}."
        )
