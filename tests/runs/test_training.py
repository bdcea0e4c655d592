import csv
import json
import os
import signal

import numpy as np
import pytest
import torch
from lightning import Callback
from sklearn import metrics
from tones import Tones, quick, quick_model

import sleepnets
from sleepnets import SleepnetsError, models
from sleepnets.balance import GAN, Noise
from sleepnets.data.splits import BLOCKS_NOTE, LEAK_NOTE
from sleepnets.io.locks import locked

pytestmark = pytest.mark.usefixtures("no_pages")


def train(out, model=None, data=None, passes=2, **options):
    model, data = model or quick_model(), data or Tones(batch_size=8)
    return sleepnets.fit(model, data, out, **{**quick(passes), **options})


def same_weights(one, other):
    one, other = (sleepnets.load_weights(path).tensors for path in (one, other))
    return all(np.array_equal(one[name], other[name]) for name in one)


def test_results_agree_with_scikit_learn_on_the_written_predictions(tmp_path):
    results = train(tmp_path, quick_model(learning_rate=1e-3), Tones(prefix="=p", people=9), 1)
    assert results == json.loads((tmp_path / "results.json").read_text())
    with (tmp_path / "predictions.csv").open() as file:
        rows = list(csv.DictReader(file))
    pair = [row["expert"] for row in rows], [row["predicted"] for row in rows]
    assert results["accuracy"] == pytest.approx(metrics.accuracy_score(*pair))
    assert results["kappa"] == pytest.approx(metrics.cohen_kappa_score(*pair))
    assert results["macro_f1"] == pytest.approx(metrics.f1_score(*pair, average="macro"))
    assert results["accuracy"] < 1
    assert {row["subject"] for row in rows} == {f"'{s}" for s in results["subjects"]["test"]}
    listed = [subject for role in results["subjects"].values() for subject in role]
    assert len(listed) == len(set(listed)) == 9


def test_one_seed_gives_one_result(tmp_path):
    def run(name, seed):
        model = models.LightSleepNet(width=0.05, noise=Noise(snr_db=1))
        return train(tmp_path / name, model, Tones(epochs=8, split_seed=0), 1, seed=seed)

    assert run("a", 1) == run("b", 1) != run("c", 2)
    assert same_weights(tmp_path / "a", tmp_path / "b")
    assert not same_weights(tmp_path / "a", tmp_path / "c")


def test_the_best_pass_is_kept_and_not_the_last(tmp_path):
    class Ruin(Callback):
        def on_train_batch_end(self, trainer, model, *_):
            if trainer.current_epoch == 3:
                model.net[-1].weight.data.zero_()

    results = train(tmp_path / "long", **quick(4, callbacks=[Ruin()]))
    assert (results["best_pass"], results["kappa"]) == (3, 1)
    train(tmp_path / "short", passes=3)
    assert same_weights(tmp_path / "long", tmp_path / "short")


class Interrupt(Callback):
    at = None

    def on_train_batch_start(self, trainer, model, batch, index):
        if (trainer.current_epoch, index) == Interrupt.at:
            os.kill(os.getpid(), signal.SIGUSR1)


RESUMABLE = {
    "window": lambda: quick_model(noise=Noise(snr_db=5), gan=GAN(steps=1, channels=2), patience=1),
    "two-step": lambda: models.DeepSleepNet(
        width=0.03, pretrain_passes=2, subsequences=2, sequence_length=2, learning_rate=0.01
    ),
}


@pytest.mark.parametrize("kind", RESUMABLE)
def test_a_run_stopped_again_and_again_ends_as_if_it_never_was(kind, tmp_path, monkeypatch):
    def run(name):
        options = quick(4, callbacks=[Interrupt()], limit_train_batches=5)
        return train(tmp_path / name, RESUMABLE[kind](), Tones(epochs=10, batch_size=4), **options)

    expected = run("whole")
    # Within a pass and at its end, in DeepSleepNet's step 1, at the change and in step 2.
    for at in [(0, 1), (1, 4), (2, 0), (2, 4), (3, 4)]:
        monkeypatch.setattr(Interrupt, "at", at)
        with pytest.raises(SystemExit, match="75"):
            run("pieces")
    monkeypatch.setattr(Interrupt, "at", None)
    assert run("pieces") == expected
    assert same_weights(tmp_path / "whole", tmp_path / "pieces")


def test_a_finished_run_is_never_overwritten_unasked(tmp_path):
    results, weights = train(tmp_path), tmp_path / "model.safetensors"
    written = weights.stat().st_mtime_ns
    assert train(tmp_path) == results
    with pytest.raises(SleepnetsError, match=r"trainer\.max_epochs was 2 and is now 3"):
        train(tmp_path, passes=3)
    assert weights.stat().st_mtime_ns == written
    (tmp_path / "notes.txt").write_text("mine")
    assert len(train(tmp_path, passes=3, overwrite=True)["history"]) == 3
    assert (tmp_path / "notes.txt").exists()


def test_a_folder_that_is_foreign_or_in_use_is_refused(tmp_path, monkeypatch):
    (tmp_path / "results.json").write_text("{}")
    with pytest.raises(SleepnetsError, match=r"already holds results\.json"):
        train(tmp_path)
    monkeypatch.setattr(locked.__wrapped__, "__defaults__", (0,))
    with locked(tmp_path / "busy"), pytest.raises(SleepnetsError, match="Another process"):
        train(tmp_path / "busy")


def test_changed_data_stops_a_run_from_being_reused_or_resumed(tmp_path):
    train(tmp_path)
    changed = Tones(batch_size=8)
    changed.epochs += 1
    for _ in range(2):
        with pytest.raises(SleepnetsError, match="nights or their labels have changed"):
            train(tmp_path, data=changed)
        (tmp_path / "results.json").unlink(missing_ok=True)


def test_a_pickled_checkpoint_is_never_opened(tmp_path):
    train(tmp_path)
    (tmp_path / "results.json").unlink()
    last = tmp_path / "checkpoints/last.safetensors"
    torch.save({}, last)
    with pytest.raises(SleepnetsError, match="is damaged"):
        train(tmp_path)
    with pytest.raises(SleepnetsError, match="pickled checkpoints are never opened"):
        sleepnets.load_weights(last)


def test_a_run_without_test_subjects_says_what_its_figures_are(tmp_path):
    results = train(tmp_path, data=Tones(people=2, epochs=40))
    assert results["evaluated_on"] == "validation"
    assert results["notes"][0] == BLOCKS_NOTE
    assert "optimistic" in results["notes"][1]


def test_test_repeats_the_fits_score_and_knows_training_subjects(tmp_path):
    fitted = train(tmp_path / "run", quick_model(learning_rate=1e-3))

    def test(name, data):
        return sleepnets.test(tmp_path / "run", data, tmp_path / name, **quick())

    unseen = test("unseen", Tones(subjects=fitted["subjects"]["test"]))
    assert (unseen["confusion"], unseen["notes"]) == (fitted["confusion"], [])
    for name, data in {"same": Tones(), "renamed": Tones(prefix="other")}.items():
        assert "4 of 5 tested subjects were in the training set" in test(name, data)["notes"][0]
    with pytest.raises(SleepnetsError, match="holds a trained model"):
        sleepnets.test(tmp_path / "run", Tones(), tmp_path / "run", overwrite=True)


def test_freezing_changes_only_the_classifier_and_the_past_is_remembered(tmp_path):
    model, first = models.MSSENet(width=0.05), tmp_path / "first"
    train(first, model, Tones(epochs=5), 1)
    data = Tones(epochs=6, prefix="new")
    train(tmp_path / "tuned", model, data, weights=first, freeze=True)
    before, after = (sleepnets.load_weights(tmp_path / name) for name in ("first", "tuned"))
    changed = {k for k, tensor in before.tensors.items() if (tensor != after.tensors[k]).any()}
    assert changed == {"head.weight", "head.bias"}
    assert set(after.trained_on.subjects) > set(before.trained_on.subjects)
    with pytest.raises(SleepnetsError, match=r"have width 0\.05, but the model has 0\.1"):
        train(tmp_path / "wide", models.MSSENet(width=0.1), data, weights=first)


def test_folds_run_one_by_one_pool_to_the_same_results(tmp_path):
    def run(name, **options):
        data = Tones(batch_size=8)
        return sleepnets.crossval(
            quick_model(), data, tmp_path / name, folds=2, **options, **quick()
        )

    pooled = run("all")
    assert pooled["epochs"] == sum(range(20, 25)) == np.sum(pooled["confusion"])
    assert pooled["subjects"]["test"] == [f"p{index}" for index in range(5)]
    assert run("array", fold=1)["command"] == "fit"
    assert run("array", fold=0) == pooled
    assert len((tmp_path / "all/predictions.csv").read_text().splitlines()) == 1 + pooled["epochs"]


def test_the_epoch_wise_split_scores_whole_nights_and_warns(tmp_path):
    data = Tones(people=2, split="epoch")
    results = sleepnets.crossval(quick_model(), data, tmp_path, folds=3, **quick(1))
    assert results["notes"] == [LEAK_NOTE]
    assert [night["predicted"].count("?") for night in results["nights"]] == [0, 0]
    assert results["epochs"] == 41
