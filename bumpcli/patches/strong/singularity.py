"""Test whether the linearised problem is singular, so that a solution is one of many, or none exists.

Inverse iteration finds the change in the solution that the equations resist least. In a regular problem
that change is smooth, and a richer basis resists it just as much. In a singular one it is resisted only
by the basis's own truncation, which a richer basis removes, or only by the solver's ridge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.patches.forms import Solved
from bumpcli.patches.strong.failures import not_unique
from bumpcli.patches.strong.form import StrongSolution
from bumpcli.patches.strong.iterates import Iterate

ITERATIONS = 3
PROBE = 1e-5  # the relative change by which the residual is differenced
UNRESISTED = 0.1  # a resistance that a richer basis lowers to this share was never the problem's
LOST, FIRM = 3e-9, 1e-2  # one below the first is lost in rounding; one above the second needs no second look
ISOLATED = 1e-4  # the least resistance, over that to a change at random among the smooth ones
ALIGNED = 0.99  # a solution this near to the free change is that change, blown up


class Weakest(NamedTuple):
    change: Iterate  # of relative length 1
    resistance: float  # the weighted residual that it causes
    as_factored: float  # the same with the solver's ridge
    isolation: float  # the resistance, over that which the next weakest change meets


def _dot(solved: StrongSolution, a: Iterate, b: Iterate) -> float:
    layout, system = solved.layout, solved.system
    products = (layout.orthonormal(a.coefficients) * layout.orthonormal(b.coefficients)).sum(axis=2)
    return float(
        (layout.volumes @ products) @ system.sizes**-2.0 + a.constants @ (b.constants / system.units**2)
    )


def _inverse_iteration(solved: StrongSolution, against: Iterate | None = None) -> tuple[Iterate, float]:
    layout, system, rng = solved.layout, solved.system, stream(0, "inverse iteration", against is None)
    shape = solved.state.patches.coefficients.shape
    smooth = 0.3**layout.basis.degrees * (rng.normal(size=shape) + rng.normal(size=shape[1:]))
    change = Iterate(smooth * system.sizes[:, None], rng.normal(size=len(system.units)) * system.units)
    growth = 1.0
    for _ in range(ITERATIONS):
        slopes = layout.mass(change.coefficients) * (system.scales / system.sizes**2)[:, :, None]
        found = solved.elimination.solve_normal(
            slopes.reshape(len(slopes), -1), change.constants / system.units
        )
        change = system.unscaled(*found)
        change = change.plus(against, -_dot(solved, change, against)) if against else change
        growth = np.sqrt(_dot(solved, change, change))
        change = Iterate(change.coefficients / growth, change.constants / growth)
    return change, growth**-0.5


def weakest(solved: Solved, with_next: bool = False) -> Weakest:
    """`with_next`, a nearly singular problem can be told too."""
    assert isinstance(solved, StrongSolution)
    with np.errstate(all="ignore"):
        change, as_factored = _inverse_iteration(solved)
        here = Iterate(solved.state.patches.coefficients, solved.state.constants)
        probe = 1.0 if solved.layout.equations.linear else PROBE
        ahead, behind = (solved.system.residual(here.plus(change, step)).rows for step in (probe, -probe))
        resistance = min(float(np.linalg.norm(ahead - behind)) / (2 * probe), as_factored)
        return Weakest(
            change,
            resistance,
            as_factored,
            resistance / _inverse_iteration(solved, change)[1] if with_next else 1,
        )


class Singularity(NamedTuple):
    exact: bool  # as far as can be told; otherwise it is only near
    change: Iterate
    amplification: float
    aligned: bool  # whether the solution is little else than that change


def singularity(solved: Solved, ours: Weakest, richer: Solved) -> Singularity | None:
    assert isinstance(solved, StrongSolution)
    exact = ours.resistance < max(UNRESISTED * ours.as_factored, LOST)
    if not exact and ours.resistance < FIRM:
        exact = weakest(richer).resistance < UNRESISTED * ours.resistance
    if not exact and not ours.isolation < ISOLATED:
        return None
    here = Iterate(solved.state.patches.coefficients, 0 * solved.state.constants)
    aligned = _dot(solved, here, ours.change) ** 2 > ALIGNED * _dot(solved, here, here) > 0
    return Singularity(bool(exact), ours.change, 1 / max(ours.isolation, 1e-300), aligned)


def kind(found: Singularity, holds: bool) -> str:
    """How many solutions there are. `holds` says whether the equations and conditions are met."""
    return "nearly" if not found.exact else "many" if holds and not found.aligned else "none"


def described(solved: StrongSolution, found: Singularity, holds: bool) -> str:
    problem, free = solved.layout.problem, _free_constants(solved, found.change.constants)
    if not found.exact:
        return (
            f"the problem is nearly singular, as near a resonance: one pattern in the solution responds "
            f"{found.amplification:.0e} times more than the next, so small changes in the data "
            "change it greatly."
        )
    if free:
        together = " separately" if len(free) > 1 else ""
        return f"the data do not determine {' and '.join(free)}{together}: other values fit just as well."
    if kind(found, holds) == "many":
        return not_unique(problem)[0]
    return (
        "the problem is singular, and has no solution: it is forced at a resonance, or its sources and "
        "fluxes do not balance."
    )


def _free_constants(solved: StrongSolution, change: Array) -> list[str]:
    moved = np.abs(change) / solved.system.units > 1e-3
    return [str(symbol) for symbol, free in zip(solved.layout.problem.guesses, moved, strict=True) if free]
