"""A zone's moments on one time axis, beside a map of where its breathing was found."""

import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from breathcam.features.series import STEP_HZ
from breathcam.frame import Array
from breathcam.monitor.tracker import PAUSES_S, Belief
from breathcam.outputs.plot import COLOURS
from breathcam.reading import REASONS
from breathcam.tools.explain.moments import Moment, TrackState

SIZE = 12.8, 7.2  # inches, of one zone
INK, GREY, BLUE, GREEN, RED = "#264653", "#a0a7b4", "#2b6cb0", COLOURS["ok"], "#d1342f"
AMBER = "#e9a03c"
LANES = INK, "#8e44ad", "#b5651d"  # the colour of each breather
LANE = 5.6  # the height of one's waveform
PANELS = 3, 3, 3, 3, 2.4  # their heights

Line = tuple[str, str, Callable[[Belief], float]]  # a label, a colour, and what it shows


def chart(zones: Sequence[Sequence[Moment]], title: str) -> Figure:
    """Each zone's axes are its panels, from the top, and then its map and its summary."""
    figure = Figure((SIZE[0], SIZE[1] * len(zones)), layout="constrained")
    for part, moments in zip(figure.subfigures(len(zones), squeeze=False)[:, 0], zones):
        grid = part.add_gridspec(len(PANELS), 2, width_ratios=(5, 2), height_ratios=PANELS)
        panels = [part.add_subplot(grid[row, 0]) for row in range(len(PANELS))]
        t = np.array([moment.reading.t for moment in moments])
        for panel, draw in zip(panels, (_waveform, _rate, _who, _pause, _outcome)):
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


def lanes(moments: Sequence[Moment]) -> list[list[TrackState | None]]:
    """Each breather keeps a lane, and so a colour, for as long as they are followed."""
    found: list[list[TrackState | None]] = [[None] * len(moments) for _ in LANES]
    taken: dict[str, int] = {}
    for second, moment in enumerate(moments):
        taken = {key: lane for key, lane in taken.items() if key in moment.tracks}
        for key, glimpse in moment.tracks.items():
            if key not in taken:
                taken[key] = min(set(range(len(LANES))) - set(taken.values()))
            found[taken[key]][second] = glimpse
    return [lane for lane in found if any(lane)]


def _waveform(panel: Axes, t: Array, moments: Sequence[Moment]) -> None:
    blank, all_lanes = np.full(STEP_HZ, np.nan), lanes(moments)
    steps_t = (t[:, None] + (np.arange(STEP_HZ) + 0.5) / STEP_HZ - 1).ravel()
    for number, (lane, colour) in enumerate(zip(all_lanes, LANES)):
        parts = [blank if one is None or one.waveform is None else one.waveform for one in lane]
        wave = np.concatenate(parts).clip(-2.3, 2.3) - LANE * number
        rated = np.repeat([bool(one and one.measuring) for one in lane], STEP_HZ)
        peaks = np.concatenate([[], *(one.peaks_t for one in lane if one)])
        label = f"breather {number + 1}" if len(all_lanes) > 1 else "believed"
        panel.plot(steps_t, wave, GREY, lw=1, label="best candidate" * (not number))
        panel.plot(steps_t, np.where(rated, wave, np.nan), colour, lw=1.2, label=label)
        panel.plot(peaks, np.full(len(peaks), 2.5 - LANE * number), "v", color=colour, ms=3)
    panel.set(ylabel="waveform", yticks=[], ylim=(LANE / 2 - LANE * len(all_lanes), LANE / 2))


def _rate(panel: Axes, t: Array, moments: Sequence[Moment]) -> None:
    rates = [(m.reading.rr, m.reading.rr_low, m.reading.rr_high) for m in moments]
    rr, low, high = np.array(rates, float).T
    highest = [*high, 20]
    for number, (lane, colour) in enumerate(zip(lanes(moments), LANES)):
        best = np.array([one and one.rate for one in lane], float)
        colours = [colour if one and one.measuring else GREY for one in lane]
        panel.scatter(t, best, 6, colours, linewidths=0, label="best candidate" * (not number))
        highest += best.tolist()
    panel.plot(t, rr, GREEN, marker=".", ms=3, label="reported")
    panel.fill_between(t, low, high, color=GREEN, alpha=0.25, lw=0, label="90 % interval")
    panel.set(ylabel="breaths/min", ylim=(0, 1.2 * np.nanmax(highest)))


def _beliefs(panel: Axes, t: Array, moments: Sequence[Moment], lines: Sequence[Line]) -> None:
    """Each breather has a band of their own, from 0 at its foot to 1 at its top."""
    all_lanes = lanes(moments)
    for number, lane in enumerate(all_lanes):
        for label, colour, value in lines:
            values = np.array([one and value(one.belief) for one in lane], float) - 1.2 * number
            panel.plot(t, values, colour, lw=1, label=label * (not number))
    panel.set(ylim=(1.15 - 1.2 * len(all_lanes), 1.05), yticks=[0, 1])


def _who(panel: Axes, t: Array, moments: Sequence[Moment]) -> None:
    lines: list[Line] = [
        ("someone is there", INK, lambda belief: belief.there),
        ("the rate is right", GREEN, lambda belief: belief.right),
        ("they move", AMBER, lambda belief: belief.moves),
        ("they have gone", GREY, lambda belief: belief.gone),
    ]
    _beliefs(panel, t, moments, lines)
    panel.set_ylabel("the tracker says")


def _pause(panel: Axes, t: Array, moments: Sequence[Moment]) -> None:
    lines: list[Line] = [
        ("they breathe now", BLUE, lambda belief: belief.breathes),
        ("cannot be seen", GREY, lambda belief: belief.unseen),
        (f"paused for {PAUSES_S[0]} s", AMBER, lambda belief: belief.paused[0]),
        (f"paused for {PAUSES_S[-1]} s", RED, lambda belief: belief.paused[-1]),
    ]
    _beliefs(panel, t, moments, lines)
    panel.set_ylabel("pause")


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
    aspect = outline.shape[0] / outline.shape[1]
    panel.imshow(outline, cmap="Greys", extent=(0, 1, 1, 0), aspect=aspect, alpha=0.5)
    rated = any(one.measuring for moment in moments for one in moment.tracks.values())
    for lane, colour in zip(lanes(moments), LANES):
        found = [one.places for one in lane if one and (one.measuring or not rated)]
        places, counts = np.unique(
            np.concatenate([np.empty((0, 2)), *found]), axis=0, return_counts=True
        )
        sizes = 90 * counts / counts.max(initial=1)
        panel.scatter(
            places[:, 0], places[:, 1], sizes, colour if rated else GREY, alpha=0.7, linewidths=0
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
