"""Inverse iteration, for the change in a solution that its equations resist least."""

from collections.abc import Callable

import numpy as np

from bumpcli.arrays import Array

ITERATIONS = 3  # a mode that matters here is far softer than the next


def softest(
    respond: Callable[[Array], Array],
    inner: Callable[[Array, Array], float],
    change: Array,
    against: Array | None = None,
) -> tuple[Array, float]:
    """The mode, of length 1 in the inner product, and the factor by which it yields.

    `respond` gives the change that a load of some shape causes. With `against`, it is the next mode."""
    growth = 1.0
    for _ in range(ITERATIONS):
        change = respond(change)
        if against is not None:
            change = change - inner(change, against) * against
        growth = np.sqrt(inner(change, change))
        change = change / growth
    return change, float(growth)
