"""The services that ask the map. They take a snapshot between two frames, and do the rest on a thread of their own."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from time import monotonic, thread_time
from typing import Any, NamedTuple

import numpy as np
from bpda_interfaces import srv
from visualization_msgs.msg import MarkerArray

from bpda_core.detection import numbers
from bpda_core.doubts import Doubt, ranked
from bpda_core.errors import InputError
from bpda_core.floor import CLEARANCE, checked_lengths
from bpda_core.geometry import Array, from_tum, inverse, to_tum, transform
from bpda_core.incoming import frame_name, nanoseconds
from bpda_core.objects import ObjectMap
from bpda_core.occupancy import OccupancyGrid
from bpda_core.ros.background import background, paced
from bpda_core.ros.component import LATCHED, Component
from bpda_core.words.meaning import checked_text, lexicon
from bpda_mapping.live.session import Session
from bpda_mapping.live.tree import Unknown
from bpda_mapping.live.turns import Turns
from bpda_mapping.questions import questions
from bpda_mapping.ros.answers import doubt_message, goal_message, object_messages, send_in_turns
from bpda_mapping.ros.grids import Grids
from bpda_mapping.ros.markers import doubt_markers
from bpda_mapping.ros.transforms import Transforms

MANY = 200  # objects in an answer whose making would hold up a frame
GOALS, TRIED = 100, 300  # in one answer; objects for which one is looked for
DOUBTS = 5  # in an answer by default, and drawn
DRAW_PERIOD, REST = 2.0, 25  # the least pause between two drawings of the doubts: seconds, and times what one took


class _Robot(NamedTuple):
    """What goals are planned for."""

    place: Array | None
    base: Array | None  # the origin of its base frame
    clearance: float
    grid: Callable[[], OccupancyGrid | None]

    def lowered(self, pose: Array, objects: ObjectMap) -> Array:
        """A pose of the sensor, at the height of the base."""
        if self.base is None:
            return pose
        return np.append(pose[:3] + np.array(objects.up) * ((self.base - pose[:3]) @ objects.up), pose[3:])


class _GoalFrame(NamedTuple):
    """The frame that Nav2 plans in."""

    name: str
    from_map: Array

    def pose(self, in_map: Array) -> Array:
        return to_tum(self.from_map @ from_tum(in_map))

    def doubt(self, in_map: Doubt) -> Doubt:
        position = transform(self.from_map, np.asarray(in_map.position))
        return in_map._replace(pose=self.pose(in_map.pose), position=position)


class Queries:
    def __init__(
        self, node: Component, transforms: Transforms, session: Callable[[], Session], header: Callable[[], Any]
    ) -> None:
        self._node, self._transforms, self._session, self._header = node, transforms, session, header
        self._plain, self._planner = background(), background()  # a download must not keep a plain query waiting
        self.turns = Turns()
        for worker in (self._plain, self._planner):
            node.undo(partial(worker.shutdown, wait=False, cancel_futures=True))
        self._grids = Grids(node, self._map_from)
        self._markers = node.outlet(MarkerArray, "doubt_markers", LATCHED)
        self._drawing: Future[None] | None = None
        self._drawn: tuple[int, int, str] | None = None
        self._due = 0.0
        for service in (
            node.serve(srv.QueryObjects, "query_objects", self._query_objects),
            node.serve(srv.FindObjects, "find_objects", self._find_objects),
        ):
            service.send_response = partial(self._send, service.send_response)
        node.serve(srv.GetDoubts, "get_doubts", self._get_doubts)

    def draw_doubts(self) -> None:
        """Only if the map has changed, and someone looks."""
        if self._drawing and self._drawing.done():
            job, self._drawing = self._drawing, None
            job.result()
        session = self._session()
        state = session.run, session.version, self._transforms.role.name
        if self._drawing or monotonic() < self._due or self._drawn == state:
            return
        if self._markers.get_subscription_count() and session.placed:
            self._drawn = state
            self._due = monotonic() + DRAW_PERIOD
            began = thread_time()
            work = self._doubts(DOUBTS, 0.0), self._header(), session.mapper.learner.sensor.reach
            self._drawing = self._planner.submit(self._draw, *work, thread_time() - began)

    def _send(self, send: Callable[[Any, Any], None], response: Any, header: Any) -> None:
        """rclpy takes longer to serialise a large answer than we to make it, and would do that between two frames."""
        if len(response.objects) <= MANY:
            send(response, header)
        else:
            whole = partial(send, response, header)
            self._plain.submit(self._node.guarded(send_in_turns), whole, response.objects, self.turns)

    def _draw(self, doubts: Callable[[], list[Doubt]], header: Any, reach: float, spent: float) -> None:
        began = thread_time()
        self._markers.publish(doubt_markers(header, doubts(), reach))
        self._due = monotonic() + max(DRAW_PERIOD, REST * (thread_time() - began + spent))

    async def _query_objects(self, request: Any, response: Any) -> None:
        objects, near = self._begin(request, response)
        rows = _rows(request, objects, near, request.limit or None)
        found = objects, rows, _distances(request, objects, near)[rows]
        if len(rows) <= MANY:
            response.objects = object_messages(*found)
        else:
            response.objects = await self._node.aside(self._plain, object_messages, *found, self.turns)

    async def _find_objects(self, request: Any, response: Any) -> None:
        objects, near = self._begin(request, response)
        if request.text:
            checked_text(request.text)
        if request.approach:
            checked_lengths(request.approach, request.clearance)
            if request.limit > GOALS:
                raise InputError(f"limit is {request.limit}, expected at most {GOALS} with approach")
        for index in request.ids:
            objects.including_gone().check_id(index)
        goal_frame = self._goal_frame() if request.approach else None
        robot = self._robot(request.clearance) if request.approach else None
        goals = await self._node.aside(self._planner, self._find, request, response, objects, near, robot)
        if goal_frame:
            response.goals = [goal_message(goal_frame.name, goal_frame.pose(goal)) for goal in goals]

    def _find(
        self, request: Any, response: Any, objects: ObjectMap, near: Array | None, robot: _Robot | None
    ) -> list[Array]:
        """Fills in the objects, and returns their goals in our map frame."""
        matches = None
        if request.text:
            lexicon(self._node.get_logger().info)
            matches = objects.matches(request.text)
            if not matches.any():
                response.message = f"nothing in the map is like {request.text!r}"
        rows = _rows(request, objects, near, TRIED if request.approach else request.limit or None, matches)
        poses: dict[int, Array] = {}
        if robot:
            grid = robot.grid()
            blocked = []
            for row in paced(rows.tolist()):
                index = int(objects.ids[row])
                if (pose := objects.approach(index, request.approach, robot.clearance, grid, robot.place)) is None:
                    blocked.append(index)
                else:
                    poses[row] = robot.lowered(pose, objects)
                if len(poses) == (request.limit or GOALS):
                    break
            rows = np.array([*poses], int)
            if blocked:
                response.message = f"left out, with no free place about {request.approach:g} m off: {blocked[:20]}"
        response.objects = object_messages(objects, rows, _distances(request, objects, near)[rows], self.turns)
        response.matches = [] if matches is None else matches[rows].tolist()
        return [*poses.values()]

    async def _get_doubts(self, request: Any, response: Any) -> None:
        if not self._session().placed:
            raise InputError("not localised, so there is no place in the map to go to yet")
        frame = self._goal_frame()
        doubts = await self._node.aside(self._planner, self._doubts(request.limit or DOUBTS, request.clearance))
        response.doubts = [doubt_message(frame.name, frame.doubt(doubt)) for doubt in doubts]

    def _doubts(self, limit: int, clearance: float) -> Callable[[], list[Doubt]]:
        """What ranks the doubts as they are now, on any thread."""
        session, robot = self._session(), self._robot(clearance)
        objects, here = session.objects(exact=False), session.mapper.pose[:3, 3]
        asked = questions(session.mapper, objects)

        def rank() -> list[Doubt]:
            found = ranked(asked, objects, here, limit, robot.clearance, robot.grid(), paced)
            return [doubt._replace(pose=robot.lowered(doubt.pose, objects)) for doubt in found]

        return rank

    def _robot(self, clearance: float) -> _Robot:
        session, base = self._session(), None
        if placed := session.placed and bool(session.ledger.keyframes):
            with suppress(Unknown):
                base = self._map_from(self._transforms.base)[:3, 3]
        place = session.mapper.pose[:3, 3] if placed and base is None else base
        return _Robot(place, base, clearance or CLEARANCE, self._grids.latest())

    def _goal_frame(self) -> _GoalFrame:
        role = self._transforms.role
        if role.beside and not self._session().placed:
            raise InputError("not localised, so goals have no place in the robot's frames yet")
        name = role.localiser_frame or role.name
        return _GoalFrame(name, inverse(self._map_from(name)))

    def _map_from(self, frame: str, stamp: int = 0) -> Array:
        """Where a frame of tf is in our map frame. The stamp 0 is now."""
        session, transforms = self._session(), self._transforms
        if frame == transforms.role.name:
            return np.eye(4)
        if not session.placed:
            raise InputError(f"not localised, so {frame!r} has no place in the map yet")
        time = stamp + transforms.timeline.offset_of(stamp)
        if stamp and time < transforms.timeline.newest:  # a caller's "now" is always a little ahead of odometry
            return session.map_from_odom @ transforms.odom_from(frame, time)
        return session.map_from_odom @ transforms.latest(frame)

    def _begin(self, request: Any, response: Any) -> tuple[ObjectMap, Array | None]:
        """The map, and the point that is asked about."""
        response.header, objects = self._header(), self._session().objects(exact=False)
        if math.isnan(request.min_confidence):
            raise InputError("min_confidence is nan, expected 0 to 1")
        response.message = next(filter(None, map(objects.lacks, request.classes)), "")
        near = self._near(request)
        return objects.including_gone() if request.include_gone else objects, near

    def _near(self, request: Any) -> Array | None:
        point = request.near.point
        position = numbers("near.point", [point.x, point.y, point.z], (3,))
        frame = frame_name(request.near.header.frame_id)
        if frame:
            return transform(self._map_from(frame, nanoseconds(request.near.header.stamp)), position)
        if position.any():
            return position
        if request.within:
            raise InputError("within needs near: set near.header.frame_id, such as base_link or map")
        return None


def _rows(
    request: Any, objects: ObjectMap, near: Array | None, limit: int | None, matches: Array | None = None
) -> Array:
    labels, ids, within = set(request.classes) or None, list(request.ids) or None, request.within or None
    return objects.rows(labels, ids, near, within, limit, request.min_confidence, request.to_box, matches)


def _distances(request: Any, objects: ObjectMap, near: Array | None) -> Array:
    return np.zeros(len(objects)) if near is None else objects.distances(near, request.to_box)
