import json
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from edf_files import some_stages, stages_heard, write_lines, write_night

from sleepnets import Pipeline, SleepnetsError
from sleepnets.data.cache import prepare_nights
from sleepnets.io import FileSource

# No __main__ guard, as in a user's script. It logs each read, and can die while it writes.
SCRIPT = """
import os, signal, sys, time
from pathlib import Path
from sleepnets import Pipeline
from sleepnets.data.cache import prepare_nights
from sleepnets.io import FileSource

root, mode = Path(sys.argv[1]), sys.argv[2]
read = FileSource.read

def logged(self):
    with (root / "reads").open("a") as file:
        file.write(self.night)
    time.sleep(0.1)
    return read(self)

FileSource.read = logged
if mode == "die":
    os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
sources = [
    FileSource(path=x, hypnogram=x.with_suffix(".txt"), subject=x.stem, night=x.stem)
    for x in sorted(root.glob("*.edf"))
]
print(flush=True)
sys.stdin.read()
nights, _ = prepare_nights(sources, Pipeline(), cache_dir=root / "cache", workers=2)
assert len(nights) == 4 and "torch" not in sys.modules
"""


@pytest.fixture
def sources(tmp_path):
    return [
        FileSource(
            path=write_night(tmp_path / f"{name}.edf", some_stages(8, seed)),
            hypnogram=write_lines(tmp_path / f"{name}.txt", some_stages(8, seed)),
            subject=name,
            night=name,
        )
        for seed, name in enumerate("abcd")
    ]


@pytest.fixture
def prepared(sources, tmp_path):
    def prepared(**options):
        nights, skipped = prepare_nights(
            sources, Pipeline(), cache_dir=tmp_path / "cache", **options
        )
        assert all(np.array_equal(stages_heard(x.epochs), x.stages) for x in nights)
        return nights, skipped

    return prepared


def run_together(root, *modes):
    command, pipe = [sys.executable, "-c", SCRIPT, root], subprocess.PIPE
    runs = [subprocess.Popen([*command, mode], stdin=pipe, stdout=pipe) for mode in modes]
    for run in runs:
        run.stdout.readline()
    for run in runs:
        run.stdin.close()
        run.stdout.close()
    return [run.wait(120) for run in runs]


def test_two_processes_at_once_prepare_each_night_once(prepared, tmp_path, monkeypatch):
    assert run_together(tmp_path, "run", "run") == [0, 0]
    assert sorted((tmp_path / "reads").read_text()) == list("abcd")
    monkeypatch.delattr(FileSource, "read")
    assert [night.night for night in prepared()[0]] == list("abcd")


def test_a_killed_preparation_leaves_a_sound_cache(prepared, tmp_path):
    assert run_together(tmp_path, "die") == [-signal.SIGKILL]
    assert list(tmp_path.glob("cache/*/.partial-*"))
    assert len(prepared()[0]) == 4
    assert not list(tmp_path.glob("cache/*/.partial-*"))


def test_nights_are_prepared_side_by_side(prepared, monkeypatch):
    meeting, read = threading.Barrier(2), FileSource.read
    monkeypatch.setattr(FileSource, "read", lambda self: (meeting.wait(30), read(self))[1])
    assert len(prepared(workers=2)[0]) == 4


def test_a_change_is_noticed_even_with_the_same_size_and_date(prepared, sources):
    before = prepared()[0]
    stages = some_stages(8, 9)
    for path, write in [(sources[0].path, write_night), (sources[0].hypnogram, write_lines)]:
        status = path.stat()
        write(path, stages)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    after = prepared()[0]
    assert after[0].stages.tolist() == stages.tolist() != before[0].stages.tolist()
    assert [a.path == b.path for a, b in zip(after, before, strict=True)] == [False, *[True] * 3]


def test_damaged_entries_are_made_again(sources, prepared, tmp_path):
    first, second, third, _ = prepare_nights(sources, Pipeline(), cache_dir=tmp_path / "cache")[0]
    first.path.unlink()
    second.path.write_bytes(second.path.read_bytes()[:1000])
    third.path.with_name("facts.json").write_text("{")
    assert len(prepared()[0]) == 4


def zero_the_middle(path):
    status, content = path.stat(), bytearray(path.read_bytes())
    content[20_000:80_000] = bytes(60_000)
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_damage_that_keeps_the_size_and_the_date_is_mended(prepared):
    first, second, *_ = prepared()[0]
    zero_the_middle(first.path)
    facts, stages = second.path.with_name("facts.json"), second.stages.tolist()
    stored = json.loads(facts.read_text())
    facts.write_text(json.dumps({**stored, "stages": stages[::-1]}))
    assert prepared()[0][1].stages.tolist() == stages


def test_damage_during_a_run_is_noticed_at_the_first_read(sources, prepared, tmp_path):
    night = prepare_nights(sources, Pipeline(), cache_dir=tmp_path / "cache")[0][0]
    zero_the_middle(night.path)
    assert night.read(0, 1).any()
    with pytest.raises(SleepnetsError, match="the cache of a, is damaged"):
        night.read(1, 4)
    assert len(prepared()[0]) == 4


def test_bad_nights_are_reported_together(prepared, sources):
    sources[1].path.write_bytes(b"")
    sources[3].hypnogram.unlink()
    with pytest.raises(SleepnetsError, match=r"(?s)2 of 4 .*b\.edf.*d\.txt.*skip_bad"):
        prepared()
    nights, skipped = prepared(skip_bad=True)
    assert ([night.night for night in nights], len(skipped)) == (["a", "c"], 2)


def test_an_unwritable_cache_is_not_blamed_on_the_nights(prepared, tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.raises(SleepnetsError, match="Cannot write to the cache"):
        prepared(skip_bad=True)
