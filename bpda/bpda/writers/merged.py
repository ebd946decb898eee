"""The result folder of `bpda merge`."""

import json
from collections import Counter
from collections.abc import Sequence
from importlib.metadata import version
from itertools import combinations, cycle
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from bpda.merging.merge import Merged
from bpda.writers import folder, tables
from bpda.writers.report import box_round, from_above, polyline
from bpda_core import palette
from bpda_core.geometry import Array, rotation_vector, to_tum
from bpda_core.mapfile import StoredMap, save_map
from bpda_mapping.localisation.matching.growth import FEWEST

FILES = ("map.db", "objects.csv", "ids.csv", "trajectory.tum", "report.html", "summary.json")


def check_folder(out: Path) -> None:
    folder.check_folder(out, FILES, "ids.csv", "merge")


def summary_of(names: Sequence[str], maps: Sequence[StoredMap], merged: Merged) -> dict[str, Any]:
    entries, links, warnings = list[dict[str, Any]](), list[dict[str, Any]](), list(merged.warnings)
    for index, (name, stored) in enumerate(zip(names, maps, strict=True)):
        placed = merged.placed.get(index)
        entries.append({"input": name, "objects": len(stored.objects), "merged": bool(placed)})
        entries[-1] |= _motion(placed.merged_from_map) if placed else {}
        if len(stored.objects) < FEWEST:
            warnings.append(f"{name} has {len(stored.objects)} objects, too few to be recognised")
        if not placed:
            warnings.append(f"{name} is left out: no overlap leads from it to {names[0]}")
    for known, seen in combinations(range(len(maps)), 2):
        match = merged.links.get((known, seen))
        links.append({"from": seen, "to": known, "overlap": bool(match)})
        if match:
            figures = {"evidence": round(match.evidence, 1), "pairs": len(match.pairs), "rms_m": round(match.rms, 4)}
            links[-1] |= _motion(match.known_from_seen) | figures | {"used": (known, seen) not in merged.contradicted}
    for known, seen in merged.contradicted:
        warnings.append(f"the overlap of {names[seen]} and {names[known]} disagrees with surer ones; not used")
    objects = merged.stored.objects
    return {
        "version": version("bpda"),
        "objects": len(objects),
        "classes": dict(Counter(found.label for found in objects).most_common()),
        "maps": entries,
        "links": links,
        "warnings": warnings,
    }


def write_folder(out: Path, maps: Sequence[StoredMap], merged: Merged, summary: dict[str, Any]) -> None:
    with folder.swapped_in(out, FILES) as aside:
        save_map(aside / "map.db", merged.stored)
        tables.write_objects(aside / "objects.csv", merged.stored.objects)
        ids = (
            (index, own, joint)
            for index, placed in merged.placed.items()
            for own, joint in zip(maps[index].objects.including_gone().ids.tolist(), placed.ids.tolist(), strict=True)
        )
        tables.write_csv(aside / "ids.csv", ["map", "id", "object"], ids)
        tables.write_trajectory(aside / "trajectory.tum", [f.time for f in merged.stored.frames], merged.stored.poses)
        (aside / "summary.json").write_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", "utf-8")
        (aside / "report.html").write_text(_report(merged, summary), "utf-8")


def _motion(pose: Array) -> dict[str, Any]:
    """Rotations keep all their digits: a map in UTM coordinates has a long lever."""
    angle = round(float(np.degrees(np.linalg.norm(rotation_vector(pose)))), 3)
    return {"transform": pose.tolist(), "pose": to_tum(pose).tolist(), "angle_deg": angle}


def _report(merged: Merged, summary: dict[str, Any]) -> str:
    objects = merged.stored.objects
    centre = objects.positions.mean(0) if len(objects) else np.zeros(3)
    view = _from_above(objects.positions - centre)
    places, labels = (objects.positions - centre) @ view.T, [found.label for found in objects]
    layers = [
        {
            "name": summary["maps"][index]["input"],
            "colour": colour,
            "path": polyline((placed.path[:, :3, 3] - centre) @ view.T),
            "rows": np.flatnonzero(np.isin(objects.ids, placed.ids)).tolist(),
        }
        for (index, placed), colour in zip(merged.placed.items(), cycle(palette.class_colours("012345678").values()))
    ]
    paths = (merged.stored.poses[:, :3, 3] - centre) @ view.T
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bpda.writers", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    box = box_round(np.concatenate([places, paths, np.zeros((1, 2))]))
    return templates.get_template("merged.html").render(
        summary=summary, box=box, layers=layers, places=places.tolist(), labels=labels, ids=objects.ids.tolist()
    )


def _from_above(arms: Array) -> Array:
    """Objects lie thinnest along the vertical."""
    up = np.linalg.eigh(arms.T @ arms - 1e-9 * np.diag([0, 0, 1]))[1][:, 0]
    return from_above(up * np.copysign(1, up[2] - up[1]))
