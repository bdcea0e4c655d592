"""A researcher's folder: a few nights, and a network in two modules of their own."""

import importlib
import os
import sys
import uuid

from edf_files import some_stages, write_lines, write_night

NETWORK = '''
from torch import nn

from {name}_parts import activation


class Net(nn.Sequential):
    """Reads spectrograms."""

    def __init__(self):
        pooled = nn.AdaptiveAvgPool2d((61, 1))
        super().__init__(pooled, nn.Flatten(), nn.Linear(61, 8), activation(), nn.Linear(8, 5))
'''
PARTS = """
import torch


def activation():
    return torch.nn.ReLU()


class Loss(torch.nn.Module):
    def forward(self, logits, stages):
        return torch.nn.functional.cross_entropy(logits, stages, label_smoothing=0.0)
"""


class Project:
    def __init__(self, folder, monkeypatch, people=4):
        self.folder, self.nights = folder, folder / "nights"
        self.name = f"mynets{uuid.uuid4().hex[:8]}"
        self.network, self.parts = folder / f"{self.name}.py", folder / f"{self.name}_parts.py"
        for person in range(people):
            stages = some_stages(10, person)
            write_night(self.nights / f"s{person}.edf", stages, seed=person)
            write_lines(self.nights / f"s{person}.txt", stages)
        self.network.write_text(NETWORK.format(name=self.name))
        self.parts.write_text(PARTS)
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def edit(self, path, old, new):
        """Change a file. The next command imports it anew, as a new process would."""
        text = path.read_text()
        assert old in text
        path.write_text(text.replace(old, new, 1))
        for module in (self.name, f"{self.name}_parts"):
            sys.modules.pop(module, None)
        importlib.invalidate_caches()

    def change_network(self):
        self.edit(self.parts, "ReLU", "Tanh")

    def change_label(self, person=0, epoch=0):
        lines = (path := self.nights / f"s{person}.txt").read_text().split()
        lines[epoch] = "N2" if lines[epoch] == "W" else "W"
        path.write_text("\n".join(lines))

    @property
    def options(self):
        return {
            "model": "Custom",
            "model.network": f"{self.name}.Net",
            "model.pipeline.representation": "spectrogram",
            "model.pipeline.context": 1,
            "data": "Folder",
            "data.root": str(self.nights),
            "trainer.max_epochs": 2,
            "trainer.precision": 32,
            "trainer.enable_progress_bar": "false",
            "wandb.mode": "disabled",
            "heatmaps": "false",
        }

    def words(self, command, out="run"):
        options = [f"--{key}={value}" for key, value in self.options.items()]
        folds = ["--folds=2"] if command == "crossval" else []
        return [command, *options, *folds, f"--out={self.folder / out}"]
