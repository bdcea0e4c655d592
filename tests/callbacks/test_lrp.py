import logging

import numpy as np
import pytest
import torch
from lightning import Trainer, seed_everything
from lightning.pytorch.loggers import CSVLogger
from matplotlib.image import imread
from tones import Spectral, Tones, labels_only, quick, quick_model
from zennit.composites import EpsilonPlusFlat

import sleepnets
from sleepnets import Pipeline, SleepnetsError, models
from sleepnets.callbacks import lrp
from sleepnets.callbacks.lrp import LRPHeatmaps, choose_examples
from sleepnets.data.splits import whole
from sleepnets.runs.trainer import quiet_lightning

FLAT = "zennit.composites.EpsilonPlusFlat"


class ImageLogger(CSVLogger):
    def __init__(self, folder):
        super().__init__(folder)
        self.images = []

    def log_image(self, key, images):
        self.images.append(key)


class Squaring(Spectral):
    def forward(self, x):
        return super().forward(x * x)


@pytest.fixture(autouse=True)
def _quiet(monkeypatch):
    monkeypatch.setenv("PL_GLOBAL_SEED", "0")
    with quiet_lightning():
        yield


@pytest.fixture
def drawn(monkeypatch):
    """What would have been drawn: (explanations, labels, title) for each figure."""
    calls = []

    def publish(trainer, name, _):
        folder = lrp.Path(trainer.default_root_dir, "figures")
        folder.mkdir(exist_ok=True)
        (folder / f"{name}.png").touch()

    monkeypatch.setattr(lrp, "heatmap_figure", lambda *given: calls.append(given))
    monkeypatch.setattr(lrp, "publish", publish)
    return calls


def trainer(folder, callback, passes=2, **options):
    seed_everything(0, verbose=False)
    return Trainer(
        default_root_dir=folder,
        accelerator="cpu",
        callbacks=[callback] if callback else [],
        max_epochs=passes,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        use_distributed_sampler=False,
        **{"logger": False, **options},
    )


def tones():
    return Tones(people=5, epochs=10, batch_size=8)


def test_fit_validate_and_test_write_files_and_log_them(tmp_path):
    model, data, logger = models.MSSENet(width=0.05), tones(), ImageLogger(tmp_path)
    run = trainer(tmp_path, LRPHeatmaps(), logger=logger, precision="bf16-mixed")
    run.fit(model, datamodule=data)
    run.validate(model, datamodule=data, verbose=False)
    run.test(model, datamodule=data, verbose=False)
    assert logger.images == ["lrp", "lrp", "lrp-test"]
    files = sorted(path.name for path in (tmp_path / "figures").iterdir())
    assert files == ["lrp-pass-002.png", "lrp-test.png", "lrp.png"]
    assert imread(tmp_path / "figures" / "lrp.png").shape[0] > 1000


def test_the_same_epochs_are_followed_at_the_interval_and_after_a_resume(tmp_path, drawn):
    first = trainer(tmp_path, LRPHeatmaps(every=2), passes=3)
    first.fit(quick_model(), datamodule=tones())
    first.save_checkpoint(tmp_path / "last.ckpt")
    second = trainer(tmp_path, LRPHeatmaps(every=2), passes=4)
    second.fit(
        quick_model(), datamodule=tones(), ckpt_path=tmp_path / "last.ckpt", weights_only=False
    )

    explanations, labels, titles, _ = zip(*drawn, strict=True)
    assert [title.split("after ")[1][:6] for title in titles] == ["pass 2", "pass 3", "pass 4"]
    assert labels[0] == labels[1] == labels[2]
    assert [each.stage for each in explanations[0]] == [0, 1, 2, 3, 4]
    assert not np.array_equal(explanations[0][0].relevance, explanations[2][0].relevance)


def test_by_default_drawing_waits_until_it_is_cheap(tmp_path, drawn, monkeypatch):
    run = trainer(tmp_path, callback := LRPHeatmaps(), passes=7)
    # A pass takes 40 s, and a figure 1 s.
    monkeypatch.setattr(lrp, "monotonic", lambda: 40 * run.current_epoch + len(drawn))
    run.fit(quick_model(), datamodule=tones())
    assert callback.every is None
    assert [title.split("after ")[1][:6] for *_, title, _ in drawn] == ["pass 4", "pass 7"]


def test_heatmaps_do_not_change_a_run(tmp_path, drawn):
    outcomes = []
    for callback in (None, LRPHeatmaps(every=1)):
        run = trainer(tmp_path, callback)
        run.fit(model := quick_model(), datamodule=tones())
        outcomes.append((model.state_dict(), torch.get_rng_state()))
    assert len(drawn) == 2
    torch.testing.assert_close(*outcomes, rtol=0, atol=0)


@pytest.mark.parametrize("how", ["wrapped", "in place"])
def test_a_compiled_network_gets_the_same_heatmap(tmp_path, drawn, how):
    model, data, run = quick_model(), tones(), trainer(tmp_path, LRPHeatmaps())
    run.validate(model, datamodule=data, verbose=False)
    if how == "wrapped":
        model.net = torch.compile(model.net, backend="eager")
    else:
        model.net[3].compile(backend="eager")
    run.validate(model, datamodule=data, verbose=False)
    np.testing.assert_array_equal(drawn[0][0][0].relevance, drawn[1][0][0].relevance)
    assert drawn[0][0][0].relevance.any()


def test_a_network_without_a_rule_gives_one_notice_and_trains_on(tmp_path, caplog):
    model, data = models.Custom(network=Spectral, pipeline=Pipeline(context=1)), tones()
    model.net = Squaring()
    run = trainer(tmp_path, LRPHeatmaps(every=1))
    with caplog.at_level(logging.WARNING, lrp.__name__):
        run.fit(model, datamodule=data)
        run.test(model, datamodule=data, verbose=False)
    (notice,) = [record.getMessage() for record in caplog.records if record.name == lrp.__name__]
    assert "Squaring" in notice
    assert "calls mul" in notice
    assert len(model.history) == 2
    assert not (tmp_path / "figures").exists()


def test_examples_lie_in_the_middle_of_the_longest_bout():
    spans = [whole(labels_only(stages)) for stages in ([0, 2, 2, -1, 2], [2, 0, 0, 0, 3])]
    assert choose_examples(spans) == [(0, spans[1], 2), (2, spans[0], 2), (3, spans[1], 4)]


def test_wrong_options_stop_a_run_before_it_starts():
    for options in ({"every": 0}, {"rule": "deep"}, {"reference": "mean"}):
        with pytest.raises(SleepnetsError, match=next(iter(options))):
            LRPHeatmaps(**options)


@pytest.mark.parametrize("options", [{"composite": EpsilonPlusFlat()}, {"rule": FLAT}])
def test_a_composite_draws_a_runs_heatmaps_and_survives_its_config(
    options, tmp_path, drawn, no_pages
):
    settings = quick() | {"heatmaps": True, "lrp": options}
    data = Tones(people=4, epochs=10, batch_size=8, test_subjects=["p0"])
    sleepnets.fit(quick_model(), data, tmp_path / "run", **settings)
    each = drawn[0][0][0]
    assert each.from_reference == pytest.approx(0, abs=1e-5)  # A composite's map is its own.
    assert each.relevance.any()
    assert FLAT in (tmp_path / "run" / "config.yaml").read_text()
    count = len(drawn)
    again = {"composite": EpsilonPlusFlat()} if "composite" in options else options
    sleepnets.fit(quick_model(), data, tmp_path / "run", **settings | {"lrp": again})
    assert len(drawn) == count  # It is known as the finished run.
