"""The sentence model: where it is kept, how it is fetched, and what it makes of a text."""

from __future__ import annotations

import re
from functools import lru_cache
from pathlib import Path
from typing import Callable, Sequence

import numpy as np

from bpda_core.downloads import cache_folder, from_hub, put_whole, silence_telemetry
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.words.wordpiece import WordPiece

NAME = "words"
REPOSITORY = "Xenova/all-MiniLM-L6-v2"
REVISION = "751bff37182d3f1213fa05d7196b954e230abad9"
FILES = {  # and their SHA-256. The model is last, so it is there only when all is.
    "vocab.txt": "07eced375cec144d27c900241f3e339478dec958f92fddbc551f295c992038a3",
    "onnx/model.onnx": "759c3cd2b7fe7e93933ad23c4c9181b7396442a2ed746ec7c1d46192c469c46e",
}
TOKENS, BATCH = 128, 64  # of a text, at most; texts in one run
WIDTH = 384  # of an embedding
EXTRA = (
    "asking in words needs {}: in the checkout, run `pip install '.[words]'`, "
    "or on a robot `pip install -r requirements/detector.txt`"
)


def model_path() -> Path:
    return cache_folder() / "models" / NAME / "model.onnx"


def obtain(say: Callable[[str], None]) -> Path:
    """Download the model unless it is there already."""
    path = model_path()
    if not path.exists():
        say(f"Downloading the sentence model {REPOSITORY} (90 MB, Apache-2.0) to {path.parent}...")
        try:
            for name, digest in FILES.items():
                put_whole(path.with_name(Path(name).name), from_hub(REPOSITORY, REVISION, name, digest))
        except ImportError as error:
            raise InputError(EXTRA.format(error.name)) from None
        except OSError as error:
            advice = f"With a network, run `bpda model {NAME}`; or copy {path.parent} from a machine that has"
            raise OSError(f"cannot download the sentence model: {str(error).rstrip('.')}. {advice}") from None
    return path


class SentenceModel:
    """Safe on several threads. It takes one core, since mapping shares them."""

    def __init__(self, path: Path) -> None:
        silence_telemetry()
        try:
            import onnxruntime
        except ImportError as error:
            raise InputError(EXTRA.format(error.name)) from None
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        try:
            self._session = onnxruntime.InferenceSession(str(path), options, ["CPUExecutionProvider"])
            self._tokens = WordPiece(path.with_name("vocab.txt").read_text("utf-8").split("\n"))
            self.embed(["a test"])
        except Exception:  # its errors have no common base
            raise InputError(f"the sentence model is damaged: delete {path.parent}, and it is fetched again") from None
        self._names: dict[str, Array] = {}

    def embed(self, texts: Sequence[str]) -> Array:
        """A unit vector for each."""
        tokens, vectors = [self._tokens(text)[:TOKENS] for text in texts], np.zeros((len(texts), WIDTH), np.float32)
        lengths = np.array([*map(len, tokens)], int)
        for length in np.unique(lengths).tolist():
            rows = np.flatnonzero(lengths == length)
            for batch in np.split(rows, range(BATCH, len(rows), BATCH)):
                ids = np.array([tokens[row] for row in batch], np.int64)
                inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
                vectors[batch] = self._session.run(None, inputs)[0].mean(1)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def embed_names(self, names: Sequence[str]) -> Array:
        """The same for the names of classes, each of which is worked out once."""
        new = [name for name in dict.fromkeys(names) if name not in self._names]
        self._names.update(zip(new, self.embed([*map(plain, new)])))
        return np.array([self._names[name] for name in names], np.float32).reshape(len(names), WIDTH)


@lru_cache(maxsize=1)
def load(path: Path) -> SentenceModel:
    return SentenceModel(path)


def plain(name: str) -> str:
    """A class as people say it: `003_cracker_box`, `TrafficCone` and `car_(automobile)` are words."""
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()
