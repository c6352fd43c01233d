"""All the checks of one answer of the model, in order."""

from typing import NamedTuple

import numpy as np

from breathcam.monitor.checks import rhythms, streams, two_people
from breathcam.monitor.checks.context import CheckContext
from breathcam.monitor.distractors import Distractors, Machine
from breathcam.monitor.region import Sight

STREAM_FAULTS = ("bad_clock", "low_frame_rate", "poor_picture")
# Measured: an athlete's heart beats 40 times a minute asleep, and none moves a chest by 0.3 of a
# breath. Fitted: how much faster than the sleeper's breathing it must be.
SLOWEST_PULSE, PULSE_DEPTH, FASTER = 40, 0.3, 1.4


class Verdict(NamedTuple):
    reason: str | None  # why it gives no rate
    theirs: bool = True  # whether it is about the followed sleeper at all
    machine: Machine | None = None  # whose rhythm it is


def check(
    context: CheckContext, sight: Sight | None, distractors: Distractors, poor: bool
) -> Verdict:
    """What else has a rhythm is noted in `distractors`. `poor` says that the picture has fallen."""
    view, region, rate = context.view, context.region, float(context.output.rate)
    if fault := streams.pace_fault(view, context):
        return Verdict(fault)
    if poor and not context.breathed_within(1):
        return Verdict("poor_picture")
    if context.is_familiar:
        return Verdict(None)
    reason = rhythms.refusal(context)
    known = None if reason else distractors.machine_of(context)
    if known or reason == "mechanical":
        return Verdict(
            "mechanical", False, distractors.note_machine(view, context.roi, rate, known)
        )
    if reason:
        only_machines = reason == "not_found" and distractors.machines and not region
        return Verdict("mechanical" if only_machines else reason, not context.has_rhythm)
    if not region and distractors.has_rate(rate):  # it shows in cells that were too faint to mark
        return Verdict("mechanical", False)
    if pair := two_people.pair(context):
        if region:
            distractors.note_person(
                max(pair, key=lambda at: np.linalg.norm(at - region.roi.centre))
            )
        return Verdict("two_people")
    if region and sight and sight.in_place:
        if two_people.is_someone_else(context):
            distractors.note_person(context.roi.centre)
            return Verdict("not_found", False)
        # Once the breaths have left the window, the pulse is the clearest thing in it.
        if rate > max(SLOWEST_PULSE, FASTER * region.rate) and sight.depth < PULSE_DEPTH:
            return Verdict("not_found", False)
    return Verdict(None)
