import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from made_up_results import made_up_results

from sleepnets.report.evaluation_figures import confusion_figure
from sleepnets.report.hypnogram_paths import hypnogram_paths
from sleepnets.report.run_page import MAX_HYPNOGRAMS, write_run_report
from sleepnets.report.style import save_figure


@pytest.fixture
def page(tmp_path):
    def write(results, heatmaps=()):
        write_run_report(results, heatmaps, tmp_path / "report.html")
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


@pytest.mark.parametrize("command", ["fit", "test", "crossval"])
def test_the_page_shows_the_results_of_each_command(page, command):
    results = made_up_results("abcdef", command=command, notes=["Windows leak."])
    text = page(results)
    assert f"<strong>{results['kappa']:.3f}</strong>" in text
    assert f"<strong>{100 * results['accuracy']:.1f}</strong>" in text
    assert "draws of the 6 subjects" in text
    assert text.index("Windows leak.") < text.index("Accuracy")
    assert ("<h2>Training" in text) == (command != "test")
    assert ("<h2>Folds" in text) == (command == "crossval")
    for fact in ("R²", "in-bed", "50, 60", "2.6.0", "5,000", "Simulated EEG"):
        assert fact in text


def test_one_real_night_gets_no_claim_about_other_people(page):
    text = page(made_up_results("a", command="test", simulated=False))
    assert "hold for these nights only" in text
    assert "R²" not in text
    assert "Real EEG" in text
    assert "Simulated EEG" not in text


def test_undefined_metrics_are_dashes(page):
    text = page(made_up_results("abcde", command="test", epochs=1, error=0))
    assert "\N{EN DASH}" in text
    assert not re.search(r"\b(nan|None)\b", re.sub('src="data:[^"]*"', "", text))


def test_a_large_cohort_lists_all_nights_and_draws_the_worst_and_the_best(page):
    results = made_up_results([f"n{n}" for n in range(300)], command="test")
    perfect = made_up_results(["perfect"], error=0)["nights"]
    random = made_up_results(["random"], error=2)["nights"]
    text = page({**results, "nights": perfect + results["nights"] + random})
    drawn = re.findall(r"<figure><h3>(\w+)", text)
    assert (drawn[0], drawn[-1], len(drawn)) == ("random", "perfect", MAX_HYPNOGRAMS)
    assert text.count('<tr><td class="name">') == 302


def test_hypnograms_keep_their_place_in_the_recording():
    paths = hypnogram_paths({"start_s": 3540, "expert": "??0044?3?", "predicted": "??0004?3?"})
    assert paths.expert == "M0 0H2V1H4M5 4H6"
    assert paths.predicted == "M0 0H3V1H4M5 4H6"
    assert paths.disagreement == "M2 0H3"
    assert paths.ticks[0] == pytest.approx((0, 1))


def open_in_chromium(path):
    """Return the page as the browser parsed it, and the lines of its console."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("needs chromium")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--enable-logging=stderr",
        "--dump-dom",
    ]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={path.parent}/profile"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    shown = subprocess.run(
        [browser, *flags, path.as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    return shown.stdout, [line for line in shown.stderr.splitlines() if ":CONSOLE" in line]


def test_a_browser_shows_names_as_text_and_asks_for_nothing(page, tmp_path):
    save_figure(confusion_figure(np.eye(5)), tmp_path / "<b>x.png")
    names = dict.fromkeys(["model", "dataset", "channel"], "<b>x")
    results = made_up_results(["<b>x", *"abcd"], notes=["<b>x"], **names)
    text = page(results, [tmp_path / "<b>x.png"])
    assert set(re.findall(r'(?:src|href)="(\w*)', text)) == {"data"}
    # The page's policy reports every request on the console. One is planted, to prove that.
    (tmp_path / "report.html").write_text(text + '<img src="planted.png">', encoding="utf-8")
    document, console = open_in_chromium(tmp_path / "report.html")
    assert ["planted.png" in line for line in console] == [True]
    assert '<td class="name">&lt;b&gt;x</td>' in document
    assert "<b>" not in document
