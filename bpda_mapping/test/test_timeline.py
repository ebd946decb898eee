import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bpda_mapping.live.timeline import SECOND, Timeline


def played(seconds):
    dropped = []
    timeline = Timeline(dropped.append)
    return timeline, [pair for s in seconds for pair in timeline.add(round(s * SECOND), s)], dropped


@given(st.lists(st.integers(0, 200), max_size=40))
def test_time_only_goes_forward_and_every_stamp_is_accounted_for(seconds):
    timeline, good, dropped = played(seconds)
    assert (np.diff([time for time, _ in good]) > 0).all()
    assert len(good) + len(dropped) + len(timeline.suspects) == len(seconds)


def test_strays_are_dropped_and_move_nothing():
    timeline, good, dropped = played([10, 11, 0, 11, 9e8, 12, 3, 14, 13, 15])
    assert good == [(s * SECOND, s) for s in (10, 11, 12, 14, 15)]
    assert (len(dropped), timeline.offset) == (5, 0)


def test_a_jump_loses_nothing_and_late_stamps_keep_their_side_of_it():
    timeline, good, dropped = played([100, 101, 102, 5, 6, 7])
    assert ([time // SECOND for time, _ in good], dropped) == ([100, 101, 102, 103, 104, 105], [])
    assert [timeline.offset_of(s * SECOND) // SECOND for s in (101, 6)] == [0, 98]


def test_a_long_gap_is_no_jump():
    timeline, good, _ = played([1, 2, 500, 501, 502])
    assert ([stamp for _, stamp in good], timeline.offset) == ([1, 2, 500, 501, 502], 0)


def test_a_pause_is_long_for_that_odometry_and_a_slow_one_has_none():
    timeline, *_ = played([1, 1.1, 1.2, 1.8, 1.9, 5, 5.1])
    assert [timeline.pause_around(round(s * SECOND)) for s in (1.5, 3, 5)] == [0, 3_100_000_000, 0]
    assert played([1, 3, 5, 9])[0].pause_around(7 * SECOND) == 0
