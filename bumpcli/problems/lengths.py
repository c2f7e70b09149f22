"""The distance over which a solution is likely to vary along an axis that has no end, by dominant balance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.problems.expressions.symbols import Formula, Symbols

TRIED = 10 ** np.arange(-12, 12, 1 / 64)
DOMINANT = 16  # times the highest derivative: the solution has had room to decay or to turn several times
SETTLED = 1e-2  # of a known function's range: from there on, it is at its limit


def natural_length(
    equations: Sequence[Expr], conditions: Sequence[Expr], symbols: Symbols, axis: int, core: Box, side: int
) -> float:
    """Beyond one side of the core; 0 if the relations have none. It is the longest of: the distance that a
    disturbance travels in the time; that at which lower derivatives take over; and that at which the known
    functions have settled."""
    x = np.repeat((core.lo + core.hi)[:, None] / 2, len(TRIED), axis=1)
    x[list(symbols.normals)] += (core.size[list(symbols.normals), None] == 0) * TRIED
    x[axis] = (core.hi if side > 0 else core.lo)[axis] + side * TRIED
    lengths = [TRIED if k == axis or not size else size for k, size in enumerate(core.size)]
    found = [0.0]
    for residual in (*equations, *conditions):
        slots = symbols.slots_in(residual)
        formula = Formula(residual, *(residual.diff(symbols.jet(slot)) for slot in slots))
        values: dict[Any, Any] = {
            s: np.float64(not symbols.slots.get(s, (0, ()))[1]) for s in formula.symbols
        }
        rows = formula(values | dict(zip(symbols.coordinates, x, strict=True)), len(TRIED))
        with np.errstate(all="ignore"):
            found += [_settling(row, source=not k) for k, row in enumerate(rows)]
            terms = {
                slot: np.abs(row) / np.prod(np.broadcast_arrays(1.0, *(lengths[k] for k in slot[1])), axis=0)
                for slot, row in zip(slots, rows[1:], strict=True)
            }
            found += _balances(terms, axis, symbols.time) if residual in equations else []
    return max(found)


def _settling(values: Array, source: bool) -> float:
    """0 if they never do, or have a pole. What falls only as a power of the distance has no end: a source
    then counts by its half-width, and a coefficient such as 1/r not at all."""
    gaps = np.abs(values - values[-1])
    if not np.isfinite(values).all() or not 0 < gaps.max() < 10 * gaps[len(gaps) // 4 :].max():
        return 0.0
    half, whole = (float(TRIED[gaps > share * gaps.max()][-1]) for share in (0.5, SETTLED))
    return (whole if whole < 8 * half else half * source) * bool(whole < 1e-3 * TRIED[-1])


def _balances(terms: dict[Any, Array], axis: int, time: int | None) -> Iterator[float]:
    for u in {u for u, axes in terms if axis in axes}:
        own = {axes: size for (v, axes), size in terms.items() if v == u}
        order = max(axes.count(axis) for axes in own)
        top = sum(size for axes, size in own.items() if axes.count(axis) == order)
        rest = sum((size for axes, size in own.items() if axes.count(axis) < order), 0 * TRIED) / top
        if (beyond := rest - rest[0] > DOMINANT).any():
            yield float(TRIED[beyond.argmax()])
        rates = sum(size for axes, size in own.items() if time in axes and axis not in axes)
        carried = sum(size for axes, size in own.items() if axis in axes)
        if (beyond := np.asarray(rates > 2 * carried)).any():
            yield float(TRIED[beyond.argmax()])
