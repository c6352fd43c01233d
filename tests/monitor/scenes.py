"""A simulated sleeper, and things that can be done to the film of them."""

import numpy as np

from breathcam import Frame
from breathcam.simulator.breathing import breathe
from breathcam.simulator.camera import Camera
from breathcam.simulator.noise import blob
from breathcam.simulator.person import act
from breathcam.simulator.stage import Placement, displaced
from tests.helpers import statuses

LEFT = Placement(0.27, 0.6, 0.12)


def sleeper(seconds, rate=18, pauses=(), camera=None, unevenness=0.05, sighs=(), seed=5):
    """The frames, and the curve that they follow."""
    rng = np.random.default_rng(seed)
    curve = breathe(rng, seconds, rate, unevenness, pauses, sighs=sighs)
    return list((camera or Camera()).film(rng, [act(rng, curve)], seconds, [LEFT])), curve


def nobody(seconds):
    return list(Camera().film(np.random.default_rng(5), [], seconds))


def changed(frames, change):
    rng = np.random.default_rng(0)  # plain rounding would wipe out a change of under half a level
    for frame in frames:
        image = change(frame.image.astype(np.float32), frame.t)
        yield Frame(np.clip(image + rng.random(image.shape), 0, 255).astype(np.uint8), frame.t)


def swinging(frames, rate, px, everywhere=False):
    """The right of the picture, or all of it, goes to and fro like a machine."""
    where = 1 if everywhere else blob(frames[0].image.shape, [125, 60], [10, 10])
    still = np.mean([frame.image for frame in frames[:20]], 0)
    swing = displaced(still, 0.5 * px * where, px * where)
    return changed(frames, lambda image, t: image + swing * np.sin(2 * np.pi * rate * t / 60))


def assert_followed_and_alarmed(found, curve):
    ((start, end),) = curve.pauses()
    assert statuses(found, start - 8, start) == {"ok"}
    assert all(abs(r.rr - curve.rate(r.t)) < 1.5 for r in found[int(start) - 8 : int(start)])
    assert "no_breathing" not in statuses(found, 0, start + 12)
    assert statuses(found, start + 19, min(end, found[-1].t)) == {"no_breathing"}
