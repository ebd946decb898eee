"""The live map: what it holds, and which file it is."""

import logging
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import day
import scenes
from bpda_core.detection import pack
from bpda_core.errors import InputError
from bpda_core.geometry import pose_from, rotation_matrix
from bpda_core.mapfile import load_map, load_objects, save_map, tables
from bpda_core.mapfile.copies import NEWEST
from bpda_core.settings import Settings
from bpda_mapping.live import archive as module
from bpda_mapping.live import recorder
from bpda_mapping.live.archive import Archive
from bpda_mapping.live.given import nothing, read

FORMATS = Path(__file__).parents[2] / "test/formats"
FRAMES = scenes.office(size=5, count=22, laps=1.3).recording().frames
ELSEWHERE = pose_from([30, -8, 0], rotation_matrix(np.array([0, 0, 2.0])))
REVISIT = [frame._replace(odom_from_sensor=ELSEWHERE @ frame.odom_from_sensor) for frame in FRAMES[60:]]


@pytest.fixture
def archive(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    monkeypatch.setattr(module, "PERIOD", 0.0)
    (tmp_path / "bpda").mkdir()
    with closing(Archive("", logging.getLogger())) as archive:
        yield archive


@pytest.fixture
def live(archive, tmp_path):
    return tmp_path / "bpda/map.db"


def step(archive):
    for _ in range(2):  # the first may only open the file
        archive.poll()
        while archive._job and not archive._job.done():
            time.sleep(0.001)


def run(archive, frames, name=None, mode="extend"):
    session = archive.start(Settings(), read(str(name), mode) if name else nothing())
    return play(archive, session, frames)


def play(archive, session, frames):
    for index, frame in enumerate(frames, 1):
        session.update(frame)
        session.settle()
        if index % 25 == 0 or index == len(frames):
            step(archive)
    return session


def others(live):
    return [path for path in sorted(live.parent.glob("*.db")) if path != live]


def assert_same(found, expected, within):
    a, b = (stored.objects.including_gone() for stored in (found, expected))
    assert (a.ids.tolist(), a.survivors, found.merges) == (b.ids.tolist(), b.survivors, expected.merges)
    for name in ("associations", "segments", "tracks", "next_id"):
        np.testing.assert_equal(getattr(found, name), getattr(expected, name))
    np.testing.assert_equal(*([(f.time, pack(f.detections)) for f in stored.frames] for stored in (found, expected)))
    np.testing.assert_allclose(found.poses, expected.poses, atol=within)
    np.testing.assert_allclose(a.positions, b.positions, atol=within)


def test_the_live_map_is_the_saved_one_through_a_merge_and_its_retraction(archive, live, tmp_path):
    def check(within):
        save_map(tmp_path / "saved.db", session.snapshot()())
        assert_same(load_map(live), load_map(tmp_path / "saved.db"), within)

    session = run(archive, FRAMES[:-20])
    keep, drop = session.objects().ids[[0, -1]].tolist()
    merge = session.merge([(keep, drop)])
    session.settle()
    step(archive)
    check(0.01)
    assert [found.id for found in load_objects(live).query(ids=[drop])] == [keep]
    session.mapper.retract(merge)
    play(archive, session, FRAMES[-20:])
    assert [found.id for found in load_objects(live).query(ids=[drop])] == [drop]
    archive.close()
    check(1e-9)
    assert [*live.parent.iterdir()] == [live]


def test_a_path_that_has_moved_is_rewritten_in_bounded_steps(archive, live, monkeypatch):
    monkeypatch.setattr(recorder, "NEWEST", 10)
    monkeypatch.setattr(recorder, "OLDER", 20)
    session, sizes, write = run(archive, FRAMES[:150]), [], tables.write
    poses = session.mapper.poses
    monkeypatch.setattr(session.mapper, "poses", lambda indices: ELSEWHERE @ poses(indices))
    monkeypatch.setattr(tables, "write", lambda into, rows: (sizes.append(len(rows.numbers)), write(into, rows)))
    session.version += 1
    for _ in range(6):
        step(archive)
    assert max(sizes) == 25  # the twin catches up with the last frames; the rest are spans
    np.testing.assert_allclose(load_map(live).poses, session.mapper.poses(range(150)), atol=1e-9)


def test_the_last_runs_map_is_kept_and_a_run_that_maps_nothing_leaves_it(archive, live):
    run(archive, FRAMES[:30])
    run(archive, [])
    step(archive)
    assert (len(load_map(live).frames), others(live)) == (30, [])
    run(archive, FRAMES[:10])
    assert [len(load_map(path).frames) for path in (live, *others(live))] == [10, 30]


def test_a_file_that_is_no_map_is_left_and_the_map_goes_beside_it(archive, live, caplog):
    live.write_text("years of work")
    with caplog.at_level(logging.INFO):
        run(archive, FRAMES[:10])
    assert live.read_text() == "years of work"
    assert (others(live), len(load_map(archive.path).frames)) == ([archive.path], 10)
    assert "not a map" in caplog.text


def test_two_robots_with_one_home_have_a_map_each(archive, live):
    run(archive, FRAMES[:10])
    with closing(Archive("", logging.getLogger())) as second:
        run(second, FRAMES[:20])
    assert [len(load_map(path).frames) for path in (live, *others(live))] == [10, 20]


def test_a_folder_that_cannot_be_made_is_reported_until_it_can(archive, live, monkeypatch):
    monkeypatch.setattr(module, "RETRY", 0.0)
    live.parent.rmdir()
    live.parent.touch()
    session = run(archive, FRAMES[:30])
    assert "the map cannot be written" in archive.problems()[0]
    live.parent.unlink()
    play(archive, session, FRAMES[30:40])
    assert (archive.problems(), len(load_map(live).frames)) == ([], 40)


@pytest.fixture
def given(archive, live):
    """A map in the very place where the next live map would go."""
    run(archive, FRAMES)
    run(archive, [])
    archive.flush()()
    return live.read_bytes()


@pytest.mark.parametrize(("mode", "written"), [("extend", 1), ("localise", 0)])
def test_the_given_file_is_not_changed(archive, live, given, mode, written):
    assert run(archive, REVISIT, live, mode).in_map
    assert len(others(live)) == written
    run(archive, FRAMES[:10])  # as after a reset
    archive.close()
    assert live.read_bytes() == given


def test_a_map_is_updated_only_once_the_robot_is_localised_in_it(archive, live, given):
    before, session = load_objects(live), run(archive, REVISIT[:5], live, "update")
    assert (session.in_map, live.read_bytes()) == (False, given)
    assert session.objects().ids.tolist() == before.ids.tolist()
    with pytest.raises(InputError, match="not localised"):
        archive.saver(str(live))
    play(archive, session, REVISIT[5:])
    archive.close()
    after = load_objects(live)
    assert after.counts.sum() > 1.3 * before.counts.sum()
    assert len(after.query(ids=before.ids.tolist())) == len(before) >= len(after) - 1
    assert [path.read_bytes() for path in others(live)] == [given]


def test_a_map_is_put_back_if_the_robot_was_localised_wrongly(archive, live, given):
    session = run(archive, REVISIT[:110], live, "update")
    assert session.in_map and live.read_bytes() != given
    session.mapper.retract(next(merge.id for merge in session.ledger.merges if merge.closure))
    session.settle()
    archive.close()
    assert (session.in_map, live.read_bytes()) == (False, given)
    assert [len(load_map(path).frames) for path in others(live)] == [len(session.ledger.keyframes)]


@pytest.mark.parametrize(("mode", "warned"), [("update", True), ("create", False)])
def test_a_new_site_is_begun_and_is_plain_to_see(archive, tmp_path, mode, warned):
    (tmp_path / "site.yaml").write_text("image: site.pgm")
    assert run(archive, FRAMES[:10], tmp_path / "site.db", mode).placed
    assert len(load_map(tmp_path / "site.db").frames) == 10
    assert any("this is a new site" in problem for problem in archive.problems()) == warned


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *((typo, "site.db beside it is a map of") for typo in ("stie.db", "Site.db", "site", "site.bd", "site2.db")),
        ("frist", "first beside it is a map of"),
        ("mpas/site.db", "no such folder"),
    ],
)
def test_a_likely_typo_is_refused_unless_a_new_site_is_asked_for(tmp_path, name, cause):
    for existing in ("site.db", "first/map.db"):
        save_map(tmp_path / existing, load_map(FORMATS / "map-1-boxes.db"))
    with pytest.raises(InputError, match=cause):
        read(str(tmp_path / name), "update")
    assert read(str(tmp_path / name), "create").stored is None


def test_many_starts_leave_few_copies_and_none_that_the_user_saved_goes(archive, live, given):
    run(archive, FRAMES[:10])
    saved, save = archive.saver("")
    save()
    for _ in range(NEWEST + 4):
        run(archive, FRAMES[:10])
    kept = others(live)
    assert len(kept) == NEWEST + 2 and saved in kept
    assert given in [path.read_bytes() for path in kept]


def test_runs_that_never_localise_leave_few_files(archive, live, given):
    for _ in range(NEWEST + 4):
        run(archive, REVISIT[:5], live, "update")
    assert len(others(live)) <= NEWEST + 2 and live.read_bytes() == given


@pytest.mark.parametrize("first_has_ended", [False, True])
def test_of_two_robots_that_update_one_map_the_second_writes_beside_it(archive, live, given, first_has_ended):
    with closing(Archive("", logging.getLogger())) as second:
        late = run(second, REVISIT[:5], live, "update")
        run(archive, REVISIT[:110], live, "update")
        if first_has_ended:
            run(archive, [], live, "localise")
        archive.flush()()
        first = live.read_bytes()
        play(second, late, REVISIT[5:])
        assert "bpda merge" in second.problems()[0]
    (beside,) = live.parent.glob("*.conflict.db")
    assert (live.read_bytes(), len(load_map(beside).frames)) == (first, len(late.ledger.keyframes))


def test_a_robot_that_loads_its_own_live_map_goes_on_writing_it(archive, live, given):
    session = run(archive, REVISIT[:110], live, "update")
    again = read(str(live), "update")
    session.update(REVISIT[110])
    play(archive, archive.start(Settings(), again), REVISIT[111:])
    assert (archive.problems(), archive.path) == ([], live)


def test_what_a_killed_run_left_is_cleared_away(archive, live, tmp_path):
    (left := live.with_name(".map-1.db.writing")).mkdir()
    for name in ("lock", "twin"):
        (left / name).touch()
    run(archive, FRAMES[:10])
    save_map(live.with_name("copy.db"), load_map(live))
    assert [path.name for path in live.parent.glob(".*")] == [".map.db.writing"]


def test_the_live_map_of_a_bounded_run_stops_growing_and_is_still_the_saved_one(archive, live, tmp_path):
    session, sizes, runs = archive.start(Settings(), nothing()), [], set()
    for index, (frame, _) in enumerate(day.patrol(200, size=5, count=22), 1):
        session.bound(40.0)
        session.update(frame)
        session.settle()
        if index % 100 == 0:
            step(archive)
            sizes.append(live.stat().st_size)
            runs.add(session.run)
    archive.flush()()
    save_map(tmp_path / "saved.db", session.snapshot()())
    assert_same(load_map(live), load_map(tmp_path / "saved.db"), 1e-9)
    assert len(runs) >= 4 and sizes[-1] < 1.3 * sizes[8] and others(live) == []
    assert len(load_objects(live)) == 22 and np.ptp(session.path(100)[0]) >= 40
