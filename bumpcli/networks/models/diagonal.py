"""A model's derivatives in many coordinates, where the kernels that unroll each one would be too long.

The *diagonal jet* of an output has 2n + 1 rows: its value, its gradient, and its second derivative along each
axis. A model gives that, and the Jacobian of any sum of it. A mixed second derivative is a central difference
of the gradient, so a whole Hessian costs O(n²). Higher derivatives come from autograd.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.problems.expressions.symbols import Slots

STEP = 1e-4  # of half the domain: the difference's own error and its rounding are then both near 1e-8


def rows_of(slots: Slots, dim: int) -> list[int] | None:
    """In the diagonal jet; None if one is not in it."""
    if any(len(axes) > 2 or len(set(axes)) > 1 for _, axes in slots):
        return None
    return [(1 + (len(axes) - 1) * dim + axes[0]) if axes else 0 for _, axes in slots]


def fused(model: Any, mode: str, x: Array, slots: Slots, c: Array | None) -> Array:
    """One of the modes of `kernels.loops`, for derivatives up to the second."""
    groups: dict[int | None, list[int]] = {}  # by the axis of the difference
    for k, (_, axes) in enumerate(slots):
        groups.setdefault(axes[0] if len(set(axes)) > 1 else None, []).append(k)
    found: Any = np.zeros((len(slots), x.shape[1]), model.weights.dtype) if c is None else None
    for axis, own in groups.items():
        lower = tuple((slots[k][0], slots[k][1][axis is not None :]) for k in own)
        for shift, factor in [(0, 1)] if axis is None else [(STEP, 0.5 / STEP), (-STEP, -0.5 / STEP)]:
            moved = x + shift * (np.arange(len(x)) == axis)[:, None].astype(float)
            if c is None:
                found[own] += factor * _on_the_diagonal(model, mode, moved, lower, None)
            else:
                part = _on_the_diagonal(model, mode, moved, lower, factor * c[own])
                found = part if found is None else found + part
    return found


def _on_the_diagonal(model: Any, mode: str, x: Array, slots: Slots, c: Array | None) -> Array:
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
