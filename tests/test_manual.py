import re
from pathlib import Path

from manual_pages import run_pages

import sleepnets.balance
import sleepnets.data
import sleepnets.models
import sleepnets.transforms

DOCS = Path(__file__).parents[1] / "docs"


def test_the_tutorial_and_its_sequels_run_as_printed(tmp_path):
    checks = """
assert results["kappa"] > 0.3 and plain["kappa"] > 0.3
assert facts["stages"]["N3"]["subjects"] > 3
assert ideas["recipe"]["init_args"]["loss"]["init_args"] == {"beta": 0.2}
assert "undescribed" not in ideas["note_codes"] + plain["note_codes"]
"""
    run_pages(
        [DOCS / f"{name}.md" for name in ("tutorial", "own-ideas", "lightning")], tmp_path, checks
    )
    assert (tmp_path / "runs/plain/figures/lrp-test.png").exists()
    for path in ("runs/tiny/report.html", "runs/tiny-bands/spectra.png", "figures/lrp.png"):
        assert (tmp_path / path).exists()
    assert len(list(tmp_path.glob("runs/tiny/fold-*/wandb/offline-run-*"))) == 3


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"::: (\S+)", (DOCS / "api.md").read_text()))
    for module in (
        sleepnets,
        sleepnets.data,
        sleepnets.models,
        sleepnets.balance,
        sleepnets.transforms,
    ):
        public = {name for name in module.__all__ if callable(getattr(module, name))}
        assert {f"{module.__name__}.{name}" for name in public} <= listed
