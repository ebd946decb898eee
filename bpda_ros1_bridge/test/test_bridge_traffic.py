"""The bridge between a real roscore and real rclpy."""

import bridge_rig
import pytest
from bridge_rig import BRIDGE, SHARED, Rig, kill, ros2_type
from bridge_traffic import BOXES, ODOMETRY, POSE, TF, children, crosses_inward, humble_tf, tf
from bridge_wire import until

from bpda_core.definitions import NOETIC
from bpda_ros1_bridge.channels import INWARD, OUTWARD

pytestmark = bridge_rig.needs_ros
TO_BRIDGE = {"image": "/raspicam_node/image/compressed", "camera_info": "/raspicam_node/camera_info"}


@pytest.fixture(scope="module")
def rig():
    with Rig() as rig:
        yield rig.whole(*(f"{name}:={topic}" for name, topic in TO_BRIDGE.items()))


@pytest.fixture(scope="module")
def robot(rig):
    return rig.robot()


def test_the_layouts_that_are_converted_are_those_of_ros_1(robot):
    kinds = {channel.type: channel.ros2_type for channel in (*INWARD.values(), *OUTWARD.values())}
    del kinds["bpda_noetic/Closures"]
    assert robot.md5(list(kinds)) == {kind: NOETIC.generate_msgdef(ros2)[1] for kind, ros2 in kinds.items()}


def test_each_kind_of_input_arrives_with_its_values(rig, robot):
    result = {"id": 3, "score": 0.5}
    image = {"height": 1, "width": 3, "encoding": "mono8", "step": 3, "data": [97, 98, 99]}
    cases = {
        "/clock": ({"clock": [7, 8]}, lambda m: (m.clock.sec, m.clock.nanosec), (7, 8)),
        "left/image_rect": (image, lambda m: (m.encoding, bytes(m.data)), ("mono8", b"abc")),
        "right/camera_info": ({"D": [0.5], "P": list(range(12))}, lambda m: (list(m.d), m.p[11]), ([0.5], 11)),
        "detections_2d": (
            {"detections": [{"results": [result], "bbox": [[10, 20, 0], 30, 40]}]},
            lambda m: [(d.results[0].hypothesis.class_id, d.bbox.center.position.y) for d in m.detections],
            [("plant", 20)],
        ),
        "detections": (
            {"detections": [{"results": [result, {"id": 9}], "bbox": {"size": [1, 2, 3]}}]},
            lambda m: ([r.hypothesis.class_id for r in m.detections[0].results], m.detections[0].bbox.size.z),
            (["plant", "9"], 3),
        ),
    }
    for name, (fields, keep, expected) in cases.items():
        topic, kind = name if name[0] == "/" else f"/bpda/{name}", INWARD[name].type
        heard = rig.listen(topic, kind, keep=keep)
        assert until(lambda: robot.publish(topic, kind, fields) or heard)[0] == expected  # noqa: B023


def test_latched_outputs_reach_a_late_subscriber_with_their_values(rig, robot):
    objects, markers = ros2_type(BOXES)(), ros2_type("visualization_msgs/MarkerArray")()
    objects.detections = [ros2_type("vision_msgs/Detection3D")(id="17")]
    objects.detections[0].results = [ros2_type("vision_msgs/ObjectHypothesisWithPose")()]
    objects.detections[0].results[0].hypothesis.class_id = "monitor"
    markers.markers = [ros2_type("visualization_msgs/Marker")(id=i, text="tv ü", type=9) for i in (4, 5)]
    markers.markers[1].points = [ros2_type("geometry_msgs/Point")(y=2.0)]
    path = ros2_type("nav_msgs/Path")(poses=[ros2_type(POSE)()] * 3)
    closures = ros2_type("bpda_interfaces/Closures")(closures=[ros2_type("bpda_interfaces/Closure")(id=6)])
    early, found = rig.robot(), {}
    for name, message in {"objects": objects, "markers": markers, "path": path, "closures": closures}.items():
        topic, channel = f"/bpda/{name}", OUTWARD[name]
        rig.advertise(topic, channel.ros2_type.replace("/msg", ""), latched=True).publish(message)
        for listener in (early, robot):
            listener.listen(topic, channel.type)
            (found[name],) = until(lambda: listener.heard(topic))  # noqa: B023
    assert [(d["header"]["seq"], d["results"][0]["id"]) for d in found["objects"]["detections"]] == [(17, 2)]
    assert [(m["id"], m["text"], m["points"]) for m in found["markers"]["markers"]] == [
        (4, "tv ü", []),
        (5, "tv ü", [{"x": 0, "y": 2, "z": 0}]),
    ]
    assert (len(found["path"]["poses"]), found["closures"]["closures"][0]["id"]) == (3, 6)


def test_latched_inputs_reach_a_late_subscriber(rig, robot):
    other = rig.robot()
    robot.publish("/tf_static", TF, tf("base", "camera"), True)
    other.publish("/tf_static", TF, tf("base", "laser"), True)
    other.publish("/bpda/left/camera_info", "sensor_msgs/CameraInfo", {"width": 640}, True)
    for _ in ("early", "late"):
        static = rig.listen("/tf_static", TF, latched=True, keep=children)
        until(lambda: {"camera", "laser"} in static)  # noqa: B023
    assert static == [{"camera", "laser"}]
    for latched in (True, False):
        info = rig.listen("/bpda/left/camera_info", "sensor_msgs/CameraInfo", latched)
        assert until(lambda: info)[0].width == 640  # noqa: B023


def test_tf_crosses_once_each_way_and_nothing_comes_back(rig, robot):
    def frames_of(messages):
        return [each["child_frame_id"] for m in messages if m["by"] == BRIDGE for each in m["transforms"]]

    in_ros2 = rig.listen("/tf", TF, keep=lambda message: children(message).pop())
    ours = rig.advertise("/tf", TF)
    robot.listen("/tf", TF)
    until(lambda: robot.publish("/tf", TF, tf("a", "ready")) or in_ros2)
    until(lambda: ours.publish(humble_tf("map", "ready", 0.0)) or frames_of(robot.heard("/tf")))
    robot.publish("/tf", TF, tf("odom", "base"))
    robot.publish("/tf", TF, tf("map", "dock"))
    until(lambda: "dock" in in_ros2)
    for parent, child in (("camera", "lens"), ("map", "odom")):
        ours.publish(humble_tf(parent, child, 1.0))
    until(lambda: "odom" in frames_of(robot.heard("/tf")))
    # An echo would have come before these, which take the same ways.
    ours.publish(humble_tf("map", "last", 1.0))
    until(lambda: "last" in frames_of(robot.heard("/tf")))
    robot.publish("/tf", TF, tf("odom", "end"))
    until(lambda: {"end", "last"} <= set(in_ros2))
    assert [name for name in frames_of(robot.heard("/tf")) if name != "ready"] == ["odom", "last"]
    assert sorted(name for name in in_ros2 if name != "ready") == ["base", "dock", "end", "last", "lens", "odom"]


def test_a_topic_of_another_type_is_named(rig, robot):
    robot.publish("/bpda/depth", "sensor_msgs/PointCloud2", {})
    assert until(lambda: "publishes sensor_msgs/PointCloud2, not sensor_msgs/Image" in rig.log("noetic"))


def test_services_pass_requests_and_answers_and_say_when_nothing_serves(rig, robot):
    from bpda_interfaces import srv

    answer = robot.call("/bpda/save_map", "SaveMap", {})
    assert not answer["success"]
    assert "nothing serves /bpda/save_map on ROS 2" in answer["message"]

    def query(request, response):
        response.success, response.header = True, request.near.header
        for label, number in zip(request.classes, request.ids):
            found = ros2_type("bpda_interfaces/Object")(id=number, label=label, position=request.near.point)
            found.belief = [ros2_type("vision_msgs/ObjectHypothesis")(class_id=label, score=request.within)]
            response.objects.append(found)
        return response

    def merge(request, response):
        response.merge_id = request.pairs[0].keep * 100 + request.pairs[0].drop
        return response

    servers = [
        rig.node.create_service(srv.QueryObjects, "/bpda/query_objects", query),
        rig.node.create_service(srv.MergeObjects, "/bpda/merge_objects", merge),
    ]
    near = {"header": {"frame_id": "base"}, "point": [1, 2, 3]}
    request = {"classes": ["monitor", "café"], "ids": [2**40, 5], "near": near, "within": 0.5}
    answer = until(lambda: (found := robot.call("/bpda/query_objects", "QueryObjects", request))["success"] and found)
    assert answer["header"]["frame_id"] == "base"
    assert [(each["id"], each["position"]["z"], each["belief"]) for each in answer["objects"]] == [
        (2**40, 3, [{"class_id": "monitor", "score": 0.5}]),
        (5, 3, [{"class_id": "café", "score": 0.5}]),
    ]
    assert until(lambda: robot.call("/bpda/merge_objects", "MergeObjects", {"pairs": [[3, 4]]})["merge_id"]) == 304
    assert all(rig.node.destroy_service(server) for server in servers)


@bridge_rig.needs_data
def test_real_bags_go_through_whole(rig, robot):
    def play(name, *options):
        bag = SHARED / "raw/rosbags" / name
        process = rig.ros1("rosbag", "/usr/lib/rosbag/play", "-q", "--wait-for-subscribers", "-k", bag, *options)
        return bag, process

    def stamp(message):
        return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec

    odometry = rig.listen("/bpda/odom", ODOMETRY, keep=lambda m: (stamp(m), m.pose.pose.position.x))
    transforms = rig.listen("/tf", TF, keep=lambda m: [(stamp(t), t.child_frame_id) for t in m.transforms])
    picture = rig.listen("/bpda/image/compressed", "sensor_msgs/CompressedImage", keep=lambda m: list(m.data))
    info = rig.listen("/bpda/camera_info", "sensor_msgs/CameraInfo", keep=lambda m: (stamp(m), list(m.k)))
    assert crosses_inward(rig, robot, "ready")  # by a later subscription, so the bridge knows the others
    drive, driving = play("square_dance_demo_2018-09-18-20-20-05.bag", "-r", 10, "--topics", "/odom", "/tf")
    board, looking = play("aruco_images.bag", "--topics", *TO_BRIDGE.values())
    expected = [
        [(m["header"]["stamp"], m["pose"]["pose"]["position"]["x"]) for m in robot.read(drive, "/odom")],
        [[(t["header"]["stamp"], t["child_frame_id"]) for t in m["transforms"]] for m in robot.read(drive, "/tf")],
        [m["data"] for m in robot.read(board, TO_BRIDGE["image"])],
        [(m["header"]["stamp"], m["K"]) for m in robot.read(board, TO_BRIDGE["camera_info"])],
    ]
    assert [len(each) for each in expected] == [145, 545, 1, 15]
    heard = [odometry, transforms, picture, info]
    until(lambda: all(wanted[-1] in got for got, wanted in zip(heard, expected)))
    kill(driving), kill(looking)
    assert [[each for each in odometry if each[0]], *heard[1:]] == expected
    # Perception takes the form of image that has a publisher, and the raw one if both have.
    assert [rig.node.count_publishers(f"/bpda/image{form}") for form in ("", "/compressed")] == [0, 1]
