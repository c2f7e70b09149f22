"""How a problem uses its known tables, and so what their own errors mean for its solution."""

from collections.abc import Iterator

from sympy import Expr

from bumpcli.problems.problem import Problem
from bumpcli.problems.tables.functions import KnownTable, Tabulated


def inexact(problem: Problem) -> list[KnownTable]:
    """The tables in use that state an error, the worst first."""
    used = {node.table for expression in _expressions(problem) for node in expression.atoms(Tabulated)}
    return sorted((table for table in used if table.error), key=lambda table: (-table.error, table.name))


def factors(problem: Problem) -> set[str]:
    """The tables whose small values count as much as their large ones: those that multiply a derivative, or
    stand in a denominator or inside a function. To an eigenvalue, every table is such."""
    found: set[Expr] = set()
    for expression in _expressions(problem):
        slots = problem.symbols.slots_in(expression)
        leading = [slot for slot in slots if slot[1]] or slots
        found |= set(_factors(expression, {problem.symbols.jet(slot) for slot in leading}))
        found |= expression.atoms(Tabulated) if problem.eigenvalue else set()
    return {node.table.name for node in found}


def _factors(expression: Expr, leading: set[Expr]) -> Iterator[Expr]:
    if isinstance(expression, Tabulated):
        return
    if expression.is_Add or (expression.is_Mul and not expression.free_symbols & leading):
        for argument in expression.args:
            yield from _factors(argument, leading)
    else:
        yield from expression.atoms(Tabulated)


def _expressions(problem: Problem) -> Iterator[Expr]:
    for relation in (*problem.relations, *problem.integrals):
        yield relation.residual
    for quantity in problem.quantities:
        yield quantity.expression
        yield from (aggregate.integrand for aggregate in quantity.aggregates.values())
