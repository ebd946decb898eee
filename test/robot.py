"""For tests and benchmarks of the nodes: starts them as processes, and is the robot and the operator outside them."""

import itertools
import os
import signal
import subprocess
import threading
import time
from collections import defaultdict, deque
from contextlib import suppress
from pathlib import Path

import numpy as np
import rclpy
from ament_index_python.packages import get_package_prefix
from bpda_interfaces.srv import GetKeyframes, QueryObjects
from composition_interfaces.srv import LoadNode
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import Parameter as Given
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray

from bpda import MapObject
from bpda_core.geometry import inverse
from bpda_core.ros.conversions import to_detection, to_header, to_pose, to_transform

PATIENCE = 240  # seconds; the first start compiles
AHEAD = 40  # messages that the player may be ahead of mapping's answers
GLOBAL = ("/tf", "/tf_static", "/diagnostics", "/initialpose")
_numbers = itertools.count()


def until(condition, what="", patience=PATIENCE):
    """Wait for `condition` to give something true, and return it."""
    end = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < end, f"gave up waiting: {what() if callable(what) else what}"
        time.sleep(0.01)
    return value


def assert_same_map(found, expected, within):
    found, expected = list(found), list(expected)
    assert len(found) == len(expected) > 10
    for item in expected:
        nearest = min(found, key=lambda other: np.linalg.norm(other.position - item.position))
        assert nearest.label == item.label
        assert np.linalg.norm(nearest.position - item.position) < within


def link(parent, child, pose, stamp=0):
    return TransformStamped(header=to_header(stamp, parent), child_frame_id=child, transform=to_transform(pose))


def stamp_of(seconds):
    return round(seconds * 1e6) * 1000


class Robot:
    """Everything lives in a namespace of its own, /tf and /diagnostics included."""

    def __init__(self, folder, quiet=False):
        self._quiet = quiet
        self.namespace, self.folder = f"/t{os.getpid()}_{next(_numbers)}", Path(folder)
        self.remaps = [f"{topic}:={self.namespace}{topic}" for topic in GLOBAL]
        self._context = rclpy.Context()
        rclpy.init(context=self._context)
        self.node = rclpy.create_node("robot", namespace=self.namespace, context=self._context)
        self._executor, self._closing = SingleThreadedExecutor(context=self._context), False
        self._executor.add_node(self.node)
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()
        self.processes, self._clients, self._outlets, self._statuses = {}, {}, {}, {}
        self.heard, self.sent, self._ears = defaultdict(deque), 0, []
        self.node.create_subscription(DiagnosticArray, "diagnostics", self._note, 100)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        statuses = {name: self.stop(name) for name in list(self.processes)}
        self._closing = True
        self._executor.create_task(lambda: None)
        self._thread.join()
        self.node.destroy_node()
        self._context.shutdown()
        if failure or not self._quiet:
            print(self.log)
        if not failure:
            assert set(statuses.values()) <= {0}, statuses
            assert "Traceback" not in self.log

    def start(self, name, package=None, before=(), words=(), **parameters):
        package = package or f"bpda_{name}"
        command = [*before, Path(get_package_prefix(package)) / "lib" / package / name, *words, "--ros-args"]
        for rule in (f"__ns:={self.namespace}", *self.remaps):
            command += ["-r", rule]
        for key, value in parameters.items():
            command += ["-p", f"{key}:={value}"]
        self.spawn(name, command)

    def spawn(self, name, command):
        with (self.folder / "output.txt").open("a") as log:
            environment = os.environ | {"ROS_HOME": str(self.folder)}
            self.processes[name] = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

    def stop(self, name, how=signal.SIGINT):
        process = self.processes.pop(name)
        process.send_signal(how)
        try:
            return process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            return process.wait()

    def load(self, name, **parameters):
        request = {"package_name": f"bpda_{name}", "plugin_name": f"bpda_{name}::{name.title()}"}
        request["parameters"] = [Parameter(key, value=value).to_parameter_msg() for key, value in parameters.items()]
        return self.call(
            LoadNode,
            "container/_container/load_node",
            node_namespace=self.namespace,
            remap_rules=self.remaps,
            **request,
        )

    def bring_up(self, composed=False, backend=True, **parameters):
        nodes = {"mapping": parameters, "backend": {}} if backend else {"mapping": parameters}
        if composed:
            self.start("container", "bpda_bringup")
        for name, given in nodes.items():
            (self.load if composed else self.start)(name, autostart=True, **given)
        for name in nodes:
            self.until(lambda name=name: self.state(name) == "active", name)

    @property
    def log(self):
        path = self.folder / "output.txt"
        return path.read_text("utf-8") if path.exists() else ""

    def until(self, condition, what="", patience=PATIENCE):
        """As `until`, but gives up at once when a node has died."""

        def checked():
            assert all(process.poll() is None for process in self.processes.values()), "a node has died"
            return condition()

        return until(checked, what, patience)

    def logged(self, text):
        self.until(lambda: text in self.log, f"{text!r} in the log", 60)

    def call(self, kind, name, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
            self.until(self._clients[name].service_is_ready, name)
            time.sleep(0.2)  # the server must have found the client too
        self.until(self._clients[name].service_is_ready, name)
        future = self._clients[name].call_async(kind.Request(**fields))
        self.until(future.done, f"an answer from {name}")
        return future.result()

    def state(self, name):
        return self.call(GetState, f"{name}/get_state").current_state.label

    def change(self, name, transition):
        given = Transition(label=transition) if isinstance(transition, str) else Transition(id=transition)
        return self.call(ChangeState, f"{name}/change_state", transition=given).success

    def status(self, name="mapping"):
        """The node's latest diagnostics."""
        return until(lambda: self._statuses.get(f"{self.namespace}/{name}"), f"diagnostics of {name}")

    def fresh_status(self, name="mapping"):
        for _ in range(2):
            self._statuses.pop(f"{self.namespace}/{name}", None)
            status = self.status(name)
        return status

    def listen(self, kind, topic, latched=False, keep=None):
        qos = QoSProfile(
            depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        )
        heard = self.heard[topic] = deque(maxlen=keep)
        self._ears.append(self.node.create_subscription(kind, topic, lambda message: heard.append(message), qos))
        until(lambda: self.node.count_publishers(f"{self.namespace}/{topic}"), f"a publisher of {topic}")
        return self.heard[topic]

    def connect(self, reliable=True, topics=("odom", "detections"), listen=True):
        kinds = {"odom": Odometry, "detections": Detection3DArray, "tf": TFMessage, "tf_static": TFMessage}
        kinds["initialpose"] = PoseWithCovarianceStamped
        for topic in topics:
            qos = QoSProfile(depth=1000)
            if topic == "tf_static":
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
            elif not reliable:
                qos.reliability = ReliabilityPolicy.BEST_EFFORT
            self._outlets[topic] = self.node.create_publisher(kinds[topic], topic, qos)
        if listen:
            self.listen(Detection3DArray, "associations")
        until(lambda: all(outlet.get_subscription_count() for outlet in self._outlets.values()), "subscribers")
        time.sleep(0.7)  # the other side must have found us too

    def publish(self, topic, message):
        self._outlets[topic].publish(message)

    def move(self, stamp, pose, child="camera"):
        if "odom" in self._outlets:
            message = Odometry(header=to_header(stamp, "odom"), child_frame_id=child)
            message.pose.pose = to_pose(pose)
            self.publish("odom", message)
        else:
            self.publish("tf", TFMessage(transforms=[link("odom", child, pose, stamp)]))

    def see(self, stamp, detections, frame="camera"):
        header = to_header(stamp, frame)
        self.publish(
            "detections", Detection3DArray(header=header, detections=[to_detection(header, d) for d in detections])
        )

    def play(self, frames, mount=None, late=0, shift=0.0, answered=True):
        """As fast as mapping answers. `mount` is base_from_camera; `late` is in frames; `shift` moves the clock."""
        base, camera_from_base = ("camera", np.eye(4)) if mount is None else ("base_link", inverse(mount))
        for index in range(len(frames) + late):
            if index < len(frames):
                self.move(stamp_of(frames[index].time + shift), frames[index].odom_from_sensor @ camera_from_base, base)
            if index >= late and (frame := frames[index - late]).detections:
                self.see(stamp_of(frame.time + shift), frame.detections)
                self.sent += answered
            self.wait_for_answers(AHEAD)
        self.wait_for_answers()

    def wait_for_answers(self, but=0):
        answers = self.heard["associations"]
        until(lambda: len(answers) >= self.sent - but, lambda: f"{len(answers)} of {self.sent} answers", 60)

    def smoothed(self):
        """Wait until the back end's answer covers every keyframe, and return the diagnostics."""

        def done():
            status = self.status()
            covered = status is not old and status.get("smoothed keyframes") == status.get("keyframes", -1)
            return covered and status["keyframes"] >= self.call(GetKeyframes, "get_keyframes").total and status

        old = self.status()
        return self.until(done, "the back end")

    def query(self, **fields):
        response = self.call(QueryObjects, "query_objects", **fields)
        assert response.success, response.message
        return response.objects

    def objects(self):
        """The whole map, as the library gives it."""
        return [
            MapObject(o.id, o.label, np.array([o.position.x, o.position.y, o.position.z]), o.covariance, {}, 1, 1, None)
            for o in self.query()
        ]

    def _note(self, message):
        for status in message.status:
            values = {pair.key: int(pair.value) if pair.value.isdigit() else pair.value for pair in status.values}
            self._statuses[status.name] = values | {"message": status.message, "level": ord(status.level)}

    def _spin(self):
        while not self._closing:
            with suppress(InvalidHandle):  # a subscription that a task has just destroyed
                self._executor.spin_once()


class Regular(Robot):
    """One pair of processes for many tests, since starting them takes longer than most. Each configures them anew."""

    _logged, _defaults, _active = 0, (), ()

    @property
    def log(self):
        return super().log[self._logged :]

    def bring_up(self, backend=True, **parameters):
        for name in {"mapping", "backend"} - self.processes.keys():
            self.start(name)
        before = self.call(GetParameters, "mapping/get_parameters", names=list(parameters)).values
        given = [Parameter(name, value=value).to_parameter_msg() for name, value in parameters.items()]
        results = self.call(SetParameters, "mapping/set_parameters", parameters=[*self._defaults, *given]).results
        assert all(result.successful for result in results), results
        defaults = [Given(name=name, value=value) for name, value in zip(parameters, before, strict=True)]
        self._defaults = list({each.name: each for each in [*defaults, *self._defaults]}.values())
        self._active = ("mapping", "backend") if backend else ("mapping",)
        assert all(self.change(name, step) for name in self._active for step in ("configure", "activate"))
        self._statuses.clear()

    def restart_back_end(self):
        """It forgets all, and has to ask mapping again. Returns once its answer covers the run."""
        assert all(self.change("backend", step) for step in ("deactivate", "cleanup", "configure", "activate"))
        total = self.call(GetKeyframes, "get_keyframes").total
        self.until(lambda: self.fresh_status("backend").get("solved keyframes", 0) >= total, "the back end")

    def take_down(self):
        """Leave nothing of this test for the next."""
        done = [self.change(name, step) for name in self._active for step in ("deactivate", "cleanup")]

        def hang_up():  # on the thread that waits on them
            for outlet in self._outlets.values():
                self.node.destroy_publisher(outlet)
            for ear in self._ears:
                self.node.destroy_subscription(ear)

        until(self._executor.create_task(hang_up).done)
        log, self._logged = self.log, len(super().log)
        self.heard, self.sent, self._ears, self._outlets, self._active = defaultdict(deque), 0, [], {}, ()
        print(log)
        assert all(done) and "Traceback" not in log
