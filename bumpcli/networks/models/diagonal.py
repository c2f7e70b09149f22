"""A model's derivatives in many coordinates, where the kernels that unroll each one would be too long.

The *diagonal jet* of an output has 2n + 1 rows: its value, its gradient, and its second derivative along each
axis. A model gives that, and the Jacobian of any sum of it. A mixed second derivative is a central difference
of the gradient, so a whole Hessian costs O(n²). Higher derivatives come from autograd.
"""

from __future__ import annotations

from collections.abc import Iterator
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


def fused(model: Any, mode: str, x: Array, slots: Slots, c: Array | None) -> Any:
    """One of the modes of `kernels.loops`, for derivatives up to the second."""
    if c is not None:
        return sum(
            _on_the_diagonal(model, mode, x + shift, lower, factor * c[own])
            for own, lower, shift, factor in _passes(slots, len(x))
        )
    found = np.zeros((len(slots), x.shape[1]), model.weights.dtype)
    for own, lower, shift, factor in _passes(slots, len(x)):
        found[own] += factor * _on_the_diagonal(model, mode, x + shift, lower, None)
    return found


def _passes(slots: Slots, dim: int) -> Iterator[tuple[list[int], Slots, Array, float]]:
    """Some of the slots; the diagonal ones that they are made from; a shift of the points; and a factor."""
    if plain := [k for k, (_, axes) in enumerate(slots) if len(set(axes)) < 2]:
        yield plain, tuple(slots[k] for k in plain), np.zeros((dim, 1)), 1.0
    mixed: dict[int, list[int]] = {}
    for k, (_, axes) in enumerate(slots):
        if len(set(axes)) > 1:
            mixed.setdefault(axes[0], []).append(k)
    for axis, own in mixed.items():
        lower = tuple((slots[k][0], slots[k][1][1:]) for k in own)
        for step in (STEP, -STEP):
            yield own, lower, step * np.eye(dim)[:, [axis]], 1 / (2 * step)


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
