"""Asking in words."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from test_cli import bpda

from asking import answers, in_a_row, phrases
from bpda import InputError, Settings
from bpda_core.classes import COCO_80
from bpda_core.mapfile import StoredMap, save_map
from bpda_core.words import model
from bpda_core.words.wordpiece import WordPiece

OFFICE = in_a_row(["chair", "table", "monitor", "fridge", "plant", "chair"])


@pytest.fixture
def stored(tmp_path):
    save_map(tmp_path / "map.db", StoredMap(Settings(), OFFICE))
    return tmp_path


def test_phrases_that_were_held_out_find_their_class_or_nothing(words):
    right, nothing = answers(in_a_row(COCO_80), phrases("held out"))
    assert (len(right), len(nothing)) == (50, 25)
    assert np.mean(right) >= 0.85 and np.mean(nothing) >= 0.85


@pytest.mark.parametrize(
    ("text", "expected"),
    [("desk", ["table"]), ("where the milk is kept cold", ["fridge"]), ("airplane", []), ("A SEAT!", ["chair"] * 2)],
)
def test_a_match_is_judged_against_more_than_the_maps_classes(words, text, expected):
    assert [found.label for found in OFFICE.query(text=text)] == expected


def test_classes_need_not_be_in_the_vocabulary_nor_be_spelt_as_words_are(words):
    objects = in_a_row(["003_cracker_box", "KitchenChair", "oscilloscope", "17", "desk", "table"])
    first = [
        objects.query(text=text)[0].id for text in ("crackers", "somewhere to sit", "an oscilloscope", "desk", "table")
    ]
    assert first == [0, 1, 2, 4, 5]


def test_words_go_by_beliefs_and_combine_with_the_other_conditions(words):
    assert [found.id for found in OFFICE.query(text="a seat", near=[9, 0, 0])] == [5, 0]
    assert [found.id for found in OFFICE.query(text="a seat", near=[1, 0, 0], within=2)] == [0]
    assert OFFICE.query("table", text="a seat") == []
    unsure = replace(
        OFFICE, beliefs=OFFICE.beliefs + 0.7 * np.outer(OFFICE.ids == 1, np.array(OFFICE.classes) == "chair")
    )
    assert [found.id for found in unsure.query(text="a seat")] == [0, 5, 1]


@pytest.mark.parametrize("text", ["", "  \n", "?!", "chair " * 10**6, b"chair"], ids=range(5))
def test_what_is_no_phrase_is_refused_before_the_model_is_needed(text, monkeypatch):
    monkeypatch.delattr(model, "model_path")
    with pytest.raises(InputError, match=r"text (is|has)"):
        OFFICE.query(text=text)


def test_the_command_gives_the_best_first_and_says_when_there_is_nothing(words, stored, capsys):
    assert bpda("query", stored, "--text", "somewhere to sit", "--near", 9, 0, 0, "--limit", 1, "--json") == 0
    (found,) = json.loads(capsys.readouterr().out)
    assert (found["id"], found["distance"]) == (5, 4) and 0.5 < found["match"] < 1
    assert bpda("query", stored, "--text", "\x1b[2J giraffe'; DROP TABLE objects \udcff", "--json") == 0
    assert "\x1b" not in capsys.readouterr().err
    assert bpda("query", stored, "--text", "airplane") == 0
    assert "nothing in the map is like 'airplane'" in capsys.readouterr().err


def test_without_the_model_or_a_network_the_message_says_what_to_do(stored):
    pytest.importorskip("huggingface_hub")
    empty = dict.fromkeys(("XDG_CACHE_HOME", "HF_HOME", "HF_HUB_CACHE"), str(stored / "cache"))
    command = [sys.executable, "-m", "bpda", "query", stored, "--text", "desk"]
    done = subprocess.run(
        command, env=os.environ | empty | {"HF_HUB_OFFLINE": "1"}, capture_output=True, text=True, cwd=stored
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "Downloading the sentence model" in done.stderr and "run `bpda model words`" in done.stderr


def test_a_damaged_model_is_named(tmp_path):
    pytest.importorskip("onnxruntime")
    (tmp_path / "model.onnx").write_text("<html>")
    with pytest.raises(InputError, match="damaged: delete"):
        model.SentenceModel(tmp_path / "model.onnx")


def test_text_is_cut_into_berts_pieces():
    tokens = ["[CLS]", "[SEP]", "[UNK]", "cafe", "un", "##aff", "##able", ",", "[", "]", "sep", "椅"]
    found = [tokens[index] for index in WordPiece(tokens)("Café,\tun\u200baffable 椅子[SEP] unx")]
    assert " ".join(found) == "[CLS] cafe , un ##aff ##able 椅 [UNK] [ sep ] [UNK] [SEP]"
