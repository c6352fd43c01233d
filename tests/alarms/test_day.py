"""A simulated day in a cot, from the frames to the alerts."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from breathcam.outputs.alerts.messages import Composer
from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.depth import Depth
from breathcam.simulator.person import act
from breathcam.simulator.stage import Placement
from breathcam.simulator.thermal import Thermal
from tests.monitor.script import Script, scripted_monitor, seeing

AWAKE_S, NAP_S = 110, 50


def upset(frame):
    """While the cot is empty, someone walks past, and a lamp is on for a while."""
    at, image = frame.t % (NAP_S + AWAKE_S) - NAP_S, frame.image.copy()
    if 30 < at < 34:
        x = int((at - 30.5) / 3 * image.shape[1])
        shade = {"rgb": 40, "thermal": 30500, "depth": 600}[frame.sensor]
        cv2.rectangle(image, (x, 0, image.shape[1] // 5, image.shape[0]), shade, -1)
    if 50 < at < 80 and frame.sensor == "rgb":
        image = cv2.convertScaleAbs(image * np.linspace(0.9, 1.6, image.shape[1]))
    return replace(frame, image=image)


@pytest.mark.parametrize(
    ("sensor", "liftings"), [(Camera(fps=5), 10), (Thermal(), 2), (Depth(fps=5), 2)]
)
def test_liftings_in_standby_send_nothing_and_someone_laid_down_still_does(sensor, liftings):
    rng, laid_at = np.random.default_rng(liftings), liftings * (NAP_S + AWAKE_S)
    lifts = range(NAP_S, laid_at, NAP_S + AWAKE_S)
    curve = breathe(rng, laid_at + 95, 30, pauses=[(laid_at - 20, laid_at + 200)])
    person = act(rng, curve, absences=[(at, at + AWAKE_S) for at in lifts])
    # The button is pressed before some liftings, and after the others.
    presses = {at + (-5, 3, 20)[number % 3] for number, at in enumerate(lifts)}
    composer, told = Composer(), []
    script = Script([person], [Placement(0.5, 0.5, 0.1)], seeing(curve, person.there))
    with scripted_monitor(script, age="infant") as monitor:
        for frame in map(upset, sensor.film(rng, [person], laid_at + 90)):
            for reading in monitor.push(frame):
                if reading.t in presses:
                    monitor.command("main", "standby")
                told += [(reading.t - laid_at, one.title) for one in composer.update(reading)]
    assert len(told) == 1 and 60 <= told[0][0] <= 90 and "no breathing rate" in told[0][1], told
