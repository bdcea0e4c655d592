"""Which edits of a user's code change its digests."""

import importlib
import json
import sys

import pytest
from cluster_runs import finish, start

from sleepnets.identity.code import code_digests

FILES = {
    "lab/__init__.py": "",
    "lab/nets.py": "from . import blocks\nclass Net(blocks.Base):\n"
    "    def forward(self):\n        from lab.late import SCALE\n        import library\n",
    "lab/blocks.py": "class Base:\n    width = 8\n",
    "lab/late.py": "SCALE = 1\n",
    "lab/unused.py": "OTHER = 1\n",
    "site-packages/library.py": "VERSION = 1\n",
}


@pytest.fixture
def digests(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    for folder in (tmp_path, tmp_path / "site-packages"):
        monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "lab"]:
            del sys.modules[name]

    def digests(anew=True):
        if anew:
            forget()
        return code_digests(importlib.import_module("lab.nets").Net())

    yield digests
    forget()


@pytest.mark.parametrize(
    ("file", "old", "new", "counts"),
    [
        ("lab/blocks.py", "8", "16", True),
        ("lab/late.py", "1", "2", True),
        ("lab/blocks.py", "width = 8", '"""A base."""\n\n    width=(8)  # Wide.', False),
        ("lab/unused.py", "1", "2", False),
        ("site-packages/library.py", "1", "2", False),
    ],
)
def test_only_the_meaning_of_used_modules_counts(digests, tmp_path, file, old, new, counts):
    before = digests()
    (tmp_path / file).write_text(FILES[file].replace(old, new))
    after = digests()
    assert [name for name in after if before[name] != after[name]] == [file] * counts


def test_a_module_that_was_edited_but_not_reloaded_is_neither_version(digests, tmp_path):
    before = digests()
    (tmp_path / "lab/nets.py").write_text(FILES["lab/nets.py"] + "        return 2\n")
    assert before != digests(anew=False) != digests()


SCRIPT = """
import json
from sleepnets.identity.code import code_digests

WIDTH = 8
def helper():
    return WIDTH * 2

class Net:
    def forward(self):
        return helper()

print(json.dumps(code_digests(Net())))
plotting = 1
"""


@pytest.mark.parametrize("as_file", [True, False], ids=["script", "typed"])
def test_in_a_script_only_what_the_class_uses_counts(tmp_path, as_file):
    def digests(text):
        (script := tmp_path / "train.py").write_text(text)
        return json.loads(finish(start(script) if as_file else start("-c", text)))

    before = digests(SCRIPT)
    assert digests("# A comment.\n" + SCRIPT.replace("plotting = 1", "plotting = 2")) == before
    assert digests(SCRIPT.replace("* 2", "* 3")) != before
    assert digests(SCRIPT.replace("= 8", "= 9")) != before
