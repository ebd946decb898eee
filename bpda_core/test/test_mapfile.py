import os
import resource
import shutil
import sqlite3
import struct
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bpda_core.detection import Detection, Frame, pack
from bpda_core.errors import InputError
from bpda_core.geometry import pose_from, rotation_matrix
from bpda_core.mapfile import MapWriter, StoredMap, load_map, load_objects, save_map, tables, twins
from bpda_core.messages import NO_OBJECT, Merge
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings

CLASSES = ("chair", "Robert'); DROP TABLE objects;--", "椅子", "007")


def simulated(frames=40, seed=0):
    rng = np.random.default_rng(seed)
    roots, ids = rng.normal(size=(5, 3, 3)), np.array([0, 3, 4, 8, 9])
    fields = [rng.dirichlet(np.ones(4), 5), rng.normal(size=(5, 3)), roots @ roots.transpose(0, 2, 1)]
    fields += [rng.random(5), rng.random(5), rng.random((5, 3)), 1.7e9 + rng.random(5), ids == 4]
    poses = pose_from(rng.normal(size=(2 * frames, 3)), rotation_matrix(rng.normal(size=(2 * frames, 3))))
    seen = [
        Detection([-0.0, 1, 2], {"chair": 0.2, "007": 0.6}, size=[1, 2, 3], covariance=np.diag([1, 2, 3])),
        Detection(rng.normal(size=3), CLASSES[1], 0.4),
    ]
    return StoredMap(
        Settings(preset="outdoor", noise={"heading": 0.123}),
        ObjectMap(ids, CLASSES, *fields, survivors={1: 0, 7: 4, 11: 9}, vantages=rng.random((5, 3))).present(),
        [Frame(1.7e9 + index / 7, poses[frames + index], seen * (index % 2)) for index in range(frames)],
        poses[:frames],
        np.resize([0, 4, NO_OBJECT, 9], frames),
        np.arange(frames) // 25,
        np.resize([0, 1, 2, 7], frames),
        [(Merge(0, 5, ((0, 1), (4, 7)), True, 0.25), False), (Merge(1, 9, ((3, 8),), False, 0.5), True)],
        20,
        {"reach": 5.5},
    )


def contents(stored):
    """All of a map, in a form that compares."""
    objects = {name: value for name, value in vars(stored.objects.including_gone()).items() if name != "whole"}
    frames = [(f.time, f.odom_from_sensor.round(9), pack(f.detections)) for f in stored.frames]
    return {**vars(stored), "objects": objects, "frames": frames, "poses": stored.poses.round(9)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.db"


@pytest.fixture
def writer(path):
    with closing(MapWriter(path)) as writer:
        grow(writer)
        grow(writer)
        yield writer


def grow(writer, frames=40):
    writer.add(simulated(frames, writer.keyframes))
    writer.commit()


def count(path):
    return len(load_map(path).frames)


def test_all_of_a_map_comes_back(path):
    save_map(path, simulated())
    np.testing.assert_equal(contents(load_map(path.parent)), contents(simulated()))
    assert [*path.parent.iterdir()] == [path]


def test_a_list_of_objects_is_a_map_and_so_is_an_empty_one(path):
    objects = simulated().objects
    empty = ObjectMap(np.zeros(0, int), (), *map(np.zeros, [(0, 0), (0, 3), (0, 3, 3), 0, 0, (0, 3)]))
    for given, next_id in ((objects, 12), (empty, 0)):
        save_map(path, StoredMap(Settings(), given))
        stored = load_map(path)
        assert (len(stored.objects), stored.frames, stored.next_id) == (len(given), [], next_id)


def test_an_id_leads_to_its_survivor_and_gone_objects_come_only_when_asked(path):
    save_map(path, simulated())
    objects = load_objects(path)
    assert [found.id for found in objects] == [0, 3, 8, 9]
    assert [found.id for found in objects.query(ids=[1, 7, 11, 99])] == [0, 9]
    (gone,) = objects.query(ids=[7], include_gone=True)
    assert (gone.id, gone.gone, gone.last_seen) == (4, True, simulated().objects.including_gone().last_seen[2])


def test_damage_anywhere_is_refused_or_changes_nothing_and_the_file_is_left_alone(path):
    save_map(path, simulated())
    sound, expected, rng, refused = path.read_bytes(), contents(load_map(path)), np.random.default_rng(0), 0
    for place in [*range(16, 100, 3), *rng.choice(np.flatnonzero(bytearray(sound)), 150)]:
        damaged = bytearray(sound)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            np.testing.assert_equal(contents(load_map(path)), expected)
        except InputError as error:
            refused += str(error).startswith(str(path)) and "\n" not in str(error)
        assert ([*path.parent.iterdir()], path.read_bytes()) == ([path], damaged)
    assert refused > 140


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda data: b"", "it is empty"),
        (lambda data: b"years of work" * 100, "not a map"),
        (lambda data: data[:-1], "cut short"),
        (lambda data: data[:-4096] + bytes(4096), "damaged"),
        (lambda data: data.replace(b"chair", b"chain"), "is not as it was written"),
        (lambda data: data[:60] + struct.pack(">I", 3) + data[64:], "map format 3, and this release reads up to 2"),
        (lambda data: data[:68] + bytes(4) + data[72:], "not a map that bpda wrote"),
    ],
)
def test_a_file_that_is_no_sound_map_is_neither_read_nor_replaced(path, spoil, reason):
    save_map(path, simulated())
    spoilt = spoil(path.read_bytes())
    path.write_bytes(spoilt)
    for use in (load_objects, load_map, lambda path: save_map(path, simulated())):
        with pytest.raises(InputError, match=reason):
            use(path)
    assert ([*path.parent.iterdir()], path.read_bytes()) == ([path], spoilt)


def test_what_a_later_release_adds_to_format_1_is_passed_over(path):
    save_map(path, simulated())
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript("ALTER TABLE objects ADD colour; CREATE TABLE rooms (id)")
        settings = '{"preset": "outdoor", "noise": {"heading": 0.123, "wobble": 1}, "flight": {}}'
        tables.write(database, tables.Rows(tables.PROPERTIES, np.zeros((1, 1)), [["settings"], [settings]]))
    np.testing.assert_equal(contents(load_map(path)), contents(simulated()))


def test_a_map_written_in_steps_is_the_map_written_whole(path):
    whole, draft = simulated(), simulated(20, seed=1)
    other = replace(draft.objects.including_gone(), ids=np.array([0, 1, 3, 8, 15]), survivors={2: 1, 11: 3})
    start = {"frames": whole.frames[:20], "merges": [(merge, False) for merge, _ in whole.merges]}
    rest = {name: getattr(whole, name)[20:] for name in ("frames", "poses", "associations", "segments", "tracks")}
    with closing(MapWriter(path)) as writer:
        writer.add(replace(draft, settings=Settings(), objects=other, **start))
        writer.give({0: 15})
        writer.commit()
        writer.add(replace(whole, **rest))
        writer.commit()
        writer.move(0, whole.poses[:20], whole.segments[:20])
        writer.commit()
    np.testing.assert_equal(contents(load_map(path)), contents(whole))


def test_a_step_costs_only_what_has_changed(path, writer, monkeypatch):
    part, written, write = replace(simulated(2), merges=()), [], tables.write
    for _ in range(2):
        writer.add(part)
        writer.commit()
    monkeypatch.setattr(shutil, "copyfileobj", None)
    monkeypatch.setattr(tables, "write", lambda database, rows: (written.append(rows), write(database, rows)))
    writer.add(replace(part, objects=replace(part.objects.whole, counts=part.objects.whole.counts + 1e-4)), slack=1e-3)
    writer.move(0, simulated(40, 0).poses + 1e-5, simulated().segments, slack=1e-3)
    writer.commit()
    assert sum(len(rows.numbers) for rows in written) == 2 * 6  # this step and the last: keyframes, detections, tracks


def test_at_every_moment_of_a_step_the_one_file_is_a_whole_map_and_was_flushed_first(path, writer, monkeypatch):
    found, order = [], []

    def watch(owner, name):
        def watched(*arguments):
            found.append(count(shutil.copy(path, path.with_name("copy.db"))))
            order.append(name + (" folder" if arguments[0] == path.parent else ""))
            return original(*arguments)

        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, watched)

    for step in ((tables, "write"), (os, "link"), (Path, "replace"), (twins, "_flush")):
        watch(*step)
    grow(writer)
    assert found == sorted(found) and set(found) == {80, 120}
    assert order[-5:] == ["link", "_flush", "replace", "_flush folder", "replace"]


@contextmanager
def full_disk(room):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_harms_nothing_and_once_there_is_room_nothing_is_missing(path, writer):
    saved = path.read_bytes()
    for room in (len(saved), 100):
        with full_disk(room), pytest.raises(OSError, match=r"map\.db: \w"):
            grow(writer, 200)
        assert path.read_bytes() == saved
    for expected in (520, 560):
        grow(writer)
        assert count(path) == expected


def test_saving_to_a_full_disk_leaves_the_earlier_map(path):
    save_map(path, simulated())
    with full_disk(8192), pytest.raises(OSError, match=r"map\.db"):
        save_map(path, simulated(80))
    assert (count(path), [*path.parent.iterdir()]) == (40, [path])


def test_a_slow_reader_keeps_its_map_and_holds_nothing_up(path, writer):
    with closing(sqlite3.connect(path, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        for expected in (120, 160, 200):
            assert reader.execute("SELECT count(*) FROM keyframes").fetchone() == (80,)
            grow(writer)
            assert count(path) == expected


@pytest.mark.parametrize("take", [os.rename, os.link])
def test_a_map_that_is_moved_or_linked_away_stays_as_it_was(path, writer, take):
    take(path, path.with_name("kept.db"))
    for _ in range(3):
        grow(writer)
    assert (count(path.with_name("kept.db")), count(path)) == (80, 200)


def test_a_map_comes_back_after_its_folder_is_deleted(path, writer):
    shutil.rmtree(path.parent)
    grow(writer)
    assert count(path) == 120


def test_a_file_system_without_hard_links_will_do(path, writer, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    for expected in (120, 160, 200):
        grow(writer)
        assert count(path) == expected


def test_a_map_has_one_writer(path, writer):
    with pytest.raises(InputError, match="another mapping is writing it"):
        save_map(path, simulated())
    grow(writer)
    assert count(path) == 120
