import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from edf_files import some_stages, write_night
from tones import weights_of

from sleepnets import Pipeline, SleepnetsError, export, models, nets, score
from sleepnets.weights import onnx_graph
from sleepnets.weights.file import TrainedOn, Weights

MANUAL = Path(__file__).parents[2] / "docs" / "scoring.md"
ARCHITECTURES = [name for name in nets.__all__ if name not in ("Network", "layerwise")]


def unsettled(name):
    """Return small weights in which no peephole, bias or statistic has its neutral first value."""
    torch.manual_seed(0)
    model = getattr(models, name)(width=0.03)
    with torch.no_grad():
        for key, tensor in model.net.state_dict().items():
            if tensor.is_floating_point() and (tensor.ndim == 1 or "peepholes" in key):
                tensor += 0.3 * torch.rand_like(tensor)
    return replace(weights_of(model), channel="EEG")


def run_as_documented():
    """Run the manual's example, which reads model.onnx and night.edf."""
    names = {}
    exec(MANUAL.read_text(encoding="utf-8").split("```python")[-1].split("```")[0], names)
    return names["logits"], names["metadata"]


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_onnx_runtime_gives_the_probabilities_of_score(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    weights, path = unsettled(name), tmp_path / "model.onnx"
    recording = write_night(tmp_path / "night.edf", some_stages(11))
    assert export(weights, onnx=path) < 1e-3
    logits, metadata = run_as_documented()
    expected = score(recording, weights=weights, precision="float32").probabilities
    np.testing.assert_allclose(torch.tensor(logits).softmax(1), expected, atol=2e-5)
    assert (metadata["format"], metadata["architecture"]) == ("1", name)
    assert b"onnx_graph.py" not in path.read_bytes()


class Level(torch.nn.Module):
    def forward(self, x):
        return x[:, 0, :5]


@pytest.fixture
def level(tmp_path, monkeypatch):
    monkeypatch.setattr(Weights, "network", lambda _: Level().eval())
    path, pipeline = tmp_path / "level.safetensors", Pipeline(representation="raw", context=1)
    Weights(
        architecture="Level",
        arguments={},
        pipeline=pipeline,
        channel="",
        trained_on=TrainedOn(),
        tensors={},
    ).save(path)
    return path


def test_the_command_replaces_a_file_only_if_asked(run_cli, level, tmp_path):
    path = tmp_path / "model.onnx"
    path.write_text("mine")
    assert "already exists" in run_cli("export", "--weights", level, "--onnx", path).err
    assert path.read_text() == "mine"
    outcome = run_cli("export", "--weights", level, "--onnx", path, "--overwrite")
    assert (outcome.code, outcome.err) == (0, "")
    assert onnxruntime.InferenceSession(path).get_inputs()[0].shape == ["epochs", 3750]


def test_a_graph_that_disagrees_is_not_written(level, tmp_path, monkeypatch):
    monkeypatch.setattr(onnx_graph._Graph, "forward", lambda _, windows: windows[:, 1:6])
    with pytest.raises(SleepnetsError, match="differ from PyTorch"):
        export(level, onnx=tmp_path / "model.onnx")
    assert list(tmp_path.iterdir()) == [level]


def test_a_missing_extra_is_named(run_cli, level, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    outcome = run_cli("export", "--weights", level, "--onnx", tmp_path / "model.onnx")
    assert outcome.code == 1
    assert "onnx extra" in outcome.err
