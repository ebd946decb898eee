"""What an operator does: transitions, parameters, components, services, and watching."""

import numpy as np
import pytest
from bpda_interfaces.msg import Closures, Keyframe, ObjectPair
from bpda_interfaces.srv import MergeObjects, QueryObjects, RetractMerge, SaveMap
from composition_interfaces.srv import ListNodes, UnloadNode
from geometry_msgs.msg import Point, PointStamped
from lifecycle_msgs.msg import Transition
from nav_msgs.msg import Path
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from vision_msgs.msg import Detection3DArray
from visualization_msgs.msg import Marker, MarkerArray

import scenes
from bpda import Detection, load_objects
from bpda_core.detection import Frame
from robot import assert_same_map, until

SCENE = scenes.office(size=5, count=22, laps=0.7)
FRAMES = SCENE.recording().frames


def set_parameter(robot, name, value):
    given = [Parameter(name, value=value).to_parameter_msg()]
    return robot.call(SetParameters, "mapping/set_parameters", parameters=given).results[0]


def get_parameter(robot, name):
    return robot.call(GetParameters, "mapping/get_parameters", names=[name]).values[0]


def test_every_transition_works_repeatedly(robot):
    for name in ("mapping", "backend"):
        robot.start(name)
        assert not robot.change(name, Transition.TRANSITION_ACTIVATE)
        robot.logged(f"{name}]: transition 3 is not possible while unconfigured")
    for lap in range(3):
        for transition in ("configure", "activate", "deactivate", "activate"):
            assert all(robot.change(name, transition) for name in ("mapping", "backend"))
        assert robot.query() == []
        robot.connect(topics=() if lap else ("odom", "detections"), listen=not lap)
        robot.play(FRAMES[:40])
        assert robot.smoothed()["detections"] == sum(len(frame.detections) for frame in FRAMES[:40])
        assert all(robot.change(name, "deactivate") for name in ("mapping", "backend"))
        assert robot.query()
        assert all(robot.change(name, "cleanup") for name in ("mapping", "backend"))
    assert all(robot.change(name, "shutdown") and robot.state(name) == "finalized" for name in ("mapping", "backend"))


def test_parameters_come_from_the_settings_model(robot, tmp_path):
    config = tmp_path / "config.yaml"
    robot.start("mapping", config=config, **{"noise.turn": 1, "noise.heading": -1.0, "odom_fram": "x"})
    robot.logged("unknown parameter odom_fram; did you mean odom_frame?")
    assert not robot.change("mapping", "configure")
    robot.logged(f"cannot configure: {config}: no such file")
    assert robot.fresh_status()["level"] == 2
    config.write_text("preset: outdoor\nnoise: {range: 0.3, turn: 0.2}\n")
    assert not robot.change("mapping", "configure")
    robot.logged("cannot configure: noise.heading is -1.0")

    assert not set_parameter(robot, "noise.heading", 7.0).successful
    assert "'indoor' or 'outdoor'" in set_parameter(robot, "preset", "lunar").reason
    assert set_parameter(robot, "noise.heading", 0.02).successful
    assert set_parameter(robot, "method", "nearest").successful
    assert not robot.change("mapping", "configure")
    robot.logged("offline only: use bpda run")
    assert set_parameter(robot, "method", "bpda").successful
    assert set_parameter(robot, "sensor.up", [0.0, 0.0, 1.0]).successful
    assert robot.change("mapping", "configure")
    in_force = [get_parameter(robot, f"noise.{name}").double_value for name in ("heading", "turn", "range", "lateral")]
    assert in_force == [0.02, 1.0, 0.3, 0.12]  # set, given at the start, from the file, from its preset
    assert "clean up first" in set_parameter(robot, "noise.heading", 0.03).reason
    (described,) = robot.call(DescribeParameters, "mapping/describe_parameters", names=["noise.heading"]).descriptors
    assert "rad per √m" in described.description
    assert described.floating_point_range[0].to_value == 3


def test_components_are_loaded_listed_and_unloaded(robot):
    robot.start("container", "bpda_bringup")
    refused = robot.load("nonsense")
    assert not refused.success
    assert "bpda_mapping::Mapping" in refused.error_message
    for _ in range(2):
        loaded = robot.load("mapping", autostart=True, preset="outdoor")
        listed = robot.call(ListNodes, "container/_container/list_nodes")
        assert (listed.full_node_names, list(listed.unique_ids)) == ([f"{robot.namespace}/mapping"], [loaded.unique_id])
        until(lambda: robot.node.count_subscribers(f"{robot.namespace}/detections"))
        assert get_parameter(robot, "preset").string_value == "outdoor"
        for expected in (True, False):
            assert (
                robot.call(UnloadNode, "container/_container/unload_node", unique_id=loaded.unique_id).success
                is expected
            )
        until(lambda: ("mapping", robot.namespace) not in robot.node.get_node_names_and_namespaces(), "it to go", 20)


def test_a_long_answer_is_whole(nodes):
    nodes.bring_up(backend=False)
    nodes.connect()
    shelf = [Detection([x, y, 5], "box") for x in range(-6, 6) for y in range(-5, 5)]
    nodes.play([Frame(1 + index / 10, np.eye(4), shelf) for index in range(6)])
    assert sorted(tuple(found.position.round()) for found in nodes.objects()) == [tuple(d.position) for d in shelf]


def test_the_papers_method_runs_on_the_nodes(nodes):
    nodes.bring_up(method="paper")
    nodes.connect()
    nodes.play(FRAMES)
    nodes.smoothed()
    assert SCENE.score(SCENE.odometry, nodes.objects())[1] > 0.6


@pytest.fixture(scope="class")
def mapped(regular):
    robot = regular
    robot.bring_up()
    robot.connect()
    for kind, topic in ((MarkerArray, "association_markers"), (Keyframe, "keyframes")):
        robot.listen(kind, topic)
    robot.play(FRAMES[:-10])
    robot.smoothed()
    robot.play(FRAMES[-10:])
    robot.smoothed()
    for kind, topic in (
        (Detection3DArray, "objects"),
        (MarkerArray, "markers"),
        (Closures, "closures"),
        (Path, "path"),
    ):
        robot.listen(kind, topic, latched=True)
    yield robot
    robot.take_down()


def shown(robot, ids):
    """Wait until both `objects` and `markers` hold exactly these."""
    objects, markers = robot.heard["objects"], robot.heard["markers"]
    until(lambda: objects and {int(found.id) for found in objects[-1].detections} == ids, "objects", 60)
    until(lambda: markers and {m.id for m in markers[-1].markers if m.ns == "labels"} == ids, "markers", 60)
    assert markers[-1].markers[0].action == Marker.DELETEALL


class TestAMap:
    def test_is_published(self, mapped):
        everything = mapped.query()
        shown(mapped, {found.id for found in everything})
        texts = {marker.text for marker in mapped.heard["markers"][-1].markers if marker.ns == "labels"}
        assert texts == {f"{found.label} {found.id}" for found in everything}
        until(lambda: mapped.heard["path"] and len(mapped.heard["path"][-1].poses) >= len(FRAMES) - 5)
        ids = [int(detection.id) for message in mapped.heard["associations"] for detection in message.detections]
        assert len(ids) == len(SCENE.sightings)
        assert np.isin(ids, [found.id for found in everything]).mean() > 0.85
        assert any(m.ns == "associations" and m.points for a in mapped.heard["association_markers"] for m in a.markers)
        assert all(len(k.weights) == len(k.detections.detections) for k in mapped.heard["keyframes"])
        assert sum(len(k.weights) for k in mapped.heard["keyframes"]) == len(ids)

    def test_answers_queries(self, mapped):
        everything, camera = mapped.objects(), FRAMES[-1].odom_from_sensor
        assert {o.id for o in mapped.query(classes=["table", "plant"])} == {
            o.id for o in everything if o.label in ("table", "plant")
        }
        assert [o.id for o in mapped.query(ids=[everything[3].id, 10**12])] == [everything[3].id]
        assert mapped.query(min_confidence=1.1) == []
        ahead = camera[:3, 3] + 2 * camera[:3, 2]
        distances = sorted(np.linalg.norm(o.position - ahead) for o in everything)
        near = PointStamped(header=Header(frame_id="camera"), point=Point(z=2.0))
        assert [o.distance for o in mapped.query(near=near, limit=3)] == pytest.approx(distances[:3], abs=0.15)
        near = PointStamped(point=Point(**dict(zip("xyz", ahead.tolist(), strict=True))))
        assert len(mapped.query(near=near, within=float(distances[4] + 1e-6))) == 5
        for request, cause in (
            ({"within": 2.0}, "within needs near"),
            ({"near": PointStamped(header=Header(frame_id="moon"))}, "'moon'"),
            ({"near": near, "within": -1.0}, "expected zero or more"),
        ):
            response = mapped.call(QueryObjects, "query_objects", **request)
            assert not response.success
            assert cause in response.message
        assert "it has " in mapped.call(QueryObjects, "query_objects", classes=["chairs"]).message

    def test_is_saved_but_over_no_other_file(self, mapped, tmp_path):
        for path in ("", str(tmp_path / "new/map.db"), str(tmp_path / "new/map.db")):
            assert_same_map(load_objects(mapped.call(SaveMap, "save_map", path=path).path), mapped.objects(), 1e-9)
        (tmp_path / "thesis.tex").write_text("years of work")
        for path in (tmp_path / "thesis.tex", tmp_path, tmp_path / "thesis.tex/map.db"):
            refused = mapped.call(SaveMap, "save_map", path=str(path))
            assert not refused.success
            assert str(tmp_path) in refused.message
        assert (tmp_path / "thesis.tex").read_text() == "years of work"

    def test_recovers_from_an_operators_wrong_merge(self, mapped):
        before = mapped.objects()
        keep, drop, ids = before[0].id, before[-1].id, {found.id for found in before}
        assert "no object" in mapped.call(MergeObjects, "merge_objects", pairs=[ObjectPair(keep=keep, drop=-5)]).message
        merged = mapped.call(MergeObjects, "merge_objects", pairs=[ObjectPair(keep=keep, drop=drop)])
        shown(mapped, left := {found.id for found in mapped.query()})
        assert ids - left == {drop}  # the merge has moved the pose, so what was seen since may count as new
        assert [found.id for found in mapped.query(ids=[drop])] == [keep]
        until(lambda: any(c.id == merged.merge_id and c.by_operator for c in mapped.heard["closures"][-1].closures))

        assert mapped.call(RetractMerge, "retract_merge", merge_id=merged.merge_id).success
        assert not mapped.call(RetractMerge, "retract_merge", merge_id=merged.merge_id).success
        mapped.smoothed()
        shown(mapped, ids)
        assert_same_map(mapped.objects(), before, 0.25)

    def test_is_reset(self, mapped):
        assert mapped.call(Trigger, "reset").success
        shown(mapped, set())
        assert "nothing has been mapped" in mapped.call(SaveMap, "save_map").message
        mapped.play(FRAMES[:40], shift=100.0)
        assert mapped.smoothed()["keyframes"] == mapped.fresh_status("backend")["keyframes"] < 50
