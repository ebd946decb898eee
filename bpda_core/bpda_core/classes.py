"""Class names: COCO's, Pascal VOC's, a model's own, or those of a file."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, Sequence

import yaml

from bpda_core.detection import MAX_CLASSES
from bpda_core.errors import InputError
from bpda_core.text import read_text

MAX_BYTES = 1_000_000
# COCO's categories by their ids, which DETR keeps. YOLO numbers the 80 that are in use from zero.
_COCO = (
    ",person,bicycle,car,motorcycle,airplane,bus,train,truck,boat,traffic light,fire hydrant,,stop sign,parking meter,"
    "bench,bird,cat,dog,horse,sheep,cow,elephant,bear,zebra,giraffe,,backpack,umbrella,,,handbag,tie,suitcase,frisbee,"
    "skis,snowboard,sports ball,kite,baseball bat,baseball glove,skateboard,surfboard,tennis racket,bottle,,"
    "wine glass,cup,fork,knife,spoon,bowl,banana,apple,sandwich,orange,broccoli,carrot,hot dog,pizza,donut,cake,chair,"
    "couch,potted plant,bed,,dining table,,,toilet,,tv,laptop,mouse,remote,keyboard,cell phone,microwave,oven,"
    "toaster,sink,refrigerator,,book,clock,vase,scissors,teddy bear,hair drier,toothbrush"
)
COCO_91 = tuple(_COCO.split(","))
COCO_80 = tuple(filter(None, COCO_91))
# As MobileNet-SSD numbers and spells them. It is the default model of depthai's driver.
_VOC = (
    "background aeroplane bicycle bird boat bottle bus car cat chair cow diningtable dog horse motorbike person "
    "pottedplant sheep sofa train tvmonitor"
)
NAMED = {"coco": COCO_80, "coco91": COCO_91, "voc": tuple(_VOC.split())}
NUMBERED = "the classes are numbers; --classes names them: a file, coco, or voc for depthai's default model"


def read_names(source: str) -> tuple[str, ...]:
    """The names that `source` stands for, or that its file holds. An id without a name gets an empty one."""
    return NAMED.get(source) or parse_names(read_text(Path(source).expanduser(), MAX_BYTES), source)


def parse_names(text: str, source: str) -> tuple[str, ...]:
    """One name a line; or YAML or JSON with a list, or names by id, bare or under one of the usual keys."""
    if re.match(r"\s*[\[{]", text) or re.search(r"^[ \t]*(- |(names|id2label|\d+) *:)", text, re.MULTILINE):
        try:
            found = yaml.load(text.expandtabs(2), yaml.BaseLoader)  # all text, so that a class may be called `no`
        except (yaml.YAMLError, RecursionError) as error:
            raise InputError(f"{source}: not a list of class names: {' '.join(str(error).split())[:120]}") from None
        names = _listed(_unwrapped(found), source)
    else:
        names = [line for line in text.strip().split("\n") if not line.startswith("#")]
    if not 0 < len(names) <= MAX_CLASSES or not any(names):
        raise InputError(f"{source}: {sum(map(bool, names))} class names, expected 1 to {MAX_CLASSES}")
    return tuple("" if name.strip() == "N/A" else name.strip() for name in names)


def is_number(class_id: str) -> bool:
    return class_id.isascii() and class_id.isdigit() and len(class_id) < 20


def name_of(class_id: str, names: Sequence[str]) -> str:
    """Other detectors send a name or a number."""
    if not (names and is_number(class_id)):
        return class_id
    if int(class_id) >= len(names):
        raise InputError(f"class is {class_id}, but there are {len(names)} class names; set `classes`")
    return names[int(class_id)] or class_id


def _unwrapped(found: Any) -> Any:
    """Ultralytics keeps the names under `names`, transformers under `id2label`, and depthai under `mappings.labels`."""
    if not isinstance(found, dict):
        return found
    if isinstance(found.get("mappings"), dict):
        return found["mappings"].get("labels")
    return found.get("names", found.get("id2label", found))


def _listed(found: Any, source: str) -> list[str]:
    if isinstance(found, dict) and found and all(key.isdecimal() and int(key) < MAX_CLASSES for key in found):
        by_id = {int(key): name for key, name in found.items()}
        found = [by_id.get(index, "") for index in range(max(by_id) + 1)]
    if not isinstance(found, list) or not all(isinstance(name, str) for name in found):
        raise InputError(f"{source}: expected class names: one a line, a list, or `names:` with names by id")
    return found
