import pytest

from bpda_core.config import load_settings, to_yaml
from bpda_core.errors import InputError
from bpda_core.settings import Settings


def load(tmp_path, text):
    (tmp_path / "c.yaml").write_text(text)
    return load_settings(tmp_path / "c.yaml")


def test_a_given_value_beats_the_preset_and_the_method_and_leaves_their_others():
    settings = Settings(preset="outdoor", method="paper", paper={"sigma": 0.7}, changes={"undo": True})
    assert (settings.paper.sigma, settings.paper.merge_distance) == (0.7, 1.5)
    assert [name for name, on in settings.changes if on] == ["undo"]


def test_settings_survive_their_file_exactly(tmp_path):
    noise = {"heading": 1.2345678912345e-05, "moving_classes": ["no", "1", "é: #"]}
    settings = Settings(
        method="paper", noise=noise, sensor={"up": (0, -1, 0)}, association={"confusion": {"7": {"on": 1}}}
    )
    (tmp_path / "c.yaml").write_text(to_yaml(settings), "utf-8")
    assert load_settings(tmp_path / "c.yaml") == settings


def test_numbers_may_be_written_as_people_write_them(tmp_path):
    noise = load(tmp_path, "noise: {heading: 1e-3, turn: 1, moving_classes: [0, 17]}").noise
    assert (noise.heading, noise.turn, noise.moving_classes) == (0.001, 1.0, ["0", "17"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("preset: indoor\nnoise:\n  hedding: 1", "line 3: unknown setting noise.hedding; did you mean noise.heading?"),
        ("tempering: 0.5", "line 1: unknown setting tempering; did you mean association.tempering?"),
        ("noise:\n  turn: -1", "line 2: noise.turn is -1: input should be greater"),
        ("noise:\n  turn: .nan", "line 2: noise.turn is nan"),
        ("noise:\n  turn: 1\n  turn: 2", "line 3: noise.turn is set twice"),
        ("noise: 3", "line 1: noise is 3"),
        ("\nversion: 2", "line 2: version is 2; this release reads version 1"),
        ("sensor:\n  up: [0, 0, 0]", "line 2: sensor.up"),
        ("a: &x [1]\nb: *x", "aliases are not supported"),
        ("noise: [\n", "line 2: not YAML"),
        ("- 1", "line 1: expected settings"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError) as error:
        load(tmp_path, text)
    assert message in str(error.value)
    assert "\n" not in str(error.value)
