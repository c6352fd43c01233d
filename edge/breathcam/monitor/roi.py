"""The region of interest: the series in which one body's rhythm shows."""

import numpy as np

from breathcam.features import areas
from breathcam.features.series import RECENT, correlate
from breathcam.features.view import View
from breathcam.frame import Array
from breathcam.monitor.signals import speed_of

BEST_SERIES = 16  # as many as the shortlist keeps for whoever is followed
STRONG = 0.62  # of the best series' correlation, from which a series is part of the body
JOIN = 2  # squares, across which strong series belong to one body


class Roi:
    """From each series' correlation with a waveform's speed, and its slope against it."""

    def __init__(self, view: View, fit: Array, slope: Array, bias: Array | float = 1) -> None:
        """Of two bodies that show the same rhythm, it takes the one that `bias` favours."""
        self.fit, self.slope = fit, slope
        size = np.abs(fit)
        self.best = int((size * bias).argmax())
        strong = np.flatnonzero(size >= STRONG * size[self.best])
        joined = areas.grown(areas.area_of(view.squares[strong]), JOIN)
        self.area = areas.connected(joined, view.squares[self.best])
        self.extent = strong[self.area.flat[view.squares[strong]]]
        self.scattered = len(strong) - len(self.extent)  # strong series that lie elsewhere
        near = np.flatnonzero(self.area.flat[view.squares])
        self.rows = near[np.argsort(-size[near])[:BEST_SERIES]]
        self.power = np.square(fit[self.rows]) + 1e-6
        self.centre = self.power @ view.cells.places[self.rows, :2] / self.power.sum()
        # Each series counts by its signal over its noise, and their sum has a slope of 1.
        slopes = slope[self.rows]
        weights = self.power**2 / (1.05 - self.power.clip(0, 1)) * slopes / (slopes**2 + 1e-10)
        self.weights = weights / (weights @ slopes + 1e-9)

    @classmethod
    def of(cls, view: View, within: Array, waveform: Array, used: Array) -> "Roi":
        """Among the series `within`, over the steps that are `used`."""
        speed = speed_of(waveform) * used
        products, energies = correlate(view.cells.series[:, -RECENT:], speed, used)
        products, energy = products * within, speed @ speed + 1e-9
        fit = products / ((np.sqrt(energies) + 1e-3) * np.sqrt(energy))
        return cls(view, fit + 1e-6 * within, products / energy)

    def signal(self, view: View, steps: int = RECENT) -> Array:
        """Their last steps as one series, on the scale of the waveform's speed."""
        return self.weights @ view.cells.series[self.rows, -steps:]
