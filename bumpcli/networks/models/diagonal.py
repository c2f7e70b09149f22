"""A model's derivatives in many coordinates, where the kernels that unroll each one would be too long.

The *diagonal jet* of an output has 2n + 1 rows: its value, its gradient, and its second derivative along each
axis. A model gives that, and the Jacobian of any sum of it. Other derivatives come from autograd.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.problems.expressions.symbols import Slots


def rows_of(slots: Slots, dim: int) -> list[int] | None:
    """In the diagonal jet; None if one is not in it."""
    if any(len(axes) > 2 or len(set(axes)) > 1 for _, axes in slots):
        return None
    return [(1 + (len(axes) - 1) * dim + axes[0]) if axes else 0 for _, axes in slots]


def fused(model: Any, mode: str, x: Array, slots: Slots, c: Array | None) -> Array:
    """One of the modes of `kernels.loops`."""
    rows, outputs, x = rows_of(slots, model.dim), [u for u, _ in slots], x.astype(float)
    assert rows is not None
    if c is None:
        return model.diagonal_jet(x, derivatives=any(rows))[outputs, rows].astype(
            model.weights.dtype, copy=False
        )
    factors = np.zeros((model.outputs, 2 * model.dim + 1, x.shape[1]))
    for u, row, own in zip(outputs, rows, c, strict=True):
        factors[u, row] += own
    found = model.diagonal_jacobian(x, factors).astype(model.weights.dtype, copy=False)
    return (
        found.sum(axis=1)
        if mode == "gradient"
        else found[model.height_places().ravel()]
        if mode == "basis"
        else found
    )
