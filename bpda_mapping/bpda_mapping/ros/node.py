"""The `mapping` node: detections and odometry in, objects out."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from itertools import compress
from pathlib import Path
from time import monotonic
from types import SimpleNamespace
from typing import Any

from bpda_interfaces import msg, srv
from rclpy.task import Future
from std_srvs.srv import Trigger
from threadpoolctl import threadpool_limits
from vision_msgs.msg import Detection3DArray

from bpda_core.errors import InputError
from bpda_core.incoming import SECOND
from bpda_core.messages import Keyframe
from bpda_core.ros import process, wire
from bpda_core.ros.component import Component
from bpda_core.ros.conversions import to_pose
from bpda_core.ros.exchange import from_corrections, record_fields, to_record
from bpda_core.settings import Settings
from bpda_mapping.live.session import Jump, Session
from bpda_mapping.rehearsal import rehearse
from bpda_mapping.ros import query
from bpda_mapping.ros.intake import Intake
from bpda_mapping.ros.options import MappingOptions
from bpda_mapping.ros.outputs import Outputs
from bpda_mapping.ros.synchroniser import Joined, Synchroniser
from bpda_mapping.ros.transforms import Transforms

TURN = 0.02  # seconds of mapping after which services get their turn
BATCH = 50  # keyframes in one answer to the back end
BACK_END_QUIET = 15.0  # seconds
MANY = 100  # objects in an answer whose making would hold up a frame
FRUITLESS = 200  # detections that should have made an object


class MappingNode(Component):
    NAME = "mapping"
    OPTIONS = MappingOptions
    SETTINGS = ("preset", "method", "changes", "association", "noise", "calibration", "sensor", "paper")

    def configure(self, options: MappingOptions, settings: Settings) -> None:
        self.get_logger().info(f"{settings.method}, {settings.preset}; the first start compiles, for about a minute")
        rehearse(settings.changes.pose_uncertainty)
        threadpool_limits(1, "blas")  # the matrices are small: threads would only wait for each other
        self._options, self._session, self._jump = options, Session(settings), Jump.CLOCK_ONLY
        self._transforms = Transforms(options, self.health, lambda: self._session.map_from_odom)
        self._synchroniser = Synchroniser(self._transforms, self.health, options.max_delay)
        self._outputs = Outputs(self, options, self._transforms)
        self._keyframes = self.outlet(msg.Keyframe, "keyframes", 100)
        self._corrections = self.inlet(msg.Corrections, "corrections", self._correct, 1, latched=True)
        self._worker, self._answered_at = ThreadPoolExecutor(1), monotonic()
        self.undo(self._worker.shutdown)
        self.serve(srv.QueryObjects, "query_objects", self._query_objects)
        self.serve(srv.MergeObjects, "merge_objects", self._merge_objects)
        self.serve(srv.RetractMerge, "retract_merge", self._retract_merge)
        self.serve(srv.SaveMap, "save_map", self._save_map)
        self.serve(srv.GetKeyframes, "get_keyframes", self._get_keyframes)
        self.serve(Trigger, "reset", self._reset)
        self.every(0.1, lambda: None)  # rclpy resumes a waiting service only when something wakes it

    def activate(self) -> None:
        self._wake = self.waker(self._work)
        self._intake = Intake(self, self._options, self._transforms, self._synchroniser, self._work)
        self.every(0.25, self._work)
        self.every(0.1, lambda: self._outputs.publish_map(self._session))

    def status(self) -> tuple[list[str], dict[str, object]]:
        problems, ledger, objects = (
            self._intake.problems(),
            self._session.ledger,
            self._session.objects(),
        )  # fresh for queries
        catalogue = self._session.mapper.catalogue
        if ledger.detections > FRUITLESS and not len(objects):
            problems.append("no object is seen in one place twice; are the detections' frame_id and units right?")
        if monotonic() - self._answered_at > BACK_END_QUIET:
            problems.append("the back end does not answer: mapping goes on, but nothing smooths the path")
        return problems, {
            "odometry": "topic" if self._transforms.on_topic else "tf",
            "sensor frame": self._transforms.sensor,
            "messages": self._intake.detections.received,
            "queued": len(self._intake.detections) + len(self._synchroniser.waiting),
            "detections": ledger.detections,
            "keyframes": len(ledger.keyframes),
            "smoothed keyframes": self._session.smoothed,
            "objects": len(objects),
            "moving classes": ", ".join(compress(catalogue.classes, catalogue.mobile)),
            "closures": sum(merge.closure and merge.id not in ledger.retracted for merge in ledger.merges),
        }

    def _work(self) -> None:
        self._intake.drain()
        until = monotonic() + TURN
        while step := self._intake.step():
            if isinstance(step, Joined):
                self._map(step)
            if monotonic() > until:
                self._wake()
                break
        self._outputs.publish_pose(self._session)

    def _map(self, joined: Joined) -> None:
        if joined.offset != self._session.offset and not self._follow_clock(joined):
            return
        keyframe, message = self._session.update(joined.frame), joined.message
        owners = self._session.ledger.owners(keyframe.tracks)
        if message is not None:
            ids = dict(zip(joined.used, owners, strict=True))
            for place, detection in enumerate(message.detections):
                detection.id = str(ids.get(place, ""))
            self._outputs.associations.publish(wire.write(message, Detection3DArray))
            self._outputs.draw(self._session, keyframe, owners)
            message.detections = [message.detections[place] for place in joined.used]
        self._send(keyframe, message)
        self._send(self._session.settle())

    def _follow_clock(self, joined: Joined) -> bool:
        """Whether to map a frame from after the clock went back."""
        jump = self._session.judge(joined.frame, joined.offset)
        if jump is not Jump.REPLAY or self._jump is not Jump.REPLAY:
            self.get_logger().warning(f"the clock jumped back; {jump.value}")
        if jump is Jump.RESTART:
            path = _new_path()
            self._worker.submit(self.guarded(self._session.saver()), path)
            self.get_logger().warning(f"the old map goes to {path}")
            self._session = Session(self._session.settings)
        self._jump = jump
        if jump is not Jump.REPLAY:
            self._session.offset = joined.offset
        return jump is not Jump.REPLAY

    def _send(self, keyframe: Keyframe | None, detections: Any = None) -> None:
        if keyframe is None:
            return
        session = self._session
        for merge in keyframe.revision.merges:
            if merge.closure and merge.shift > keyframe.sensor.reach / 20:
                self.get_logger().info(f"closure {merge.id}: objects lay {merge.shift:.2f} m apart")
        for merge_id in keyframe.revision.retracted:
            self.get_logger().info(f"merge {merge_id} is retracted")
        if self._keyframes.get_subscription_count():
            header, record = self._outputs.header(session), SimpleNamespace(**record_fields(keyframe))
            message = SimpleNamespace(
                header=header,
                pose=to_pose(session.mapper.pose),
                detections=detections or SimpleNamespace(header=header, detections=[]),
                weights=record.weights,
                run=session.run,
                index=len(session.ledger.keyframes) - 1,
                record=record,
            )
            self._keyframes.publish(wire.write(message, msg.Keyframe))

    def _correct(self) -> None:
        message = self._corrections.pop()
        if message is not None and message.run == self._session.run:
            self._session.correct(from_corrections(message))
            self._send(self._session.settle())
            self._answered_at = monotonic()

    async def _query_objects(self, request: Any, response: Any) -> None:
        response.header = self._outputs.header(self._session)
        found = query.find(request, response, self._session, self._transforms)
        response.objects = (
            await self._aside(query.messages, *found) if len(found.rows) > MANY else query.messages(*found)
        )

    def _merge_objects(self, request: Any, response: Any) -> None:
        response.merge_id = self._session.merge((pair.keep, pair.drop) for pair in request.pairs)
        self._send(self._session.settle())

    def _retract_merge(self, request: Any, response: Any) -> None:
        self._session.mapper.retract(request.merge_id)
        self._send(self._session.settle())

    async def _save_map(self, request: Any, response: Any) -> None:
        if not self._session.ledger.keyframes:
            raise InputError("nothing has been mapped yet")
        path = Path(request.path).expanduser().absolute() if request.path else _new_path()
        await self._aside(self._session.saver(), path)
        response.path = str(path)

    async def _aside(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """Do slow work on another thread, while mapping goes on."""
        job, done = self._worker.submit(work, *arguments), Future(executor=self.executor)
        job.add_done_callback(done.set_result)
        await done
        return job.result()

    def _get_keyframes(self, request: Any, response: Any) -> None:
        session, self._answered_at = self._session, monotonic()
        response.run, response.total, first = session.run, len(session.ledger.keyframes), request.first
        if request.run != session.run:
            response.settings, first = session.settings.model_dump_json(), 0
        response.records = [to_record(keyframe) for keyframe in session.ledger.keyframes[first : first + BATCH]]

    def _reset(self, request: Any, response: Any) -> None:
        self._session = Session(self._session.settings)
        self._session.offset = self._transforms.timeline.offset / SECOND
        self.get_logger().info("reset: a new map starts")


def _new_path() -> Path:
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser().absolute()
    return home / "bpda" / f"map-{datetime.now():%Y%m%d-%H%M%S-%f}.db"


def main() -> None:
    process.run(MappingNode)
