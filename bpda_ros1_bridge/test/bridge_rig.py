"""A real roscore, both halves of the bridge as users start them, rospy robots, and an rclpy node, all on loopback."""

import atexit
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import pytest
from bridge_wire import PATIENCE, until

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
NAMES = ["chair", "table", "monitor", "plant", "fridge"]
BRIDGE = "/bpda/noetic_bridge"
SYSTEM = {"PATH": "/usr/bin:/bin", "LANG": "C.UTF-8", "PYTHONUNBUFFERED": "1"}
HAS_ROS = find_spec("rclpy") and all(shutil.which(tool, path=SYSTEM["PATH"]) for tool in ("roscore", "catkin_make"))
needs_ros = pytest.mark.skipif(not HAS_ROS, reason="needs ROS 2, and the ROS 1 that test/noetic/install installs")
needs_data = pytest.mark.skipif(not SHARED.is_dir(), reason="needs ../shared, whose data may not be redistributed")


@lru_cache
def catkin():
    """A workspace, built once by the Noetic image's own script."""
    folder = Path(mkdtemp())
    atexit.register(shutil.rmtree, folder)
    shutil.copytree(ROOT / "test/noetic/vision_msgs", folder / "src/vision_msgs")
    environment = {**SYSTEM, "HOME": str(folder), "ROS_LANG_DISABLE": "gencpp:genlisp"}
    subprocess.run([ROOT / "docker/install-noetic", folder], env=environment, check=True, stdout=subprocess.DEVNULL)
    return folder / "install"


class Robot:
    """Its methods are those of noetic_robot.Commands."""

    def __init__(self, process):
        self.process = process

    def __getattr__(self, name):
        def command(*arguments, seconds=PATIENCE):
            print(json.dumps([name, *arguments], default=str), file=self.process.stdin, flush=True)
            assert select.select([self.process.stdout], [], [], seconds)[0], f"the robot is stuck in {name}"
            return json.loads(self.process.stdout.readline())

        return command


class Rig(ExitStack):
    def __init__(self):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        super().__init__()
        self.folder = Path(self.enter_context(TemporaryDirectory()))
        self.socket = self.folder / "a folder/bridge.sock"
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            self.port = free.getsockname()[1]
        context = rclpy.Context()
        rclpy.init(context=context, args=[])
        self.node = rclpy.create_node("humble_robot", context=context)
        executor, done = SingleThreadedExecutor(context=context), threading.Event()
        executor.add_node(self.node)

        def spin():
            while not done.is_set():
                executor.spin_once(0.1)

        spinner = threading.Thread(target=spin)
        spinner.start()
        self.callback(lambda: print(*(f"--- {log.name}\n{log.read_text()}" for log in self.folder.glob("*.log"))))
        for step in (context.shutdown, self.node.destroy_node, spinner.join, done.set):
            self.callback(step)

    def start(self, name, *command, **options):
        with (self.folder / f"{name}.log").open("a") as log:
            options = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, **options}
            process = self.enter_context(subprocess.Popen(list(map(str, command)), **options))
        self.callback(kill, process)
        return process

    def log(self, name):
        path = self.folder / f"{name}.log"
        return path.read_text() if path.exists() else ""

    def ros1(self, name, *command, **options):
        master = {"ROS_MASTER_URI": f"http://127.0.0.1:{self.port}", "ROS_IP": "127.0.0.1", "HOME": str(self.folder)}
        return self.start(name, catkin() / "env.sh", *command, env={**SYSTEM, **master}, **options)

    def roscore(self):
        starts = self.log("roscore").count("started core service")
        process = self.ros1("roscore", "roscore", "--port", self.port)
        until(lambda: self.log("roscore").count("started core service") > starts)
        return process

    def noetic_half(self, *arguments):
        return self.ros1(
            "noetic", "roslaunch", "--wait", "bpda_noetic", "bridge.launch", f"socket:={self.socket}", *arguments
        )

    def ros2(self, package, executable, *parameters):
        from ament_index_python import get_package_prefix

        program = Path(get_package_prefix(package)) / "lib" / package / executable
        settings = [word for parameter in parameters for word in ("-p", parameter)]
        return self.start(executable, sys.executable, program, "--ros-args", *settings)

    def humble_half(self):
        return self.ros2("bpda_ros1_bridge", "bridge", f"socket:={self.socket}", f"labels:={','.join(NAMES)}")

    def whole(self, *arguments):
        self.noetic_half(*arguments)  # before roscore: it waits
        self.humble, self.core = self.humble_half(), self.roscore()
        until(self.connections)
        return self

    def connections(self):
        return self.log("noetic").count("connected to the other half")

    def robot(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return Robot(self.ros1("robot", "python3", Path(__file__).with_name("noetic_robot.py"), **pipes))

    def listen(self, topic, kind, latched=False, keep=lambda message: message, **options):
        """A list that fills with the topic's ROS 2 messages."""
        heard = []
        self.node.create_subscription(ros2_type(kind), topic, lambda m: heard.append(keep(m)), _qos(latched), **options)
        return heard

    def advertise(self, topic, kind, latched=False):
        publisher = self.node.create_publisher(ros2_type(kind), topic, _qos(latched))
        until(publisher.get_subscription_count)
        return publisher


def ros2_type(kind):
    package, name = kind.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def _qos(latched):
    from rclpy.qos import DurabilityPolicy, QoSProfile

    return QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE)


def kill(process):
    """End it at once, with its children: roslaunch puts each of its own in another process group."""
    if process.poll() is None:
        process.send_signal(signal.SIGSTOP)
        for children in Path(f"/proc/{process.pid}/task").glob("*/children"):
            with suppress(OSError):
                for child in children.read_text().split():
                    os.kill(int(child), signal.SIGKILL)
        process.kill()
        process.wait()
