"""`/initialpose`: an operator's guess at where the robot is."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from bpda_core.detection import Frame
from bpda_core.errors import InputError
from bpda_core.geometry import Array, inverse
from bpda_core.incoming import frame_name, from_pose
from bpda_core.ros.component import Component
from bpda_mapping.live.session import Session
from bpda_mapping.live.tree import Unknown
from bpda_mapping.ros.transforms import Transforms

METRES, RADIANS = 2.0, 0.5  # the least doubt about a guess: RViz declares 0.5 m, however the operator clicks


class Hints:
    """A guess is of the robot where it stands. It is tied to odometry, and waits for the next frame."""

    def __init__(self, node: Component, transforms: Transforms, session: Callable[[], Session]) -> None:
        self._node, self._transforms, self._session = node, transforms, session
        self._inlet = node.inlet(PoseWithCovarianceStamped, "/initialpose", self._read, 1)
        self._guess: tuple[Session, Array, float, float] | None = None
        self._odom_from_robot: Array | None = None

    def offer(self, frame: Frame) -> None:
        """Call this when `frame` has been mapped."""
        if self._guess is not None:
            (session, map_from_robot, *doubts), self._guess = self._guess, None
            odom_from_robot = self._robot() if self._odom_from_robot is None else self._odom_from_robot
            robot = frame.odom_from_sensor if odom_from_robot is None else odom_from_robot
            session.mapper.hint(map_from_robot @ inverse(robot) @ frame.odom_from_sensor, *doubts)

    def note_localiser_frame(self) -> None:
        """A hint is needed when we are not localised, and then tf does not join our frame to the localiser's."""
        session, frame = self._session(), self._transforms.role.localiser_frame
        if frame and session.mapper.localised and session.ledger.keyframes:
            with suppress(Unknown):
                session.other_frames[frame] = session.map_from_odom @ self._transforms.latest(frame)

    def _read(self) -> None:
        message, session = self._inlet.pop(), self._session()
        if message is None or (session.stored is None and session.mapper.localised):  # it is meant for another node
            return
        try:
            frame_from_robot = from_pose(message.pose.pose.position, message.pose.pose.orientation)
            map_from_frame = self._map_from(frame := frame_name(message.header.frame_id))
        except InputError as error:
            self._node.health.drop("initialpose", str(error))
            return
        if map_from_frame is None:
            self._node.get_logger().info(
                f"an initial pose is left to the localiser: this map has not been in {frame!r}"
            )
            return
        pose = map_from_frame @ frame_from_robot
        variances = [value if 0 < value < math.inf else 0.0 for value in message.pose.covariance[::7].tolist()]
        metres, radians = max(max(variances[:3]) ** 0.5, METRES), max(max(variances[3:]) ** 0.5, RADIANS)
        self._guess, self._odom_from_robot = (session, pose, metres, radians), self._robot()
        self._node.get_logger().info(f"hint: the robot is near {pose[0, 3]:.1f} {pose[1, 3]:.1f} {pose[2, 3]:.1f}")

    def _map_from(self, frame: str) -> Array | None:
        """None for a localiser's frame that has never been joined to ours."""
        session, role = self._session(), self._transforms.role
        if frame in ("", role.name):
            return np.eye(4)
        if frame in session.other_frames:
            return session.other_frames[frame]
        if role.beside and role.localiser_frame in ("", frame):
            return None
        if not session.mapper.localised:
            raise InputError(f"it is in {frame!r}, which has no place in the map yet; expected {role.name!r}")
        return session.map_from_odom @ self._transforms.latest(frame)

    def _robot(self) -> Array | None:
        """Where odometry puts the frame that `pose` gives."""
        for frame in filter(None, (self._transforms.base, self._transforms.sensor)):
            with suppress(Unknown):
                return self._transforms.latest(frame)
        return None
