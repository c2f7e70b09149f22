"""Which derivatives an MLP's layers must carry, each as a channel.

A derivative needs all the lower ones that it is made from. The highest are needed by none, and pass through
every layer linearly. So where only Σ c · jet is wanted they share one channel: a Laplacian costs one, not
one for each coordinate.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from bumpcli.arrays import Array

Slots = tuple[tuple[int, tuple[int, ...]], ...]
OWN, SHARED = 0, 1  # in a kernel's slots, in place of the output


@lru_cache(maxsize=64)
def _arranged(slots: Slots, share: bool) -> tuple[Slots, Array, list[int], list[int]]:
    """The kernel's slots, what to read, and which of `slots` are read alone and which share a channel."""
    lower = {part for _, axes in slots for k in range(len(axes)) for part in combinations(axes, k)}
    shared = [s for s, (_, axes) in enumerate(slots) if axes and axes not in lower]
    if not share or len(shared) < 2 or len({slots[s][0] for s in shared}) > 1:
        shared = []
    alone = [s for s in range(len(slots)) if s not in shared]
    own = sorted(lower | {slots[s][1] for s in alone})
    reads = [(own.index(slots[s][1]), slots[s][0]) for s in alone]
    reads += [(len(own), slots[s][0]) for s in shared[:1]]
    carried = *((OWN, axes) for axes in own), *((SHARED, slots[s][1]) for s in shared)
    return carried, np.array(reads, np.int64), alone, shared


@dataclass(frozen=True)
class Channels:
    slots: Slots  # the value comes first, and the shared channel last
    reads: Array  # (channel, output) for each row of the result
    c: Array  # (rows of the result, points)
    mix: Array  # (shared derivatives, points): their coefficients within their channel

    @staticmethod
    def of(slots: Slots, c: Array | None = None) -> Channels:
        """Without coefficients, the result is the jet. With them, Σ self.c · result = Σ c · jet."""
        carried, reads, alone, shared = _arranged(slots, c is not None)
        if c is None:
            return Channels(carried, reads, np.zeros((0, 1)), np.zeros((0, 1)))
        return Channels(carried, reads, np.vstack([c[alone], np.ones_like(c[: bool(shared)])]), c[shared])

    def inputs(self, x: Array, dtype: Any) -> Array:
        """The channels of x itself, shape (channels, points, dim)."""
        own = len(self.slots) - len(self.mix)
        jet = np.zeros((own + bool(len(self.mix)), *x.T.shape), dtype)
        jet[0] = x.T
        for k, (kind, axes) in enumerate(self.slots):
            if len(axes) == 1:
                jet[min(k, own), :, axes[0]] += 1 if kind == OWN else self.mix[k - own]
        return jet
