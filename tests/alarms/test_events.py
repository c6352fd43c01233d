from breathcam.alarms.events import EventTracker
from breathcam.simulator.depth import Depth
from tests.helpers import a_reading, sim_frames
from tests.monitor.scenes import sleeper
from tests.monitor.script import scripted


def events_of(readings):
    tracker = EventTracker()
    return [event for reading in readings for event in tracker.update(reading)]


def test_no_rate_counts_from_the_start_and_ends_with_the_next_rate():
    found = scripted(*sleeper(80, pauses=[(25, 55)], camera=Depth()), no_rate_after=5)
    first, *_, start, end = [e for e in events_of(found) if e.event == "no_rate"]
    assert (first.t, first.state, first.reason) == (5, "start", "starting")
    assert (start.state, start.reason, found[start.seq].since_rate) == ("start", "pause", 5)
    assert (end.state, end.status, found[end.seq - 1].rr) == ("end", "ok", None)


def test_0_turns_it_off():
    assert not events_of(scripted(sim_frames("sim:depth?people=0", 70), None, no_rate_after=0))


def test_only_the_first_of_several_people_is_missed_before_they_are_found():
    found = scripted(sim_frames("sim:depth?people=0", 62), None, people=3)
    assert [(event.zone, event.t) for event in events_of(found)] == [("person1", 60)]


def test_one_alarm_ends_before_the_next_starts():
    found = events_of(a_reading(status=status) for status in ("no_breathing", "sensor_fault"))
    assert [(event.event, event.state) for event in found[1:]] == [
        ("no_breathing", "end"),
        ("sensor_fault", "start"),
    ]


def test_an_alarm_ends_when_its_zone_is_no_longer_watched():
    found = events_of([a_reading(status="no_breathing"), a_reading(run="next", zone="bed")])
    assert [(event.zone, event.state) for event in found] == [("main", "start"), ("main", "end")]
