"""Reads an input, checks that its odometry and detections agree, and mends a mistake that clearly explains why not."""

import math
from typing import NamedTuple

import numpy as np

from bpda.readers.choices import Choices, Listener
from bpda.readers.ranging import ranged
from bpda.readers.recording import Recording
from bpda.readers.source import Source
from bpda.retiming import retimed
from bpda_core.agreement.diagnosis import DISAGREE, Diagnosis, Path, diagnose, tracks_of
from bpda_core.agreement.mistakes import Mend
from bpda_core.geometry import inverse, pose_from, poses_at, to_tum
from bpda_core.settings import Perception, Settings
from bpda_mapping.mapper import Mapper

ROUNDS = 3  # mistakes that are mended one after the other
TRIAL = 150  # frames with detections, on which the estimator scores a mend
DEPTH_UNITS = (256.0, 1000.0, 4000.0, 5000.0, 6553.5, 10000.0)  # to the metre: KITTI, ROS, L515, TUM, Replica, D405
LENGTHS = {"millimetres": 1e-3, "centimetres": 1e-2}
NEAR = 0.12  # of the logarithm of a scale, within which it is a known unit
MIRROR = np.diag([1.0, -1, 1, 1])


class Given(NamedTuple):
    """What the user says of the input as a whole."""

    mend: bool = True
    pose_scale: float = 1.0
    detection_scale: float = 1.0
    stamp_offset: float = 0.0


def read_checked(source: Source, choices: Choices, settings: Perception, listener: Listener, given: Given) -> Recording:
    """Each mend is among its warnings. If one is needed and not made, it has a `distrust`."""
    listener, said, mends = listener._replace(detected={}), list[str](), [Mend(scale=given.pose_scale)]
    read, offset, size = source.raw(choices, settings, listener), given.stamp_offset, given.detection_scale
    for turn in range(ROUNDS + 1):
        listener.progress("Checking", 0, 0)
        recording = _mended(read, mends, size, offset)
        found = _diagnosis(recording, offset, choices, by_boxes=not any(mend.mirrored for mend in mends))
        mend, distrust = found.mend, DISAGREE * found.disagree
        if mend is None:
            break
        if found.rival:
            distrust = f"either {mend.cause}, or {found.rival.cause}; the recording cannot tell which"
            break
        units, unit = _depth_units(mend, read), _unit(mend, read)
        if isinstance(mend, Mend) and mend.scale != 1 and not (units or unit):
            distrust = f"{mend.cause}; {_either_scale(mend.scale, read, mends[0].scale, size)}"
            break
        if not given.mend or turn == ROUNDS:
            distrust = mend.cause + "; run without --as-given to have that mended" * (not given.mend)
            break
        quiet = listener._replace(say=lambda _: None)
        if not isinstance(mend, Mend):
            choices = choices._replace(box_fit=mend.box_fit or choices.box_fit, lens=mend.lens or choices.lens)
            read = source.raw(choices, settings, quiet)
            said.append(f"{mend.cause}; mended{mend.flag}")
        elif units:
            choices, mends = choices._replace(depth_scale=units), [*mends, mend._replace(scale=1.0)]
            read = source.raw(choices, settings, quiet)
            said.append(
                f"{mend.cause}: depth has {units:g} units to the metre; mended, as --depth-scale {units:g} would"
            )
        elif unit:
            what, factor = ("detections", LENGTHS[unit]) if mend.scale > 1 else ("poses", 1.0)
            size, mends = size * factor, [*mends, mend._replace(scale=1.0 if mend.scale > 1 else LENGTHS[unit])]
            said.append(f"{mend.cause}: the {what} are in {unit}; mended")
        elif _is_likelier(_mended(read, [*mends, mend], size, offset + mend.offset), recording):
            mends, offset = [*mends, mend], round(offset + mend.offset, 3)
            said.append(f"{mend.cause}; mended{_flag(mend, recording, offset)}")
        else:
            distrust = ""
            break
    return ranged(recording._replace(warnings=recording.warnings + said, distrust=distrust, retimed=offset))


def _diagnosis(recording: Recording, offset: float, choices: Choices, by_boxes: bool) -> Diagnosis:
    """Boxes come first, since depth that was sampled in the wrong pixels says nothing."""
    path, pictured = _path(recording), recording.pictured
    if pictured and by_boxes:
        from bpda.readers.pixels import Pixels, diagnose_boxes  # it needs OpenCV

        found = diagnose_boxes(pictured, path._replace(times=path.times - offset), choices) or Diagnosis()
        if isinstance(found.mend, Pixels) or not pictured.ranged:
            return found
    return (diagnose(tracks_of(recording.frames), path) if not pictured or pictured.ranged else None) or Diagnosis()


def _path(recording: Recording) -> Path:
    rows = [recording.frames[row] for row in np.sort(recording.row_frames).tolist()]
    times, first = np.unique([row.time for row in rows], return_index=True)
    mount = np.eye(4) if recording.mount is None else recording.mount
    return Path(times, np.array([rows[k].odom_from_sensor for k in first.tolist()]), mount)


def _mended(recording: Recording, mends: list[Mend], size: float, offset: float) -> Recording:
    """`size` scales the detections, and `offset` stands for the offsets of all the mends."""
    if size != 1:
        recording = recording._replace(frames=[frame.scaled(size) for frame in recording.frames])
    for mend in (mend for mend in mends if mend._replace(offset=0.0).cause):
        path, frames = _path(recording), recording.frames
        turn = pose_from(np.zeros(3), mend.mount) @ (MIRROR if mend.mirrored else np.eye(4))
        poses = poses_at(path.times, path.mended(mend), np.array([frame.time for frame in frames])) @ turn
        moves = inverse(poses) if mend.fixed else [MIRROR if mend.mirrored else None] * len(frames)
        frames = [
            (frame if move is None else frame.seen_from(move))._replace(
                odom_from_sensor=pose,
                variance=frame.variance._replace(position=frame.variance.position * mend.scale**2),
            )
            for frame, pose, move in zip(frames, poses, moves, strict=True)
        ]
        recording = recording._replace(frames=frames, mount=path.mount @ turn)
    return recording._replace(frames=list(retimed(recording.frames, offset)))


def _is_likelier(mended: Recording, given: Recording) -> bool:
    """By the estimator's own score, over the stretch in which odometry turns most. Boxes alone have none."""
    if given.pictured and not given.pictured.ranged:
        return True
    seen = np.flatnonzero([bool(frame.detections) for frame in given.frames])
    rotations = np.array([mended.frames[k].odom_from_sensor[:3, :3] for k in seen.tolist()])
    turned = np.append(0.0, np.linalg.norm(np.diff(rotations, axis=0), axis=(1, 2)).cumsum())
    first = int((turned[TRIAL:] - turned[:-TRIAL]).argmax()) if len(seen) > TRIAL else 0
    settings = Settings(preset=mended.likely_preset).replace(changes={"learn_noise": False, "undo": False})

    def score(recording: Recording) -> float:
        mapper = Mapper(settings)
        for index in seen[first : first + TRIAL].tolist():
            mapper.update(recording.frames[index])
        return mapper.layer.estimator.score

    return score(mended) > score(given)


def _depth_units(mend: object, recording: Recording) -> float:
    """The known units of depth that would mend a scale; 0 if there are none."""
    units = recording.pictured.depth_scale if recording.pictured else 0.0
    if not (isinstance(mend, Mend) and mend.scale != 1 and units):
        return 0.0
    gap, nearest = min((abs(math.log(units * mend.scale / known)), known) for known in DEPTH_UNITS)
    return nearest * (gap < NEAR)


def _unit(mend: object, recording: Recording) -> str:
    """The unit of length that would mend a scale: the detections' if that is over 1, and else the poses'."""
    if not isinstance(mend, Mend) or (mend.scale > 1 and recording.pictured):
        return ""
    return next(
        (name for name, metres in LENGTHS.items() if abs(abs(math.log(mend.scale)) + math.log(metres)) < NEAR), ""
    )


def _either_scale(scale: float, recording: Recording, pose_scale: float, detection_scale: float) -> str:
    units = recording.pictured.depth_scale if recording.pictured else 0.0
    theirs = f"--depth-scale {units * scale:.4g}" if units else f"--detection-scale {detection_scale / scale:.3g}"
    ours = f"--pose-scale {pose_scale * scale:.3g}"
    return f"if the poses are not in metres, as from a single camera's SLAM, give {ours}, and if they are, {theirs}"


def _flag(mend: Mend, recording: Recording, offset: float) -> str:
    """What would do the same, if anything."""
    if mend.offset:
        return f", as the setting calibration.stamp_offset: {offset:g} would"
    if not mend.turned or mend.mirrored or mend.reading.cause:
        return ""
    mount = to_tum(_path(recording).mount @ pose_from(np.zeros(3), mend.mount)).round(6) + 0.0
    return f', as --mount "{" ".join(f"{value:g}" for value in mount)}" would'
