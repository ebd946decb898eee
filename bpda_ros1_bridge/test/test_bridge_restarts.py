"""The bridge while its parts are killed, and while the other end of its socket misbehaves."""

import os
import signal
import socket

import bridge_rig
from bridge_rig import BRIDGE, Rig, kill, ros2_type
from bridge_traffic import ODOMETRY, POSE, TF, children, crosses_inward, crosses_outward, tf
from bridge_wire import BAD_FRAMES, PATIENCE, greet, greeted, is_hung_up, until

from bpda_ros1_bridge import frames, socketfile
from bpda_ros1_bridge.frames import Frame, Kind

pytestmark = bridge_rig.needs_ros


def test_traffic_resumes_after_roscore_and_each_half_restart_and_after_bad_frames():
    with Rig() as rig:
        robot = rig.whole().robot()
        robot.publish("/tf_static", TF, tf("base", "camera"), True)
        path = ros2_type("nav_msgs/Path")(poses=[ros2_type(POSE)()] * 2)
        rig.advertise("/bpda/path", "nav_msgs/Path", latched=True).publish(path)
        stream = rig.listen("/bpda/odom", ODOMETRY, keep=lambda message: message.child_frame_id)

        def resumed(mark, static):
            """The robot that ran all along, and one started now, which only the present roscore can introduce."""
            until(lambda: robot.publish("/odom", ODOMETRY, {"child_frame_id": mark}) or mark in stream)
            late = rig.robot()
            assert crosses_inward(rig, late, f"late {mark}")
            assert crosses_outward(rig, late, mark)
            late.listen("/bpda/path", "nav_msgs/Path")
            assert len(until(lambda: late.heard("/bpda/path"))[0]["poses"]) == 2
            gathered = rig.listen("/tf_static", TF, latched=True, keep=children)
            until(lambda: static in gathered)
            return late

        until(lambda: robot.publish("/odom", ODOMETRY, {}) or stream)
        kill(rig.core)
        until(lambda: "no roscore at" in rig.log("noetic"))
        rig.roscore()
        robot = resumed("roscore", {"camera"})  # ROS 1 has forgotten the old one, so it cannot find a new bridge
        assert "nothing serves" in robot.call("/bpda/query_objects", "QueryObjects", {})["message"]

        before = rig.connections()
        os.kill(until(lambda: robot.pid(BRIDGE)), signal.SIGKILL)  # roslaunch starts it again
        until(lambda: rig.connections() > before)
        robot.publish("/tf_static", TF, tf("base", "laser"), True)
        resumed("noetic half", {"camera", "laser"})

        kill(rig.humble)
        until(lambda: "is not connected" in robot.call("/bpda/save_map", "SaveMap", {})["message"])
        with greeted(rig.socket) as faulty:
            frames.write(faulty, Frame(Kind.MESSAGE, "pose", b"short"))
            faulty.sendall(BAD_FRAMES["oversized"][0])
            assert is_hung_up(faulty)
        until(lambda: BAD_FRAMES["oversized"][1] in rig.log("noetic"))
        assert "refused a frame for 'pose'" in rig.log("noetic")
        humble = rig.humble_half()
        resumed("humble half", {"laser"})

        with socket.socket(socket.AF_UNIX) as stranger:
            stranger.connect(str(rig.socket))
            stranger.sendall(BAD_FRAMES["noise"][0])
            assert is_hung_up(stranger)
        assert crosses_inward(rig, robot, "stranger")
        humble.send_signal(signal.SIGINT)
        assert humble.wait(PATIENCE) == 0
        assert "Traceback" not in rig.log("bridge")


def test_the_humble_half_refuses_bad_frames_and_bad_settings():
    with Rig() as rig:
        assert rig.ros2("bpda_ros1_bridge", "bridge", "labels:=/no/such.names").wait(PATIENCE) == 2
        assert "/no/such.names: no such file" in rig.log("bridge")
        with socketfile.listening(rig.socket) as server:
            rig.humble_half()
            server.settimeout(PATIENCE)
            for data, _ in BAD_FRAMES.values():
                with greet(server.accept()[0]) as faulty:
                    faulty.sendall(data)
                    assert is_hung_up(faulty)
            status = rig.listen("/diagnostics", "diagnostic_msgs/DiagnosticArray", keep=lambda m: m.status[0].values)
            clock = rig.listen("/clock", "rosgraph_msgs/Clock", keep=lambda m: m.clock.sec)
            with greet(server.accept()[0]) as faulty:
                for kind, name in ((Kind.MESSAGE, "odom"), (Kind.MESSAGE, "cmd_vel"), (Kind.CALL, "save_map")):
                    frames.write(faulty, Frame(kind, name, b"\xff" * 21))
                until(lambda: frames.write(faulty, Frame(Kind.MESSAGE, "/clock", b"\5" + bytes(7))) or clock)
                assert clock[0] == 5
                counts = until(
                    lambda: status and "/clock in" in (found := {v.key: v.value for v in status[-1]}) and found
                )
        assert (counts["connections refused"], counts["socket dropped"]) == (str(len(BAD_FRAMES)), "3")
