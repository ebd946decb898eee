"""A short, seeded turn of the fuzzers."""

import pytest

import fuzz

CASES = 40


@pytest.mark.parametrize("parser", fuzz.PARSERS)
def test_a_damaged_file_is_read_or_refused_in_one_line(parser, tmp_path):
    assert {fuzz.attempt(parser, seed, tmp_path) for seed in range(CASES)} == {True, False}
