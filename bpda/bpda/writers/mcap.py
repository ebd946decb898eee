"""A recording of the run, for Foxglove."""

from pathlib import Path

import foxglove

from bpda.run import Result
from bpda.writers.scene import Scene
from bpda_core.palette import class_colours


def write_mcap(path: Path, result: Result) -> None:
    """The final map and paths at the start, then the sensor and its detections frame by frame."""
    context = foxglove.Context()
    with foxglove.open_mcap(path, context=context):
        scene = Scene(result.recording.frames, context, result.pipeline.odometry_beside(result.poses)[:, :3, 3])
        scene.draw_map(0, result.pipeline, result.poses[:, :3, 3], class_colours(result.summary["classes"]))
        for index, pose in enumerate(result.poses):
            scene.draw_frame(index, pose)
