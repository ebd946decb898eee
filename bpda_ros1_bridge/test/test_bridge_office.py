"""A Noetic robot gets its map: rospy in, the real mapping and back end nodes, and ROS 1 services out."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import mkdtemp

import bridge_rig
import numpy as np
from bridge_rig import BRIDGE, NAMES, SHARED, Rig
from bridge_traffic import BOXES, POSE, TF
from bridge_wire import until

pytestmark = [bridge_rig.needs_ros, bridge_rig.needs_data]
OFFICE = SHARED / "sequences/office"
BATCH = 100  # frames sent at once; then the robot waits for mapping, however loaded the machine is
OUTPUTS = {
    "/bpda/objects": BOXES,
    "/bpda/markers": "visualization_msgs/MarkerArray",
    "/bpda/path": "nav_msgs/Path",
    "/bpda/pose": POSE,
    "/bpda/closures": "bpda_noetic/Closures",
    "/diagnostics": "diagnostic_msgs/DiagnosticArray",
    "/tf": TF,
}


def scored(objects, path, folder):
    """By the reference scorer, at the times that the path has."""
    times = np.array([pose["header"]["stamp"] / 1e9 for pose in path])
    shutil.copytree(OFFICE / "truth", folder / "truth", ignore=shutil.ignore_patterns("*.tum", "associations.csv"))
    (folder / "truth").chmod(0o755)
    for name in ("odometry.tum", "truth/trajectory.tum"):
        rows = np.loadtxt(OFFICE / name)
        np.savetxt(folder / name, rows[np.searchsorted(rows[:, 0], times - 1e-3)])
    poses = [[*pose["pose"]["position"].values(), *pose["pose"]["orientation"].values()] for pose in path]
    np.savetxt(folder / "trajectory.tum", np.column_stack([times, poses]))
    with (folder / "objects.csv").open("w") as file:
        rows = [[each["id"], each["label"], *each["position"].values()] for each in objects]
        csv.writer(file).writerows([["id", "class", "x", "y", "z"], *rows])
    return json.loads(subprocess.check_output([sys.executable, SHARED / "tools/score.py", folder, folder]))


def test_office_played_by_rospy_gives_a_map_that_meets_its_floors(tmp_path):
    with Rig() as rig:
        rig.ros2("bpda_mapping", "mapping", "autostart:=true")
        rig.ros2("bpda_backend", "backend", "autostart:=true")
        robot = rig.whole().robot()
        for topic, kind in OUTPUTS.items():
            robot.listen(topic, kind)

        def mapping():
            statuses = [each for array in robot.heard("/diagnostics", 10) for each in array["status"]]
            ours = [each for each in statuses if each["name"] == "/bpda/mapping"]
            return {pair["key"]: pair["value"] for each in ours for pair in each["values"]}

        def query(**fields):
            return robot.call("/bpda/query_objects", "QueryObjects", fields)

        until(lambda: "keyframes" in mapping(), 0.2)
        stamps = [round(time * 1e6) * 1000 for time in np.loadtxt(OFFICE / "odometry.tum")[:, 0]]
        for first in range(0, len(stamps), BATCH):
            robot.play(OFFICE, NAMES, first, first + BATCH)
            until(lambda last=stamps[: first + BATCH][-1]: query(limit=1)["header"]["stamp"] == last, 0.1)
        until(lambda: int(mapping()["smoothed keyframes"]) == int(mapping()["keyframes"]) >= len(stamps), 0.2)
        assert (mapping()["detections"], mapping()["dropped"]) == ("3946", "0")

        objects = query()["objects"]
        places = {each["id"]: (NAMES.index(each["label"]), each["position"]) for each in objects}

        def published():
            found = robot.heard("/bpda/objects", 1)[0]["detections"]
            return {d["header"]["seq"]: (d["results"][0]["id"], d["bbox"]["center"]["position"]) for d in found}

        until(lambda: published() == places, 0.2)
        until(lambda: robot.heard("/bpda/path", 1)[0]["header"]["stamp"] == stamps[-1], 0.2)

        def smoothed_path_has_come():
            """It is long, and so may cross the bridge well after the objects do."""
            figures = scored(objects, robot.heard("/bpda/path", 1)[0]["poses"], Path(mkdtemp(dir=tmp_path)))
            print(figures)
            return figures["f1"] >= 0.97 and figures["ate"] <= 0.13

        until(smoothed_path_has_come, 0.5)
        assert robot.heard("/bpda/markers", 1)[0]["markers"]
        assert robot.heard("/bpda/pose", 1)[0]["header"]["frame_id"] == "map"
        ((link,),) = [message["transforms"] for message in robot.heard("/tf", 1) if message["by"] == BRIDGE]
        assert (link["header"]["frame_id"], link["child_frame_id"]) == ("map", "odom")

        near = {"header": {"frame_id": "map"}, "point": objects[0]["position"]}
        keep, drop = (each["id"] for each in query(near=near, classes=[objects[0]["label"]], limit=2)["objects"])
        merged = robot.call("/bpda/merge_objects", "MergeObjects", {"pairs": [[keep, drop]]})
        assert merged["success"], merged
        assert [each["id"] for each in query(ids=[drop])["objects"]] == [keep]
        assert robot.call("/bpda/retract_merge", "RetractMerge", {"merge_id": merged["merge_id"]})["success"]
        assert [each["id"] for each in query(ids=[drop])["objects"]] == [drop]
        saved = robot.call("/bpda/save_map", "SaveMap", {"path": tmp_path / "map.db"})
        assert (saved["success"], saved["path"]) == (True, str(tmp_path / "map.db"))
        assert robot.call("/bpda/load_map", "LoadMap", {"path": tmp_path / "map.db"})["success"]
        assert all(stamps[0] <= each["last_seen"] <= stamps[-1] for each in query(include_gone=True)["objects"])
        assert [each["id"] for each in query(ids=[keep])["objects"]] == [keep]
