import ipaddress
import os
import socket
import warnings
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"
# Test workers run side by side, and thread pools that compete for cores are very slow.
for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _private_folders(tmp_path_factory):
    for name in ("SLEEPNETS_CACHE", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        os.environ[name] = str(tmp_path_factory.mktemp(name.lower()))


@pytest.fixture(scope="session", autouse=True)
def _no_outside_connections():
    connect = socket.socket.connect

    def loopback_only(self, address):
        if self.family in (socket.AF_INET, socket.AF_INET6) and address[0] != "localhost":
            assert ipaddress.ip_address(address[0]).is_loopback, f"connection to {address}"
        return connect(self, address)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket.socket, "connect", loopback_only)
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings and public sample files."""
    folder = os.environ.get("SLEEPNETS_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set SLEEPNETS_TEST_DATA to their folder")
    return Path(folder).resolve()


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def run_cli(capsys):
    """Run the real command line in this process."""
    from sleepnets.cli import main

    def run(*args):
        capsys.readouterr()
        try:
            code = main([str(arg) for arg in args])
        except SystemExit as stop:
            code = stop.code or 0
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def no_pages(monkeypatch):
    """Leave out a run's figures and report, which take longer than a tiny training."""
    import sleepnets.runs.trainer  # noqa: F401  # Imported later, it would keep the stand-ins.
    from sleepnets.callbacks import figures
    from sleepnets.runs import results

    for name in ("confusion_figure", "save_figure", "write_run_report"):
        monkeypatch.setattr(results, name, lambda *_: None)
    for name in ("gan_figure", "noise_figure", "publish"):
        monkeypatch.setattr(figures, name, lambda *_: None)


@pytest.fixture
def quiet():
    """Hide Lightning's tips under a Trainer of the test's own."""
    from lightning.fabric.utilities.warnings import PossibleUserWarning

    from sleepnets.runs.trainer import quiet_lightning

    with quiet_lightning():
        warnings.filterwarnings("ignore", category=PossibleUserWarning)
        yield
