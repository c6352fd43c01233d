"""A zone's moments on one time axis, beside a map of where its breathing was found."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from breathcam.explain.moments import Moment
from breathcam.features.series import STEP_HZ
from breathcam.frame import Array
from breathcam.monitor.tracker import PAUSED
from breathcam.outputs.plot import COLOURS
from breathcam.reading import REASONS

SIZE = 12.8, 7.2  # inches, of one zone
INK, GREY, BLUE, GREEN, RED = "#264653", "#a0a7b4", "#2b6cb0", COLOURS["ok"], "#d1342f"
PANELS = 3, 3, 3, 3, 2.4  # their heights


def chart(zones: Sequence[Sequence[Moment]], title: str) -> Figure:
    """Each zone's axes are its panels, from the top, and then its map and its summary."""
    figure = Figure((SIZE[0], SIZE[1] * len(zones)), layout="constrained")
    for part, moments in zip(figure.subfigures(len(zones), squeeze=False)[:, 0], zones):
        grid = part.add_gridspec(len(PANELS), 2, width_ratios=(5, 2), height_ratios=PANELS)
        panels = [part.add_subplot(grid[row, 0]) for row in range(len(PANELS))]
        t = np.array([moment.reading.t for moment in moments])
        for panel, draw in zip(panels, (_waveform, _rate, _model, _pause, _outcome)):
            draw(panel, t, moments)
            panel.set_xlim(0, t[-1])
            panel.tick_params(labelbottom=panel is panels[-1], labelsize=8)
            if panel.get_legend_handles_labels()[0]:
                panel.legend(loc=(0, 1), ncols=4, frameon=False, fontsize=8, borderpad=0.1)
        panels[-1].set_xlabel("seconds")
        _map(part.add_subplot(grid[:2, 1]), moments)
        _summary(part.add_subplot(grid[2:, 1]), moments)
        part.suptitle(f"{title}, zone {moments[0].reading.zone}", parse_math=False)
    return figure


def _of_candidate(moments: Sequence[Moment], name: str) -> Array:
    return np.array([getattr(moment.candidate, name, None) for moment in moments], float)


def _waveform(panel: Axes, t: Array, moments: Sequence[Moment]) -> None:
    blank = np.full(STEP_HZ, np.nan)
    wave = np.concatenate([m.candidate.waveform if m.candidate else blank for m in moments])
    steps_t = (t[:, None] + (np.arange(STEP_HZ) + 0.5) / STEP_HZ - 1).ravel()
    rated = np.repeat([moment.reading.rr is not None for moment in moments], STEP_HZ)
    peaks = np.concatenate([[], *(m.candidate.peaks_t for m in moments if m.candidate)])
    panel.plot(steps_t, wave, GREY, lw=1, label="best candidate")
    panel.plot(steps_t, np.where(rated, wave, np.nan), INK, lw=1.2, label="believed")
    panel.plot(peaks, np.full(len(peaks), 2.5), "v", color=BLUE, ms=4, label="breaths")
    panel.set(ylabel="waveform", yticks=[], ylim=(-2.8, 2.8))


def _rate(panel: Axes, t: Array, moments: Sequence[Moment]) -> None:
    rates = [(m.reading.rr, m.reading.rr_low, m.reading.rr_high) for m in moments]
    (rr, low, high), best = np.array(rates, float).T, _of_candidate(moments, "rate")
    panel.plot(t, best, ".", color=GREY, ms=3, label="best candidate")
    panel.plot(t, rr, GREEN, marker=".", ms=3, label="reported")
    panel.fill_between(t, low, high, color=GREEN, alpha=0.25, lw=0, label="90 % interval")
    panel.set(ylabel="breaths/min", ylim=(0, 1.2 * np.nanmax([*high, *best, 20])))


def _model(panel: Axes, t: Array, moments: Sequence[Moment]) -> None:
    panel.plot(t, _of_candidate(moments, "presence"), INK, label="someone is there")
    panel.plot(t, _of_candidate(moments, "confidence"), GREEN, label="the rate is right")
    panel.plot(t, _of_candidate(moments, "breathing"), BLUE, lw=0.8, label="they breathe now")
    panel.set(ylabel="the model says", ylim=(-0.05, 1.05))


def _pause(panel: Axes, t: Array, moments: Sequence[Moment]) -> None:
    unseen = [1 - moment.evidence.visibility for moment in moments]
    depth = np.array([moment.depth for moment in moments], float).clip(0, 1.4)
    stillness = np.array([moment.evidence.stillness for moment in moments], float)
    panel.fill_between(t, unseen, color=GREY, alpha=0.5, lw=0, step="pre", label="cannot see")
    panel.plot(t, depth, BLUE, label="depth of breath (usual: 1)")
    panel.plot(t, 1 / (1 + np.exp(-stillness)), "#e9a03c", lw=0.8, label="evidence of a pause")
    panel.plot(t, [moment.belief[PAUSED] for moment in moments], RED, label="belief in a pause")
    panel.set(ylabel="pause", ylim=(-0.05, 1.45))


def _outcome(panel: Axes, t: Array, moments: Sequence[Moment]) -> None:
    """A row of statuses with their reasons, and one for each alarm."""
    readings = [moment.reading for moment in moments]
    alarms = sorted({alarm for reading in readings for alarm in reading.alarms})
    for (status, reason), run in groupby(readings, lambda one: (one.status, one.reason)):
        first, *rest = run
        panel.barh(0, len(rest) + 1, 0.9, first.t - 1, color=COLOURS[status])
        if len(word := reason or "ok") < 130 * (len(rest) + 1) / len(t):  # it fits
            panel.text(first.t + len(rest) / 2 - 0.5, 0, word, ha="center", va="center", size=8)
    for row, alarm in enumerate(alarms, 1):
        active = [(reading.t - 1, 1) for reading in readings if alarm in reading.alarms]
        panel.broken_barh(active, (row - 0.3, 0.6), color=RED)
    panel.set_yticks(range(len(alarms) + 1), ["reason", *(f"alarm: {name}" for name in alarms)])
    panel.set_ylim(max(1, len(alarms)) + 0.5, -0.5)


def _map(panel: Axes, moments: Sequence[Moment]) -> None:
    outlines = [moment.outline for moment in moments if moment.outline is not None]
    outline = outlines[len(outlines) // 2] if outlines else np.zeros((3, 4))
    rated = [moment for moment in moments if moment.reading.rr]
    found = [moment.candidate.places for moment in rated or moments if moment.candidate]
    places, counts = np.unique(
        np.concatenate([np.empty((0, 2)), *found]), axis=0, return_counts=True
    )
    aspect = outline.shape[0] / outline.shape[1]
    panel.imshow(outline, cmap="Greys", extent=(0, 1, 1, 0), aspect=aspect, alpha=0.5)
    sizes = 90 * counts / counts.max(initial=1)
    panel.scatter(
        places[:, 0], places[:, 1], sizes, GREEN if rated else BLUE, alpha=0.7, linewidths=0
    )
    panel.set(xticks=[], yticks=[], xlim=(0, 1), ylim=(1, 0))
    panel.set_title(f"where the {'breathing' if rated else 'best candidate'} was found", size=9)


def _summary(panel: Axes, moments: Sequence[Moment]) -> None:
    counts = Counter(moment.reading.reason for moment in moments)
    lines = [f"A rate in {counts.pop(None, 0)} of {len(moments)} s."]
    lines += [f"{why}, {n} s. {REASONS[str(why)]}" for why, n in counts.most_common(5)]
    text = "\n\n".join(textwrap.fill(line, 48) for line in [*lines, "Not a medical device."])
    panel.text(0, 1, text, va="top", size=9)
    panel.set_axis_off()
