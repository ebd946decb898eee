"""The library's front door."""

import math
from collections.abc import Iterable
from pathlib import Path

from numpy.typing import ArrayLike

from bpda.pipeline import Closure, Pipeline, Trajectory
from bpda.retiming import Retimer
from bpda_core.covariance import StatedNoise
from bpda_core.detection import Detection, Frame, Source, checked_frame, checked_pose, moved, numbers
from bpda_core.doubts import Doubt, ranked
from bpda_core.errors import InputError
from bpda_core.floor import CLEARANCE
from bpda_core.geometry import Array
from bpda_core.mapfile import StoredMap, load_map, map_path
from bpda_core.mapfile.seen import SeenFiles
from bpda_core.objects import ObjectMap
from bpda_core.occupancy import OccupancyGrid
from bpda_core.settings import Settings
from bpda_mapping.live.sanity import set_up_fault
from bpda_mapping.questions import questions


class Slam:
    """Builds a map of objects from odometry and detections, one frame at a time.

    The map frame starts as the odometry frame. The first Slam after installing takes a while, to compile.
    Not safe to call from two threads at once.

    Args:
        settings: by default, those of the indoor preset.
        map: a map file, or a result folder, to localise in. It is only read. Once `localised`, all is in its frame.
        extend: whether to add to that map and note its changes, or only to localise.
        history: by default every frame is kept. Given a number of seconds, older frames are let go on known ground,
            so that memory grows only with the site. `smooth` and `associations` then cover at least so many seconds.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        map: str | Path | StoredMap | None = None,
        extend: bool = True,
        history: float | None = None,
    ) -> None:
        settings = settings or Settings()
        seconds = math.inf if history is None else float(numbers("history", history, ()))
        if seconds <= 0:
            raise InputError(f"history is {history}, expected seconds above zero")
        if history is not None and settings.method != "bpda":
            raise InputError(f"the method {settings.method} keeps every frame; only bpda takes a history")
        self._given = map_path(map) if isinstance(map, str | Path) else None
        self._files = SeenFiles()
        stored = self._files.load(map_path(map)) if isinstance(map, str | Path) else map
        self._replaced: StoredMap | None = None  # all of the given map, once we have written over it
        self._pipeline = Pipeline(settings, stored, extend, seconds)
        self._retimer = Retimer(settings.calibration.stamp_offset)
        self._stated = StatedNoise()
        self._time = -math.inf

    def update(
        self,
        time: float,
        odometry: ArrayLike,
        detections: Iterable[Detection] = (),
        *,
        covariance: ArrayLike | None = None,
        sensor: str = "",
        mount: ArrayLike | None = None,
    ) -> Array:
        """Take one frame, and return the corrected pose. A frame that is refused changes nothing.

        Args:
            time: seconds, not before the previous frame's.
            odometry: the sensor's pose in the odometry frame, as a 4x4 matrix or as `x y z qx qy qz qw`.
            detections: what the sensor saw from there.
            covariance: of `odometry`, 6x6 with the position first, as in ROS. It may be the last step's, or a total.
            sensor: a name for the camera or detector, if there are several. Give each its own calls, at its own rate.
            mount: its pose in the frame whose poses `odometry` gives, if `detections` are in a frame of its own.
        """
        frame = _from_sensor(checked_frame(time, odometry, detections), sensor, mount)
        variances = None if covariance is None else numbers("covariance", covariance, (6, 6)).diagonal().tolist()
        if frame.time < self._time:
            raise InputError(f"time is {frame.time}, before the previous frame's {self._time}")
        if variances:
            frame = frame._replace(variance=self._stated.add(frame.odom_from_sensor[:3, 3].tolist(), variances))
        self._pipeline.map(self._retimer.retimed(frame))
        self._time = frame.time
        self._pipeline.correct()
        return self.pose

    def smooth(self) -> Trajectory:
        """Optimise the whole run so far, and return its path. `pose` and `objects` then give the smoothed values."""
        return self._pipeline.smooth()

    def hint(self, pose: ArrayLike, metres: float = 2.0, radians: float = 0.5) -> None:
        """Say about where the sensor is in the map, at the latest frame or the first to come. Objects still decide.

        Args:
            pose: as a 4x4 matrix or as `x y z qx qy qz qw`.
            metres, radians: its standard deviations.
        """
        map_from_sensor = checked_pose("the hint", pose)
        self._pipeline.hint(
            map_from_sensor, float(numbers("metres", metres, ())), float(numbers("radians", radians, ()))
        )

    def doubts(self, limit: int = 5, clearance: float = CLEARANCE, grid: OccupancyGrid | None = None) -> list[Doubt]:
        """What the map is unsure of, each with a pose to look from. The most to learn for the way there comes first.

        Args:
            clearance, grid: as for `ObjectMap.approach`.
        """
        return ranked(
            questions(self._pipeline.mapper, self.objects), self.objects, self.pose[:3, 3], limit, clearance, grid
        )

    def save(self, path: str | Path) -> None:
        """Smooth, and write the map to a file. The given map is written over only by one that extends it.

        Another map that is there is kept as a backup. If another program has changed the file since this one read or
        wrote it, ours is written beside it, and InputError says where.
        """
        is_given = self._given is not None and self._given.resolve() == Path(path).resolve()
        if is_given and not self._pipeline.mapper.resumed:
            if self._replaced:  # it was localised wrongly
                self._files.save(Path(path), self._replaced)
                self._replaced = None
            raise InputError(f"{path}: this run has not localised in that map, and would replace it; choose another")
        replaced = load_map(Path(path)) if is_given and not self._replaced and Path(path).exists() else self._replaced
        self._files.save(Path(path), self._pipeline.stored_map(self._pipeline.smoothed_run().poses))
        self._replaced = replaced

    @property
    def localised(self) -> bool:
        """Whether the sensor's place in the map is known now. It is not until a given map is matched, or when lost."""
        return self._pipeline.mapper.localised

    @property
    def settings(self) -> Settings:
        return self._pipeline.settings

    @property
    def pose(self) -> Array:
        """The sensor's latest pose in the map frame, as a 4x4 matrix."""
        return self._pipeline.mapper.pose

    @property
    def covariance(self) -> Array:
        """Of the error that `pose` has gathered in the last 30 s: 6x6 in the map's axes, with the position first.

        Its diagonal is infinite while the sensor is not `localised`, and with other methods than bpda.
        """
        return self._pipeline.mapper.covariance

    @property
    def verdict(self) -> str:
        """Why the map is not to be trusted, or "" if nothing speaks against it. It takes a moment to work out."""
        mapper = self._pipeline.mapper
        return set_up_fault(mapper.ledger.frames(mapper.origin, len(mapper.ledger.keyframes))) or mapper.distrust

    @property
    def objects(self) -> ObjectMap:
        """The confirmed objects."""
        return self._pipeline.objects

    @property
    def associations(self) -> list[int | None]:
        """For every detection so far, in order, the id of its confirmed object after all merges."""
        return self._pipeline.associations + [None] * self._retimer.waiting

    @property
    def closures(self) -> list[Closure]:
        return self._pipeline.closures

    @property
    def warnings(self) -> list[str]:
        """What went wrong without stopping the run."""
        return self._pipeline.warnings

    def merge(self, pairs: Iterable[tuple[int, int]]) -> int:
        """Close a loop by hand: in each pair of ids, the second object is the first. Returns the closure's id."""
        return self._pipeline.merge(pairs)

    def retract(self, closure: int) -> None:
        """Undo a closure, the system's or your own."""
        self._pipeline.retract(closure)


def _from_sensor(frame: Frame, name: str, mount: ArrayLike | None) -> Frame:
    if not isinstance(name, str):
        raise InputError(f"sensor is {repr(name)[:80]}, expected a name")
    if mount is None:
        return frame._replace(source=Source(name)) if name else frame
    pose = checked_pose("mount", mount)
    detections = [moved(detection, pose) for detection in frame.detections]
    return frame._replace(detections=detections, source=Source(name, tuple(pose[:3, 3].tolist())))
