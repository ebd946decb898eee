"""The doctor's verdicts on systems that are described to it."""

import pytest

from bpda.doctor.survey import DETECTIONS, IMAGES, ODOMETRY, Clash, Publisher, Status, Stream, Survey
from bpda.doctor.verdict import judge

NOW = 1_800_000_000.0


def stream(name, kind, frame, child="", age=0.0, steps=range(30)):
    arrivals = [NOW + index / 10 for index in range(len(steps))]
    return Stream(name, kind, [NOW + step / 10 - age for step in steps], arrivals, frame, child)


def link(parent, child, static=False):
    made = stream(f"tf {child}", "", parent)
    made.static = static
    return {(parent, child): made}


def system(**changes):
    sound = {
        "odometry": stream("/odom", ODOMETRY, "odom", "base"),
        "detections": stream("/boxes", DETECTIONS, "lens", age=0.3),
        "nodes": ["/bpda/backend", "/bpda/mapping", "/robot"],
        "parameters": {"mapping": {}},
        "statuses": dict.fromkeys(["/bpda/backend", "/bpda/mapping"], Status(0, "active", "active")),
        "publishers": {"/odom": [Publisher("/robot", ODOMETRY)], "/boxes": [Publisher("/robot", DETECTIONS)]},
        "links": link("map", "odom") | link("base", "camera", True) | link("camera", "lens", True),
    }
    return Survey("/bpda", 3.0, **sound | changes)


def saying(status):
    return {"statuses": system().statuses | {"/bpda/backend": status}}


@pytest.mark.parametrize(
    ("changes", "chain"),
    [
        ({}, "odom > base > camera > lens"),
        ({"links": system().links | link("odom", "base")}, "odom > base > camera > lens"),
        ({"odometry": Stream("/odom", ODOMETRY), "links": link("odom", "lens")}, "odom > lens"),
        ({"links": link("foot", "base", True) | link("foot", "lens", True)}, "odom > base > foot > lens"),
        ({"detections": stream("/boxes", DETECTIONS, "odom", age=0.3), "links": {}}, "odom"),
    ],
)
def test_a_sound_system_is_all_well(changes, chain):
    findings = judge(system(**changes))
    assert {each.level for each in findings} == {"ok"}
    expected = {chain, "detections are 0.300 s behind odometry"}
    assert expected <= {each.found for each in findings}
    assert any(each.found.startswith("/boxes at 10 Hz") for each in findings)


NO_BOXES = {"detections": Stream("/bpda/detections", DETECTIONS)}
BRIDGED = {
    "publishers": {"/bpda/detections": [Publisher("/bpda/humble_bridge", DETECTIONS)]},
    "nodes": [*system().nodes, "/bpda/humble_bridge"],
    "statuses": system().statuses | {"/bpda/humble_bridge": Status(0, "connected", "")},
}
CLOCKS = {"/clock": [Publisher("/bag", ""), Publisher("/gazebo", "")]}
SIM = {"parameters": {"mapping": {"use_sim_time": True}}}


@pytest.mark.parametrize(
    ("changes", "level", "found", "mend"),
    [
        ({"nodes": ["/r2/mapping"]}, "warning", "/bpda/mapping is not running", "--namespace /r2"),
        ({"nodes": ["/bpda/mapping"]}, "warning", "no back end", "nodes:=backend"),
        ({"nodes": [*system().nodes, "/bpda/mapping"]}, "fault", "2 nodes are named /bpda/mapping", "stop all but"),
        (saying(Status(0, "", "inactive")), "fault", "is inactive", "ros2 lifecycle set /bpda/backend activate"),
        (saying(Status(2, "cannot configure: x", "")), "fault", "backend says: cannot configure: x", "again"),
        (saying(None), "warning", "does not report", "--ipc host"),
        (NO_BOXES, "fault", "nobody publishes /bpda/detections", "detections_topic:=/boxes"),
        (NO_BOXES | BRIDGED, "fault", "humble_bridge sent nothing", "bridge.launch detections:="),
        (
            NO_BOXES | {"publishers": {"/bpda/detections": [Publisher("/yolo", "a/msg/B")]}},
            "fault",
            "is a a/msg/B, expected vision_msgs/msg/Detection3DArray",
            "start what publishes",
        ),
        ({"odometry": Stream("/odom", ODOMETRY)}, "fault", "/robot sent nothing on /odom in 3 s, and tf", "paused"),
        ({"camera": [Stream("/bpda/image", IMAGES[0])]}, "fault", "nobody publishes /bpda/image", "Image"),
        ({"clashes": [Clash("/odom", "/robot", "/rviz", "why")]}, "fault", "/rviz cannot hear /robot", "same QoS"),
        ({"publishers": {"/tf_static": [Publisher("/mount", "")]}}, "fault", "/mount does not latch", "transient"),
        ({"detections": stream("/boxes", DETECTIONS, "lens", age=70)}, "fault", "70.000 s behind", "use_sim_time"),
        ({"detections": stream("/boxes", DETECTIONS, "lens", age=-7)}, "fault", "7.000 s ahead", "max_delay"),
        ({"detections": stream("/boxes", DETECTIONS, "lens", age=7)}, "warning", "is slow", "If it is not that slow"),
        ({"odometry": stream("/odom", ODOMETRY, "odom", "base", 1e9)}, "fault", "ahead of odometry", "use_sim_time"),
        ({"detections": stream("/boxes", DETECTIONS, "lens", age=NOW, steps=[0] * 9)}, "fault", "zero", "header.stamp"),
        ({"detections": stream("/boxes", DETECTIONS, "lens", steps=[0] * 9)}, "fault", "the same stamp", "anew"),
        ({"odometry": stream("/odom", ODOMETRY, "odom", "base", 0, [0, 2, 1, 4, 3])}, "warning", "2 times", "second"),
        ({"clock": [1.0, 2.0]}, "warning", "use_sim_time is off in mapping", "use_sim_time:=true"),
        (SIM, "warning", "nothing comes on /clock", "--clock"),
        (SIM | {"clock": [1.0, 1.0]}, "warning", "stands still", "unpause"),
        (SIM | {"clock": [1.0, 9.0, 2.0], "publishers": CLOCKS}, "fault", "/bag and /gazebo both", "stop all but"),
        ({"links": link("camera", "lens")}, "fault", "tree starts at 'camera'", "-id base --child-frame-id camera"),
        ({"links": link("base", "laser")}, "fault", "'lens'; tf has base, laser", "--child-frame-id lens"),
        ({"links": system().links | link("foot", "lens")}, "fault", "'lens' has 2 parents", "stop one"),
        ({"detections": stream("/boxes", DETECTIONS, "")}, "fault", "empty frame_id", "header.frame_id"),
    ],
)
def test_each_fault_is_found_alone_with_its_mend(changes, level, found, mend):
    (finding,) = [each for each in judge(system(**changes)) if each.level != "ok"]
    assert (finding.level, found in finding.found, mend in finding.mend) == (level, True, True), finding


def test_before_launch_it_warns_of_a_bag_without_its_clock_but_not_of_a_localiser():
    old = {"odometry": stream("/odom", ODOMETRY, "odom", "base", 900), "detections": stream("/b", "", "lens", age=900)}
    warnings = [each.found for each in judge(system(nodes=["/amcl"], statuses={}, **old)) if each.level != "ok"]
    assert warnings == [
        "/bpda/mapping is not running",
        "/odom is stamped 900 s from this machine's clock, with no /clock",
    ]


@pytest.mark.parametrize("heard", [0, 1])
def test_a_slow_detector_is_named_and_the_clocks_are_not_blamed(heard):
    slow = stream("/boxes", DETECTIONS, "lens", age=12, steps=range(heard))
    statuses = system().statuses | {"/bpda/mapping": Status(0, "active", "active", lateness=12.0)}
    (finding,) = [each for each in judge(system(detections=slow, statuses=statuses)) if each.level != "ok"]
    assert finding.level == "warning" and finding.found.startswith("the detector is slow") and "12" in finding.found
    assert "clock" not in " ".join(finding)


def test_no_system_is_no_fault():
    assert [each.level for each in judge(system(nodes=[]))] == ["note"]
