"""What is remembered of a breathing body: where it is, how deep it breathes, how it looks."""

from collections import deque

import cv2
import numpy as np

from breathcam.features.cells.memory import shares
from breathcam.features.ranks import median, medians, quantile, quantiles
from breathcam.features.series import RECENT, STEP_HZ
from breathcam.frame import Array
from breathcam.monitor.view import Picture, View

# All are tuned, unless they say otherwise.
BEST_SERIES = 16
WAVE_SWING = 2.8  # deviations from trough to peak; by definition of a sine
STRONG = 0.7  # of the best series' correlation with the waveform
MARGIN = 0.09  # of the picture, around the series that breathe
LOOKS_S = 8  # the model may take this long to notice that someone has gone
SHARES_S = 4  # between looks at which series show a steady sleeper
SAME_POSE_S = 3  # unseen for longer, a body may lie differently
DEPTH_QUANTILE = 0.7  # of its swings: a usual breath
PERIOD_STEPS = 4, 40  # a breath at 60 and at 6 a minute
STRICT, LENIENT = 0.25, 0.5  # of its contrast, by which a body's place may change and be the same
NATURAL = 2  # times what the breathing itself changed it by
BOX_QUANTILES = 0.1, 0.9  # of the series' places, so that one stray does not widen the box
MIN_VALID = 0.5  # share of a depth picture's pixels that must still be there
EXPOSURES = 0.6, 1.6  # times: beyond this it is no change of exposure, but a lamp


class Footprint:
    """The series that follow a waveform."""

    def __init__(self, view: View, within: Array, waveform: Array, breathing: Array) -> None:
        rows = np.flatnonzero(within)
        recent = view.cells.series[:, -RECENT:]
        recent = recent if within.all() else recent[rows]
        recent = recent if breathing.all() else recent * breathing
        self.speed = speed = _speed(waveform) * breathing
        sizes = np.sqrt(np.einsum("ij,ij->i", recent, recent)) + 1e-3
        fit = recent @ speed / sizes / (np.linalg.norm(speed) + 1e-9)
        strong = np.abs(fit) >= STRONG * np.abs(fit).max()
        best = np.argsort(-np.abs(fit))[: min(BEST_SERIES, strong.sum())]
        self.rows = rows[best]
        self.extent = rows[strong]
        self._weights = fit[best] ** 3 / sizes[best]
        size = np.linalg.norm(waveform * breathing) / max(1, breathing.sum()) ** 0.5
        self._scale = float(WAVE_SWING * size / (speed @ speed + 1e-9))
        self.swing = self.swing_of(recent[best[:3]])
        self._places = view.cells.places[:, :2]
        self.places = self._places[self.rows]
        self.centre = medians(self.places)

    def swing_of(self, series: Array) -> float:
        """How far these series go in a breath, in their own unit."""
        return median(np.abs(series @ self.speed)) * self._scale

    def signal(self, view: View, keep: Array | bool = True, steps: int = RECENT) -> Array:
        """The last steps of these series, summed so that their breathing adds up."""
        return (self._weights * keep) @ view.cells.series[self.rows, -steps:]

    def near(self, places: Array, margin: float = MARGIN, whole: bool = False) -> Array:
        own = self._places[self.extent] if whole else self.places
        gaps = [np.abs(places[:, axis, None] - own[:, axis]) for axis in (0, 1)]
        return (np.maximum(*gaps) <= margin).any(1)


class Body:
    def __init__(self) -> None:
        self._looks: deque[Picture] = deque(maxlen=LOOKS_S)
        self._depth = 0.0
        self.shares: Array = np.empty(0, np.float32)  # how well each series has shown it
        self.seconds = 0  # for which it has been followed
        self.seen_t = 0

    def update(
        self, view: View, footprint: Footprint, breathing: Array, rate: float, still_s: float
    ) -> None:
        """After a turn other series may show it, so only the `still_s` since then count."""
        self.footprint, self.rate = footprint, rate
        steps = int(min(RECENT, still_s * STEP_HZ))
        steady = self.seconds > LOOKS_S and view.t - self.seen_t == 1 and steps == RECENT
        if not (steady and view.t % SHARES_S):
            found = shares(view.cells.series[:, -steps:], footprint.speed[-steps:])
            self.shares = found if found.any() else self.shares
        self._depth = quantile(self._swings(view)[breathing], DEPTH_QUANTILE)
        if view.t - self.seen_t > SAME_POSE_S:
            self._looks.clear()
        self._looks.extend(p for p in view.pictures if footprint.rows[0] in p.rows)
        self.seconds += 1
        self.seen_t = view.t

    def depths(self, view: View) -> Array:
        """How far the body moved around each of the last steps, where its breaths gave 1."""
        return self._swings(view) / (self._depth + 1e-9)

    def _swings(self, view: View) -> Array:
        period = int(np.clip(60 * STEP_HZ / self.rate, *PERIOD_STEPS))
        position = np.cumsum(self.footprint.signal(view))[None].astype(np.float32)
        position -= cv2.blur(position, (period | 1, 1), borderType=cv2.BORDER_REFLECT)
        span = np.ones((1, period), np.uint8)
        return cv2.morphologyEx(position, cv2.MORPH_GRADIENT, span, anchor=(period - 1, 0))[0]

    def is_watched(self, view: View) -> bool:
        """Whether the sensor that showed it best still works."""
        return any(self.footprint.rows[0] in picture.rows for picture in view.pictures)

    def is_in_place(self, view: View, tolerance: float) -> bool:
        """Whether its part of the picture still looks as it did. This tells a pause from an
        empty bed, a lamp switched off or a sensor that has died."""
        then, now = self.then_and_now(view)
        if then is None or now is None:
            return then is None and not view.pictures
        box = self._box(then)
        patches = [look.image[box] for look in (*self._looks, now) if look.rows == then.rows]
        shown = patches[0][patches[0] != 0]
        contrast = np.abs(shown - shown.mean()).mean() if shown.size else 0
        excess = _difference(patches[0], patches[-1], then.sensor) - tolerance * contrast
        if excess < 0 or len(patches) < 3:
            return bool(excess < 0)
        natural = [min(_difference(patches[0], p, then.sensor), 1e9) for p in patches[1:-1]]
        return bool(excess < NATURAL * median(np.array(natural)))

    def then_and_now(self, view: View) -> tuple[Picture | None, Picture | None]:
        """The picture that shows it best: while it breathed, and at this second."""
        then = next((look for look in self._looks if look.rows == self._looks[-1].rows), None)
        return then, next((now for now in view.pictures if then and now.rows == then.rows), None)

    def _box(self, picture: Picture) -> tuple[slice, slice]:
        back = cv2.invertAffineTransform(picture.to_shared)
        places = self.footprint.places @ back[:, :2].T + back[:, 2]
        low, high = (quantiles(places, share) for share in BOX_QUANTILES)
        low, high = low - MARGIN, high + MARGIN
        (left, top), (right, bottom) = np.clip([low, high], 0, 1) * picture.image.shape[::-1]
        return slice(int(top), int(bottom) + 1), slice(int(left), int(right) + 1)


def _difference(before: Array, after: Array, sensor: str) -> float:
    valid = (before != 0) & (after != 0)
    if valid.sum() <= MIN_VALID * np.count_nonzero(before):
        return np.inf
    before, after = before[valid], after[valid]
    if sensor == "rgb":
        after = after * np.clip(before.mean() / after.mean(), *EXPOSURES)
    return float(np.abs(after - before).mean())


def _speed(waveform: Array) -> Array:
    return waveform - np.concatenate([waveform[:1], waveform[:-1]])


def likeness(signal: Array, waveform: Array) -> float:
    """The share of a series that a waveform explains, at any phase."""
    speed = _speed(waveform)
    shares = [(signal @ part) ** 2 / (part @ part + 1e-9) for part in (waveform, speed)]
    return float(sum(shares) / (signal @ signal + 1e-12))
