import csv

import pytest
from edf_files import some_stages, write_night
from own_project import Project
from tones import TONE_HZ, Tones, quick, quick_model

import sleepnets
from sleepnets import SleepnetsError, Wandb
from sleepnets.data import Folder
from sleepnets.stages import STAGES

NO_WANDB = Wandb(mode="disabled")


@pytest.fixture
def folds(tmp_path, no_pages):
    data = Tones(people=6, batch_size=8)
    sleepnets.crossval(quick_model(), data, tmp_path / "cv", folds=2, **quick(passes=4))
    return tmp_path / "cv"


def test_a_cohorts_relevance_peaks_at_each_stages_tone(folds, tmp_path):
    out = tmp_path / "bands"
    facts = sleepnets.explain_cohort(
        Tones(people=7), out, weights=folds, per_stage=2, format="pdf", wandb=NO_WANDB
    )
    for stage, tone_hz in zip(STAGES, TONE_HZ, strict=True):
        means = [cell["mean"] for cell in facts["stages"][stage]["spectrum"]["positive"]]
        peak_hz = facts["frequencies_hz"][means.index(max(means))]
        assert peak_hz == pytest.approx(tone_hz, abs=1)  # A frame of 2 s spreads a tone so far.
    rows = csv.DictReader((out / "subjects.csv").read_text().splitlines())
    assert {row["subject"] for row in rows} == {f"p{n}" for n in range(6)}
    assert "1 night(s) that no fold has tested were left out." in facts["notes"]
    # Journals refuse Type 3 fonts, in which text is drawn and cannot be edited.
    figure = (out / "spectra.pdf").read_bytes()
    assert b"/FontFile2" in figure
    assert b"/Type3" not in figure


def test_other_data_than_the_folds_is_refused(folds, tmp_path):
    for data, cause in ((Tones(prefix="q"), "No finished fold"), (Tones(epochs=9), "other labels")):
        with pytest.raises(SleepnetsError, match=cause):
            sleepnets.explain_cohort(data, tmp_path / "bands", weights=folds, wandb=NO_WANDB)
    assert not (tmp_path / "bands").exists()


def test_folds_are_explained_only_on_their_own_signals_and_edits_are_kept(
    run_cli, tmp_path, monkeypatch, no_pages
):
    project, out = Project(tmp_path, monkeypatch), tmp_path / "bands"
    assert run_cli(*project.words("crossval")).code == 0

    def explain():
        options = {"per_stage": 1, "dpi": 50, "wandb": NO_WANDB, "overwrite": True}
        sleepnets.explain_cohort(Folder(project.nights), out, weights=tmp_path / "run", **options)

    explain()
    (out / "captions.txt").write_text("my words")
    explain()
    assert [path.read_text() for path in out.glob("*.edited*")] == ["my words"]
    write_night(project.nights / "s0.edf", some_stages(10, 0), seed=9)
    with pytest.raises(SleepnetsError, match="the signal of s0"):
        explain()
