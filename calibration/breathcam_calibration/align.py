"""Finds where a thermal picture lies in an RGB one, from a recording of someone moving about.

The two pictures look nothing alike, but they change in the same places at the same times.
"""

import math
from collections.abc import Iterable

import cv2
import numpy as np

from breathcam.errors import InputError
from breathcam.features.flow import shrink
from breathcam.frame import Array, Frame
from breathcam.sensors.calibration import AlignmentFile

GRID = (40, 30)
STEP_S = 0.25
MAX_S = 300
MIN_MATCHES = 40
MIN_LIKENESS = 0.6
MIN_SCORE = 0.5
MIN_SPREAD = 0.05  # of the picture, in its narrowest direction


def align(frames: Iterable[Frame]) -> AlignmentFile:
    thermal, rgb = _activity(frames)
    likeness = thermal @ rgb.T
    best = likeness.argmax(1)
    matched = likeness.max(1) > MIN_LIKENESS
    y, x = np.mgrid[: GRID[1], : GRID[0]].reshape(2, -1) + 0.5
    places = np.stack([x / GRID[0], y / GRID[1]], 1).astype(np.float32)
    if matched.sum() >= MIN_MATCHES:
        source, target = places[matched], places[best[matched]]
        matrix, inliers = cv2.estimateAffine2D(source, target, ransacReprojThreshold=0.035)
        if matrix is not None and inliers.mean() >= MIN_SCORE:
            spread = np.linalg.eigvalsh(np.cov(source[inliers[:, 0] > 0].T))[0]
            if spread > MIN_SPREAD**2:
                (a, b, c), (d, e, f) = matrix.round(5).tolist()
                rows = (a, b, c), (d, e, f)
                return AlignmentFile(thermal_to_rgb=rows, score=round(float(inliers.mean()), 3))
    raise InputError(
        "too little moves in both pictures to align them; record 30 s of someone moving a hand "
        "all over the view, at the distance of the bed"
    )


def _activity(frames: Iterable[Frame]) -> tuple[Array, Array]:
    """For each place in each picture, how much it changed at each step, as a unit vector."""
    pictures: dict[str, dict[int, Array]] = {"thermal": {}, "rgb": {}}
    for frame in frames:
        if frame.t > MAX_S:
            break
        steps = pictures.get(frame.sensor)
        if steps is not None and (step := math.floor(frame.t / STEP_S)) not in steps:
            small = shrink(frame.image.astype(np.float32), GRID)
            steps[step] = (small.mean(2) if small.ndim == 3 else small).ravel()
    shared = sorted(pictures["thermal"].keys() & pictures["rgb"].keys())
    if len(shared) < 5 / STEP_S:
        raise InputError("aligning needs 5 s or more of a thermal and an RGB stream together")
    vectors = []
    for steps in pictures.values():
        change = np.diff([steps[step] for step in shared], axis=0)
        change = np.sqrt(np.abs(change - np.median(change, axis=1, keepdims=True)))
        change -= change.mean(0)
        vectors.append((change / (np.linalg.norm(change, axis=0) + 1e-6)).T)
    return vectors[0], vectors[1]
