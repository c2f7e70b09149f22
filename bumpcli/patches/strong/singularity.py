"""Test whether the linearised problem is singular, so that a solution is one of many, or none exists.

Inverse iteration finds the change in the solution that the equations resist least. In a regular problem
that change is smooth, and a richer basis resists it just as much. In a singular one it is resisted only
by the basis's own truncation, which a richer basis removes, or only by the solver's ridge.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.numerics.softest import softest
from bumpcli.patches.forms import Diagnosis, Softest
from bumpcli.patches.strong.iterates import Iterate
from bumpcli.patches.strong.linearised import Linearised
from bumpcli.problems.audit import not_unique

PROBE = 1e-5  # the relative change by which the residual is differenced
UNRESISTED = 0.1  # a resistance that a richer basis lowers to this share was never the problem's
LOST, FIRM = 3e-9, 1e-2  # one below the first is lost in rounding; one above the second needs no second look
ISOLATED = 1e-4  # the least resistance, over that to a change at random among the smooth ones
ALIGNED = 0.99  # a solution this near to the free change is that change, blown up
MOVED = 1e-3  # a constant that the free change moves by this share is a part of it
NO_SOLUTION = (
    "the problem is singular, and has no solution: it is forced at a resonance, or its sources and "
    "fluxes do not balance."
)


def _flat(coefficients: Array, constants: Array) -> Array:
    return np.r_[coefficients.ravel(), constants]


def _parts(solved: Linearised, change: Array) -> Iterate:
    like = solved.state.patches.coefficients
    return Iterate(change[: like.size].reshape(like.shape), change[like.size :])


def _inner(solved: Linearised, first: Array, second: Array) -> float:
    layout, system, a, b = solved.layout, solved.system, _parts(solved, first), _parts(solved, second)
    products = (layout.orthonormal(a.coefficients) * layout.orthonormal(b.coefficients)).sum(axis=2)
    fields = (layout.volumes @ products) @ system.sizes**-2.0
    return float(fields + a.constants @ (b.constants / system.units**2))


def _search(solved: Linearised, against: Array | None = None) -> tuple[Array, float]:
    """The change, and its resistance. The normal equations have the square of that."""
    layout, system, rng = solved.layout, solved.system, stream(0, "inverse iteration", against is None)

    def respond(change: Array) -> Array:
        coefficients, constants = _parts(solved, change)
        slopes = layout.mass(coefficients) * (system.scales / system.sizes**2)[:, :, None]
        found = solved.elimination.solve_normal(slopes.reshape(len(slopes), -1), constants / system.units)
        return _flat(*system.unscaled(*found))

    shape = solved.state.patches.coefficients.shape
    smooth = 0.3**layout.basis.degrees * (rng.normal(size=shape) + rng.normal(size=shape[1:]))
    start = _flat(smooth * system.sizes[:, None], rng.normal(size=len(system.units)) * system.units)
    change, growth = softest(respond, partial(_inner, solved), start, against)
    return change, np.float64(growth) ** -0.5


@np.errstate(all="ignore")
def softest_change(solved: Linearised, with_next: bool = False) -> Softest:
    change, as_factored = _search(solved)
    probe, step = 1.0 if solved.layout.equations.linear else PROBE, _parts(solved, change)
    ahead, behind = (solved.system.residual(solved.iterate.plus(step, side * probe)).rows for side in (1, -1))
    resistance = min(float(np.linalg.norm(ahead - behind)) / (2 * probe), as_factored)
    isolation = resistance / _search(solved, change)[1] if with_next else 1
    return Softest(change, resistance, as_factored, isolation)


def diagnosis(solved: Linearised, ours: Softest, richer: Linearised, holds: bool) -> Diagnosis:
    """`holds` says whether the equations and conditions are met."""
    singular = ours.resistance < max(UNRESISTED * ours.as_factored, LOST)
    if not singular and ours.resistance < FIRM:
        singular = softest_change(richer).resistance < UNRESISTED * ours.resistance
    if not singular:
        note = (
            f"the problem is nearly singular, as near a resonance: one pattern in the solution responds "
            f"{1 / max(ours.isolation, 1e-300):.0e} times more than the next, so small changes in the data "
            "change it greatly."
        )
        return Diagnosis("nearly", [note]) if ours.isolation < ISOLATED else Diagnosis()
    problem, here = solved.layout.problem, _flat(solved.iterate.coefficients, 0 * solved.iterate.constants)
    blown_up = _inner(solved, here, ours.change) ** 2 > ALIGNED * _inner(solved, here, here) > 0
    kind = "many" if holds and not blown_up else "none"
    doubt = not_unique(problem) if kind == "many" else NO_SOLUTION
    moved = np.abs(_parts(solved, ours.change).constants) > MOVED * solved.system.units
    if free := [str(symbol) for symbol, own in zip(problem.guesses, moved, strict=True) if own]:
        together = " separately" if len(free) > 1 else ""
        doubt = f"the data do not determine {' and '.join(free)}{together}: other values fit just as well."
    return Diagnosis(kind, doubts=[doubt])
