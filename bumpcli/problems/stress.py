"""Whether a problem is that of a solid, and its stress if so. Pictures show both."""

from __future__ import annotations

import sympy
from sympy import Expr

from bumpcli.problems.expressions.invariants import is_symmetric, mises
from bumpcli.problems.expressions.tensors import Tensor
from bumpcli.problems.problem import Problem


def displacement(problem: Problem) -> list[int]:
    """The three unknowns that are tied by mixed derivatives, as in elasticity; or none."""
    space = set(problem.space)
    mixed = {u for e in problem.equations for u, axes in e.slots if len(set(axes) & space) > 1}
    runs = [own for own in problem.vectors if set(own) <= mixed and len(own) == 3]
    return runs[0] if runs and not (problem.symbols.is_complex or problem.multipliers) else []


def von_mises(problem: Problem) -> Expr | None:
    """Of the flux in the displacement's equations, if that is symmetric, as a stress is."""
    own = set(displacement(problem))
    fluxes = [
        [sympy.Add(*(t.factor * t.inner for t in law.transfers if t.axis == axis)) for axis in problem.space]
        for law in problem.laws
    ]
    rows = [
        row
        for row in fluxes
        if own & {u for flux in row for u, axes in problem.symbols.slots_in(flux) if axes}
    ]
    return mises(Tensor.of(rows)) if len(rows) == 3 and is_symmetric(Tensor.of(rows)) else None
