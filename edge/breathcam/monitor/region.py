"""The region of interest: which series show a rhythm, and what is remembered of a sleeper's."""

import copy
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from breathcam.features.cells.memory import shares
from breathcam.features.edges import CHANGED, compare_edges
from breathcam.features.ranks import median, medians
from breathcam.features.series import RECENT, STEP_HZ, correlate, grid_places
from breathcam.frame import Array
from breathcam.monitor.view import Picture, View

BEST_SERIES = 16  # defined: as many as the shortlist keeps for whoever is followed
WAVE_SWING = 2.8  # defined: a sine's deviations from trough to peak
STRONG = 0.7  # fitted: of the best series' correlation with the waveform
MARGIN = 0.09  # fitted: of the picture, around the series that breathe
LOOKS_S = 8  # measured: the model may take this long to notice that someone has gone
SAME_POSE_S = 3  # fitted: unseen for longer, they may lie in another way
CHECK_S = 4  # defined: between looks at which series show a steady sleeper, to save work
GONE = 0.2  # fitted: the share of a region's cells that look different when the sleeper has gone
SLIGHT = 0.3  # fitted: the least distance at which a cell looks different
FAMILY = 150  # defined: the rows within which near cells' series of one kind and direction lie
FEW_PAIRS, MAP = 30_000, 100  # defined: for speed alone
SPAN = 1.25  # fitted: periods, within which a breath must go and come back
MIN_SPAN_S = 2.0  # fitted
NEAR_RATES = np.linspace(0.72, 1.38, 9)  # fitted: times the rate that the sleeper had


class Roi:
    """The series that follow a waveform."""

    def __init__(self, view: View, within: Array, waveform: Array, breathing: Array) -> None:
        rows = np.flatnonzero(within)
        recent = view.cells.series[:, -RECENT:]
        recent = recent if len(rows) == len(within) else recent[rows]
        self.speed = speed = speed_of(waveform) * breathing
        products, energies = correlate(recent, speed, breathing)
        sizes = np.sqrt(energies) + 1e-3
        fit = np.abs(products) / sizes / (np.linalg.norm(speed) + 1e-9)
        strong = fit >= STRONG * fit.max()
        best = np.flatnonzero(strong)[np.argsort(-fit[strong])[:BEST_SERIES]]
        self.rows, self.extent = rows[best], rows[strong]
        self.best = int(self.rows[0])  # numpy's integers are looked up in a range one by one
        self.weights = np.sign(products[best]) * fit[best] ** 3 / sizes[best]
        size = np.linalg.norm(waveform * breathing) / max(1, breathing.sum()) ** 0.5
        self._scale = float(WAVE_SWING * size / (speed @ speed + 1e-9))
        self.swing = self.swing_of(recent[best[:3]])
        self.all_places = view.cells.places[:, :2]
        self.places = self.all_places[self.rows]
        self.centre = medians(self.places)

    def swing_of(self, series: Array) -> float:
        """How far these series go in a breath, in their own unit."""
        return median(np.abs(series @ self.speed)) * self._scale

    def signal(self, view: View, keep: Array | bool = True, steps: int = RECENT) -> Array:
        """The last steps of these series, summed so that their breathing adds up."""
        return (self.weights * keep) @ view.cells.series[self.rows, -steps:]

    def near(self, places: Array, margin: float = MARGIN, whole: bool = False) -> Array:
        own = self.all_places[self.extent] if whole else self.places
        if len(own) * len(places) > FEW_PAIRS:
            return _near_on_a_map(own, places[:, :2], margin)
        gaps = [np.abs(places[:, axis, None] - own[:, axis]) for axis in (0, 1)]
        return (np.maximum(*gaps) <= margin).any(1)

    def shifted(self, offset: Array) -> "Roi":
        moved = copy.copy(self)
        moved.rows, moved.extent = (self.shifted_rows(r, offset) for r in (self.rows, self.extent))
        moved.best, moved.places = int(moved.rows[0]), self.all_places[moved.rows]
        moved.centre = medians(moved.places)
        return moved

    def shifted_rows(self, rows: Array, offset: Array) -> Array:
        """The series of the same kind that lie nearest to an offset from these."""
        rows = rows.clip(0, len(self.all_places) - 1)
        near = (rows[:, None] + np.arange(-FAMILY, FAMILY)).clip(0, len(self.all_places) - 1)
        away = np.abs(self.all_places[near] - self.all_places[rows, None] - offset).sum(2)
        return near[np.arange(len(rows)), (away + 1e-6 * np.abs(near - rows[:, None])).argmin(1)]

    def fits(self, view: View) -> bool:
        """Whether the view's series are still those that it was found among."""
        places = view.cells.places
        return self.rows.max() < len(places) and np.array_equal(places[self.rows, :2], self.places)


class Look(NamedTuple):
    """A remembered region's picture now, against when the sleeper breathed."""

    gain: float = 1.0  # how much of a motion its series show
    changed: float = 0.0  # the share of its cells that look different
    knock: Array | None = None  # how far the whole picture has moved
    shaken: bool = False  # they have moved much since, so a smaller change is their doing too

    @property
    def in_place(self) -> bool:
        return self.changed < (GONE / 2 if self.shaken else GONE)


class Sight(NamedTuple):
    """What a remembered region shows at one second. A usual breath has a depth of 1."""

    speed: Array  # its series as one, at each of the last steps
    depths: Array  # of any breath that peaks at each of them
    depth: float  # the greatest within the last breath's span
    gain: float
    in_place: bool


class Region:
    """Where a sleeper breathes, how deeply, and how that part of the picture looks."""

    def __init__(self) -> None:
        self.roi: Roi
        self._looks: deque[Picture] = deque(maxlen=LOOKS_S)
        self._cells: Array | None = None
        self.shares: Array = np.empty(0, np.float32)  # how well each series has shown them
        self.seconds = 0  # for which they have been followed
        self.seen_t = 0
        self.shaken = False  # by their own movement, since they were last seen to breathe

    def learn(self, view: View, roi: Roi, steps: Array, rate: float) -> None:
        """From the `steps` in which they breathed, lying as they do now."""
        self.rate, self.shaken = rate, False
        if not (self.seconds and roi is self.roi):
            self.roi, self._cells = roi, None
            peaks = self._spanned(self._peaks(roi.signal(view) * steps))
            self._baseline = median(peaks[steps]) + 1e-9
        if not (self.is_steady(view) and steps.all() and view.t % CHECK_S):
            found = shares(view.cells.series[:, -RECENT:], roi.speed)
            self.shares = found if found.any() else self.shares
        if view.t - self.seen_t > SAME_POSE_S:
            self._looks.clear()
        self._looks.extend(self._pictures(view))
        self.seconds += 1
        self.seen_t = view.t

    def is_steady(self, view: View) -> bool:
        return self.seconds > LOOKS_S and view.t - self.seen_t == 1

    @property
    def span_s(self) -> float:
        return max(MIN_SPAN_S, SPAN * 60 / self.rate)

    def compare(self, view: View) -> Look:
        now = self._pictures(view)
        then = next((look for look in self._looks if look.rows == self._looks[-1].rows), None)
        if not (then and now):
            return Look(gain=float(not then))  # its sensor has died, or gives no picture
        if self._cells is None:
            places = then.shared(_grid(*then.edges.shape[1:]))
            self._cells = self.roi.near(places, whole=True)
        distance, knock = compare_edges(then.edges, now[0].edges, then.sensor)
        # Where the rest of the picture looks just the same, a smaller change is no light's doing.
        rest = median(np.nan_to_num(distance, nan=1))
        least = float(np.clip(2 * rest, SLIGHT, CHANGED))
        distance = distance.ravel()[self._cells]
        seen = max(1.0, float(np.isfinite(distance).sum()), len(distance) / 2)
        changed = float(np.sum(distance > least) / seen)
        knock = None if knock is None or changed >= GONE else then.to_shared[:, :2] @ knock
        return Look(self._gain(now[0]) / self._gain(then), changed, knock, self.shaken)

    def is_elsewhere(self, view: View, roi: Roi) -> bool:
        """Whether those series are of a working sensor other than its own."""
        return any(roi.best in p.rows and self.roi.best not in p.rows for p in view.pictures)

    def follow_knock(self, view: View, offset: Array) -> None:
        """The camera has moved, so other series now show the same cloth."""
        best = np.argsort(-self.shares)[:BEST_SERIES]
        moved = np.zeros_like(self.shares)
        moved[self.roi.shifted_rows(best, offset)] = self.shares[best]
        self.roi, self.shares, self._cells = self.roi.shifted(offset), moved, None
        self._looks.clear()
        self._looks.extend(self._pictures(view))

    def sight(self, view: View, usable: Array, look: Look | None = None) -> Sight:
        """`usable` marks the last steps in which its series say anything of breathing."""
        look = look or Look()
        speed = self.roi.signal(view) * usable / self._baseline / min(1, look.gain + 0.1)
        depths = self._peaks(speed)
        return Sight(speed, depths, float(self._spanned(depths)[-1]), look.gain, look.in_place)

    def _pictures(self, view: View) -> list[Picture]:
        return [picture for picture in view.pictures if self.roi.best in picture.rows]

    def _peaks(self, speed: Array) -> Array:
        """The height of each peak and the depth of each trough, by the top-hat transform. A drift
        or a knock does not come back, and so has neither."""
        sigma = 0.08 * STEP_HZ * 60 / self.rate
        position = cv2.GaussianBlur(
            np.cumsum(speed, dtype=np.float32)[None],
            (0, 0),
            sigma,
            sigmaY=1e-3,
            borderType=cv2.BORDER_REPLICATE,
        )
        span = np.ones((1, round(self.span_s * STEP_HZ) | 1), np.uint8)
        tops, bottoms = (
            cv2.morphologyEx(position, hat, span) for hat in (cv2.MORPH_TOPHAT, cv2.MORPH_BLACKHAT)
        )
        return np.maximum(tops, bottoms)[0]

    def _spanned(self, peaks: Array) -> Array:
        steps = round(self.span_s * STEP_HZ)
        return cv2.dilate(peaks[None], np.ones((1, steps), np.uint8), anchor=(steps - 1, 0))[0]

    def _gain(self, picture: Picture) -> float:
        rows = self.roi.rows - picture.rows.start
        own = (rows >= 0) & (rows < len(picture.rows))
        if picture.gains is None or not own.any():
            return 1.0
        weights = np.abs(self.roi.weights[own]) + 1e-9
        return float(weights @ (picture.gains[rows[own]].clip(0) + 0.5) / weights.sum())


@lru_cache(maxsize=8)
def _grid(rows: int, columns: int) -> Array:
    return grid_places(rows, columns, 0)


def _near_on_a_map(own: Array, places: Array, margin: float) -> Array:
    """To 1 % of the picture, where there are too many pairs to compare."""
    (x, y), (across, down) = (
        (MAP * some + MAP / 2).clip(0, 2 * MAP - 1).astype(np.intp).T for some in (own, places)
    )
    marked = np.zeros((2 * MAP, 2 * MAP), np.uint8)
    marked[y, x] = 1
    return (
        cv2.dilate(marked, np.ones((2 * round(MAP * margin) + 1,) * 2, np.uint8))[down, across] > 0
    )


def tone(speed: Array, rate: float) -> tuple[float, float]:
    """The strongest sine near a rate: its depth from trough to peak, and its share of the variance.
    This tells shallow breaths from noise of the same size."""
    speed, cycles = speed - speed.mean(), NEAR_RATES * rate / 60 / STEP_HZ
    sizes = (
        np.abs(np.exp(2j * np.pi * np.outer(cycles, np.arange(len(speed)))) @ speed)
        * 2
        / len(speed)
    )
    best = sizes.argmax()
    depth = sizes[best] / np.sin(np.pi * min(0.5, cycles[best]))
    return float(depth), min(1.0, float(sizes[best] ** 2 / 2 / (speed.var() + 1e-12)))


def speed_of(waveform: Array) -> Array:
    return waveform - np.concatenate([waveform[:1], waveform[:-1]])


def explained(signal: Array, waveform: Array) -> float:
    """The share of a series' variance that a waveform explains, at any phase."""
    speed = speed_of(waveform)
    shares = [(signal @ part) ** 2 / (part @ part + 1e-9) for part in (waveform, speed)]
    return float(sum(shares) / (signal @ signal + 1e-12))
