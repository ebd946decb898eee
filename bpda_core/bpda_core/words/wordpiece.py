"""Text to the token ids of an uncased BERT model."""

from __future__ import annotations

import string
import unicodedata
from typing import Sequence

LONGEST_WORD = 100  # characters; a longer one is unknown


class WordPiece:
    def __init__(self, tokens: Sequence[str]) -> None:
        self._ids = {token: index for index, token in enumerate(tokens)}

    def __call__(self, text: str) -> list[int]:
        """Marks such as `[SEP]` in the text are plain text."""
        spaced = "".join(map(_spaced, unicodedata.normalize("NFD", text.lower())))
        pieces = [piece for word in spaced.split() for piece in self._pieces(word)]
        return [self._ids[token] for token in ("[CLS]", *pieces, "[SEP]")]

    def _pieces(self, word: str) -> list[str]:
        """The longest that the word begins with, again and again."""
        pieces: list[str] = []
        while word:
            prefix, ends = "##" * bool(pieces), range(len(word) * (len(word) <= LONGEST_WORD), 0, -1)
            end = next((end for end in ends if prefix + word[:end] in self._ids), 0)
            if not end:
                return ["[UNK]"]
            pieces, word = [*pieces, prefix + word[:end]], word[end:]
        return pieces


def _spaced(character: str) -> str:
    """Accents and control characters go. Punctuation and ideographs are words by themselves."""
    kind = unicodedata.category(character)
    if character in "\t\n\r":
        return " "
    if kind == "Mn" or kind[0] == "C":
        return ""
    alone = kind[0] == "P" or character in string.punctuation or unicodedata.name(character, "").startswith("CJK")
    return f" {character} " if alone else character
