"""From boxes to centres, on rendered scenes whose truth is exact."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpda_core.detection import COVARIANCE, SIZE, pack
from bpda_core.errors import InputError
from bpda_core.settings import Perception
from bpda_perception.boxes import Box
from bpda_perception.camera import camera
from bpda_perception.depth import DepthImage, same_view
from bpda_perception.locator import Locator
from bpda_perception.overlay import overlay
from bpda_perception.stereo import Rig, StereoPair
from bpda_perception.surface import sight_of
from picture_scenes import (
    BASELINE,
    Thing,
    floor,
    lens,
    millimetres,
    projection,
    render,
    true_boxes,
    wall,
)
from picture_scenes import SIZE as IMAGE

CRATE = Thing("crate", (0.3, 0.4, 2.5), (0.5, 0.6, 0.5))
ROOM = [floor(0.7), wall(4)]
both = pytest.mark.parametrize("source", ["depth", "stereo"])


def depths_of(things, source):
    picture, depth = render(things)
    if source == "stereo":
        return StereoPair(Rig(lens(), lens(baseline=BASELINE)), picture, render(things, (BASELINE, 0, 0))[0])
    return DepthImage(millimetres(depth), 1000, same_view(lens(), depth))


def locate(things, source="depth", boxes=None, **changes):
    return Locator(Perception(**changes)).locate(boxes or true_boxes(things), lens(), depths_of(things, source))


def size_and_covariance(sighting):
    row = pack([sighting.detection])[0][0]
    return row[SIZE:COVARIANCE], row[COVARIANCE:].reshape(3, 3)


def error(sighting, thing):
    return np.linalg.norm(sighting.detection.position - thing.centre)


@both
def test_the_centre_lies_behind_the_visible_surface(source):
    (found,) = locate([CRATE, *ROOM], source)
    assert error(found, CRATE) < 0.08  # its front is 0.25 m nearer; taking a cube for round costs 0.05
    assert size_and_covariance(found)[0] == pytest.approx(CRATE.size, abs=0.12)


@pytest.mark.parametrize(("source", "width"), [("depth", 0.17), ("stereo", 0.12)])
def test_what_stands_in_front_of_the_middle_is_not_taken_for_the_object(source, width):
    post = Thing("", (0.18, 0, 1.4), (width, 1.4, 0.05))  # hides half of it, from one camera or the other
    assert error(locate([CRATE, post, *ROOM], source)[0], CRATE) < 0.1


def test_the_background_that_shows_through_a_chairs_back_is_not_taken_for_it():
    slats = [Thing("", (0, y, 2), (0.5, 0.04, 0.03)) for y in (-0.2, -0.07, 0.07, 0.2)]  # a third of the box
    (found,) = locate([*slats, *ROOM], boxes=true_boxes([Thing("chair", (0, 0, 2), (0.5, 0.44, 0.03))]))
    assert np.nanmax(found.cells) < 2.1


def test_the_background_round_a_hole_in_the_depth_is_not_taken_for_the_object():
    depth = millimetres(render([CRATE, wall(4)])[1])
    depth[depth < 3000] = 0  # as for a black or a glass object
    (box,) = true_boxes([CRATE])
    loose = Box(tuple(np.add(box.corners, (-5, -5, 5, 5))), box.scores)
    (found,) = Locator(Perception()).locate([loose], lens(), DepthImage(depth, 1000, same_view(lens(), depth)))
    assert found.skipped == "no depth"


@both
def test_two_cups_side_by_side_lie_far_apart_for_their_covariance(source):
    cups = [Thing("cup", (x, 0.25, 1), (0.08, 0.1, 0.08)) for x in (-0.06, 0.06)]
    found = locate([*cups, floor(0.3), wall(3)], source)
    assert max(map(error, found, cups)) < 0.02
    apart = found[0].detection.position - found[1].detection.position
    assert apart @ np.linalg.solve(sum(size_and_covariance(cup)[1] for cup in found), apart) > 16


def test_the_sight_is_the_depth_of_the_whole_image_and_a_surface_that_of_its_object_alone():
    (found,) = locate([CRATE, *ROOM])
    surface = found.detection._silhouette.surface
    assert np.abs(surface[surface > 0] - CRATE.centre[2]).max() < CRATE.size[2]
    depth = render([CRATE, *ROOM])[1]
    sight = sight_of(lens(), DepthImage(depth, 1.0, same_view(lens(), depth)))
    np.testing.assert_allclose(sight.depths, depth[7::15, 10::20], rtol=0.03)
    np.testing.assert_allclose(sight.edges, np.array([-320, -240, 320, 240]) / 385)


def test_a_bush_that_hides_most_of_a_far_car_is_not_taken_for_it_but_a_toy_car_is_placed():
    car, bush = Thing("car", (0, 0, 20), (4.2, 1.5, 1.8)), Thing("", (0, 0.03, 3), (0.5, 0.23, 0.1))
    assert error(locate([car, bush, wall(40)])[0], car) < 0.4
    toy = Thing("car", (0, 0.62, 2), (0.42, 0.15, 0.18))
    assert error(locate([toy, *ROOM])[0], toy) < 0.08


def test_a_car_from_behind_and_from_the_side_has_its_centre_inside_it():
    for size in ((1.8, 1.5, 4.2), (4.2, 1.5, 1.8)):
        car = Thing("car", (0, 0.6, 15), size)
        assert error(locate([car, floor(1.35), wall(40)])[0], car) < 0.35


@both
def test_the_covariance_grows_with_range(source):
    boxes = [Thing("box", (0, 0, z), (0.4, 0.4, 0.4)) for z in (1.5, 5)]
    near, far = (size_and_covariance(locate([box, wall(9)], source)[0])[1] for box in boxes)
    assert far[2, 2] > 1.5 * near[2, 2] and far[2, 2] > 2 * far[0, 0]


def test_the_covariance_of_a_cut_box_covers_the_true_centre():
    whole = size_and_covariance(locate([Thing("table", (0, 0.4, 3), (2, 0.1, 0.8)), wall(6)])[0])[1]
    for x in (-2.2, 1.8):
        table = Thing("table", (x, 0.4, 1.8), (2, 0.1, 0.8))
        (found,) = locate([table, wall(6)])
        covariance, off = size_and_covariance(found)[1], found.detection.position - table.centre
        assert covariance[0, 0] > max(3 * whole[0, 0], 1.5 * covariance[1, 1])
        assert off @ np.linalg.solve(covariance, off) < 4


def test_depth_in_any_unit_and_resolution_gives_the_same_centre():
    depth, boxes = render([CRATE, *ROOM])[1], true_boxes([CRATE])
    holes = np.random.default_rng(0).integers(0, 8, depth.shape)
    for image, units in (
        (np.choose(holes.clip(0, 3), [np.nan, np.inf, -1, depth]).astype(np.float32), 1000),
        (np.choose(holes.clip(0, 2), [0, 65535, depth * 5000]).astype(np.uint16), 5000),
        (millimetres(render([CRATE, *ROOM], size=(320, 240))[1]), 1000),
    ):
        (found,) = Locator(Perception()).locate(boxes, lens(), DepthImage(image, units, same_view(lens(), image)))
        assert error(found, CRATE) < 0.08


@pytest.mark.parametrize(("model", "d"), [("plumb_bob", [-0.2, 0.05, 0, 0, 0]), ("equidistant", [0.02, 0, 0, 0])])
def test_a_lens_distortion_is_undone(model, d):
    k, point = projection()[:, :3].copy(), np.array([[[0.6, -0.4, 1.0]]])
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    pixel = project(point, np.zeros(3), np.zeros(3), k, np.array(d, float))[0].reshape(1, 2)
    assert camera("", IMAGE, k.ravel(), d, [], model).rays(pixel + 0.5)[0] == pytest.approx([0.6, -0.4], abs=1e-3)


def test_boxes_that_are_skipped_are_counted_by_their_reason():
    (box,) = true_boxes([CRATE])
    depth = millimetres(render([CRATE, *ROOM])[1])
    depth[:100, :100] = 0
    boxes = {
        "": box,
        "double": Box(tuple(np.add(box.corners, 2)), {"suitcase": 0.6}),
        "no depth": Box((10, 10, 90, 90), {"crate": 0.9}),
        "empty": Box((700, 10, 800, 90), {"crate": 0.9}),
        "moving": Box((200, 10, 250, 90), {"Person": 0.9}),
        "weak": Box((300, 10, 350, 90), {"crate": 0.1}),
        "too far": Box((500, 10, 550, 90), {"crate": 0.9}),
    }
    locator = Locator(Perception(min_score=0.3, max_range=3.5))
    found = locator.locate(list(boxes.values()), lens(), DepthImage(depth, 1000, same_view(lens(), depth)))
    assert [sighting.skipped for sighting in found] == list(boxes)
    assert locator.skipped == dict.fromkeys(filter(None, boxes), 1)
    assert pack([found[0].detection])[1] == [pytest.approx({"crate": 0.6, "suitcase": 0.4})]
    assert locate([CRATE._replace(label="person"), *ROOM], ignore=[])[0].detection.label == "person"
    with pytest.raises(InputError, match="501 boxes"):
        locate(ROOM, boxes=[box] * 501)


@pytest.mark.parametrize("z", [2.5, 3, 3.5, 4])
def test_stereo_does_not_cling_to_whole_pixels(z):
    (found,) = locate([Thing("board", (0, 0, z + 0.05), (1.5, 1, 0.1)), wall(9)], "stereo")
    assert np.nanmean(found.cells) == pytest.approx(z, rel=0.015)


def test_stereo_gives_no_depth_for_a_blank_wall_or_the_horizon():
    rig, box = Rig(lens(), lens(baseline=BASELINE)), [Box((200, 200, 300, 300), {"thing": 1})]
    blank, picture = np.full(IMAGE[::-1], 128, np.uint8), render(ROOM)[0]
    for image in (blank, picture):
        assert Locator(Perception()).locate(box, lens(), StereoPair(rig, image, image))[0].detection is None


SOURCES = {source: depths_of([CRATE, *ROOM], source) for source in ("depth", "stereo")}
coordinate = st.one_of(st.floats(-50, 700), st.sampled_from([0, 4, 476, 480, 636, 640, np.nan, np.inf]))


@both
@settings(max_examples=25)
@given(st.lists(st.tuples(coordinate, coordinate, coordinate, coordinate), max_size=6))
def test_any_box_is_placed_or_skipped_and_drawn(source, corners):
    boxes = [Box((min(a, c), min(b, d), max(a, c), max(b, d)), {"väska": 0.5}) for a, b, c, d in corners]
    found = Locator(Perception()).locate(boxes, lens(), SOURCES[source])
    assert len(found) == len(boxes)
    assert all(s.detection.position[2] > 0 if s.detection else s.skipped for s in found)
    assert overlay(np.zeros(IMAGE[::-1], np.uint8), found).any() == bool(boxes)
