"""The length of a slab of time."""

import math

import numpy as np

SAFETY, LEAST_FACTOR, MOST_FACTOR = 0.8, 0.1, 4.0
AFTER_FAILURE = 0.25  # of Newton's method
STRETCH = 1.1  # a slab runs on to the end, if that is within this factor


def step_factor(error: float, order: float, rejected: bool = False) -> float:
    """safety · error^(−1/order), with the error in tolerances; and no growth just after a rejection
    (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, II.4)."""
    return float(
        np.clip(SAFETY * max(error, 1e-300) ** (-1 / order), LEAST_FACTOR, 1 if rejected else MOST_FACTOR)
    )


def repeatable(factor: float, accepted: bool) -> float:
    """A power of two, and 1 for any small change: slabs of equal length can share their factors."""
    power = math.floor(math.log2(factor / SAFETY))
    return 2.0 ** (max(power, 0) if accepted else min(power, -1))


def slab_end(start: float, length: float, stop: float) -> float:
    return stop if start + STRETCH * length >= stop else start + length
