"""Where finite elements are the default, though patches could take the problem too."""

from __future__ import annotations

from functools import reduce
from importlib.util import find_spec

import numpy as np
from sympy import Expr, Float, S, Symbol

from bumpcli.geometry.places import Wall
from bumpcli.problems.divergence import Unsuitable
from bumpcli.problems.expressions.symbols import Switch
from bumpcli.problems.problem import Problem

AGREE = 1e-6  # of a condition's residual within the region: what it may be on its wall
ROUNDING = 1e-12
POINTS = 64


def is_preferred(problem: Problem) -> bool:
    """In a solid over time a patch has four axes, so only a few can be afforded. That is enough for a smooth
    solution in a box, and for nothing else."""
    if len(problem.space) != 3 or problem.time is None or not find_spec("ngsolve"):
        return False
    from bumpcli.fem.system import require_suitable

    try:
        require_suitable(problem)
    except Unsuitable:
        return False
    return not problem.region.plain or bool(problem.materials) or not _starts_smoothly(problem, problem.time)


def _inserted(problem: Problem, expression: Expr, fields: dict[int, Expr]) -> Expr:
    symbols = problem.symbols
    slots = (slot for slot in symbols.slots_in(expression) if slot[0] in fields)
    return expression.xreplace(
        {symbols.jet(s): reduce(symbols.derivative, s[1], fields[s[0]]) for s in slots}
    )


def _solved_for(symbol: Symbol, residual: Expr) -> Expr:
    return -residual.xreplace({symbol: S.Zero}) / residual.diff(symbol)


def _early(problem: Problem, time: int) -> dict[int, Expr]:
    """Each unknown to the first order in time, as far as its initial value and its equation say."""
    symbols, t, start = problem.symbols, problem.symbols.coordinates[time], problem.domain.lo[time]
    values, rates = {}, {}
    for condition in problem.conditions:
        if time in condition.place.fixed and condition.linear and len(condition.slots) == 1:
            residual = condition.residual.xreplace({t: Float(start)})
            values[condition.slots[0][0]] = _solved_for(symbols.jet(condition.slots[0]), residual)
    for equation in problem.equations:
        for u, _ in (slot for slot in equation.slots if slot[1] == (time,)):
            rates[u] = _inserted(problem, _solved_for(symbols.jet((u, (time,))), equation.residual), values)
    return {u: value + (t - start) * rates.get(u, 0) for u, value in values.items()}


def _starts_smoothly(problem: Problem, time: int) -> bool:
    """Whether the initial values, and their rates, meet the conditions on the walls."""
    if any(relation.residual.has(Switch) for relation in problem.relations):
        return False
    early = _early(problem, time)
    for condition in (own for own in problem.conditions if isinstance(own.place, Wall)):
        residual = _inserted(problem, condition.residual, early)
        if problem.symbols.slots_in(residual):
            return False
        x, normal = problem.pilot(condition.place, POINTS)
        x[time] = problem.domain.lo[time]
        within = x - normal * problem.domain.size[:, None] * np.linspace(0, 1, x.shape[1])
        for formula in map(problem.formula, (residual, problem.symbols.derivative(residual, time))):
            on_wall, inside = (np.abs(formula(problem.known(own, normal), x.shape[1])) for own in (x, within))
            if not on_wall.max() <= AGREE * inside.max() + ROUNDING:
                return False
    return True
