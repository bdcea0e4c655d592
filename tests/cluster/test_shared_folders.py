"""Locks on a file system whose ``flock`` is local to a node, or missing."""

import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from cluster_runs import finish, start
from own_project import Project

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fcntl")

# Another node: it has its own name, and its flock either locks nobody out or does not exist.
ON_A_NODE = """
import errno, fcntl, os, socket, sys

def flock(*_):
    if os.environ["FLOCK"] == "missing":
        raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock, socket.gethostname = flock, lambda: os.environ["NODE"]
"""
COMMAND = """
import sleepnets.runs.folder
from sleepnets.cli import run

if locks := sys.modules.get("sleepnets.io.locks"):
    locks._LEASE_S, locks._HEARTBEAT_S = 6.0, 0.5
run()
"""
PREPARE = """
from pathlib import Path
from sleepnets import Pipeline
from sleepnets.data.cache import prepare_nights
from sleepnets.io import FileSource

def wait_in_the_first_write(_):
    os.fsync = lambda _: None
    print("writing", flush=True)
    sys.stdin.readline()

if os.environ["NODE"] == "one":
    os.fsync = wait_in_the_first_write
path = Path(sys.argv[1])
source = FileSource(path=path, subject="s", night="s")
print("starting", flush=True)
(night,), _ = prepare_nights([source], Pipeline(), cache_dir=path.parent / "cache")
assert night.epochs.any()
"""


def test_a_node_leaves_alone_what_another_is_writing(tmp_path, monkeypatch):
    night = Project(tmp_path, monkeypatch, people=1).nights / "s0.edf"

    def on(node):
        monkeypatch.setenv("NODE", node)
        words = [sys.executable, "-c", ON_A_NODE + PREPARE, night]
        return subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    monkeypatch.setenv("FLOCK", "local")
    one = on("one")
    assert [one.stdout.readline(), one.stdout.readline()] == ["starting\n", "writing\n"]
    two = on("two")
    two.stdout.readline()
    with suppress(subprocess.TimeoutExpired):
        two.wait(1)
    for process in (one, two):
        process.communicate("\n")
    assert (one.returncode, two.returncode) == (0, 0)


def test_a_killed_job_gets_its_folder_back_on_another_node(tmp_path, monkeypatch):
    project = Project(tmp_path, monkeypatch)
    words = [
        "-c",
        ON_A_NODE + COMMAND,
        *project.words("fit"),
        '--trainer.callbacks=["cluster_probes.Interrupt"]',
    ]
    killed = start(*words, FLOCK="missing", NODE="one", INTERRUPT="SIGKILL run 0 1 0")
    finish(killed, status=-signal.SIGKILL)
    assert "Resuming" in finish(start(*words, FLOCK="missing", NODE="two"))
