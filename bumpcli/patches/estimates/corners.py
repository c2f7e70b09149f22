"""How slowly a slab of time converges at a singular corner.

At a corner of exponent α, the error that pollutes the rest goes as (h/p²)^2α (Babuška and Suri, 1987). A
steady run learns that from its rounds. A slab has had none, so its roughest patches are halved twice.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import richer_degree
from bumpcli.patches.estimates.enrichment import SLOWEST, roughnesses
from bumpcli.patches.forms import Solved

ROUGHEST = 0.15  # of the worst patch's roughness: those with more are halved
ROUNDING = 1e-9  # of an unknown's size: a smaller change tells no rate


def _change(before: Solved, after: Solved) -> float:
    """The sum of the changes in the patches' means. They show pollution, and hardly any local error."""
    layout, patches = after.layout, after.state.patches
    step = layout.orthonormal(patches.coefficients - before.state.patches.on(patches.tree).coefficients)
    return float(np.max((layout.volumes * np.sqrt(layout.filled)) @ np.abs(step[:, :, 0]) / after.sizes))


def corner_share(solved: Solved, halved: Callable[[Solved, Array], Solved]) -> float:
    """The share of that error which the richer basis leaves. `halved` solves again, with some patches cut."""
    trials = [solved]
    for _ in range(2):
        own = roughnesses(trials[-1])
        trials.append(halved(trials[-1], own >= ROUGHEST * own.max()))
    first, second = (_change(*pair) for pair in pairwise(trials))
    if not first > ROUNDING or not all(trial.converged for trial in trials):
        return 0.0
    basis = solved.layout.basis
    halvings = 2 * math.log2(richer_degree(basis) / basis.degree)  # that the higher degree is worth
    return min((second / first) ** halvings, SLOWEST)
