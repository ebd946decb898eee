import copy

import numpy as np

import scenes
from bpda_core.settings import Changes, Settings
from bpda_mapping.live import session as live


def test_locating_objects_gives_what_updating_the_whole_memory_would():
    changes = dict.fromkeys(Changes.model_fields, True) | {"coupled": False}
    session = live.Session(Settings(preset="outdoor", method="paper", changes=changes))
    for frame in scenes.road(1500).recording().frames:
        session.update(frame)
    space = session.mapper.layer._space
    assert space._patches._patches and not space.whole
    whole = copy.deepcopy(space)
    whole.state = whole.memory = whole._absorbed(whole.memory)
    np.testing.assert_allclose(space.locate(), whole.locate(), atol=1e-6)


def test_a_large_map_is_queried_from_a_snapshot_that_no_closure_outdates(monkeypatch):
    monkeypatch.setattr(live, "STALE", np.inf)
    session, frames = live.Session(Settings()), scenes.room(60).recording().frames
    for frame in frames[:-2]:
        session.update(frame)
    session.objects()
    session.update(frames[-2])
    snapshot = session.objects(exact=False)
    assert snapshot.counts.sum() == session.mapper.objects().counts.sum()

    monkeypatch.setattr(live, "LARGE", 2)
    session.update(frames[-1])
    assert session.objects(exact=False) is snapshot
    session.merge([snapshot.ids[:2]])
    session.settle()
    assert [index in session.objects(exact=False).ids for index in snapshot.ids[:2]] == [True, False]
