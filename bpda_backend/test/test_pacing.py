from bpda_backend import pacing
from bpda_core.messages import Merge, Revision


def test_a_solve_that_waited_for_the_processor_rests_only_for_what_it_cost(monkeypatch):
    clock, processor, pace = 100.0, 0.0, pacing.Pace()
    monkeypatch.setattr(pacing, "monotonic", lambda: clock)
    monkeypatch.setattr(pacing, "thread_time", lambda: processor)
    with pace.solving():
        clock, processor = 103.0, 0.5
    assert (pace.took, pace.due) == (3.0, 105.0)
    pace.hear(Revision.blank()._replace(merges=[Merge(0, 7, ((1, 2),), True, 0.5)]))
    assert pace.due == 103.5
