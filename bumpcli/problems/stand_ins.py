"""Smooth functions in the place of the unknowns, to find where an expression jumps.

They know nothing of the solution, so they may cross a pole, as that of 1/T. A pole is no jump.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from sympy import Symbol

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.places import lattice
from bumpcli.problems.expressions.symbols import Formula

# The middle and the amplitude of a stand-in. The first with which an expression has values is taken.
RANGES = (0.0, 1.0), (0.5, 0.4), (2.0, 0.5), (300.0, 10.0), (1e4, 1e3), (1e8, 1e7), (-2.0, 0.5), (1e-3, 5e-4)
TRIALS = 256  # points at which that is tried
USUAL = 0.5  # the quantile of an expression's values that is its usual size: poles do not sway it
STEADY = 1e-4  # a jump keeps its height to this share as its bracket shrinks, where a pole or a cusp does not


def evaluated(
    formula: Formula, coordinates: list[Symbol], domain: Box, unit: Array, held: Array | None
) -> Array:
    """At points (dim, count) of the unit cube. The stand-ins are taken there too, or else at `held`."""
    span = _span(formula, tuple(coordinates), tuple(domain.lo), tuple(domain.hi))
    known = dict(zip(coordinates, domain.at(unit), strict=True))
    return _with(formula, known, unit if held is None else held, *span)


def differ(one: Array, other: Array, elsewhere: Array, share: float) -> Array:
    """Where two values differ by this share of their own size, and of the usual size `elsewhere`."""
    finite = np.abs(elsewhere[np.isfinite(elsewhere)])
    usual = np.quantile(finite, USUAL) if finite.size else 0.0
    with np.errstate(invalid="ignore"):
        return np.abs(one - other) > share * np.maximum(np.maximum(np.abs(one), np.abs(other)), usual)


def is_steady(height: Array, earlier: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.abs(height - earlier) < STEADY * np.abs(height)


@lru_cache(8)
def _span(
    formula: Formula, coordinates: tuple[Symbol, ...], lo: tuple[float, ...], hi: tuple[float, ...]
) -> tuple[float, float]:
    unit = lattice(len(lo), TRIALS)
    known = dict(zip(coordinates, Box(np.array(lo), np.array(hi)).at(unit), strict=True))
    return max(RANGES, key=lambda span: np.isfinite(_with(formula, known, unit, *span)).sum())


def _with(
    formula: Formula, known: Mapping[Symbol, Array], unit: Array, middle: float, amplitude: float
) -> Array:
    others = (symbol for symbol in formula.symbols if symbol not in known)
    phase = 7 * unit.sum(axis=0)
    values = {symbol: middle + amplitude * np.cos(phase + k) for k, symbol in enumerate(others)}
    return formula({**known, **values}, unit.shape[1])[0]
