"""The size that the equations suggest for an unknown, where it has none of its own."""

from __future__ import annotations

import numpy as np

from bumpcli.arrays import Array


def balancing_sizes(strengths: Array, sizes: Array) -> Array:
    """The least size at which an unknown would match the other unknowns' terms in some equation.

    `strengths` (..., equations, unknowns) is what a unit of each unknown adds to each equation. A pressure,
    for one, gets the size of the viscous stress, which grows as patches shrink. 0 if there is no such size.
    """
    count = len(sizes)
    others = strengths @ (sizes[:, None] * (1 - np.eye(count)))
    with np.errstate(all="ignore"):
        least = np.where(strengths > 0, others / strengths, np.inf).min(axis=-2, initial=np.inf)
    return np.where(np.isfinite(least), least, 0)


def completed(sizes: Array, strengths: Array, negligible: float) -> Array:
    """An unknown that is zero, or negligible beside its balancing size, takes that size; failing that, 1."""
    if len(sizes) == 1:
        return np.where(sizes > 0, sizes, 1)
    sizes = sizes.copy()
    for _ in range(2 * len(sizes)):
        balance = balancing_sizes(strengths, sizes)
        if (small := sizes < negligible * balance).any():
            sizes[small] = balance[small]
        elif sizes.all():
            break
        else:
            sizes[sizes.argmin()] = sizes.max() or 1
    return np.where(sizes > 0, sizes, 1)
