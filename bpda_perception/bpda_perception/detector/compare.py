"""TensorRT against ONNX Runtime, on the device itself."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from time import perf_counter
from typing import Callable, Sequence

import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.settings import Backend, Perception
from bpda_perception.boxes import Box, overlaps
from bpda_perception.detector.detector import Detector
from bpda_perception.detector.tensor_rt import ENGINES
from bpda_perception.images import as_picture, read_image

SURE, SOUGHT = 0.5, 0.25  # a box this sure must be among the other's down to that score
LEAST_OVERLAP, MOST_DIFFERENCE = 0.85, 0.1  # of two boxes that agree, and of their scores
AGREEING = 0.95  # share of the boxes; FP16 may tip a near tie between two boxes on one object
MOST_IMAGES = 200


def compare(model: str, files: Sequence[Path], say: Callable[[str], None], settings: Perception | None = None) -> bool:
    """Whether the two back ends find the same boxes. `settings` give the layout and the precision."""
    if Path(model).suffix.lower() in ENGINES:
        raise InputError(f"{model}: an engine, which only TensorRT can run; give the ONNX file")
    if len(files) > MOST_IMAGES:
        raise InputError(f"{len(files)} images, expected at most {MOST_IMAGES}")
    images = [as_picture(read_image(file), str(file)) for file in files]
    settings = (settings or Perception()).model_copy(update={"model": model, "min_score": SOUGHT})
    ours, theirs = _detect(settings, "tensorrt", images, say), _detect(settings, "onnxruntime", images, say)
    pairs = [pair for a, b in zip(ours, theirs) for pair in (*_partners(a, b), *_partners(b, a))]
    if not pairs:
        raise InputError("neither back end finds anything in these images; give some with objects in them")
    overlap, difference = np.array(pairs).T
    share = float(np.mean((overlap >= LEAST_OVERLAP) & (difference <= MOST_DIFFERENCE)))
    say(f"{share:.0%} of {len(pairs)} boxes, counting both back ends', have a partner in the other")
    say(f"Least overlap {overlap.min():.3f}; largest difference in score {difference.max():.3f}")
    say("They agree" if share >= AGREEING else "They DISAGREE: do not use TensorRT with this model at this precision")
    return share >= AGREEING


def _detect(settings: Perception, backend: Backend, images: list[Array], say: Callable[[str], None]) -> list[list[Box]]:
    with closing(Detector(settings.model_copy(update={"backend": backend}), say)) as detector:
        detector(images[0])  # builds the engine
        found, seconds = [], []
        for image in images:
            began = perf_counter()
            found.append(detector(image))
            seconds.append(perf_counter() - began)
        say(f"{1e3 * np.median(seconds):.1f} ms an image")
    return found


def _partners(boxes: list[Box], others: list[Box]) -> list[tuple[float, float]]:
    """For each sure box, its overlap with the nearest of the others, and how their scores for its class differ."""
    pairs = []
    for box in boxes:
        if box.score >= SURE:
            alike = [other for other in others if box.label in other.scores]
            shared = overlaps(np.array([box.corners]), np.reshape([other.corners for other in alike], (-1, 4)))[0]
            differences = [abs(box.score - other.scores[box.label]) for other in alike]
            pairs.append(max([(0.0, box.score), *zip(shared, differences)], key=lambda pair: pair[0] - pair[1] / 2))
    return pairs
