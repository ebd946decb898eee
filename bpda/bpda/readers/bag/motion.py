"""The poses of a bag: gathered as they are read, and then looked up at any time."""

from array import array
from typing import Any, NamedTuple

import numpy as np

from bpda.readers.bag import messages
from bpda.readers.bag.clock import Clock
from bpda.readers.bag.messages import decode, header
from bpda.readers.bag.records import Record, Topic
from bpda.readers.bag.rig import Rig, Route, frames_named, pose_parts
from bpda.readers.bag.survey import Survey
from bpda.readers.bag.tree import Link, transforms
from bpda.readers.recording import covered
from bpda.readers.table import MAX_LINES
from bpda_core.covariance import StatedNoise, Variance
from bpda_core.detection import Frame
from bpda_core.errors import InputError
from bpda_core.geometry import Array, inverse, poses_at
from bpda_core.incoming import SECOND, from_pose, nanoseconds

POSE, VARIANCES, ROW = 2, 18, 24  # a row has a place in the bag, a stamp, a matrix and the diagonal of its covariance
HELD = 0.2  # seconds for which a moving link is taken to hold before its first transform and after its last
FAILED = 2  # the vo_state with which Isaac ROS's visual SLAM reports that it is lost


class Gathering:
    """Only the odometry and the links that move are kept."""

    def __init__(self, survey: Survey, rig: Rig) -> None:
        self._rig, self._losses, source = rig, survey.losses, rig.odometry.source
        links = rig.moving | ({source} if isinstance(source, Link) else set())
        self._links = {(link.topic, link.parent, link.child): link for link in links}
        self.topics = {link.topic for link in links if link.topic} | ({source} if isinstance(source, Topic) else set())
        self.topics |= set(survey.topics(messages.TRACKING)[:1])
        self.rows: dict[Topic | Link, array[float]] = {kept: array("d") for kept in (source, *links)}
        self.reports = array("d")  # rows of a place, a stamp and whether tracking is lost

    def hear(self, place: int, record: Record) -> None:
        topic, odometry = record.topic, self._rig.odometry
        with self._losses.counting(f"messages on {topic.name}"):
            if topic.kind == messages.TRACKING:
                stamp, _, state = header(record)
                self.reports.extend((place, stamp, state == FAILED))
            elif topic.kind == messages.TF:
                for key, item in transforms(topic, decode(record)):
                    if key in self._links:
                        with self._losses.counting(f"transforms on {topic.name}"):
                            self._add(self._links[key], place, item)
            elif (frames := frames_named(message := decode(record))) != odometry[1:]:
                raise InputError("one is {!r}→{!r}, and the first was {!r}→{!r}".format(*frames, *odometry[1:]))
            else:
                self._add(topic, place, message)
        if len(self.rows[odometry.source]) > ROW * MAX_LINES:
            raise InputError(f"{odometry.name} has over {MAX_LINES} poses, which is the limit")

    def _add(self, source: Topic | Link, place: int, message: Any) -> None:
        pose = from_pose(*pose_parts(message))
        self.rows[source].extend((place, nanoseconds(message.header.stamp) / SECOND, *pose.ravel().tolist()))
        covariance = getattr(getattr(message, "pose", None), "covariance", np.zeros(36))
        self.rows[source].extend(covariance[::7])


class Placement(NamedTuple):
    times: Array
    faults: list[str]  # why each message is of no use; empty if it is
    moves: dict[int, Array]  # sensor_from_frame, for those that are not in the sensor's frame


class Motion:
    def __init__(self, survey: Survey, rig: Rig, gathered: Gathering) -> None:
        tables = {source: np.frombuffer(rows).reshape(-1, ROW) for source, rows in gathered.rows.items()}
        table, name = tables[rig.odometry.source], rig.odometry.name
        if not (table[:, 1] > 0).any():
            why = "its stamps are zero" if len(table) else next(iter(survey.losses.warnings), "it is empty")
            raise InputError(f"{survey.bag.path}: no pose of {name} can be used: {why}")
        self.clock = clock = Clock(table[:, 0], table[:, 1])
        self.times, self._body = clock.times, table[clock.rows, POSE:VARIANCES].reshape(-1, 4, 4)
        self._stated = table[clock.rows, VARIANCES:]
        survey.losses.add(f"poses of {name}", "the stamp is zero", int(clock.zero.sum()))
        survey.losses.add(f"poses of {name}", "the stamp is far from its neighbours'", int(clock.stray.sum()))
        survey.losses.add(f"poses of {name}", "the stamp is repeated", clock.repeated)
        looped = f"the stamps of {name} start again {clock.jumps} times, as when a bag loops; later times were moved on"
        self.warnings, self._rig, self._tracks = [looped] * bool(clock.jumps), rig, {}
        for link in rig.moving:
            times, rows = np.unique(clock.time(tables[link][:, 0], tables[link][:, 1]), return_index=True)
            self._tracks[link] = times, tables[link][rows, POSE:VARIANCES].reshape(-1, 4, 4)
        reports = np.frombuffer(gathered.reports).reshape(-1, 3)
        self._reported, rows = np.unique(clock.time(reports[:, 0], reports[:, 1]), return_index=True)
        self._lost = np.concatenate([[False], reports[rows, 2] > 0])
        self.sensor = self._odom_from(rig.sensor)
        self.mount = inverse(self._body[0]) @ self.sensor[0] if rig.sensor.rigid else None

    def place(self, places: Array, stamps: Array, frames: Array) -> Placement:
        """Of messages of detections or images."""
        times, faults, moves = self.clock.time(places, stamps), np.full(len(stamps), "", object), dict[int, Array]()
        inside = (times >= self.times[0]) & (times <= self.times[-1])
        for frame in dict.fromkeys(frames.tolist()):
            rows, route = frames == frame, self._rig.routes.get(frame)
            if route is None:
                faults[rows] = f"no tf leads to the frame {frame!r}"
                continue
            faults[rows & inside & ~self._knows(route, times)] = f"tf to {frame!r} was not there yet, or no longer"
            if not (route is self._rig.sensor and route.rigid):
                sensor = poses_at(self.times, self.sensor, times[rows])
                moved = inverse(sensor) @ self._odom_from(route, times[rows])
                moves.update(zip(np.flatnonzero(rows).tolist(), moved, strict=True))
        lost = self._lost[np.searchsorted(self._reported, times, side="right")]
        faults[lost] = "visual SLAM had lost tracking (vo_state 2)"
        if (zero := stamps <= 0).any() and (self.times[0] > 0 or 2 * zero.sum() > len(zero) > 1):
            faults[zero] = "the stamp is zero, expected the time at which it was seen"
        return Placement(times, faults.tolist(), moves)

    def carries(self, frame: str) -> bool:
        """Whether a frame of detections moves with the robot."""
        return self._rig.routes[frame].carried

    def with_variances(self, frames: list[Frame]) -> list[Frame]:
        """The frames, with what odometry has stated of its noise up to each."""
        if (self._stated == self._stated[0]).all():
            return frames
        totals = np.array([*map(StatedNoise().add, self._body[:, :3, 3].tolist(), self._stated.tolist())])
        when = [frame.time for frame in frames]
        variances = map(Variance, *(np.interp(when, self.times, total).tolist() for total in totals.T))
        return [frame._replace(variance=variance) for frame, variance in zip(frames, variances, strict=True)]

    def _odom_from(self, route: Route, times: Array | None = None) -> Array:
        """A frame's poses, by default at the odometry's own times."""
        poses = self._body if times is None else poses_at(self.times, self._body, times)
        poses, times = poses if route.from_body else np.eye(4), self.times if times is None else times
        for link, down in route.steps:
            step = poses_at(*self._tracks[link], times) if link.changes else link.pose
            poses = poses @ (step if down else inverse(step))
        return np.broadcast_to(poses, (len(times), 4, 4))

    def _knows(self, route: Route, times: Array) -> Array:
        """When tf reaches along a route."""
        known = np.ones(len(times), bool)
        for own, poses in (self._tracks[step.link] for step in route.steps if step.link.changes):
            known &= (times > own[0] - HELD) & (times < own[-1] + HELD) & covered(own, poses, times)
        return known
