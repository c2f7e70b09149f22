"""Remove the units with the smallest heights."""

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.models.expansion import Expansion
from bumpcli.settings import PruneSettings


def survivors(model: Expansion, scale: Array, settings: PruneSettings) -> Array:
    """The lowest `fraction` go, and so do all below `threshold`, in the unknowns' units. One stays."""
    heights, candidates = np.abs(model.height_values()), model.removable()
    order = candidates[np.argsort(heights[candidates].max(axis=1), kind="stable")]
    doomed = (heights[order] * scale).max(axis=1) < settings.threshold
    doomed[: int(settings.fraction * len(order) + 1e-9)] = True
    doomed[-1] = False
    return np.setdiff1d(np.arange(len(model)), order[doomed])
