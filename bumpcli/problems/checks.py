"""Refuse problems that parse but that the strong form cannot solve."""

from collections.abc import Iterator, Sequence

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.errors import InputError, located
from bumpcli.geometry.places import Inside, lattice
from bumpcli.limits import MESHED
from bumpcli.problems.expressions.symbols import Choose, Formula, show
from bumpcli.problems.problem import ADDED, Problem
from bumpcli.problems.tables.functions import Tabulated


def check(problem: Problem) -> None:
    for symbol in problem.guesses:
        if not problem.uses(symbol):
            raise InputError(f"fit.{symbol}: no equation or condition uses it.")
    if problem.guesses and not problem.data and not problem.conditions and not problem.integrals:
        raise InputError(
            "fit: constants are found from measurements or further conditions; name a table under data."
        )
    if problem.equations:
        governed = {u for equation in problem.equations for u, _ in equation.slots}
        named = {u for r in problem.relations if r.label != ADDED and not r.place.fixed for u, _ in r.slots}
        for u, name in enumerate(problem.unknowns):
            if u not in governed or (u in problem.symbols.lumped and u not in named):
                raise InputError(f"unknowns: '{name}' appears in no equation.")
    problem = problem.for_seed(0)
    for relation in problem.relations:
        with located(relation.label):
            require_covered(relation.residual, problem, relation.place)
            parts = list(known_parts(relation.residual, set(relation.variables)))
            require_finite(parts, problem, relation.place)
            if relation.interior:  # coefficients such as 1/r may blow up at the edge; sources may not
                source = relation.residual.as_independent(*relation.variables, as_Add=True)[0]
                require_finite([source], problem, relation.place, closed=True)


def require_covered(expression: Expr, problem: Problem, place: Inside) -> None:
    for table in {node.table for node in expression.atoms(Tabulated)}:
        x = trial_points(problem, place, closed=True)[0]
        if not (covered := table.covers(x)).all():
            names = [problem.coordinates[k] for k in table.axes]
            spans = ", ".join(
                f"{n} from {a[0]:g} to {a[-1]:g}" for n, a in zip(names, table.lines, strict=True)
            )
            where = problem.describe(x[:, covered.argmin()])
            raise InputError(
                f"the table {table.name} does not cover {where}; it has {spans}. Are its units the domain's?"
            )


def known_parts(expression: Expr, variables: set[Expr]) -> Iterator[Expr]:
    if not expression.free_symbols & variables:
        yield expression
    elif not isinstance(expression, Choose):
        for argument in expression.args:
            yield from known_parts(argument, variables)


def trial_points(problem: Problem, place: Inside, closed: bool = False) -> tuple[Array, Array]:
    """Scattered points, and round ones, where poles tend to lie."""
    if problem.dim > MESHED:
        return problem.pilot(place)
    unit = lattice(problem.dim, 2_000)
    rounded = np.clip(np.round(unit * 40), 1 - closed, 39 + closed) / 40
    x = problem.domain.at(np.hstack([unit, rounded, np.full((problem.dim, 1), 0.5)]))
    return place.snap(x)


def require_finite(parts: Sequence[Expr], problem: Problem, place: Inside, closed: bool = False) -> None:
    parts = [part for part in parts if part.free_symbols]
    if not parts:
        return
    x, normal = trial_points(problem, place, closed)
    bad = np.argwhere(~np.isfinite(Formula(*parts)(problem.known(x, normal), x.shape[1])))
    if bad.size:
        part, point = bad[0]
        raise InputError(f"{show(parts[part]):.80} is not finite at {problem.describe(x[:, point])}.")
