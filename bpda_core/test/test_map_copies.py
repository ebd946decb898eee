"""No save loses a map, and the copies that we keep are few."""

import os
import shutil
from contextlib import closing
from dataclasses import replace

import pytest
from test_mapfile import count, grow, simulated

from bpda_core.errors import InputError
from bpda_core.mapfile import MapWriter, load_objects, save_map
from bpda_core.mapfile.copies import NEWEST, dated
from bpda_core.mapfile.seen import SeenFiles


@pytest.fixture
def path(tmp_path):
    save_map(tmp_path / "site.db", simulated(10))
    return tmp_path / "site.db"


def counts(path, kind):
    return [count(copy) for copy in sorted(path.parent.glob(f"site-*{kind}.db"))]


def reader(path):
    files = SeenFiles()
    files.load(path)
    return files


def test_a_save_over_changes_that_it_has_not_seen_goes_beside_them(path):
    first, second = reader(path), reader(path)
    first.save(path, simulated(20))
    for frames in (30, 40):
        with pytest.raises(InputError, match=r"another program has changed it .* bpda merge .*\.conflict\.db"):
            second.save(path, simulated(frames))
    first.save(path, simulated(50))
    assert (count(path), counts(path, "conflict"), counts(path, "backup")) == (50, [40], [])


def test_a_file_that_was_only_touched_or_moved_away_is_no_conflict(path):
    files = reader(path)
    shutil.copy(path, path.with_name("copy")).replace(path)
    files.save(path, simulated(20))
    path.unlink()
    files.save(path, simulated(30))
    assert (count(path), [*path.parent.iterdir()]) == (30, [path])


def test_a_save_while_another_program_writes_goes_beside_it(path):
    with closing(MapWriter(path)), pytest.raises(InputError, match="another mapping is writing it"):
        reader(path).save(path, simulated(20))
    assert (count(path), counts(path, "conflict")) == (10, [20])


@pytest.mark.parametrize("put", [shutil.copyfile, os.replace])
def test_a_map_that_is_put_over_a_growing_one_stays_and_so_does_the_growing_one(path, put):
    save_map(other := path.with_name("other.db"), simulated(8))
    with closing(MapWriter(path)) as writer:
        grow(writer)
        grow(writer)
        put(other, path)
        for _ in range(3):
            grow(writer)
    assert (count(path), counts(path, "conflict")) == (8, [200])


def test_the_newest_backups_stay_and_the_fullest_and_every_file_that_is_not_a_backup(path):
    others = [shutil.copy(path, name) for name in (dated(path), dated(path, ".conflict"), path.with_name("site-2.db"))]
    few = simulated().objects.including_gone()
    few = replace(few, absent=few.ids > 0).present()
    for frames in range(12, 32, 2):
        SeenFiles().save(path, replace(simulated(frames), objects=few))
        os.utime(path, (2e9 + frames, 2e9 + frames))
    assert len(load_objects(path)) == 1
    assert counts(path, "backup") == [10, *range(30 - 2 * NEWEST, 30, 2)]
    assert all(other.exists() for other in others)
