"""A large answer is made between the frames."""

from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from bpda_mapping.live import turns


@pytest.fixture
def worker(monkeypatch):
    monkeypatch.setattr(turns, "PATIENCE", 30.0)
    with ThreadPoolExecutor(1) as pool:
        yield pool


def test_a_short_spell_waits_until_the_node_is_idle(worker):
    shared = turns.Turns()
    with shared.taken():
        spell = worker.submit(shared.give_way)
        assert wait([spell], 0.05).not_done
    assert wait([spell], 10).done


def test_a_long_spell_waits_for_the_end_of_a_frame_only_while_frames_come(worker):
    shared = turns.Turns()
    assert wait([worker.submit(shared.await_gap)], 10).done
    shared.note_frame()
    spell = worker.submit(shared.await_gap)
    assert wait([spell], 0.2).not_done
    with shared.taken():
        shared.note_frame()
        assert wait([spell], 0.05).not_done
    assert wait([spell], 10).done
