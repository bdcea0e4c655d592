"""One rule holds under all of Lightning's habits: the saved weights are the validated ones."""

import copy
from itertools import count

import numpy as np
import pytest
import torch
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from lightning import Callback
from lightning.pytorch import callbacks as theirs
from own_parts import Habits, Manual, OneCycle, OwnStep, Plain, Stop
from sklearn import metrics
from tones import Spectral, Tones, quick, quick_model

import sleepnets
from sleepnets import Pipeline, SleepnetsError
from sleepnets.models import Custom

pytestmark = pytest.mark.usefixtures("no_pages")
PIPELINE = Pipeline(context=1)
SLOW = 2e-3  # So that the scores still differ from one validation to the next.


class LateAverage(theirs.WeightAveraging):
    """The example in Lightning's manual: an average over the ends of the last passes."""

    def should_update(self, step_idx=None, epoch_idx=None):
        return epoch_idx is not None and epoch_idx >= 2


class Shake(Callback):
    """Spoils the weights every few steps, so that the best are seldom a pass's last."""

    def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
        if batch_idx % 5 == 4:
            for parameter in module.parameters():
                parameter.data += 0.2 * torch.randn_like(parameter)


MODELS = {
    "ours": lambda: quick_model(learning_rate=SLOW, patience=1),
    "own step": lambda: OwnStep(
        network=Spectral, pipeline=PIPELINE, learning_rate=SLOW, patience=1
    ),
    "plain": lambda: Plain(lr=SLOW),
    "one cycle": lambda: OneCycle(lr=SLOW),
    "habits": lambda: Habits(lr=SLOW),
}
AVERAGING = {
    "none": list,
    "swa": lambda: [theirs.StochasticWeightAveraging(1e-3, 2, annealing_epochs=2)],
    "ema": lambda: [theirs.EMAWeightAveraging(decay=0.7)],
    "late": lambda: [LateAverage()],
}
OTHERS = {
    "checkpoint": lambda: theirs.ModelCheckpoint(monitor="val_kappa", mode="max", save_top_k=2),
    "stopping": lambda: theirs.EarlyStopping("val_accuracy", 0.2, patience=2, mode="max"),
    "shake": Shake,
}
INTERVALS = [
    {},
    {"val_check_interval": 3},
    {"val_check_interval": 0.5, "accumulate_grad_batches": 2},
    {"check_val_every_n_epoch": 3},
    {"check_val_every_n_epoch": None, "val_check_interval": 5},
    {"val_check_interval": 4, "max_steps": 19},
    {"val_check_interval": 2, "min_epochs": 3, "num_sanity_val_steps": 1},
]


def tones():
    return Tones(people=5, epochs=8, batch_size=4, pipeline=PIPELINE)


def scores_of(folder):
    """Score the saved weights on the validation split, with scikit-learn and no Trainer."""
    data = tones()
    data.split_seed = 0
    data.setup()
    x, y = next(iter(torch.utils.data.DataLoader(data.dataset("validation"), 1000)))
    with torch.no_grad():
        logits = sleepnets.load_weights(folder).network()(x)
    predicted = logits.argmax(1)
    return {
        "accuracy": metrics.accuracy_score(y, predicted),
        "kappa": metrics.cohen_kappa_score(y, predicted),
        "macro_f1": metrics.f1_score(y, predicted, average="macro"),
        "loss": float(torch.nn.functional.cross_entropy(logits, y)),
    }


def fit(out, model=None, callbacks=(), passes=4, **trainer):
    options = quick(passes, callbacks=[*callbacks, Stop()], **trainer)
    return sleepnets.fit(model or MODELS["ours"](), tones(), out, **options)


def fit_with_stops(out, stops, *arguments, **options):
    Stop.at, Stop.calls = stops, 0
    try:
        for starts in count(1):
            try:
                return fit(out, *arguments, **options), starts
            except SystemExit:
                assert starts <= len(stops)
    finally:
        Stop.at = ()


def assert_same_weights(one, other):
    one, other = (sleepnets.load_weights(path).tensors for path in (one, other))
    assert [name for name in one if not np.array_equal(one[name], other[name])] == []


def checkpoint_names(folder):
    return sorted(path.name for path in folder.rglob("*.ckpt"))


@settings(max_examples=40, phases=[Phase.explicit, Phase.generate])  # Shrinking takes minutes.
@given(
    model=st.sampled_from(list(MODELS)),
    averaging=st.sampled_from(list(AVERAGING)),
    others=st.sets(st.sampled_from(list(OTHERS))),
    interval=st.sampled_from(INTERVALS),
    stops=st.sets(st.integers(1, 50), min_size=1, max_size=4),
)
@example(model="ours", averaging="swa", others=set(), interval={}, stops={15, 22, 34, 46})
@example(model="plain", averaging="swa", others=set(), interval=INTERVALS[2], stops={50})
@example(model="habits", averaging="none", others=set(), interval=INTERVALS[1], stops={9, 20})
def test_the_saved_weights_have_the_stated_score_and_a_stop_changes_nothing(
    tmp_path_factory, model, averaging, others, interval, stops
):
    folder = tmp_path_factory.mktemp("runs")
    callbacks = [*AVERAGING[averaging](), *(OTHERS[name]() for name in sorted(others))]
    results = fit(folder / "whole", MODELS[model](), callbacks, **interval)
    assert results["best_validation"] == pytest.approx(scores_of(folder / "whole"), abs=1e-5)
    if "final-weights" not in results["note_codes"]:
        validated = [entry.get("val_accuracy", 0) for entry in results["history"]]
        assert results["best_validation"]["accuracy"] >= max(validated)

    resumed, _ = fit_with_stops(folder / "pieces", stops, MODELS[model](), callbacks, **interval)
    assert resumed == results
    assert_same_weights(folder / "pieces", folder / "whole")
    assert checkpoint_names(folder / "pieces") == checkpoint_names(folder / "whole")


class Record(Callback):
    """Notes the weights at the start of each pass and at each validation, and every rate."""

    starts, validated, rates = [], [], []

    def __init__(self):
        for seen in (self.starts, self.validated, self.rates):
            seen.clear()

    def on_train_epoch_start(self, trainer, module):
        self.starts.append(module.net[-1].weight.detach().clone())

    def on_before_optimizer_step(self, trainer, module, optimizer):
        self.rates.append(optimizer.param_groups[0]["lr"])

    def on_validation_end(self, trainer, module):
        scores = {name: float(value) for name, value in trainer.callback_metrics.items()}
        self.validated.append((trainer.global_step, scores, copy.deepcopy(module.net.state_dict())))


def test_within_a_pass_the_best_validation_wins_and_not_the_last(tmp_path):
    class RuinLastStep(Callback):
        def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
            if batch_idx >= 4:
                module.net[-1].weight.data.zero_()

    results = fit(
        tmp_path, quick_model(), [RuinLastStep(), Record()], passes=1, val_check_interval=2
    )
    step, scores, state = max(
        Record.validated, key=lambda each: (each[1]["val_accuracy"], -each[1]["val_loss"])
    )
    assert step < Record.validated[-1][0]
    assert results["history"][0]["val_loss"] == results["best_validation"]["loss"]
    assert results["best_validation"]["loss"] == pytest.approx(scores["val_loss"])
    torch.testing.assert_close(sleepnets.load_weights(tmp_path).network().state_dict(), state)


def test_stochastic_weight_averaging_saves_its_average_even_if_a_pass_scored_better(tmp_path):
    averaging = theirs.StochasticWeightAveraging(0.02, swa_epoch_start=1)
    results = fit(tmp_path, quick_model(), [Record(), averaging])
    saved = sleepnets.load_weights(tmp_path).network()[-1].weight
    torch.testing.assert_close(saved, torch.stack(Record.starts[:4]).mean(0))
    assert results["best_validation"]["loss"] > min(x["val_loss"] for x in results["history"])
    assert "final-weights" in results["note_codes"]


def test_weights_that_a_callback_sets_at_the_end_are_saved_and_scored(tmp_path):
    class Halve(Callback):
        def on_train_end(self, trainer, module):
            module.net[-1].weight.data /= 2

    results = fit(tmp_path, callbacks=[Record(), Halve()], passes=2)
    saved = sleepnets.load_weights(tmp_path).network()[-1].weight
    assert torch.equal(2 * saved, Record.validated[1][2]["6.weight"])
    assert results["best_validation"] == pytest.approx(scores_of(tmp_path))


def test_an_average_does_not_replace_the_saved_weights_in_the_final_evaluation(tmp_path):
    data = Tones(people=4, epochs=8, batch_size=4, test_share=0)
    options = quick(4, callbacks=[theirs.EMAWeightAveraging(decay=0.5), Shake()])
    results = sleepnets.fit(MODELS["ours"](), data, tmp_path, **options)
    assert results["best_pass"] < 4
    assert (
        results["kappa"]
        == results["best_validation"]["kappa"]
        != results["history"][-1]["val_kappa"]
    )


@pytest.mark.parametrize("model", ["ours", "own step"])
def test_an_overridden_step_has_a_history_a_schedule_and_a_best_pass(tmp_path, model):
    class Ruin(Callback):
        def on_train_batch_end(self, trainer, module, *_):
            if trainer.current_epoch >= 1:
                module.net[-1].weight.data.zero_()

    results = fit(tmp_path, MODELS[model](), [Ruin()])
    assert results["best_pass"] == 1
    assert [entry["learning_rate"] for entry in results["history"]] == [
        SLOW,
        SLOW,
        SLOW / 2,
        SLOW / 4,
    ]


def test_an_overridden_step_trains_as_ours_does(tmp_path):
    ours, own = (fit(tmp_path / name, MODELS[name]()) for name in ("ours", "own step"))
    for one, other in zip(ours["history"], own["history"], strict=True):
        assert other == pytest.approx(one, rel=1e-4)


def test_a_module_keeps_the_names_that_it_logs_and_its_own_schedule(tmp_path):
    results = fit(tmp_path, MODELS["habits"](), [Record()])
    _, logged, _ = Record.validated[-1]
    assert logged["val_loss"] == pytest.approx(100 + results["history"][-1]["val_loss"])
    assert logged["val_kappa"] == pytest.approx(results["history"][-1]["val_kappa"])
    assert sorted(set(Record.rates)) == [SLOW / 4, SLOW / 2, SLOW]


def test_manual_optimisation_gives_the_history_of_automatic(tmp_path):
    assert fit(tmp_path / "a", Manual())["history"] == fit(tmp_path / "b", Plain())["history"]


def test_a_model_checkpoint_writes_what_lightning_loads(tmp_path):
    results = fit(tmp_path, callbacks=[theirs.ModelCheckpoint(monitor="val_loss")])
    (path,) = tmp_path.rglob("*.ckpt")
    model = Custom.load_from_checkpoint(path)
    assert model.history[-1]["val_loss"] == min(x["val_loss"] for x in results["history"])


def test_overfitting_repeats_the_same_batches(tmp_path):
    seen = []

    class Batches(Callback):
        def on_train_batch_start(self, trainer, module, batch, batch_idx):
            seen.append(float(batch[0].sum()))

    for name in ("ours", "plain"):
        seen.clear()
        fit(tmp_path / name, MODELS[name](), [Batches()], overfit_batches=2)
        assert seen[0] != seen[1]
        assert seen == seen[:2] * 4


def test_validation_can_count_steps_across_passes(tmp_path):
    fit(tmp_path, None, [Record()], check_val_every_n_epoch=None, val_check_interval=10)
    assert [step for step, *_ in Record.validated] == [10, 20]


@pytest.mark.parametrize(
    "options",
    [
        {"check_val_every_n_epoch": 9},
        {"limit_train_batches": 0},
        {"fast_dev_run": True},
        {"max_time": {"seconds": 0}},
        {"barebones": True, "enable_progress_bar": None},
        {"reload_dataloaders_every_n_epochs": 1, "gradient_clip_val": 0.1, "inference_mode": False},
    ],
    ids=lambda options: next(iter(options)),
)
def test_under_other_trainer_options_the_stated_score_is_still_true(tmp_path, options):
    assert fit(tmp_path, **options)["best_validation"] == pytest.approx(scores_of(tmp_path))


def test_without_validation_no_score_is_stated(tmp_path):
    results = fit(tmp_path, limit_val_batches=0)
    assert (results["best_pass"], results["best_validation"]) == (4, None)
    assert results["note_codes"] == ["not-validated"]


def test_a_schedule_of_accumulation_and_loader_workers_survive_a_stop(tmp_path):
    def run(name, stops):
        Stop.at, Stop.calls, data = stops, 0, tones()
        data.workers = 1
        schedule = theirs.GradientAccumulationScheduler({1: 2})
        return sleepnets.fit(
            OneCycle(), data, tmp_path / name, **quick(3, callbacks=[schedule, Stop()])
        )

    with pytest.raises(SystemExit):
        run("pieces", [12])
    assert run("pieces", ()) == run("whole", ())


@pytest.mark.parametrize("model", ["ours", "plain"])
def test_divergence_falls_back_on_the_best_pass_or_is_an_error(tmp_path, model):
    class Poison(Callback):
        def __init__(self, at):
            self.at = at

        def on_train_batch_end(self, trainer, module, *_):
            if trainer.current_epoch == self.at:
                module.net[-1].weight.data.fill_(torch.nan)

    results = fit(tmp_path / "late", MODELS[model](), [Poison(2)], min_epochs=4)
    assert len(results["history"]) == 2
    assert "diverged" in results["note_codes"]
    assert results["best_validation"] == pytest.approx(scores_of(tmp_path / "late"))
    with pytest.raises(SleepnetsError, match="not finite in pass 1"):
        fit(tmp_path / "early", MODELS[model](), [Poison(0)])
