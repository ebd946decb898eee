"""Other detectors' own messages, and depth in RVL."""

import struct
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bags
from bags import header, pose, vector
from bpda import InputError
from bpda.readers.bag.foreign import _known
from bpda.readers.bag.reader import read_bag
from bpda_core.detectors import BOXES, translated
from bpda_perception.rvl import decode_rvl

PLACE, SIZE = (0.5, -0.25, 3.0), (0.5, 0.25, 1.0)
CENTRE = pose([*PLACE, 0, 0, 0, 1])
CORNERS = PLACE + np.array(SIZE) * (np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]] * 2) - 0.5)
CORNERS[4:, 2] += SIZE[2]
HYPOTHESIS = Fields(class_id="car", score=0.75)


def filled(store, kind, given):
    """A message whose fields are zero unless they are given."""

    def value(node, details, known):
        if node.name == "BASE":
            return known if known is not None else "" if details[0] == "string" else 0
        if node.name == "NAME":
            return filled(store, details, known)
        (inner, more), count = details
        known = [None] * count * (node.name == "ARRAY") if known is None else known
        items = [value(inner, more, item) for item in known]
        return np.array(items, more[0]) if inner.name == "BASE" and more[0] != "string" else items

    return Fields(**{name: value(*form, getattr(given, name, None)) for name, form in store.fielddefs[kind][1]})


def autoware(top):
    kinematics = Fields(pose_with_covariance=Fields(pose=CENTRE))
    classes, shape = [Fields(label=1, probability=0.75)], Fields(dimensions=vector(SIZE))
    return Fields(header=top, objects=[Fields(classification=classes, kinematics=kinematics, shape=shape)])


def yolo(top):
    box = Fields(center=CENTRE, size=vector(SIZE), frame_id=top.frame_id)
    return Fields(header=top, detections=[Fields(class_name="car", score=0.75, bbox3d=box)])


def zed(top):
    box = Fields(corners=[Fields(kp=corner) for corner in CORNERS])
    seen = Fields(label="car", confidence=75.0, position=PLACE, tracking_state=1, bounding_box_3d=box)
    return Fields(header=top, objects=[seen, Fields(label="ghost", confidence=50.0, position=PLACE, tracking_state=2)])


def depthai(top):
    box, y_up = Fields(center=Fields(x=200.0, y=100.0), size_x=30.0, size_y=60.0), np.multiply(PLACE, [1, -1, 1])
    return Fields(header=top, detections=[Fields(results=[HYPOTHESIS], bbox=box, position=vector(y_up))])


def apriltag(top):
    return Fields(header=top, detections=[Fields(id=[7], pose=Fields(pose=Fields(pose=CENTRE)))])


@pytest.mark.parametrize(
    ("kind", "make", "label", "score", "size"),
    [
        ("yolo_msgs/msg/DetectionArray", yolo, "car", 0.75, SIZE),
        ("zed_msgs/msg/ObjectsStamped", zed, "car", 0.75, SIZE),
        ("autoware_perception_msgs/msg/DetectedObjects", autoware, "car", 0.75, SIZE),
        ("autoware_auto_perception_msgs/msg/TrackedObjects", autoware, "car", 0.75, SIZE),
        ("depthai_ros_msgs/msg/SpatialDetectionArray", depthai, "car", 0.75, None),
        ("apriltag_ros/msg/AprilTagDetectionArray", apriltag, "tag 7", 1.0, None),
    ],
)
def test_a_detectors_own_messages_in_a_bag_without_definitions(kind, make, label, score, size, tmp_path):
    store, sent = _known(kind.partition("/")[0]), []
    for time in (100.0, 100.1, 100.2):
        data = bytes(store.serialize_cdr(filled(store, kind, make(header(time, "camera"))), kind))
        sent += [bags.odometry(time, np.eye(4), frames=("odom", "camera")), bags.Sent(time, "/found", kind, data)]
    frames = read_bag(bags.write(tmp_path / "a", "mcap", sent)).frames
    assert [len(frame.detections) for frame in frames] == [1, 1, 1]
    found = frames[1].detections[0]
    assert (found.label, found.score) == (label, score)
    assert_allclose(found.position, PLACE, atol=1e-6)
    assert_allclose(found._row[4:7], size or 0, atol=1e-6)


def test_darknets_boxes_have_the_time_of_their_image():
    box = Fields(Class="dog", probability=0.5, xmin=10, xmax=30, ymin=20, ymax=60)
    message = Fields(header=header(9, "detection"), image_header=header(8, "camera"), bounding_boxes=[box])
    kind, array = translated(message, "darknet_ros_msgs/msg/BoundingBoxes")
    (one,) = array.detections
    assert (kind, array.header.stamp.sec, one.results[0].hypothesis.class_id) == (BOXES, 8, "dog")
    assert (vars(one.bbox.center.position), one.bbox.size_x, one.bbox.size_y) == ({"x": 20, "y": 40}, 20, 40)


def test_a_message_with_other_fields_is_refused():
    with pytest.raises(InputError, match="not a yolo_msgs/msg/DetectionArray that we know"):
        translated(Fields(header=header(1, "camera")), "yolo_msgs/msg/DetectionArray")


def rvl(columns, rows, nibbles):
    words = [int(nibbles[at : at + 8].ljust(8, "0"), 16) for at in range(0, len(nibbles), 8)]
    return struct.pack(f"<II{len(words)}I", columns, rows, *words)


def test_rvl():
    # Two zeros and three others: +1000, −1 and +2. Then one zero, and no other.
    data = rvl(3, 2, "2" "3" "8af3" "1" "4" "1" "0")  # fmt: skip
    assert_array_equal(decode_rvl(data, "depth"), [[0, 0, 1000], [999, 1001, 0]])
    for damaged, cause in ((data[:-4], "cut short"), (rvl(2**16, 2**16, "1"), "65536x65536"), (b"", "0x0")):
        with pytest.raises(InputError, match=f"depth: .*{cause}"):
            decode_rvl(damaged, "depth")
