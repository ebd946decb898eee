"""The detector: an image in, boxes with class scores out."""

from __future__ import annotations

import importlib.util
import math
import re
from pathlib import Path
from typing import Callable, NamedTuple

import cv2
import numpy as np

from bpda_core.classes import COCO_80, COCO_91, parse_names, read_names
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.settings import Perception
from bpda_perception.boxes import Box
from bpda_perception.detector.layouts import FAINTEST, FAMILIES, Family, Outputs, Reader, Size, queries, reader_for
from bpda_perception.detector.network import Network, one_line
from bpda_perception.detector.plausibility import Plausibility
from bpda_perception.detector.recognition import declared, guessed
from bpda_perception.detector.tensor_rt import ENGINES, TensorRT, TooNew
from bpda_perception.detector.zoo import find_model
from bpda_perception.letterbox import Letterbox, letterbox

SUPPRESSION = 0.45  # overlap above which the weaker of two boxes of a class goes
MOST_BOXES = 100
DETR_SHORT, DETR_LONG, YOLO_LONG, YOLO_STEP = 800, 1333, 640, 32  # sides in pixels, for models that take any size
JETSON = Path("/etc/nv_tegra_release")


class _Plan(NamedTuple):
    """What is fixed once the size of the images is known."""

    family: Family
    reader: Reader
    size: Size  # of the network's input
    place: Letterbox
    planes: Array  # the image's part of the network's input
    names: tuple[str, ...]


class Detector:
    """`say` hears what was chosen, and of anything slow or assumed. It hears the warnings too, unless `warn` does."""

    def __init__(
        self, settings: Perception, say: Callable[[str], None], warn: Callable[[str], None] | None = None
    ) -> None:
        self._warn = warn or (lambda line: say(f"warning: {line}"))
        self._path, self._say, self._min_score = find_model(settings.model), say, settings.min_score
        self._names = read_names(settings.classes) if settings.classes else ()
        self.network, why = _open(self._path, settings, say, self._warn)
        inputs, metadata = self.network.signature.inputs, self.network.signature.metadata
        if metadata.get("task") in ("pose", "obb", "classify"):  # Ultralytics'; their extra numbers look like scores
            raise InputError(f"{self._path}: its task is {metadata['task']}, expected detect or segment")
        if not self._names and "names" in metadata:
            self._names = parse_names(metadata["names"], f"the metadata of {self._path}")
        images = [name for name, shape in inputs.items() if len(shape) == 4 and shape[1] in (3, -1)]
        if len(images) != 1 or any(shape[0] > 1 or len(shape) not in (2, 3, 4) for shape in inputs.values()):
            raise InputError(f"{self._path}: its inputs are {dict(inputs)}, expected one image of shape (1, 3, H, W)")
        self._input = images[0]
        chosen = settings.layout != "auto"
        self._layout, self._evidence = (
            (str(settings.layout), "the setting") if chosen else declared(self.network.signature, len(self._names))
        )
        self._plan: _Plan | None = None
        self._plausibility = Plausibility()
        self.description = f"{self._path.name} with {self.network.description}{why}"
        say(f"Detector: {self.description}")

    @property
    def min_score(self) -> float:
        return self._min_score or (self._plan.family.min_score if self._plan else 0.0)

    @property
    def doubt(self) -> str:
        """Why the model seems to be misread, or nothing."""
        doubt = self._plausibility.doubt
        return doubt and f"{self._path.name} is read as {self._layout}, and {doubt}; check the layout and the precision"

    def __call__(self, image: Array) -> list[Box]:
        """`image` is BGR or grey, of 8 bits."""
        size = image.shape[1], image.shape[0]
        if self._plan is None or self._plan.place.image != size:
            self._plan = None  # its arrays are about to be freed
            self._plan = self._prepare(size)
        family, reader, input_size, place, planes, names = self._plan
        if size != (place.width, place.height):
            image = cv2.resize(image, (place.width, place.height))
        channels = cv2.split(image) if image.ndim == 3 else (image,) * 3
        for plane, channel, gain, bias in zip(planes, *family.pixels[1:4]):
            np.multiply(channels[channel], np.float32(gain), out=plane, dtype=np.float32, casting="unsafe")
            if bias:
                plane += bias

        corners, scores = reader.read(self.network.run(), self.min_score)
        doubted = self.doubt
        self._plausibility.add(corners, input_size)
        if self.doubt not in ("", doubted):
            self._warn(self.doubt)
        corners, best = place.undo(corners).clip(0, size * 2), scores.max(1, initial=0)
        if len(best) and best.max() > 1.001:
            raise InputError(f"{self._path}: read as {self._layout}, it gives a score of {best.max():.3g}, above 1")
        if len(names) < scores.shape[1]:
            if names:
                found = f"gives class {scores.shape[1] - 1}, but there are {len(names)} names"
                raise InputError(f"{self._path}: {found}; give its own with `classes`")
            names = tuple(map(str, range(scores.shape[1])))
        rows = np.flatnonzero((corners[:, 2:] > corners[:, :2]).all(1))
        if reader.suppress and len(rows):
            rows = rows[_survivors(corners[rows], best[rows], scores[rows].argmax(1))]
        boxes = []
        for row in rows[np.argsort(-best[rows], kind="stable")][:MOST_BOXES].tolist():
            kept = np.flatnonzero(scores[row] >= min(FAINTEST, best[row])).tolist()
            if names[scores[row].argmax()]:
                shares = {names[c]: min(float(scores[row, c]), 1.0) for c in kept if names[c]}
                boxes.append(Box(tuple(corners[row].tolist()), shares))
        return boxes

    def close(self) -> None:
        self._plan = None
        self.network.close()

    def _prepare(self, image: Size) -> _Plan:
        width, height = self._input_size(image)
        free = {2: (1, 2), 3: (1, height, width), 4: (1, 3, height, width)}  # a size, a mask, the image
        shapes = {
            name: tuple(given if given > 0 else ours for given, ours in zip(shape, free[len(shape)]))
            for name, shape in self.network.signature.inputs.items()
        }
        inputs = self.network.bind(shapes)
        for name, array in inputs.items():
            array[:] = 0 if name == self._input else (width, height) if array.shape == (1, 2) else 1
        if inputs[self._input].dtype.kind != "f":
            raise InputError(f"{self._path}: takes images of {inputs[self._input].dtype}, expected floats")
        outputs = self.network.run()
        if any(np.isnan(value).any() for value in outputs.values()):
            advice = "does it overflow in FP16? Then set the precision to fp32"
            raise InputError(f"{self._path}: gives NaN with {self.network.description}; {advice}")
        layout = self._layout or guessed(outputs, (width, height), len(self._names))
        reader = reader_for(layout, outputs, (width, height), len(self._names))
        if reader is None:
            found = {name: value.shape for name, value in outputs.items()}
            expected = f"not {layout}, as {self._evidence} had it" if self._evidence else "no layout of YOLO or DETR"
            raise InputError(f"{self._path}: its outputs are {found}, which is {expected}")
        self._layout, family = layout, FAMILIES[layout]
        self._say(
            f"{self._path.name} is read as {layout}, going by {self._evidence or 'its outputs for a blank image'}"
        )
        place, planes = letterbox(image, (width, height), family.pixels.fit), inputs[self._input][0]
        for plane, gain, bias in zip(planes, family.pixels.gains, family.pixels.biases):
            plane[:] = family.pixels.padding * gain + bias
        window = planes[:, place.top : place.top + place.height, place.left : place.left + place.width]
        return _Plan(family, reader, (width, height), place, window, self._names_for(reader, outputs))

    def _input_size(self, image: Size) -> Size:
        """Where the model leaves its size free, the size that it was trained at."""
        signature = self.network.signature
        long = max(map(int, re.findall(r"\b[1-9]\d{1,3}\b", signature.metadata.get("imgsz", ""))), default=YOLO_LONG)
        if self._evidence and FAMILIES[self._layout].pixels.fit == "stretch":
            image, scale, step = (long, long), 1.0, YOLO_STEP
        elif queries(signature.outputs):
            scale, step = min(DETR_SHORT / min(image), DETR_LONG / max(image)), 1
        else:
            scale, step = long / max(image), YOLO_STEP
        height, width = signature.inputs[self._input][2:]
        ours = [step * math.ceil(max(round(side * scale), 1) / step) for side in image]
        return width if width > 0 else ours[0], height if height > 0 else ours[1]

    def _names_for(self, reader: Reader, blank: Outputs) -> tuple[str, ...]:
        """Empty if the classes are to be numbered."""
        if self._names and reader.classes not in (None, len(self._names)):
            found = f"read as {self._layout}, it has {reader.classes} classes"
            raise InputError(f"{self._path}: {found}, but there are {len(self._names)} names")
        if self._names:
            return self._names
        nameless = f"{self._path.name} names no classes"
        classes = reader.classes or self.network.signature.classes
        for coco in (COCO_80, COCO_91):
            if classes == len(coco):
                self._say(f"{nameless}; its {classes} are taken to be COCO's")
                return coco
        # An engine that gives only each box's best class hides their count. The usual published weights are COCO's.
        if classes is None and reader.read(blank, 0.0).scores.shape[1] <= len(COCO_80):
            self._warn(f"{nameless}, nor shows their count; they are taken to be COCO's 80, unless you give `classes`")
            return COCO_80
        self._say(f"{nameless}, so they are numbered and none is ignored; give their names")
        return ()


def _open(
    path: Path, settings: Perception, say: Callable[[str], None], warn: Callable[[str], None]
) -> tuple[Network, str]:
    """The network, and why it is not on TensorRT. A TensorRT that we support but that fails is an error."""
    engine, backend = path.suffix.lower() in ENGINES, settings.backend
    if engine and backend == "onnxruntime":
        raise InputError(f"{path}: a TensorRT engine, which ONNX Runtime cannot run; give the ONNX file")
    advice = "; JetPack's is seen only by the system's Python, or a venv with --system-site-packages" * JETSON.exists()
    why = f" (TensorRT is not installed{advice})" * (backend == "auto")
    try:
        if engine or backend == "tensorrt":
            return TensorRT(path, say, settings.precision), ""
        if backend == "auto" and importlib.util.find_spec("tensorrt"):
            try:
                return TensorRT(path, say, settings.precision), ""
            except TooNew:
                why = " (TensorRT is too new)"
                warn(
                    "TensorRT 11 and later are not supported, so ONNX Runtime is used; install 'tensorrt<11' for speed"
                )
        from bpda_perception.detector.onnx_runtime import OnnxRuntime

        return OnnxRuntime(path), why
    except ImportError as error:
        raise InputError(f"{path}: its back end cannot be imported: {one_line(error)}{advice}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def _survivors(corners: Array, scores: Array, labels: Array) -> Array:
    """Non-maximum suppression within each class, by moving the classes apart."""
    places = corners[:, :2] + (corners.max() + 1) * labels[:, None]
    rectangles = np.hstack([places, corners[:, 2:] - corners[:, :2]])
    return np.array(cv2.dnn.NMSBoxes(rectangles.tolist(), scores.tolist(), 0.0, SUPPRESSION), int).ravel()
