"""A short, seeded turn of the fuzzers."""

import pytest

import fuzz

CASES = 40
FOUND = {"settings": (21, 3517), "bridge-labels": (102579,), "images": (100850,)}  # seeds that once failed


@pytest.mark.parametrize("parser", fuzz.PARSERS)
def test_a_damaged_file_is_read_or_refused_in_one_line(parser, tmp_path):
    assert {fuzz.attempt(parser, seed, tmp_path) for seed in (*range(CASES), *FOUND.get(parser, ()))} == {True, False}
