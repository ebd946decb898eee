import pytest

from bpda_perception.streams import KEPT, MOST_BYTES, Streams

MS = 1_000_000


def filled(**stamps):
    streams = Streams()
    for name, times in stamps.items():
        for time in times:
            streams.add(name, time * MS, time)
    return streams


def test_the_newest_full_set_is_taken_and_older_ones_are_dropped():
    streams = filled(image=[0, 33, 66, 99], depth=[5, 38, 71])
    assert streams.take(["image", "depth"], 0.02) == {"image": 66, "depth": 71}
    assert streams.take(["image", "depth"], 0.02) is None
    streams.add("depth", 104 * MS, 104)
    assert streams.take(["image", "depth"], 0.02) == {"image": 99, "depth": 104}


def test_a_fast_camera_waits_for_the_true_partner_though_another_is_within_the_slack():
    streams = filled(image=[22], depth=[0, 11])
    assert streams.take(["image", "depth"], 0.02) is None


def test_late_boxes_find_their_frame_while_it_is_kept():
    assert filled(depth=range(0, 1000, 33), boxes=[99]).take(["boxes", "depth"], 0.02) == {"boxes": 99, "depth": 99}
    streams = filled(depth=range(0, 100 * (KEPT + 3), 100), boxes=[100])
    assert (streams.take(["boxes", "depth"], 0.02), streams.skew) == (None, 0.2)


@pytest.mark.parametrize(("size", "found"), [(600_000, [None, 12_000, 24_000]), (MOST_BYTES / 100, [None] * 3)])
def test_images_wait_for_a_detector_that_takes_twelve_seconds_while_there_is_room(size, found):
    streams, taken = Streams(), []
    for asked in (0, 12_000, 24_000):
        for time in range(asked + 40, asked + 12_001, 40):
            streams.add("depth", time * MS, time, size)
        streams.note_answer(asked * MS)
        streams.add("boxes", asked * MS, asked)
        taken.append((streams.take(["boxes", "depth"], 0.02) or {}).get("depth"))
    assert taken == found


def test_a_bag_that_loops_goes_on():
    streams = filled(image=[900, 933, 0], depth=[900, 0])
    assert streams.take(["image", "depth"], 0.02) == {"image": 0, "depth": 0}
