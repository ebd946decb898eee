"""The depth that crosses from perception to mapping."""

from types import SimpleNamespace

import numpy as np
import pytest

from bpda_core.detection import Detection, pictured
from bpda_core.errors import InputError
from bpda_core.silhouette import SIGHT, SURFACE, Silhouette
from bpda_mapping.live.sights import PATIENCE, Sights

EDGES = np.array([-1.0, -0.5, 1.0, 0.5])


def message(stamp, **changes):
    header = SimpleNamespace(frame_id="camera", stamp=SimpleNamespace(sec=0, nanosec=stamp))
    fields = {"edges": EDGES, "depths": np.full(SIGHT**2, 3.0), "surfaces": np.repeat([0.0, 1.0, 2.0], SURFACE**2)}
    return SimpleNamespace(header=header, **fields | changes)


def detection():
    return pictured(Detection([0, 0, 2], "chair"), Silhouette(EDGES / 2, np.zeros(4, bool)))


def test_each_detection_gets_the_surface_of_its_place_unless_that_is_empty():
    sights, detections = Sights(), {0: detection(), 2: detection()}
    sights.add(message(5))
    assert sights.take("camera", 5, detections, 3).depths.mean() == 3
    assert not detections[0]._has_surface
    assert (detections[2]._silhouette.surface == 2).all()


def test_detections_wait_briefly_and_only_while_their_camera_sends_depth():
    sights = Sights()
    assert not sights.is_late("camera", 5, 0.0)
    sights.add(message(5))
    assert not sights.is_late("camera", 5, 0.0)
    assert sights.is_late("camera", 6, 0.0)
    assert not sights.is_late("camera", 6, PATIENCE)
    assert sights.take("camera", 6, {}, 0) is None
    assert not sights.is_late("camera", 7, 0.0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"depths": np.ones(9)}, "it has 9 depths"),
        ({"surfaces": np.full(SURFACE**2, np.nan)}, "a depth is not between"),
        ({"edges": np.zeros(4)}, "its edges are"),
    ],
)
def test_a_malformed_one_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Sights().add(message(5, **change))
