"""Run the compiled quadrature on a scene, in strips if it has many surfaces: each pays only for its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.scene import OWNERS, SPANNED, Scene
from bumpcli.system.budget import on_time
from bumpcli.system.clock import off_the_clock

STRIP = 32  # surfaces that start in one; a call from Python costs about as much as sweeping those


@cache
def _sweep() -> Callable[..., Any]:
    with off_the_clock():
        from bumpcli.geometry.sweep import sweep  # Numba is slow to load, and a plain box needs none of it

    return sweep


def _strips(scene: Scene) -> Iterator[tuple[Scene, Array]]:
    """Each with the places of its surfaces among the scene's."""
    if len(scene.rows) < 2 * STRIP or len(scene.order) == 1:
        yield scene, np.arange(len(scene.rows))
        return
    axis = scene.order[0]
    lo, hi = scene.rows[:, 0, axis].copy(), scene.rows[:, 1, axis].copy()
    margin = 1e-6 * scene.size[axis]
    starts = np.sort(lo[(lo > scene.lo[axis] + margin) & (lo < scene.hi[axis] - margin)])[STRIP::STRIP]
    starts = starts[np.diff(starts, prepend=-np.inf) > margin]
    across = (scene.codes[:, SPANNED] >> scene.order[-1] & 1) == 0  # their rays run along another axis
    for a, b in pairwise([scene.lo[axis], *starts, scene.hi[axis]]):
        kept, ends = np.flatnonzero(((lo <= b) & (hi >= a)) | across), np.array([scene.lo, scene.hi])
        ends[:, axis] = a, b
        yield scene._replace(rows=scene.rows[kept], codes=scene.codes[kept], lo=ends[0], hi=ends[1]), kept


def swept(scene: Scene, weight: float = 1.0) -> Array:
    """The rows that `sweep` writes, as columns."""
    rows, found, scene.extent[:] = 8 * scene.nodes ** (len(scene.order) - 1) + 64, [], (np.inf, -np.inf)
    for strip, kept in _strips(scene):
        while True:
            on_time()
            out = np.empty((rows, 2 * len(scene.lo) + 2 + OWNERS))
            if (used := _sweep()(strip, 0, (scene.lo + scene.hi) / 2, weight, out, 0)[2]) < rows:
                break
            rows = 2 * used
        if scene.walls:
            out[:used, -OWNERS:] = kept[out[:used, -OWNERS:].astype(int)]
        found.append(out[:used])
    return np.vstack(found).T
