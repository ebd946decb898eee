"""The `mapping` node: detections and odometry in, objects out."""

import math
from contextlib import suppress
from functools import partial
from itertools import compress, repeat
from time import monotonic
from types import SimpleNamespace
from typing import Any, get_args

import numpy as np
from bpda_interfaces import msg, srv
from std_srvs.srv import Trigger
from threadpoolctl import threadpool_limits
from vision_msgs.msg import Detection3DArray

from bpda_core.errors import InputError
from bpda_core.incoming import SECOND
from bpda_core.messages import NO_OBJECT, Keyframe
from bpda_core.ros import process, wire
from bpda_core.ros.background import background
from bpda_core.ros.class_names import ClassNames
from bpda_core.ros.component import BEAT, Component
from bpda_core.ros.conversions import to_pose
from bpda_core.ros.exchange import from_corrections, record_fields, to_record
from bpda_core.ros.health import LATENESS, Grave
from bpda_core.settings import BASELINES, Settings
from bpda_mapping.live import archive, given
from bpda_mapping.live.modes import Mode
from bpda_mapping.live.sanity import Sanity
from bpda_mapping.live.session import Session
from bpda_mapping.ros.hints import Hints
from bpda_mapping.ros.intake import Intake
from bpda_mapping.ros.localisers import Localisers
from bpda_mapping.ros.options import MAPPING, MappingOptions
from bpda_mapping.ros.outputs import Outputs
from bpda_mapping.ros.query import Queries
from bpda_mapping.ros.synchroniser import Joined, Synchroniser
from bpda_mapping.ros.transforms import LISTEN, Transforms
from bpda_mapping.warm_up import warm_up

TURN = 0.02  # seconds of mapping after which services get their turn
BATCH = 50  # keyframes in one answer to the back end
BACK_END_QUIET = 15.0  # seconds
REACH = "start it with mapping's namespace, ROS_DOMAIN_ID, ROS_LOCALHOST_ONLY and RMW_IMPLEMENTATION"


class MappingNode(Component):
    NAME = "mapping"
    PARAMETERS = MAPPING

    def configure(self, options: MappingOptions, settings: Settings) -> None:
        if settings.method in BASELINES:
            raise InputError(f"method {settings.method} is a baseline, offline only: use bpda run")
        if options.map_mode != "extend" and not options.map:
            raise InputError(f"map_mode is {options.map_mode}, which needs the parameter map")
        given_map = given.read(options.map, options.map_mode) if options.map else given.nothing()
        self.get_logger().info(f"{settings.method}, {settings.preset}")
        warm_up(settings, lambda: self.get_logger().info("compiling, once; `bpda warm` does that in advance"))
        threadpool_limits(1, "blas")  # the matrices are small: threads would only wait for each other
        self._options, self._settings, self._replaying = options, settings, False
        self._transforms = Transforms(options, self.get_namespace(), self.health, lambda: self._session.map_from_odom)
        self._archive = archive.Archive(options.live_map, self.get_logger())
        self.undo(self._archive.close)
        self._start_run(given_map)
        stamp_offset = settings.calibration.stamp_offset
        names = ClassNames(self, "detections", options.classes or settings.perception.classes)
        self._synchroniser = Synchroniser(self._transforms, self.health, options.max_delay, stamp_offset, names)
        self._outputs = Outputs(self, options, self._transforms)
        self._keyframes = self.outlet(msg.Keyframe, "keyframes", 100)
        self._corrections = self.inlet(msg.Corrections, "corrections", self._correct, 1, latched=True)
        self._worker, self._answered_at = background(), monotonic()
        self.undo(self._worker.shutdown)
        self._aside = partial(self.aside, self._worker)
        self._queries = Queries(
            self, self._transforms, lambda: self._session, lambda: self._outputs.header(self._session)
        )
        self.serve(srv.MergeObjects, "merge_objects", self._merge_objects)
        self.serve(srv.RetractMerge, "retract_merge", self._retract_merge)
        self.serve(srv.SaveMap, "save_map", self._save_map)
        self.serve(srv.LoadMap, "load_map", self._load_map)
        self.serve(srv.GetKeyframes, "get_keyframes", self._get_keyframes)
        self.serve(Trigger, "reset", self._reset)
        self.chore(0.1, self._archive.poll)

    def activate(self) -> None:
        self._wake = self.waker(self._woken)
        self._intake = Intake(self, self._options, self._transforms, self._synchroniser, self._woken)
        self._hints = Hints(self, self._transforms, lambda: self._session)
        self._localisers = Localisers(self, self._options, self._transforms)
        self._outputs.hold_map(LISTEN / SECOND)  # until the name of its frame is known
        self.chore(BEAT, self._localisers.look)
        self.chore(BEAT, self._hints.note_localiser_frame)
        self.chore(BEAT, self._work)  # what waits too long is dropped
        self.chore(0.1, lambda: self._outputs.publish_map(self._session))
        self.chore(BEAT, self._queries.draw_doubts)

    def status(self) -> tuple[list[str], dict[str, object]]:
        problems = [*self._intake.problems(), *self._archive.problems(), *self._localisers.problems()]
        session = self._session
        ledger, catalogue, objects = session.ledger, session.mapper.catalogue, session.objects(exact=False)
        if not session.mapper.localised:
            withheld = "no pose is published" if not session.placed else "the pose is a guess"
            problems.append(f"not localised: {withheld} until objects of the map are recognised")
        count = len(objects if session.in_map else session.mapper.objects())
        unranged = session.parallax.warnings()
        if fault := self._sanity.fault(count or len(unranged)) or session.mapper.distrust:
            if (late := self._synchroniser.lateness / SECOND) > self._options.max_delay:
                fault += (
                    f"; detections come {late:.0f} s after their stamps: is the detector that slow, or its clock off?"
                )
            problems.insert(0, Grave(f"the map is not to be trusted: {fault}"))
        problems += map(str if count else Grave, unranged)
        if monotonic() - self._answered_at > BACK_END_QUIET:
            problems.append(f"the back end does not answer: mapping goes on, but nothing smooths the path; {REACH}")
        return problems, {
            "localised": session.mapper.localised,
            "map frame": self._transforms.role.name,
            "localiser's frame": self._transforms.role.localiser_frame or "none",
            "live map": self._archive.path or "none",
            "odometry": "topic" if self._transforms.on_topic else "tf",
            "sensor frame": self._transforms.sensor,
            "messages": self._intake.detections.received,
            LATENESS: round(self._synchroniser.lateness / SECOND, 1),
            "queued": len(self._intake.detections) + len(self._synchroniser.waiting),
            "detections": ledger.detections,
            "keyframes": len(ledger.keyframes),
            "smoothed keyframes": session.smoothed,
            "objects": len(objects),
            "gone objects": len(objects.including_gone()) - len(objects),
            "moving classes": ", ".join(catalogue.vocabulary.moving),
            "closures": sum(merge.closure and merge.id not in ledger.retracted for merge in ledger.merges),
        }

    def _woken(self) -> None:
        with self._queries.turns.taken():
            self._work()
            self.do_chores()

    def _work(self) -> None:
        self._intake.drain()
        until = monotonic() + TURN
        while step := self._intake.step():
            if isinstance(step, Joined):
                self._map(step)
                self._queries.turns.note_frame()
            if monotonic() > until:
                self._wake()
                break
        self._outputs.publish_pose(self._session)
        self._intake.rest(briefly=self._outputs.followed)

    def _map(self, joined: Joined) -> None:
        if joined.offset != self._session.offset and not self._follow_clock(joined):
            return
        if monotonic() - self._answered_at > BACK_END_QUIET:  # else it is done when the map has just been smoothed
            self._session.bound(self._options.history or math.inf)
        self._sanity.see(joined.frame)
        found = self._session.parallax.ranged(joined.frame)
        frame = joined.frame._replace(detections=[*filter(None, found)])
        joined = joined._replace(frame=frame, used=tuple(compress(joined.used, found)))
        try:
            keyframe, message = self._session.update(joined.frame), joined.message
        except InputError as error:  # such as a class too many
            self.health.drop("detections", str(error))
            return
        rows, tracks = self._session.mapper.latest
        owners = self._session.mapper.ids(tracks).tolist()
        if message is not None:
            ids = {place: owner for place, owner in zip(joined.used, owners, strict=True) if owner != NO_OBJECT}
            for place, detection in enumerate(message.detections):
                detection.id = str(ids.get(place, ""))
            if self._outputs.associations.get_subscription_count():
                self._outputs.associations.publish(wire.write(message, Detection3DArray))
            self._outputs.draw(self._session, rows, owners)
            kept = np.isin(tracks, keyframe.tracks) if len(keyframe.tracks) < len(tracks) else repeat(True)
            message.detections = [message.detections[place] for place in compress(joined.used, kept)]
        self._send(keyframe, message)
        self._hints.offer(joined.frame)
        self._send(self._session.settle())

    def _follow_clock(self, joined: Joined) -> bool:
        """Whether to map a frame from after the clock went back."""
        replays = self._session.replays(joined.frame, joined.offset)
        if not replays:
            self.get_logger().warning("the clock jumped back; the map carries on")
            self._session.offset = joined.offset
        elif not self._replaying:
            self.get_logger().warning(
                "the clock jumped back, and odometry repeats what is mapped, as when a bag loops: "
                "the map is kept, and waits for something new"
            )
        self._replaying = replays
        return not replays

    def _send(self, keyframe: Keyframe | None, detections: Any = None) -> None:
        session = self._session
        for event in session.mapper.events[session.logged :]:
            if event.trouble:
                self.get_logger().warning(event.text)
            else:
                self.get_logger().info(event.text)
        session.logged = len(session.mapper.events)
        if keyframe is None:
            return
        first = session.ledger.numbering.first_merge
        for merge in keyframe.revision.merges:
            if merge.closure and merge.shift > keyframe.sensor.reach / 20:
                self.get_logger().info(f"closure {first + merge.id}: objects lay {merge.shift:.2f} m apart")
        for merge_id in keyframe.revision.retracted:
            self.get_logger().info(f"merge {first + merge_id} is retracted")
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
            self._session.bound(self._options.history or math.inf)
            self._answered_at = monotonic()

    def _merge_objects(self, request: Any, response: Any) -> None:
        response.merge_id = self._session.merge((pair.keep, pair.drop) for pair in request.pairs)
        self._send(self._session.settle())

    def _retract_merge(self, request: Any, response: Any) -> None:
        self._session.mapper.take_back(request.merge_id)
        self._send(self._session.settle())

    async def _save_map(self, request: Any, response: Any) -> None:
        path, save = self._archive.saver(request.path)
        note = "" if self._session.in_map else "not localised: it holds only this run, in a frame of its own"
        await self._aside(save)
        response.path, response.message = str(path), note

    async def _load_map(self, request: Any, response: Any) -> None:
        mode: Any = request.mode or "extend"
        if mode not in get_args(Mode):
            raise InputError(f"mode is {mode[:80]!r}, expected extend, update, create or localise")
        if not request.path:
            raise InputError("path is empty, expected a map.db")
        with suppress(OSError):  # a full disk is no reason not to load
            await self._aside(self._archive.flush())  # it may be the live map
        given_map = await self._aside(given.read, request.path, mode)
        response.message = self._start_run(given_map)

    def _get_keyframes(self, request: Any, response: Any) -> None:
        session = self._session
        response.run, response.total, first = session.run, len(session.ledger.keyframes), request.first
        if request.run != session.run:
            response.settings, first = session.settings.model_dump_json(), 0
        else:  # only a back end that knows this run has heard from us
            self._answered_at = monotonic()
        response.records = [to_record(keyframe) for keyframe in session.told[first : first + BATCH]]

    def _reset(self, request: Any, response: Any) -> None:
        self._synchroniser.forget_stops()
        self._start_run(given.nothing())
        self.get_logger().info("reset: a new map starts")

    def _start_run(self, given_map: given.Given) -> str:
        """Returns what it says of the given map."""
        self._session: Session = self._archive.start(self._settings, given_map)
        self._session.offset = self._transforms.timeline.offset / SECOND
        self._sanity = Sanity(self._settings.calibration.stamp_offset)
        if given_map.stored:
            text = (
                f"{given_map.path} has {len(given_map.stored.objects)} objects; not localised until some are recognised"
            )
            self.get_logger().info(text)
        elif given_map.path:
            text = f"a new site is begun in {given_map.path}"
            self.get_logger().warning(text)
        else:
            text = ""
        return text


def main() -> None:
    process.run(MappingNode)
