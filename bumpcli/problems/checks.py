"""Refuse problems that parse but that the strong form cannot solve."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.errors import InputError, located
from bumpcli.problems.expressions.symbols import Choose, Formula, Symbols, show
from bumpcli.problems.geometry.places import Inside, lattice
from bumpcli.problems.geometry.regions import Region
from bumpcli.problems.problem import Problem


def check(problem: Problem) -> None:
    used = set().union(*(relation.residual.free_symbols for relation in problem.relations))
    for symbol in problem.guesses:
        if symbol not in used:
            raise InputError(f"fit.{symbol}: no equation or condition uses it.")
    if problem.guesses and not problem.data:
        raise InputError("fit: constants are found from measurements; name a table under data.")
    if problem.equations:
        governed = {u for equation in problem.equations for u, _ in equation.slots}
        for u, name in enumerate(problem.unknowns):
            if u not in governed:
                raise InputError(f"unknowns: '{name}' appears in no equation.")
    problem = problem.for_seed(0)
    for relation in problem.relations:
        with located(relation.label):
            parts = list(_known_parts(relation.residual, set(relation.variables)))
            require_finite(parts, problem, *trial_points(problem, relation.place))
            if relation.interior:  # coefficients such as 1/r may blow up at the edge; sources may not
                source = relation.residual.as_independent(*relation.variables, as_Add=True)[0]
                require_finite([source], problem, *trial_points(problem, relation.place, closed=True))


def _known_parts(expression: Expr, variables: set[Expr]) -> Iterator[Expr]:
    if not expression.free_symbols & variables:
        yield expression
    elif not isinstance(expression, Choose):
        for argument in expression.args:
            yield from _known_parts(argument, variables)


def trial_points(problem: Problem, place: Inside, closed: bool = False) -> tuple[Array, Array]:
    """Scattered points, and round ones, where poles tend to lie."""
    unit = lattice(problem.dim, 2_000)
    rounded = np.clip(np.round(unit * 40), 1 - closed, 39 + closed) / 40
    x = problem.domain.at(np.hstack([unit, rounded, np.full((problem.dim, 1), 0.5)]))
    return place.snap(x)


def require_finite(parts: Sequence[Expr], problem: Problem, x: Array, normal: Array) -> None:
    parts = [part for part in parts if part.free_symbols]
    if not parts:
        return
    bad = np.argwhere(~np.isfinite(Formula(*parts)(problem.known(x, normal), x.shape[1])))
    if bad.size:
        part, point = bad[0]
        raise InputError(f"{show(parts[part]):.80} is not finite at {problem.describe(x[:, point])}.")


def refuse_jump(expression: Expr, axis: int, symbols: Symbols, region: Region) -> None:
    """Bisect along lines parallel to the axis: a change that outlasts the bisection is a jump.

    A smooth stand-in takes the place of each unknown.
    """
    domain, formula = region.domain, Formula(sympy.S(expression))

    def value(unit: Array) -> Array:
        values = dict(zip(symbols.coordinates, domain.at(unit), strict=True))
        others = (symbol for symbol in formula.symbols if symbol not in values)
        values |= {s: np.cos(7 * unit.sum(axis=0) + k) for k, s in enumerate(others)}
        return formula(values, unit.shape[1])[0]

    steps = 257
    left = np.repeat(lattice(len(domain.lo), 48), steps, axis=1)
    right = left.copy()
    left[axis], right[axis] = (np.tile(np.arange(steps) + k, 48) / steps for k in (0, 1))
    size = np.nanmax(np.abs(value(left)))
    for _ in range(44):
        middle = (left + right) / 2
        first = np.abs(value(middle) - value(left)) > np.abs(value(right) - value(middle))
        left, right = np.where(first, left, middle), np.where(first, middle, right)
    jumps = (np.abs(value(right) - value(left)) > 1e-4 * size) & (np.abs(left[axis] - 0.5) < 0.499999)
    if (jumps := jumps & region.contains(domain.at(left))).any():
        name, at = symbols.coordinate_names[axis], domain.at(left)[axis, jumps.argmax()]
        at = 0.0 if abs(at) < 1e-9 * domain.size[axis] else at
        raise InputError(
            f"this differentiates a discontinuous expression: it jumps at {name} = {at:.6g}, where the "
            f"strong form has no meaning. Write a smooth step in its place, such as "
            f"a + (b - a)*(1 + tanh(({name} - {at:.6g})/{domain.size[axis] / 50:.2g}))/2."
        )
