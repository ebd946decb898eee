"""With depth, an object is the surface that its views agree on."""

from functools import cache

import numpy as np
import pytest

import bags
from bpda import Detection, Settings
from bpda.pipeline import Pipeline
from bpda.readers.bag.reader import read_bag
from bpda_core.cuboids import distances
from bpda_core.detection import Frame
from bpda_core.geometry import inverse, pose_from, rotation_matrix
from bpda_core.odometry import chain
from bpda_core.settings import Perception
from bpda_mapping.live.session import Session
from bpda_mapping.surfaces.body import MOST
from bpda_perception.boxes import Box
from bpda_perception.depth import DepthImage, same_view
from bpda_perception.locator import Locator
from bpda_perception.surface import sight_of
from furniture import ROOM, SIZE, Piece, boxes_in, circuit, overlaps, render
from picture_scenes import lens

CAMERAS = circuit(30)
TABLE, CHAIR, OTHER_CHAIR, CABINET = ROOM
SCREEN = Piece("", (-0.2, -1.4), (1.6, 1.2, 2.0), -0.6)  # it encloses the cabinet, and no detector boxes it


@cache
def rendered(index, pieces):
    depth, owners = render(CAMERAS[index % len(CAMERAS)], pieces)
    boxes = [Box(corners, {label: 0.9}) for corners, label in boxes_in(owners, pieces) if label]
    return depth.clip(0, 50).astype(np.float32), boxes


def frames_of(pieces=ROOM, detector=lambda boxes, _: boxes, frames=range(30), period=0.5, odometry=CAMERAS):
    """`detector` changes the true boxes of each frame."""
    locator, camera = Locator(Perception()), lens(SIZE)
    for index in frames:
        depth, boxes = rendered(index % len(CAMERAS), tuple(pieces))
        depths = DepthImage(depth, 1.0, same_view(camera, depth))
        found = [one.detection for one in locator.locate(detector(boxes, index), camera, depths) if one.detection]
        yield Frame(100 + index * period, odometry[index % len(odometry)], found, sight=sight_of(camera, depths))


def walk(pipeline=None, pieces=ROOM, **options):
    pipeline = pipeline or Pipeline(Settings())
    for frame in frames_of(pieces, **options):
        pipeline.map(frame)
    return pipeline


def labels(objects):
    return sorted(found.label for found in objects)


def test_a_thing_that_goes_by_two_names_has_one_entry_that_believes_both():
    def detector(boxes, index):
        return [Box(b.corners, {"wardrobe": 0.9}) if b.label == "cabinet" and index % 3 == 1 else b for b in boxes]

    objects = walk(detector=detector).objects
    assert overlaps(objects, ROOM).min() > 0.6
    (cabinet,) = objects.query("cabinet")
    assert 0.2 < cabinet.belief["wardrobe"] < cabinet.belief["cabinet"]


def test_a_part_that_is_boxed_beside_its_whole_is_no_second_object():
    def detector(boxes, _):
        halves = [(left, top, right, (top + bottom) / 2) for left, top, right, bottom in (b.corners for b in boxes)]
        return [
            *boxes,
            *(Box(half, {b.label: 0.8}) for half, b in zip(halves, boxes, strict=True) if b.label == "cabinet"),
        ]

    pipeline = walk(detector=detector)
    assert overlaps(pipeline.objects, ROOM).min() > 0.6
    assert set(pipeline.associations) - {None} == {found.id for found in pipeline.objects}
    assert pipeline.associations.count(None) < 0.1 * len(pipeline.associations)


@pytest.mark.parametrize(("share", "period"), [(0.2, 0.5), (1.0, 2.0), (1.0, 0.05)])
def test_the_map_is_the_same_whatever_the_scale_of_the_scores_and_the_rate(share, period):
    def detector(boxes, _):
        return [Box(box.corners, {box.label: share * box.score}) for box in boxes]

    assert overlaps(walk(detector=detector, period=period, frames=range(60)).objects, ROOM).min() > 0.5


def test_what_is_seen_through_is_gone_and_what_is_hidden_is_not():
    pipeline = walk()
    (cabinet,) = pipeline.objects.query("cabinet")
    walk(pipeline, [TABLE, CHAIR, OTHER_CHAIR, CABINET, SCREEN], frames=range(30, 90))
    assert [found.id for found in pipeline.objects.query("cabinet")] == [cabinet.id]

    walk(pipeline, ROOM[:3], frames=range(90, 100))
    assert labels(pipeline.objects) == ["chair", "chair", "table"]
    assert [(o.id, o.gone) for o in pipeline.objects.query("cabinet", include_gone=True)] == [(cabinet.id, True)]


def test_a_short_lived_mistake_is_cleared_by_the_looks_that_follow():
    def detector(boxes, index):
        return [
            Box(b.corners, {"couch": 0.9}) if b.label == "table" else b
            for b in boxes
            if b.label != "table" or index < 4
        ]

    pipeline = walk(detector=detector, frames=range(4))
    assert "couch" in labels(pipeline.objects)
    assert labels(walk(pipeline, detector=detector, frames=range(4, 30)).objects) == ["cabinet", "chair", "chair"]


def test_a_stored_map_gains_no_copies_and_loses_nothing_that_is_hidden():
    first = walk()
    stored = first.stored_map(first.smoothed_run().poses)
    settings = Settings(trust_poses=True)
    second = walk(Pipeline(settings, stored), [*ROOM, SCREEN], frames=range(90))
    assert [found.id for found in second.objects] == [found.id for found in first.objects]
    assert overlaps(second.objects, ROOM).min() > 0.6


def test_a_second_lap_under_drift_makes_no_copies_and_keeps_a_bounded_number_of_views():
    path = np.tile(CAMERAS, (3, 1, 1))
    steps = inverse(path[:-1]) @ path[1:] @ pose_from([0, 0, 0], rotation_matrix(np.array([0, 0.002, 0])))
    pipeline = walk(frames=range(90), odometry=path[0] @ chain(steps))
    poses = pipeline.smooth().poses
    assert overlaps(pipeline.objects, ROOM, poses, path).mean() > 0.55
    assert max(len(body.views) for body in pipeline.mapper.surfaces._room.bodies.values()) <= MOST


def test_an_operator_can_merge_two_and_take_that_back():
    pipeline = walk()
    keep, drop = (found.id for found in pipeline.objects.query("chair"))
    closure = pipeline.merge([(keep, drop)])
    assert [found.id for found in pipeline.objects.query(ids=[drop])] == [keep]
    assert pipeline.closures[-1].pairs == ((keep, drop),)
    pipeline.retract(closure)
    assert [found.id for found in pipeline.objects.query("chair")] == [keep, drop]


@pytest.mark.slow
def test_a_robot_that_keeps_little_history_keeps_its_objects_and_their_ids():
    pipeline = walk(Pipeline(Settings(), history=10.0))
    ids = [found.id for found in pipeline.objects]
    walk(pipeline, frames=range(30, 210))
    assert pipeline.mapper.ledger.prior_map
    assert [found.id for found in pipeline.objects] == ids
    assert overlaps(pipeline.objects, ROOM).min() > 0.6


def test_a_bag_of_detections_with_their_sights_gives_the_map_of_the_images(tmp_path):
    frames = list(frames_of())
    sent = sorted([*bags.drive(frames), *map(bags.sight, frames)], key=lambda one: one.at)
    recording, pipeline = read_bag(bags.write(tmp_path / "run", "mcap", sent)), Pipeline(Settings())
    for frame in recording.frames:
        pipeline.map(frame)
    assert recording.warnings == []
    assert pipeline.objects.sizes == pytest.approx(walk().objects.sizes, abs=0.02)


def test_the_cloud_of_the_room_is_bounded_and_shows_each_object():
    pipeline = walk()
    objects, cloud = pipeline.objects, pipeline.mapper.surfaces.cloud(3000)
    assert 1500 < len(cloud) <= 3000
    gaps = np.array([distances(point, objects.positions, objects.rotations, objects.sizes) for point in cloud])
    assert (gaps < 0.05).sum(0).min() > 10
    assert np.quantile(cloud[:, 2], 0.1) == pytest.approx(0, abs=0.05)  # the floor


@pytest.mark.parametrize(("other", "late"), [("a_lidar", 0.4), ("z_lidar", 0.2)])
def test_a_second_sensor_in_a_bag_leaves_the_camera_its_sights(other, late, tmp_path):
    frames = list(frames_of(frames=range(6)))
    frames[3] = frames[3]._replace(detections=[])
    sent = [*bags.drive(frames), *map(bags.sight, frames)]
    sent += [bags.tf(0, "base_link", other, bags.BASE_FROM_CAMERA, "/tf_static")]
    sent += [bags.detections(frame.time, [Detection([9, 0, 9], "pole")], frame=other, late=late) for frame in frames]
    recording = read_bag(bags.write(tmp_path / "run", "mcap", sorted(sent, key=lambda one: one.at)))
    cameras = [frame.source.name for frame in recording.frames if frame.sight]
    assert len(cameras) >= 5 and len(set(cameras)) == 1 and other not in cameras[0]


def test_after_consolidations_the_room_still_shows_and_no_ids_pile_up_and_what_goes_is_gone():
    session, known = Session(Settings()), []
    for frame in frames_of(frames=range(120)):
        session.bound(10.0)
        session.update(frame)
        ids, objects = session.mapper.ids(session.mapper.latest[1]), session.objects()
        known += np.isin(ids, objects.ids).tolist() if session.ledger.prior_map else []
    assert np.mean(known) > 0.9
    assert len(session.mapper.ids(np.zeros(0, int))) == 0
    assert len(objects.survivors) <= 2 * len(ROOM)
    for frame in frames_of(frames=range(120, 150)):
        session.update(frame)
    assert len(session.objects()) == len(ROOM) and len(session.mapper.surfaces.cloud(3000)) > 1000
    for frame in frames_of(ROOM[:3], frames=range(150, 156)):
        session.update(frame)
    assert "cabinet" not in labels(session.objects())


def test_a_cart_that_rolls_through_the_view_is_not_mapped():
    pipeline, locator, camera = Pipeline(Settings()), Locator(Perception()), lens(SIZE)
    for index in range(40):
        pose = CAMERAS[0] @ pose_from([0.003 * index, 0, 0], np.eye(3))
        pieces = [CABINET._replace(place=(-1.5, 0)), Piece("cart", (0.3, 0.06 * index - 1.2), (0.5, 0.5, 0.9), 0)]
        depth, owners = render(pose, pieces)
        depths = DepthImage(depth.clip(0, 50).astype(np.float32), 1.0, same_view(camera, depth))
        boxes = [Box(corners, {label: 0.9}) for corners, label in boxes_in(owners, pieces)]
        found = [one.detection for one in locator.locate(boxes, camera, depths) if one.detection]
        pipeline.map(Frame(index / 5, pose, found, sight=sight_of(camera, depths)))
    pipeline.smooth()
    assert labels(pipeline.objects) == ["cabinet"]


def test_a_stored_object_whose_box_is_seen_to_be_empty_is_gone():
    first = walk()
    second = walk(
        Pipeline(Settings(trust_poses=True), first.stored_map(first.smoothed_run().poses)), ROOM[:3], frames=range(36)
    )
    assert labels(second.objects) == ["chair", "chair", "table"]
