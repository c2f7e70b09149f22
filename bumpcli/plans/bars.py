"""The numbers that a problem asks for, with their error bars, as a part of a report."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.plans.plan import USELESS
from bumpcli.plans.progress import Report
from bumpcli.problems.problem import Quantity
from bumpcli.system import budget

SAFETY = 2.0  # on the difference between two solutions: the second is not exact either
UNSETTLED = 0.3  # of a quantity: a difference so large is no measure of its error
LEAST_SCALE = 1e-2  # of what its terms amount to: a quantity that cancels further is measured against this
CLEAR_OF_NOISE = 100  # an error within so many times the noise's needs no remark


class Bar(NamedTuple):
    value: float
    error: float
    scale: float  # what the tolerance is relative to
    shares: Array  # each element's part in the error
    place: dict[str, float] | None  # of its extreme, if it has just one


UNREAD = Bar(math.nan, math.nan, 1.0, np.zeros(0), None)  # for want of time


@np.errstate(all="ignore")
def read_in_time(
    quantities: Sequence[Quantity], read: Callable[[Quantity, Mapping[str, Bar]], Bar]
) -> dict[str, Bar]:
    """`read` is given those that are known. A slow one must not cost the others, or the check of the fields.
    So each first has an equal share of the time that is left, and only then all of it."""
    found: dict[str, Bar] = {}
    for shares in (range(len(quantities), 0, -1), [1] * len(quantities)):
        for quantity, sharing in zip(quantities, shares, strict=True):
            lacking = [Quantity.symbol_of(own.name) for own in quantities if own.name not in found]
            if quantity.name in found or quantity.expression.has(*lacking):
                continue
            try:
                with budget.within(budget.seconds_left() / sharing):
                    found[quantity.name] = read(quantity, found)
            except budget.Exhausted as lack:
                if str(lack) != "time":
                    raise
    return {own.name: found.get(own.name, UNREAD) for own in quantities}


def chained(own: Bar, parts: Iterable[tuple[float, Bar]]) -> Bar:
    """The bar of a formula, from its own and from those of the numbers in it, each with its slope.
    Its scale is then the one that a tolerance is relative to."""
    value, error, scale, shares, place = own
    for slope, part in parts:
        error += abs(slope) * part.error
        scale += abs(slope) * part.scale
        shares = shares + abs(slope) * part.shares
    return Bar(value, error, max(abs(value), LEAST_SCALE * scale) or 1.0, shares, place)


def with_bars(found: Report, bars: Mapping[str, Bar], tolerance: float) -> tuple[Report, list[Array]]:
    """Also gives each element's relative part in the errors of those that are above the tolerance."""
    errors, notes, doubts = {}, [*found.notes], [*found.doubts]
    worst, shares = found.worst, []
    for name, bar in bars.items():
        relative = bar.error / bar.scale
        errors[name] = bar.error if relative < UNSETTLED else math.nan
        if bar is UNREAD:
            worst = max(worst, USELESS)
            doubts.append(
                f"{name} could not be read in time: go on with `bump resume RUN trainer.max_seconds=...`."
            )
        elif not relative < UNSETTLED:
            where = ", ".join(f"{axis} = {at:.6g}" for axis, at in (bar.place or {}).items())
            cause = f"infinite{f' at {where}' * bool(where)}, as a stress is in a sharp corner"
            if abs(bar.value) < bar.error < math.inf:
                cause = f"zero; or {cause}"
            doubts.append(
                f"{name} does not settle as it is taken more finely, so it has no error bar. "
                f"It may be {cause}."
            )
        elif relative > 2 * tolerance + CLEAR_OF_NOISE * found.floor and found.error < USELESS:
            notes.append(f"{name} is known only to {relative:.0e} of its size.")
        if tolerance < relative < math.inf and not found.floor > tolerance:
            worst = max(worst, relative)
            shares.append(bar.shares / bar.scale)
    values = {name: bar.value for name, bar in bars.items()}
    metrics = found.metrics | ({"quantities": values, "quantity_errors": errors} if bars else {})
    if places := {name: bar.place for name, bar in bars.items() if bar.place}:
        metrics["quantity_places"] = places
    return replace(found, worst=worst, metrics=metrics, notes=notes, doubts=doubts), shares
