"""The numbers that the tracker reads of one track at one second. None is a decision.

The tracker's card lists those that it was trained on, and one that is missing counts as 0. So a
new one needs training to have any effect, and a change to what one means needs a new name.
"""

import math
from collections.abc import Sequence
from typing import SupportsFloat

import numpy as np

from breathcam.features import areas
from breathcam.features.edges import CHANGED, UNSEEN, Comparison
from breathcam.features.ranks import median, quantile
from breathcam.features.series import RECENT, STEP_HZ, TEMPERATURE
from breathcam.features.view import Picture, View
from breathcam.frame import Array
from breathcam.monitor.activity import Activity
from breathcam.monitor.memory import Memory
from breathcam.monitor.rhythm import Rhythm
from breathcam.monitor.roi import Roi
from breathcam.monitor.signals import (
    SWING,
    coherence,
    depths,
    explained,
    period_of,
    span_of,
    speed_of,
    tone,
)

Numbers = dict[str, float]

STATE_SPANS = (0, 1), (1, 3), (3, 6), (6, 10), (10, 16), (16, 32)  # seconds ago
_AGO_S = (RECENT - 0.5 - np.arange(RECENT)) / STEP_HZ
SPAN_MEANS = np.array(
    [((start < _AGO_S) & (end > _AGO_S)) / ((end - start) * STEP_HZ) for start, end in STATE_SPANS],
    np.float32,
)
AROUND = 2  # squares


def log(value: SupportsFloat, floor: float) -> float:
    value = float(value)
    return math.log(value + floor if value > 0 else floor)


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _share(marks: Array) -> float:
    """Several times quicker than numpy's mean, on so few."""
    return np.count_nonzero(marks) / marks.size


def _mean(values: Array) -> float:
    return float(np.add.reduce(values, None)) / values.size


def logit(probability: float) -> float:
    probability = min(max(float(probability), 0.002), 0.998)
    return math.log(probability / (1 - probability))


def of_scene(view: View, activity: Activity, within: Array) -> Numbers:
    cells, count = view.cells, len(within)
    numbers = {
        "picture": 1.0,
        "seen_now": _mean(cells.seen[-STEP_HZ - 1 : -1]),
        "seen_recent": _mean(cells.seen[-RECENT // 2 :]),
        "seen_s": min(view.seen_s, 40),
        "calm_now": cells.calm[-STEP_HZ - 1 :].min(),
        "calm_mean": _mean(cells.calm[-RECENT:]),
        "pace": min(view.pace.hz, 5),
        "pace_now": min(view.pace.now_hz, view.pace.last_hz, 5),
        "changes": min(len(view.pace.changes_t) / min(max(view.seen_s, 1), 32), 5),
        "searched": _share(within),
        "shaken": log(1000 * np.count_nonzero(activity.shaken) / count, 1),
        "shaken_within": log(1000 * np.count_nonzero(activity.shaken & within) / count, 1),
        "sways": cells.mount is not None,
        "bands": cells.bands is not None,
        "sensors": len(view.pictures) > 1,
    }
    if view.pictures:
        picture, change = view.pictures[0], activity.changes[0]
        numbers |= {
            "light_now": log(np.abs(picture.light[-STEP_HZ - 1 :]).max(), 0.003),
            "light_usual": log(_mean(np.abs(picture.light)), 1e-4),
            "sharpness_usual": log(_mean(np.abs(picture.sharpness)), 1e-3),
            "dark": _share(picture.edges[0] == UNSEEN),
            "changed": log(_share(change > CHANGED / 2), 0.003),
            "restless": log(_mean(activity.restless[0]), 0.005),
            "pixel_noise": log(picture.noise, 0.01),
        }
    return numbers


def of_rhythm(
    view: View, activity: Activity, rhythm: Rhythm, before: Rhythm | None, ventilated: bool
) -> Numbers:
    """Describes the model's rhythm, whatever its source."""
    output, roi, periods = rhythm.output, rhythm.roi, rhythm.breaths.periods_s
    waveform, signal = output.waveform, rhythm.signal[-RECENT:]
    rates = [rate.value for rate in rhythm.rates]
    least_stray = 0.15 * ventilated  # a patient's breaths may be as steady as a machine
    numbers = {
        "answer": 1.0,
        "presence": logit(output.presence),
        "confidence": logit(output.confidence),
        "spread": log(output.spread / output.rate, 0.003),
        "rate": math.log(rhythm.rate / 22),
        "counted_apart": log(abs(rates[1] - rhythm.rate), 0.2),
        "counted_over": _within(math.log(rates[1] / rhythm.rate), -0.4, 0.4),
        "periods": log(len(periods), 1),
        "periods_vary": log(periods.std() / periods.mean(), 0.01) if len(periods) > 1 else 0,
        "cycles": log(min(rhythm.cycles, 20), 1),
        "breathing_share": _share(rhythm.breathing),
        "used_share": _share(rhythm.used),
        "size_strays": log(max(rhythm.stray[0], least_stray), 0.005),
        "timing_strays": log(max(rhythm.stray[1], least_stray), 0.005),
        "mechanical": rhythm.is_mechanical and not ventilated,
        "explained": explained(signal, waveform),
        "explained_now": explained(signal[-RECENT // 4 :], waveform[-RECENT // 4 :]),
        "tone": tone(signal, rhythm.rate)[1],
        "spiky": _spikiness(signal),
        "skew": abs(_mean(waveform * waveform * waveform)),
    }
    for (start, _), (breathing, paused) in zip(
        STATE_SPANS, (SPAN_MEANS @ output.states.T).tolist()
    ):
        numbers |= {f"breathing_{start}": logit(breathing), f"paused_{start}": logit(paused)}
    if before:
        shift = min(RECENT - 1, (rhythm.t - before.t) * STEP_HZ)
        numbers |= {
            "rate_jump": log(abs(math.log(rhythm.rate / before.rate)), 0.005),
            "place_jump": log(np.linalg.norm(roi.centre - before.roi.centre), 0.01),
            "continues": _correlation(waveform[:-shift], before.output.waveform[shift:]),
        }
    return numbers | _of_gaps(rhythm) | _of_place(view, activity, rhythm) | _of_mimics(view, rhythm)


def _of_gaps(rhythm: Rhythm) -> Numbers:
    """Whether the gaps that the model sees are still, or hold shallow breaths."""
    if not len(rhythm.gaps):
        return {}
    lengths, signal = np.diff(rhythm.gaps)[:, 0], rhythm.signal[-RECENT:]
    start, end = rhythm.gaps[lengths.argmax()]
    depth, share = tone(signal[start:end], rhythm.rate)
    return {
        "gaps": len(lengths),
        "gaps_lower": log(rhythm.rates[0].value - rhythm.rates[2].value, 0.3),
        "gap_s": (end - start) / STEP_HZ,
        "gap_cycles": log((end - start) / period_of(rhythm.rate), 0.1),
        "gap_sure": logit(rhythm.output.states[1, start:end].mean()),
        "gap_motion": log(np.ptp(np.cumsum(signal[start + 1 : end - 1])) / SWING, 0.03),
        "gap_depth": log(depth / SWING, 0.03),
        "gap_tone": share,
        "gap_first": start < STEP_HZ // 2,
        "gap_last": end == RECENT,
    }


def _of_place(view: View, activity: Activity, rhythm: Rhythm) -> Numbers:
    """Whether the region is like a body: compact, moving as one, and the largest motion nearby."""
    roi, cells = rhythm.roi, view.cells
    own, count = cells.series[roi.rows, -RECENT:], len(roi.fit)
    extent = cells.series[roi.extent[:: 1 + len(roi.extent) // 48], -RECENT:]
    around = areas.grown(roi.area, AROUND).flat[view.squares]
    sizes, speed = np.abs(own).mean(1), speed_of(rhythm.output.waveform)
    # A body moves as one, while cloth and light travel, and so have parts that come late.
    in_step, late = (
        np.square(extent @ part).sum() / (part @ part + 1e-9)
        for part in (speed, rhythm.output.waveform)
    )
    neighbours = roi.extent[roi.extent < count - 1]
    numbers = {
        "fit_best": roi.power[0],
        "fit_third": roi.power[:3].min(),
        "fit_last": roi.power[-1],
        "fitting": log(1000 * np.count_nonzero(np.abs(roi.fit) > 0.5) / count, 1),
        "extent": log(1000 * len(roi.extent) / count, 1),
        "scattered": roi.scattered / (roi.scattered + len(roi.extent)),
        "area": math.log(_share(roi.area)),
        "ordered": np.sign(roi.fit[neighbours] * roi.fit[neighbours + 1]).sum()
        / (len(neighbours) + 1),
        "late": log(late / (in_step + 1e-12), 0.01),
        "off_centre": np.abs(roi.centre - 0.5).max(),
        "swing": log(SWING * median(np.abs(roi.slope[roi.rows[:4]])), 0.003),
        "size": log(median(sizes[:4]), 0.001),
        "drift": np.abs(own[:4].mean(1)).sum() / (sizes[:4].sum() + 1e-9),
        "busier": log(_lasting(view, around, RECENT // 2) / (median(sizes[:4]) + 1e-5), 0.1),
        "shaken_near": log(1000 * np.count_nonzero(activity.shaken & around) / count, 1),
        "temperature": _share(cells.places[roi.rows, 2] == TEMPERATURE),
    }
    if (number := view.picture_of(roi.best)) is not None:
        picture = view.pictures[number]
        inside = _inside(roi, picture)
        numbers |= {
            "thermal": picture.sensor == "thermal",
            "depth": picture.sensor == "depth",
            "edges": log(inside @ picture.edges[0].ravel().clip(0), 1),
            "restless_there": log(inside @ activity.restless[number], 0.005),
            "gain": _gain(roi, picture.gains, picture),
        }
    return numbers


def _of_mimics(view: View, rhythm: Rhythm) -> Numbers:
    """How much of the rhythm is in the light, the encoder's jumps and the camera's own motion."""
    cells, waveform, numbers = view.cells, rhythm.output.waveform, {}
    calm, seen = cells.calm[-RECENT:], cells.seen[-RECENT:]
    numbers["like_calm"] = explained((calm - calm @ seen / (seen.sum() + 1e-9)) * seen, waveform)
    if (number := view.picture_of(rhythm.roi.best)) is not None:
        numbers["like_light"] = explained(view.pictures[number].light, waveform)
        numbers["like_sharpness"] = explained(view.pictures[number].sharpness, waveform)
    if cells.mount is not None:
        motion = max(cells.mount[:, -RECENT:], key=np.linalg.norm)
        numbers["like_mount"] = explained(motion, waveform)
        numbers["mount_size"] = log(np.abs(motion).mean(), 0.001)
    if cells.bands is not None:
        numbers["like_bands"] = sum(explained(band[-RECENT:], waveform) for band in cells.bands)
    return numbers


def of_memory(view: View, activity: Activity, memory: Memory, gain: float) -> Numbers:
    """What their own series show now, against their usual breath."""
    roi, rate, count = memory.roi, memory.rate, len(activity.level)
    period, span = period_of(rate), span_of(rate)
    speed = own_signal(view, memory) / min(1, gain + 0.1)
    depth = depths(speed, rate) / SWING
    usual_step = 2 * SWING / period
    around = areas.grown(roi.area, AROUND).flat[view.squares]
    away = np.linalg.norm(view.cells.places[activity.shaken, :2] - roi.centre, axis=1)
    numbers = {
        "known": 1.0,
        "known_s": log(min(memory.seconds, 40), 1),
        "unlearnt_s": log(min(memory.age_s, 40), 1),
        "known_rate": math.log(rate / 22),
        "known_size": log(memory.size, 0.001),
        "known_fit": _mean(roi.power[:4]),
        "known_area": math.log(_share(roi.area)),
        "known_noise": log(memory.noise, 0.01),
        "known_temperature": _share(view.cells.places[roi.rows, 2] == TEMPERATURE),
        "depth_span": log(min(depth[-span:].max(), 3), 0.03),
        "speed_now": log(_mean(np.abs(speed[-STEP_HZ - 1 : -1])) / usual_step, 0.03),
        "rough": log(_mean(np.abs(np.diff(speed[-RECENT // 4 :]))) / usual_step, 0.03),
        "own_spiky": _spikiness(speed[-RECENT // 2 :]),
        "own_drift": log(abs(speed[-RECENT // 4 :].sum()) / SWING, 0.1),
        "own_level": log(_mean(activity.level[roi.rows]) / (memory.size + 1e-5), 0.1),
        "own_seen": _mean(view.cells.seen[-span:]),
        "own_busier": log(_lasting(view, around, RECENT // 4) / (memory.size + 1e-5), 0.05),
        "too_slow": view.pace.hides(rate),
        "shaken_own": log(np.count_nonzero(activity.shaken[roi.rows]), 1),
        "shaken_around": log(1000 * np.count_nonzero(activity.shaken & around) / count, 1),
        "shaken_beyond": log(1000 * np.count_nonzero(activity.shaken & ~around) / count, 1),
        "shaken_away": away.mean() if len(away) else 0,
    }
    for start, end in STATE_SPANS[:-1]:
        latest = depth[RECENT - end * STEP_HZ : RECENT - start * STEP_HZ]
        numbers[f"depth_{start}"] = log(min(latest.max(), 3), 0.03)
    for name, steps in ("short", int(_within(2 * period, 20, 36))), ("long", 13 * STEP_HZ):
        size, share = tone(speed[-steps:], rate)
        numbers |= {f"tone_{name}": share, f"tone_{name}_depth": log(min(size / SWING, 3), 0.03)}
    if view.cells.bands is not None:
        bands = view.cells.bands[:2, -RECENT // 2 :]
        numbers["own_like_bands"] = sum(_correlation(speed[-RECENT // 2 :], b) ** 2 for b in bands)
    return numbers


def of_look(picture: Picture, change: Array, memory: Memory, look: Comparison) -> Numbers:
    """Their part of the picture now, against when they breathed."""
    roi, then = memory.roi, memory.looks[0]
    inside, unseen = _inside(roi, picture), np.isnan(look.distance.ravel())
    distance, outside = np.where(unseen, 0, look.distance.ravel()), inside == 0
    core = areas.grown(areas.area_of(areas.squares(roi.centre[None])), AROUND).flat[picture.squares]
    strengths = [inside @ edges[0].ravel().clip(0) for edges in (picture.edges, then)]
    numbers = {
        "look": 1.0,
        "look_own": log(inside @ distance, 0.02),
        "look_core": log(distance[core].sum() / (core.sum() + 1e-6), 0.02),
        "look_own_changed": inside @ (distance > CHANGED),
        "look_rest": log(distance[outside].sum() / (outside.sum() + 1e-6), 0.02),
        "look_rest_changed": _share(outside & (distance > CHANGED)),
        "look_usual": log(median(distance), 0.02),
        "look_unseen": inside @ unseen,
        "look_strength": _within(math.log((strengths[0] + 0.5) / (strengths[1] + 0.5)), -2, 2),
        "look_all_strength": log(
            _mean(picture.edges[0].clip(0)) / (_mean(then[0].clip(0)) + 0.1), 0.1
        ),
        "look_moves": log(inside @ change, 0.02),
        "knocked": look.knock is not None,
        "own_gain": min(gain_of(memory, picture), 1.5),
        "own_pixel_noise": log(picture.noise, 0.01) - log(memory.pixel_noise, 0.01),
    }
    if picture.detail is not None and memory.detail is not None:
        ratios = np.log((picture.detail + 1e-3) / (memory.detail + 1e-3))
        numbers["own_detail"] = _within(median(ratios), -1, 1)
    return numbers


def of_match(view: View, rhythm: Rhythm, memory: Memory) -> Numbers:
    """Whether the model's rhythm is that of the remembered breather."""
    found, known, waveform = rhythm.roi, memory.roi, rhythm.output.waveform
    own = own_signal(view, memory)
    return {
        "same_series": known.power @ np.square(found.fit[known.rows]) / known.power.sum(),
        "same_area": found.power @ known.area.flat[view.squares[found.rows]] / found.power.sum(),
        "apart": log(np.linalg.norm(found.centre - known.centre), 0.02),
        "other_rate": _within(math.log(rhythm.rate / memory.rate), -1, 1),
        "other_rate_by": log(abs(math.log(rhythm.rate / memory.rate)), 0.02),
        "other_depth": log(abs(known.weights @ found.slope[known.rows]), 0.03),
        "other_swing": log(_mean(np.abs(found.slope[found.rows])), 1e-4)
        - log(_mean(np.abs(known.slope[known.rows])), 1e-4),
        "own_explained": explained(own, waveform),
        "own_explained_now": explained(own[-RECENT // 4 :], waveform[-RECENT // 4 :]),
    }


def of_others(view: View, rhythm: Rhythm, others: Sequence[Memory]) -> Numbers:
    """The model's rhythm against the zone's other breathers, whose pulse or sway it may be."""
    if not others:
        return {}
    other = min(others, key=lambda one: np.linalg.norm(one.roi.centre - rhythm.roi.centre))
    return {
        "others": 1.0,
        "others_apart": math.dist(other.roi.centre, rhythm.roi.centre),
        "others_touch": bool((other.roi.area & rhythm.roi.area).any()),
        "others_alike": coherence(rhythm.signal[-RECENT:], other.roi.signal(view)),
        "others_rate": _within(math.log(rhythm.rate / other.rate), -1.5, 1.5),
        "others_rate_by": log(abs(math.log(rhythm.rate / other.rate)), 0.03),
        "others_size": log(np.abs(rhythm.roi.slope[rhythm.roi.rows]).mean(), 1e-4)
        - log(np.abs(other.roi.slope[other.roi.rows]).mean(), 1e-4),
    }


def own_signal(view: View, memory: Memory) -> Array:
    """The breather's signal, with movements clipped at the size of a sigh."""
    return memory.roi.signal(view).clip(-2 * SWING, 2 * SWING)


def noise_of(view: View, rhythm: Rhythm) -> float:
    """What is left of its series once the waveform is taken out, against a usual breath."""
    signal, speed = rhythm.signal[-RECENT:], speed_of(rhythm.output.waveform)
    return median(np.abs(signal - speed)[rhythm.used]) / SWING if rhythm.used.any() else 1.0


def gain_of(memory: Memory, picture: Picture) -> float:
    """How much of a motion their series show now, against when they breathed."""
    return _gain(memory.roi, picture.gains, picture) / _gain(memory.roi, memory.gains, picture)


def _gain(roi: Roi, gains: Array | None, picture: Picture) -> float:
    rows = roi.rows - picture.rows.start
    own = (rows >= 0) & (rows < len(picture.rows))
    if gains is None or len(gains) != len(picture.rows) or not own.any():
        return 1.0
    return float(roi.power[own] @ (gains[rows[own]].clip(0) + 0.5) / roi.power[own].sum() / 100)


def _inside(roi: Roi, picture: Picture) -> Array:
    """Weights that take the mean over a body's cells of the edges."""
    inside = roi.area.flat[picture.squares]
    return inside / np.float32(max(1, inside.sum()))


def _lasting(view: View, marks: Array, steps: int) -> float:
    """How far the busiest of these series move. Motion goes on from one step to the next, and
    noise does not."""
    rows = np.flatnonzero(marks)
    series = view.cells.series[rows[:: 1 + len(rows) // 150], -steps - 1 :]
    return (
        max(0, quantile(np.einsum("ij,ij->i", series[:, 1:], series[:, :-1]), 0.93) / steps) ** 0.5
    )


def _spikiness(signal: Array) -> float:
    """Hiccups and keyframes have more of their power in a few steps than breaths have."""
    return log(math.sqrt(signal @ signal / len(signal)) / (_mean(np.abs(signal)) + 1e-9) - 1, 0.05)


def _correlation(one: Array, other: Array) -> float:
    return float(one @ other / math.sqrt(one @ one * (other @ other) + 1e-12))
