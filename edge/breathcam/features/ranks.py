"""Medians and quantiles of small arrays. numpy's own spend ten times as long getting started."""

import numpy as np

from breathcam.frame import Array


def quantiles(values: Array, share: float) -> Array:
    """Along the first axis, with the same interpolation as numpy.quantile."""
    ordered = np.sort(values.T).T
    at = share * (len(ordered) - 1)
    low = ordered[int(at)]
    return low + (ordered[int(at) + 1] - low) * (at % 1) if at % 1 else low


def medians(values: Array) -> Array:
    return quantiles(values, 0.5)


def quantile(values: Array, share: float) -> float:
    return float(quantiles(values.ravel(), share))


def median(values: Array) -> float:
    return quantile(values, 0.5)
