"""Split conformal calibration of the rate's interval."""

import math
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import onnx

from breathcam.api import watch
from breathcam.errors import InputError
from breathcam.frame import Array
from breathcam.inference.model import load_model
from breathcam.sensors.feed import Feed
from breathcam_calibration.cards import write_model
from breathcam_calibration.datasets import find_cases

LEVEL = 0.9
MAGNIFIED = 1000.0
MIN_READINGS = 9  # with fewer, no finite interval can promise 90 %


def conformal_scale(errors: Array, spreads: Array) -> float:
    """The fewest spreads on either side of a rate that hold LEVEL of new truths."""
    count = len(errors)
    if count < MIN_READINGS:
        raise InputError(f"only {count} readings have a rate and a reference; give more recordings")
    return float(np.sort(np.abs(errors) / spreads)[math.ceil((count + 1) * LEVEL) - 1])


def calibrate(folder: Path, name: str | None, out: Path) -> str:
    """Write a copy of a model whose intervals fit these recordings."""
    model = load_model(name)
    # Readings are rounded to a tenth; a very wide interval gives the spread back finely.
    wide = replace(model, card=msgspec.structs.replace(model.card, interval_scale=MAGNIFIED))
    errors, spreads = [], []
    for case in find_cases([folder]):
        source, truth, _ = case.load()
        for reading in watch(Feed([source]), model=wide, backend="onnxruntime"):
            if reading.rr and reading.rr_high and (rate := truth.rate(reading.t)):
                errors.append(reading.rr - rate)
                spreads.append((reading.rr_high - reading.rr) / MAGNIFIED)
    scale = round(conformal_scale(np.array(errors), np.array(spreads)), 3)
    held = np.mean(np.abs(errors) <= model.card.interval_scale * np.array(spreads))
    card = msgspec.structs.replace(model.card, interval_scale=scale)
    write_model(onnx.load_from_string(model.data), card, out)
    return (
        f"the interval held {held:.0%} of {len(errors)} readings; "
        f"wrote {out} with one {scale / model.card.interval_scale:.2f} times as wide"
    )
