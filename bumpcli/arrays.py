"""The array type, and the seeded random streams that every layer draws from."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def stream(seed: int, purpose: str, *counters: int) -> np.random.Generator:
    """A generator fixed by its arguments alone, so a checkpoint need only keep the counters."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), *counters])


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else 0.0
