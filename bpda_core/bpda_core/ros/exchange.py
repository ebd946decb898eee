"""What mapping and the back end exchange, as messages and back."""

from __future__ import annotations

import json
from array import array
from typing import Any

import numpy as np
from bpda_interfaces import msg

from bpda_core.detection import ROW_LENGTH
from bpda_core.geometry import Array, from_tum, to_tum
from bpda_core.messages import Break, Corrections, Keyframe, LoopConstraint, Merge, Move, Revision, Sensor

_ARRAYS = ("odometry", "estimate", "rows", "weights", "components", "calibration", "noise", "doubt")


def record_fields(keyframe: Keyframe) -> dict[str, Any]:
    """A Record's fields, as `wire` writes them."""
    arrays = {name: getattr(keyframe, name) for name in _ARRAYS}
    arrays["sensor"] = np.hstack(keyframe.sensor)
    revision = json.dumps(keyframe.revision, default=lambda value: value.tolist()) if any(keyframe.revision) else ""
    return {
        **{name: np.ascontiguousarray(values, float).ravel() for name, values in arrays.items()},
        "tracks": np.ascontiguousarray(keyframe.tracks, np.int64),
        "time": float(keyframe.time),
        "dead_reckoning": bool(keyframe.dead_reckoning),
        "revision": revision,
        "source": int(keyframe.source),
    }


def to_record(keyframe: Keyframe) -> Any:
    fields = record_fields(keyframe)
    fields.update({name: _flat(fields[name]) for name in ("rows", "weights", "components", "calibration", "noise")})
    return msg.Record(**{**fields, "tracks": _flat(fields["tracks"], "q")})


def from_record(record: Any) -> Keyframe:
    sensor = np.array(record.sensor)
    reach, usual_score, distrust = sensor[6:9].tolist()
    return Keyframe(
        record.time,
        np.array(record.odometry).reshape(4, 4),
        np.array(record.estimate).reshape(4, 4),
        np.array(record.rows).reshape(-1, ROW_LENGTH),
        np.array(record.tracks, np.int64),
        np.array(record.weights),
        np.array(record.components).reshape(-1, 3),
        Sensor(sensor[:3], sensor[3:6], reach, usual_score, distrust, sensor[9:]),
        np.array(record.calibration),
        record.dead_reckoning,
        _revision(*json.loads(record.revision)) if record.revision else Revision.blank(),
        np.array(record.noise),
        record.source,
        (float(record.doubt[0]), float(record.doubt[1])),
    )


def to_corrections(run: int, corrections: Corrections) -> Any:
    return msg.Corrections(
        run=run,
        revisions=corrections.revisions,
        poses=_flat(to_tum(corrections.poses)),
        objects=_flat(corrections.objects, "q"),
        positions=_flat(corrections.positions),
    )


def from_corrections(message: Any) -> Corrections:
    poses = from_tum(np.array(message.poses).reshape(-1, 7))
    objects, positions = np.array(message.objects, np.int64), np.array(message.positions).reshape(-1, 3)
    return Corrections(np.arange(len(poses)), poses, objects, positions, message.revisions)


def _revision(
    owners: dict[str, int],
    admitted: dict[str, bool],
    merges: list[Any],
    retracted: list[int],
    breaks: dict[str, Any],
    moves: dict[str, Any],
    anchors: dict[str, list[float]],
    poses: list[Any],
) -> Revision:
    def merge(index: int, keyframe: int, pairs: Any, closure: bool, shift: float, tie: Any) -> Merge:
        constraint = tie and LoopConstraint(tie[0], np.array(tie[1]), tie[2])
        return Merge(index, keyframe, tuple(map(tuple, pairs)), closure, shift, constraint)

    return Revision(
        {int(track): owner for track, owner in owners.items()},
        {int(index): value for index, value in admitted.items()},
        [merge(*values) for values in merges],
        retracted,
        {int(last): Break(*values)._replace(motion=np.array(values[2])) for last, values in breaks.items()},
        {int(number): Move(first, end, np.array(motion)) for number, (first, end, motion) in moves.items()},
        {int(index): anchor for index, anchor in anchors.items()},
        [Move(first, end, np.array(pose)) for first, end, pose in poses],
    )


def _flat(values: Array, code: str = "d") -> Any:
    """rclpy checks every item of a list, but takes an array as it is."""
    return array(code, np.ascontiguousarray(values, code).tobytes())
