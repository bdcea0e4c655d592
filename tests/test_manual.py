import re
from pathlib import Path

from manual_pages import run_pages

import sleepnets.balance
import sleepnets.data
import sleepnets.models

DOCS = Path(__file__).parents[1] / "docs"


def test_the_tutorial_and_its_sequel_run_as_printed(tmp_path):
    checks = 'assert results["kappa"] > 0.3\nassert facts["stages"]["N3"]["subjects"] > 3'
    run_pages([DOCS / "tutorial.md", DOCS / "lightning.md"], tmp_path, checks)
    for path in ("runs/tiny/report.html", "runs/tiny-bands/spectra.png", "figures/lrp.png"):
        assert (tmp_path / path).exists()
    assert len(list(tmp_path.glob("runs/tiny/fold-*/wandb/offline-run-*"))) == 3


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"::: (\S+)", (DOCS / "api.md").read_text()))
    for module in (sleepnets, sleepnets.data, sleepnets.models, sleepnets.balance):
        public = {name for name in module.__all__ if callable(getattr(module, name))}
        assert {f"{module.__name__}.{name}" for name in public} <= listed
