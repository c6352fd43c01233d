"""Simulated input that is cheap to repeat, so that a benchmark measures the product alone."""

import itertools
import math
from collections.abc import Generator
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from breathcam.frame import Frame
from breathcam.simulator.breathing import CURVE_HZ, Curve
from breathcam.simulator.camera import Camera
from breathcam.simulator.noise import Grain
from breathcam.simulator.person import Person, act
from breathcam.simulator.stage import Placement
from breathcam.simulator.thermal import FRAME_S, Thermal

LOOP_S = 8
RATE = 15
FPS = 30
BITS_PER_PIXEL = 0.1  # a network camera's: 0.9 Mbit/s at 640x480, and 6 at 1080p
SEAT = Placement(0.5, 0.65, 0.19)


def _sleeper(rng: np.random.Generator, rate: float = RATE) -> Person:
    """Whose last breath runs into the first."""
    t = np.arange(LOOP_S * CURVE_HZ + 1) / CURVE_HZ
    count = t * rate / 60
    volume = (0.5 - 0.5 * np.cos(2 * np.pi * count)).astype(np.float32)
    return act(rng, Curve(t, volume, count, (t >= 0) & bool(rate)), sway=0, pulse=0)


def uneven(t: float) -> float:
    """When to show the frame of a time. An even loop would be refused as a machine."""
    return t + 0.1 * math.sin(2 * math.pi * t / 23)


def write_clip(path: Path, size: tuple[int, int], seconds: float) -> Path:
    """H.264 with a sensor's noise. One loop is encoded, and its packets are repeated."""
    rng = np.random.default_rng(0)
    camera = Camera(shape=(round(320 * size[1] / size[0]), 320), fps=FPS, noise=0.5)
    grain = Grain(rng, size[::-1])
    with av.open(str(path), "w") as container:
        options = {"preset": "veryfast", "x264-params": f"keyint={2 * FPS}:log=-1"}
        track = container.add_stream("libx264", FPS, options)
        assert isinstance(track, av.VideoStream)
        track.width, track.height, track.time_base = *size, Fraction(1, 1000)
        track.codec_context.time_base = Fraction(1, FPS)
        track.bit_rate = round(BITS_PER_PIXEL * size[0] * size[1] * FPS)
        packets = []
        frames = camera.film(rng, [_sleeper(rng)], LOOP_S, [SEAT])
        for number, frame in zip(range(LOOP_S * FPS), frames):
            image = cv2.addWeighted(cv2.resize(frame.image, size), 1, grain(), 2, 0, dtype=0)
            picture = av.VideoFrame.from_ndarray(image, format="gray")
            picture.pts = number
            packets += track.encode(picture)
        packets += track.encode(None)
        for number in range(round(seconds * FPS)):
            loop, original = number // len(packets), packets[number % len(packets)]
            packet = av.Packet(bytes(original))
            packet.pts, packet.dts = (
                round(1000 * uneven(((stamp or 0) + loop * len(packets)) / FPS))
                for stamp in (original.pts, original.dts)
            )
            packet.stream, packet.time_base = track, Fraction(1, 1000)
            packet.is_keyframe = original.is_keyframe
            container.mux(packet)
    return path


def lepton_loop(shape: tuple[int, int] = (120, 160), rate: float = RATE) -> list[Frame]:
    """At a rate of 0, the same sleeper in a pause."""
    rng = np.random.default_rng(0)
    frames = Thermal(shape=shape, breath_px=shape[1] / 400).film(
        rng, [_sleeper(rng, rate)], LOOP_S, [SEAT]
    )
    return list(itertools.islice(frames, round(LOOP_S / FRAME_S)))


def write_lepton(path: Path, seconds: float) -> Path:
    """One loop of frames, and the times of all."""
    times = [uneven(t) for t in np.arange(0, seconds, FRAME_S).tolist()]
    np.savez(path, frames=[frame.image for frame in lepton_loop()], t=times)
    return path


def repeat(frames: list[Frame]) -> Generator[Frame, None, None]:
    for number, frame in enumerate(itertools.cycle(frames)):
        yield Frame(frame.image, uneven(number * FRAME_S), frame.sensor)
