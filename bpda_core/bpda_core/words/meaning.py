"""Which of a map's classes a phrase asks for.

Every phrase is somewhat like every class, and how much says little. So the classes compete with a wide vocabulary of
things, and only those that fit about as well as the best of all are a match.
"""

from __future__ import annotations

import hashlib
import io
import sys
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Callable, Sequence

import numpy as np

from bpda_core.downloads import put_whole
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.words.model import WIDTH, load, obtain, plain

MAX_TEXT = 300  # characters
MARGIN = 0.15  # share of the best fit by which a match may fall short of it
LEAST = 0.33  # fit, as a cosine, below which nothing is a match
SAME = 0.7  # cosine from which a class that the vocabulary lacks is taken for a kind of its nearest thing
BARE = 0.9  # times the cosine with a bare name, to compare with the fit of a thing that is described too
OWN = 0.1  # the weight of a class's own name, which ranks the classes that are one thing


class Lexicon:
    """The things of things.txt. Their embeddings take some seconds, and are kept beside the model."""

    def __init__(self, path: Path) -> None:
        self._model, source = load(path), Path(__file__).with_name("things.txt").read_text("utf-8")
        things = [line.lower().split(": ") for line in source.splitlines() if line and line[0] != "#"]
        parts = [part for names, uses in things for part in (names.split(", "), uses.split("; "))]
        texts, sizes = [text for part in parts for text in part], np.array([*map(len, parts)])
        kept = path.with_name(f"things-{hashlib.sha256(source.encode()).hexdigest()[:16]}.npy")
        try:
            self._vectors = np.load(kept).reshape(len(texts), WIDTH)
        except (OSError, ValueError, EOFError):
            self._vectors, data = self._model.embed(texts), io.BytesIO()
            np.save(data, self._vectors)
            with suppress(OSError):
                put_whole(kept, data.getvalue())
        starts, part = sizes.cumsum() - sizes, np.arange(len(parts)).repeat(sizes)
        means = _units(np.add.reduceat(self._vectors, starts))
        self._starts, self._gists = starts[::2], _units(means[::2] + means[1::2])
        self._names, self._named = self._vectors[part % 2 == 0], part[part % 2 == 0] // 2
        self._things = {name: thing for thing, names in reversed([*enumerate(parts[::2])]) for name in names}

    def fits(self, text: str, classes: Sequence[str]) -> Array:
        """How well each class fits the text, 0 to 1; zero if it is no match."""
        (phrase,) = self._model.embed([text])
        things = (np.maximum.reduceat(self._vectors @ phrase, self._starts) + self._gists @ phrase) / 2
        own = self._model.embed_names(classes) @ phrase
        kinds, closeness = np.array([*map(self._nearest, classes)]).reshape(-1, 2).T
        as_thing = things[kinds.astype(int)] * np.sqrt(closeness) * (closeness >= SAME)
        fits = np.where(closeness == 1, as_thing, np.maximum(as_thing, BARE * own)) * (closeness > 0)
        least = max((1 - MARGIN) * max(things.max(), fits.max(initial=0.0)), LEAST)
        return ((1 - OWN) * fits + OWN * own) * (fits >= least)

    @lru_cache(maxsize=None)  # noqa: B019 (there is one lexicon)
    def _nearest(self, name: str) -> tuple[int, float]:
        """The thing that a class names, and how nearly."""
        if plain(name) in self._things or not plain(name):
            return self._things.get(plain(name), 0), float(bool(plain(name)))
        cosines = self._names @ self._model.embed_names([name])[0]
        return int(self._named[cosines.argmax()]), float(cosines.max().clip(1e-6, 0.999))


def _units(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def checked_text(text: str) -> str:
    if not isinstance(text, str):
        raise InputError(f"text is {repr(text)[:80]}, expected words")
    if len(text) > MAX_TEXT:
        raise InputError(f"text has {len(text)} characters, expected at most {MAX_TEXT}")
    if not any(map(str.isalpha, text)):
        raise InputError(f"text is {text!r}, expected words such as 'somewhere to sit'")
    return text


def lexicon(say: Callable[[str], None] = lambda line: print(line, file=sys.stderr)) -> Lexicon:
    """On first use it fetches the model, and says so."""
    return _loaded(obtain(say))


_loaded = lru_cache(maxsize=1)(Lexicon)
