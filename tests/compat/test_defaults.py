"""A default that changes must not change what a file of format 1 means."""

from dataclasses import replace

import pytest
import yaml
from tones import weights_of

from sleepnets import Pipeline
from sleepnets.compat import defaults as earlier
from sleepnets.models import MSCNN
from sleepnets.runs.command_line import parse_run
from sleepnets.runs.differences import config_changes
from sleepnets.runs.settings import Settings

TODAY = MSCNN().pipeline


@pytest.fixture(autouse=True)
def _changed_defaults(monkeypatch):
    monkeypatch.setitem(
        earlier.FORMAT_1_DEFAULTS, "MSCNN", {"l2": 0.5, "pipeline": {"rate_hz": 100}}
    )


@pytest.mark.parametrize(
    ("format", "words", "expected"),
    [
        (1, [], (0.5, 100, 7)),
        (2, [], (1e-3, 125, 7)),
        (1, ["--model.l2=0.001", "--model.pipeline.rate_hz=125"], (1e-3, 125, 7)),
    ],
)
def test_a_config_has_the_defaults_of_its_format(tmp_path, format, words, expected):
    model = {"class_path": "MSCNN", "init_args": {"pipeline": {"clip": 7}}}
    path = tmp_path / "config.yaml"
    path.write_text(yaml.safe_dump({"format": format, "model": model, "data": "Simulated"}))
    made = parse_run("fit", [f"--config={path}", *words, "--out=x"]).keywords["model"]
    assert (made.l2, made.pipeline.rate_hz, made.pipeline.clip) == expected
    assert made.pipeline.representation == "image"


def test_a_run_goes_on_with_the_defaults_that_it_began_with():
    begun = MSCNN(pipeline=Pipeline(**{**vars(TODAY), **earlier.IF_ABSENT, "rate_hz": 100}))
    stored = Settings().config(model=begun) | {"format": 1}
    del stored["model"]["init_args"]["l2"], stored["model"]["init_args"]["patience"]

    def changes(model):
        return config_changes(stored, Settings().config(model=model))

    assert len(changes(MSCNN())) >= 2
    assert not changes(earlier.as_begun(MSCNN(), stored, "model"))
    asked = earlier.as_begun(MSCNN(l2=0.1, patience=9), stored, "model")
    assert changes(asked) == [
        "model.l2 was 0.5 and is now 0.1",
        "model.patience was 3 and is now 9",
    ]


def test_a_model_keeps_the_image_scale_of_the_weights_that_it_starts_from():
    def starting_from(model, trained):
        weights = weights_of(trained)
        return earlier.as_trained(model, weights.arguments, weights.pipeline)

    stretching = MSCNN(width=0.05, pipeline=replace(TODAY, image_scale="image"))
    assert starting_from(MSCNN(), stretching).pipeline == stretching.pipeline
    assert starting_from(MSCNN(), MSCNN(width=0.05)).pipeline == TODAY
    assert starting_from(stretching, MSCNN(width=0.05)) is stretching
