"""Other detectors' own messages, and depth in RVL."""

import struct
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import bags
from bags import header, pose, vector
from bpda import InputError
from bpda.readers.bag.foreign import _known
from bpda.readers.bag.reader import read_bag
from bpda_core.detectors import BOXES, translated
from bpda_core.settings import Perception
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


def bag_of(kind, make, folder):
    store, sent = _known(kind.partition("/")[0]), []
    for time in (100.0, 100.1, 100.2):
        data = bytes(store.serialize_cdr(filled(store, kind, make(header(time, "camera"))), kind))
        sent += [bags.odometry(time, np.eye(4), frames=("odom", "camera")), bags.Sent(time, "/found", kind, data)]
    return bags.write(folder / "a", "mcap", sent)


def detection_of(kind, thing, folder):
    """What is read from a bag whose messages list this one object."""
    bag = bag_of(kind, lambda top: Fields(header=top, objects=[thing]), folder)
    (found,) = read_bag(bag).frames[1].detections
    return found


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
    frames = read_bag(bag_of(kind, make, tmp_path)).frames
    assert [len(frame.detections) for frame in frames] == [1, 1, 1]
    found = frames[1].detections[0]
    assert (found.label, found.score) == (label, score)
    assert_allclose(found.position, PLACE, atol=1e-6)
    assert_allclose(found._row[4:7], size or 0, atol=1e-6)


@pytest.mark.parametrize(
    ("label", "sublabel", "name"),
    [("Vehicle", "Bus", "Bus"), ("pallet", "3", "pallet"), ("pallet", "", "pallet"), ("", "3", "3")],
    ids=["its own model", "a custom model in wrapper 5", "in wrapper 4", "a class without a name"],
)
def test_zeds_class_is_its_finest_name(label, sublabel, name, tmp_path):
    thing = Fields(label=label, sublabel=sublabel, confidence=75.0, position=PLACE, tracking_state=1)
    assert detection_of("zed_msgs/msg/ObjectsStamped", thing, tmp_path).label == name


def test_depthais_numbers_are_named_as_by_its_default_model(tmp_path):
    def numbered(top):
        message = depthai(top)
        message.detections[0].results = [Fields(class_id="9", score=0.75)]
        return message

    bag = bag_of("depthai_ros_msgs/msg/SpatialDetectionArray", numbered, tmp_path)
    assert any("voc for depthai's default model" in warning for warning in read_bag(bag).warnings)
    assert read_bag(bag, settings=Perception(classes="voc")).frames[1].detections[0].label == "chair"


def autoware_detection(folder, shape, label=0, centre=CENTRE):
    kinematics = Fields(pose_with_covariance=Fields(pose=centre))
    thing = Fields(classification=[Fields(label=label, probability=0.75)], kinematics=kinematics, shape=shape)
    return detection_of("autoware_perception_msgs/msg/DetectedObjects", thing, folder)


@pytest.mark.parametrize(("label", "name"), [(9, "hazard"), (10, "over drivable"), (11, "under drivable"), (12, "12")])
def test_autowares_later_labels(label, name, tmp_path):
    assert autoware_detection(tmp_path, Fields(dimensions=vector(SIZE)), label).label == name


@pytest.mark.parametrize("footprint_yaw", [0, 30, 120])
@pytest.mark.parametrize("pose_yaw", [90, None], ids=["turned", "without an orientation"])
def test_autowares_polygon_becomes_the_box_around_it(footprint_yaw, pose_yaw, tmp_path):
    outline = [(0, 0, 0), (4, 0, 0), (4, 0.8, 0), (3.8, 1, 0), (0, 1, 0)]  # 4 m by 1 m, less a corner
    points = Rotation.from_euler("z", footprint_yaw, degrees=True).apply(outline)
    shape = Fields(type=2, footprint=Fields(points=[*map(vector, points)]), dimensions=vector((0, 0, 1.5)))
    quaternion = Rotation.from_euler("z", pose_yaw, degrees=True).as_quat() if pose_yaw else np.zeros(4)
    found = autoware_detection(tmp_path, shape, centre=pose([*PLACE, *quaternion]))
    turn = Rotation.from_euler("z", footprint_yaw + (pose_yaw or 0), degrees=True)
    assert_allclose(found.position, PLACE + turn.apply([2, 0.5, 0]), atol=1e-5)
    assert_allclose(found._row[4:7], [4, 1, 1.5], atol=1e-5)
    long_side = found._axes[:, 0]
    assert abs(turn.apply([1, 0, 0]) @ long_side) == pytest.approx(1)


def test_autowares_cylinder_is_as_wide_as_its_diameter(tmp_path):
    found = autoware_detection(tmp_path, Fields(type=1, dimensions=vector((0.5, 0, 2))))
    assert_allclose(found._row[4:7], [0.5, 0.5, 2])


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
