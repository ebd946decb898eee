"""Conversions of bytes that are packed here from the field lists, so that rosbags is not its own oracle."""

import struct
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import get_types_from_msg

from bpda_core.definitions import HUMBLE, learn_interfaces
from bpda_core.noetic import to_ros2
from bpda_ros1_bridge.channels import INWARD, OUTWARD, SERVICES
from bpda_ros1_bridge.convert import to_ros1
from bpda_ros1_bridge.labels import Labels
from bpda_ros1_bridge.transforms import MapTransforms, StaticTransforms

ROOT = Path(__file__).resolve().parents[2]
LABELS = Labels({3: "chair", 4: "café"})
TF, BOXES_2D, BOXES_3D = (INWARD[name].ros2_type for name in ("/tf", "detections_2d", "detections"))


def text(value):
    return struct.pack("<I", len(value.encode())) + value.encode()


def header(frame, seconds=12, seq=0):
    return struct.pack("<III", seq, seconds, 345) + text(frame)


def doubles(*values):
    return struct.pack(f"<{len(values)}d", *values)


def several(*parts):
    return struct.pack("<I", len(parts)) + b"".join(parts)


def result(number, score):
    return struct.pack("<qd", number, score) + doubles(1, 2, 3, 0, 0, 0, 1, *range(36))


def transform(parent, child, x=0.0, seconds=12):
    return header(parent, seconds) + text(child) + doubles(x, 0, 0, 0, 0, 0, 1)


def detections_3d(*results, seq=0):
    no_cloud = bytes(16 + 8 + 4 + 1 + 8 + 4 + 1)
    box = doubles(4, 5, 6, 0, 0, 0, 1, 0.5, 0.6, 0.7)
    return header("camera") + several(header("lens", seq=seq) + several(*results) + box + no_cloud)


def test_3d_detections_get_names_and_come_back_as_they_were():
    noetic = detections_3d(result(4, 0.75), result(90, 0.25))
    humble = to_ros2(noetic, BOXES_3D, LABELS.name)
    array = HUMBLE.deserialize_cdr(humble, BOXES_3D)
    (found,) = array.detections
    assert (array.header.frame_id, array.header.stamp.sec, array.header.stamp.nanosec) == ("camera", 12, 345)
    assert [(r.hypothesis.class_id, r.hypothesis.score) for r in found.results] == [
        ("café", 0.75),
        ("90", 0.25),
    ]
    assert (found.header.frame_id, found.bbox.center.position.y, found.bbox.size.z, found.id) == ("lens", 5, 0.7, "")
    assert (found.results[1].pose.pose.position.z, list(found.results[1].pose.covariance)) == (3, list(range(36)))
    assert to_ros1(humble, BOXES_3D, LABELS) == noetic


@pytest.mark.parametrize(("name", "seq"), [("41", 41), ("", 0), ("track-7", 0), (str(2**32), 0)])
def test_an_object_keeps_its_id_in_its_own_header(name, seq):
    array = HUMBLE.deserialize_cdr(to_ros2(detections_3d(), BOXES_3D, LABELS.name), BOXES_3D)
    array.detections[0].id = name
    assert to_ros1(bytes(HUMBLE.serialize_cdr(array, BOXES_3D)), BOXES_3D, LABELS) == detections_3d(seq=seq)


def test_2d_detections_keep_their_box_and_lose_their_image():
    image = header("") + struct.pack("<II", 1, 3) + text("mono8") + struct.pack("<BI", 0, 3) + text("abc")
    noetic = header("camera") + several(header("") + several(result(3, 0.5)) + doubles(320, 240, 0.1, 60, 80) + image)
    (found,) = HUMBLE.deserialize_cdr(to_ros2(noetic, BOXES_2D, LABELS.name), BOXES_2D).detections
    centre = found.bbox.center
    assert (centre.position.x, centre.position.y, centre.theta) == (320, 240, 0.1)
    assert (found.bbox.size_x, found.bbox.size_y, found.results[0].hypothesis.class_id) == (60, 80, "chair")


def test_a_marker_loses_only_what_noetic_lacks():
    shared = [("3i", 7, 4, 0), ("10d", 1, 2, 3, 0, 0, 0, 1, 4, 5, 6), ("4f", 0, 0.5, 1, 1), ("2i?", 2, 5, True)]
    shared += [("I", 1), ("3d", 7, 8, 9), ("I", 0)]
    noetic = header("map") + text("path") + b"".join(struct.pack(f"<{form}", *values) for form, *values in shared)
    cdr = bytearray()

    def put(form, *values):
        size = struct.calcsize(form.lstrip("0123456789")[0])
        cdr.extend(bytes(-len(cdr) % size) + struct.pack(f"<{form}", *values))

    def put_text(value):
        put(f"I{len(value) + 1}s", len(value) + 1, value.encode())

    put("3I", 1, 12, 345), put_text("map"), put_text("path")
    for fields in shared:
        put(*fields)
    put_text("texture"), put("2I", 0, 0), put_text(""), put_text("png"), put("2I", 0, 0)
    put_text("chair 7"), put_text("mesh"), put_text("file"), put("I?", 0, True)
    converted = to_ros1(b"\0\1\0\0" + cdr, OUTWARD["markers"].ros2_type, LABELS)
    assert converted == several(noetic + text("chair 7") + text("mesh") + b"\1")


def test_static_transforms_gather_and_the_newest_of_a_frame_wins():
    static = StaticTransforms()
    static.with_all_others(several(transform("base", "/camera", 1), transform("base", "laser", 2)))
    gathered = static.with_all_others(several(transform("base", "camera", 3)))
    assert to_ros1(gathered, TF, LABELS) == several(transform("base", "camera", 3), transform("base", "laser", 2))


def test_of_all_tf_only_our_own_map_transform_goes_out():
    def humble(*transforms):
        return to_ros2(several(*transforms), TF, LABELS.name)

    picker = MapTransforms("map", "/bpda")
    robots = humble(transform("odom", "base"), transform("/map", "odom", 1), transform("map", "dock", float("nan")))
    picker.note_inward(robots)
    assert picker.outward(robots) is None
    assert picker.outward(humble(transform("mapper", "map"))) is None
    ours = transform("map", "odom", 2)
    assert picker.outward(humble(transform("odom", "base"), ours)) == several(ours)
    beside = transform("odom", "bpda_map", 3)
    assert picker.outward(humble(transform("odom", "base"), beside)) == several(beside)


@given(st.sampled_from(sorted(INWARD)), st.integers(0, 60), st.sampled_from([b"\xff" * 4, b"\xff\xff\xff\x7f", b"\1"]))
def test_a_count_that_lies_is_an_error_or_harmless(name, zeros, count):
    converted = b""
    with suppress(Exception):
        converted = to_ros2(bytes(zeros) + count + bytes(8), INWARD[name].ros2_type, LABELS.name)
    assert len(converted) < 200


def test_the_catkin_side_lays_out_its_types_as_bpda_interfaces_does():
    learn_interfaces(ROOT / "bpda_interfaces")
    catkin = ROOT / "bpda_ros1_bridge/noetic"
    texts = {path.stem: path.read_text() for path in catkin.glob("msg/*.msg")}
    assert sorted(path.stem for path in catkin.glob("srv/*.srv")) == sorted(SERVICES.values())
    for name in SERVICES.values():
        texts[f"{name}_Request"], texts[f"{name}_Response"] = (catkin / f"srv/{name}.srv").read_text().split("---")
    for name, definition in texts.items():
        ros2 = "vision_msgs/msg/ObjectHypothesis" if name == "Hypothesis" else f"bpda_interfaces/msg/{name}"
        definition = definition.replace("Hypothesis[]", "vision_msgs/ObjectHypothesis[]")
        assert get_types_from_msg(definition, ros2)[ros2][1] == HUMBLE.get_msgdef(ros2).fields, name
