import heapq
from dataclasses import replace

import cv2
import numpy as np
import pytest

from breathcam import Frame, InputError, Monitor
from breathcam.api import open_core
from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.depth import Depth
from breathcam.simulator.person import act
from breathcam.simulator.stage import Placement
from breathcam.simulator.thermal import Thermal
from tests.helpers import sim_frames, statuses, watch
from tests.monitor.scenes import LEFT, sleeper
from tests.monitor.script import Script, play, scripted, scripted_monitor


def test_a_blank_picture_is_no_signal_in_a_file_and_a_fault_when_live():
    frames = [Frame(np.zeros((48, 64, 3), np.uint8), t / 5) for t in range(150)]
    assert statuses(scripted(frames, None), 21, 29) == {"no_signal"}
    assert statuses(scripted(frames, None, live=True), 5, 29) == {"sensor_fault"}


def test_a_short_gap_is_bridged_and_a_long_one_is_a_fault():
    frames, curve = sleeper(80.2, 20)
    found = scripted((f for f in frames if not (25 < f.t < 29 or 40 < f.t < 52)), curve)
    assert statuses(found, 20, 44) == {"ok"}
    assert statuses(found, 45, 52) == {"sensor_fault"}
    assert statuses(found, 70, 80) == {"ok"}
    assert [reading.seq for reading in found] == list(range(80))


def test_a_shutter_event_is_bridged_and_is_no_breath():
    rng = np.random.default_rng(0)
    person = act(rng, breathe(rng, 55, 12))
    found = scripted(Thermal(shutter_s=(30,)).film(rng, [person], 55), person.curve)
    assert all(r.rr == pytest.approx(person.rate(r.t), abs=1) for r in found[25:])


def test_a_clock_that_jumps_and_a_picture_that_changes_size_are_survived():
    def disturb(frame):
        image = cv2.resize(frame.image, (320, 240)) if frame.t > 22 else frame.image
        return Frame(image, frame.t + (1e9 if frame.t < 17 else -500 if frame.t < 27 else 1e6))

    frames, curve = sleeper(40.5, 20)
    found = scripted(map(disturb, frames), curve)
    assert [reading.t for reading in found] == list(range(1, 41))
    assert found[-1].rr == pytest.approx(curve.rate(40), abs=1)


def test_the_wall_clock_changes_time_alone():
    frames = sim_frames("sim:", 18)
    monitor = Monitor(clock=iter(range(10**9, 0, -(10**7))).__next__)
    steady, jumping = watch(frames), [r for frame in frames for r in monitor.push(frame)]
    assert jumping[0].time == "2001-09-09T01:46:40.000Z"
    assert [(r.t, r.rr) for r in steady] == [(r.t, r.rr) for r in jumping]


def test_time_runs_on_while_no_frame_has_come():
    monitor = Monitor()
    found = monitor.tick(100) + monitor.tick(106)
    assert [reading.status for reading in found] == ["warming_up"] * 4 + ["sensor_fault"] * 2


def fused(seconds):
    rng = np.random.default_rng(0)
    person = act(rng, breathe(rng, seconds, 20))
    films = (sensor.film(rng, [person], seconds) for sensor in (Camera(), Thermal()))
    return list(heapq.merge(*films, key=lambda frame: frame.t)), person.curve


@pytest.mark.parametrize("dying", ["rgb", "thermal"])
def test_fusion_joins_two_clocks_and_carries_on_when_a_sensor_dies(dying):
    frames, _ = fused(70)
    frames = [
        replace(frame, t=frame.t + 5000 * (frame.sensor == "thermal"))
        for frame in frames
        if frame.sensor != dying or frame.t < 30
    ]
    found = watch(frames)
    assert statuses(found, 1, 69) <= {"warming_up", "ok", "no_signal"}
    assert statuses(found, 38, 69) == {"ok"}


@pytest.mark.parametrize("dying", ["rgb", "thermal"])
def test_the_handover_from_one_sensor_to_the_other_is_no_gap_in_the_breathing(dying):
    frames, curve = fused(80)
    found = watch(f for f in frames if f.sensor != dying or f.t < 35)
    errors = [abs(reading.rr - curve.rate(reading.t)) for reading in found[41:] if reading.rr]
    assert len(errors) > 25 and max(errors) < 3


def test_each_zone_gets_its_own_person():
    rng = np.random.default_rng(0)
    people = [act(rng, breathe(rng, 40, rate)) for rate in (14, 20)]
    placements = Placement(0.25, 0.6, 0.1), Placement(0.75, 0.6, 0.1)
    zones = {"left": "0,0,0.5,1", "right": (0.5, 0, 0.5, 1), "speck": (0, 0, 0.001, 0.001)}
    found = play(
        Camera().film(rng, people, 40, placements), Script(people, placements), zones=zones
    )
    left, right, speck = found[-3:]
    assert (left.rr, right.rr) == pytest.approx([one.rate(left.t) for one in people], abs=1)
    assert speck.status == "no_signal"


def test_a_small_zone_is_seen_in_finer_cells():
    def height(zones):
        streams = open_core(zones=zones)._streams
        frame = Frame(np.zeros((480, 640), np.uint8), 0)
        streams.add(frame, streams.place(frame))
        return np.diff(np.unique(streams.view(1, streams.measure(1), False).cells.places[:500, 1]))[
            0
        ]

    assert height({"bed": (0.35, 0.4, 0.3, 0.3)}) < 0.7 * height(None)


def test_a_zone_drawn_tightly_on_a_chest_is_not_taken_for_a_swaying_mount():
    rng = np.random.default_rng(0)
    curve = breathe(rng, 28, 15)
    film = Camera().film(rng, [act(rng, curve)], 28, [Placement(0.5, 0.55, 0.25)])
    frames = (Frame(cv2.resize(frame.image, (640, 480)), frame.t) for frame in film)
    found = scripted(frames, curve, zones={"bed": (0.35, 0.4, 0.3, 0.3)})
    assert found[-1].rr == pytest.approx(curve.rate(28), abs=1)


@pytest.mark.parametrize(
    "arguments",
    [
        ([[1]], 0),
        (np.zeros((32, 32)), 0),
        (np.zeros((32, 32, 4), np.uint8), 0),
        (np.zeros((2, 32), np.uint8), 0),
        (np.zeros((32, 32), np.uint8), np.nan),
        (np.zeros((32, 32), np.uint8), 0, "radar"),
    ],
)
def test_a_wrong_frame_is_refused(arguments):
    with pytest.raises(InputError):
        Frame(*arguments)


def test_a_monitor_offers_only_what_the_manual_names():
    assert {name for name in dir(Monitor()) if name[0] != "_"} == {
        "push",
        "tick",
        "command",
        "close",
    }


def test_times_in_milliseconds_and_unknown_keywords_are_refused():
    with pytest.raises(InputError, match="did you mean 'apnea_after'"):
        Monitor(apnoea_after=10)
    with pytest.raises(InputError, match="in seconds"):
        watch([Frame(frame.image, 1000 * frame.t) for frame in sim_frames("sim:", 2)])


def test_an_overloaded_computer_gives_no_rate_and_still_the_alarm():
    frames, curve = sleeper(50, pauses=[(25, 60)], camera=Depth(fps=5))
    script = Script([act(np.random.default_rng(0), curve)], [LEFT])
    with scripted_monitor(script) as monitor:
        monitor._core.overloaded = True
        found = [reading for frame in frames for reading in monitor.push(frame)]
    assert not any(reading.rr for reading in found) and found[20].reason == "overloaded"
    assert found[-1].alarm == "no_breathing"
