import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpda_core.detection import Detection, pack
from bpda_core.errors import InputError
from bpda_core.geometry import pose_from, rotation_matrix
from bpda_core.messages import Break, Keyframe, LoopConstraint, Merge, Move, Revision, Sensor

pytest.importorskip("rclpy")
from rclpy.serialization import deserialize_message, serialize_message
from vision_msgs.msg import Detection3DArray

from bpda_core import incoming
from bpda_core.ros import conversions, exchange, wire

HEADER = conversions.to_header(5, "camera")
vectors = st.tuples(*[st.floats(-3, 3)] * 3).map(np.array)


def sent(message):
    return deserialize_message(serialize_message(message), type(message))


@given(vectors, vectors)
def test_a_pose_survives_its_message(position, turn):
    pose = pose_from(position, rotation_matrix(turn))
    message = sent(conversions.to_pose(pose))
    np.testing.assert_allclose(incoming.from_pose(message.position, message.orientation), pose, atol=1e-12)


def test_a_detection_survives_its_message_and_turns_with_its_frame():
    detection = Detection([1, 2, 3], {"cup": 0.2, "mug": 0.6}, size=[0.1, 0.2, 0.3], covariance=np.diag([1, 2, 3]))
    message = sent(conversions.to_detection(HEADER, detection))
    (row,), (shares,) = pack([incoming.from_detection(message)])
    np.testing.assert_allclose(row, pack([detection])[0][0])
    assert shares == pytest.approx({"cup": 0.25, "mug": 0.75})
    quarter = pose_from([0, 0, 1], rotation_matrix(np.array([0, 0, np.pi / 2])))
    turned = Detection([-2, 1, 4], "mug", 0.6, [0.1, 0.2, 0.3], np.diag([2, 1, 3]))
    np.testing.assert_allclose(pack([incoming.from_detection(message, quarter)])[0], pack([turned])[0], atol=1e-12)


def test_detectors_fill_the_message_in_different_ways():
    message = sent(conversions.to_detection(HEADER, Detection([1, 2, 3], "56", 0.0)))
    message.bbox.center.position = conversions.to_point([0, 0, 0])
    message.results[0].pose.covariance[0] = -1
    found = incoming.from_detection(message)
    assert (found.position.tolist(), found.label, found.score) == ([1, 2, 3], "56", 1)

    message.results, message.bbox.center.position = [], conversions.to_point([4, 5, 6])
    found = incoming.from_detection(message)
    assert (found.position.tolist(), found.label) == ([4, 5, 6], "object")
    message = sent(conversions.to_detection(HEADER, Detection([1, 2, 3], "x")))
    message.results[0].hypothesis.class_id = "x" * 257
    with pytest.raises(InputError, match="257 characters"):
        incoming.from_detection(message)


@given(
    st.lists(
        st.text(st.characters(min_codepoint=1, max_codepoint=0xD7FF) | st.just("🪑"), min_size=1, max_size=9),
        max_size=4,
    )
)
def test_the_fast_reader_and_writer_agree_with_rclpy(names):
    detections = [conversions.to_detection(HEADER, Detection([1, 2, 3], name)) for name in names]
    data = serialize_message(Detection3DArray(header=HEADER, detections=detections))
    plain = wire.read(data, Detection3DArray)
    for name, ours, theirs in zip(names, plain.detections, detections):
        ours.id = theirs.id = name
    assert deserialize_message(wire.write(plain, Detection3DArray), Detection3DArray).detections == detections
    with pytest.raises(ValueError):
        wire.read(data[: len(data) // 2], Detection3DArray)


def test_a_keyframe_survives_its_record():
    rng = np.random.default_rng(0)
    merge = Merge(2, 9, ((np.int64(1), 4),), True, np.float64(0.5), LoopConstraint(3, rng.normal(size=(4, 4)), 0.1))
    segments = {8: Break(6, 8, np.eye(4), 0.5, 0.1, True)}, {0: Move(8, 9, np.eye(4))}, {1: [1.0, 2.0, 3.0, 0.1]}
    revision = Revision(
        {7: 1},
        {1: True, 4: False},
        [merge, Merge(3, 9, ((5, 6),), False, 0.1)],
        [0],
        *segments,
        [*segments[1].values()],
    )
    sensor = Sensor(rng.normal(size=3), rng.normal(size=3), 6.0, 1.2, 1.0, rng.normal(size=4))
    poses, rows = rng.normal(size=(2, 4, 4)), rng.normal(size=(2, 16))
    rest = np.array([7, 8]), rng.random(2), rng.normal(size=(3, 3)), sensor, rng.normal(size=9)
    keyframe = Keyframe(12.5, *poses, rows, *rest, False, revision, rng.random(8))
    np.testing.assert_equal(exchange.from_record(sent(exchange.to_record(keyframe))), keyframe)
