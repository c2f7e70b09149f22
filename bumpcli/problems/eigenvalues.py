"""Read a problem's eigenvalue, and make its relations linear in the symbol that is solved for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy import Symbol

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError, unknown
from bumpcli.problems.expressions.complexes import parts
from bumpcli.problems.expressions.parser import as_float, constant, parse
from bumpcli.problems.expressions.scope import Scope, checked_name
from bumpcli.problems.problem import Eigenvalue, Problem, Relation

KEYS = "name", "count", "near", "complex"


def read_eigenvalue(entry: Mapping[str, Any], scope: Scope) -> Eigenvalue:
    for key in set(entry) - set(KEYS):
        raise unknown("key", key, KEYS)
    count = constant(entry.get("count", 1), scope)
    if "name" not in entry or count < 1 or not count.is_integer():
        raise InputError("give its name and a whole count, as in eigenvalue: {name: E, count: 4}.")
    limits.require(count, limits.EIGENVALUES, "eigenvalues")
    symbol = Symbol(checked_name(entry["name"]))
    near: Any = (
        None if entry.get("near") is None else complex(*map(as_float, parts(parse(entry["near"], scope))))
    )
    scope.declare(symbol.name, symbol)
    imaginary = Symbol(f"{symbol}.imag") if scope.symbols.is_complex else None
    return Eigenvalue(
        symbol.name, symbol, int(count), near if imaginary or near is None else near.real, False, imaginary
    )


def distances(eigenvalue: Eigenvalue, values: Array) -> Array:
    """From `near` to these values of the symbol, in the user's own eigenvalue. A square has two roots."""
    near, named = eigenvalue.named(np.array([eigenvalue.near]))[0], np.array(eigenvalue.named(values))
    if eigenvalue.squared and eigenvalue.imaginary:
        return np.minimum(np.abs(named - near), np.abs(named + near))
    return np.abs(named - near)


def interval_within(eigenvalue: Eigenvalue, values: Array) -> tuple[float, float]:
    """The real values of the symbol that are no further from `near` than the furthest of these."""
    near = eigenvalue.named(np.array([eigenvalue.near]))[0].real
    ends = near + np.array([-1, 1]) * distances(eigenvalue, values).max()
    lo, hi = ends * np.abs(ends) if eigenvalue.squared else ends
    return float(lo), float(hi)


def linear_in_the_eigenvalue(problem: Problem) -> Problem:
    """One that appears only as its square, as a frequency does, is solved for as that square."""
    eigenvalue = problem.eigenvalue
    assert eigenvalue is not None
    symbol, square = eigenvalue.symbol, Symbol(f"{eigenvalue.name}²")
    if not problem.uses(symbol):
        raise InputError(f"eigenvalue: no equation or condition uses {symbol}.")
    if problem.integrals:
        raise InputError(
            f"{problem.integrals[0].label}: modes are normalised already; remove this condition."
        )
    if any(relation.residual.diff(symbol).has(symbol) for relation in problem.relations):
        equations, conditions = (
            tuple(replace(r, residual=r.residual.subs(symbol**2, square)) for r in relations)
            for relations in (problem.equations, problem.conditions)
        )
        near = None if eigenvalue.near is None else eigenvalue.near**2
        eigenvalue = replace(eigenvalue, symbol=square, near=near, squared=True)
        problem = replace(problem, equations=equations, conditions=conditions, eigenvalue=eigenvalue)
    for relation in problem.relations:
        residual = relation.residual
        if residual.diff(eigenvalue.symbol).has(eigenvalue.symbol) or (
            eigenvalue.squared and residual.has(symbol)
        ):
            raise InputError(
                f"{relation.label}: only problems that are linear in {symbol}, or in its square, "
                "are supported. "
                f"Where both stand, add an unknown v, with v = {symbol}*{problem.symbols.names[0]}."
            )
        source = residual.xreplace(dict.fromkeys(relation.variables, sympy.S.Zero))
        if not relation.linear or sympy.expand(source) != 0:
            raise InputError(
                f"{relation.label}: with an eigenvalue, every term must be linear in the unknowns, "
                "with no source."
            )
    if eigenvalue.imaginary is None:
        return problem
    return replace(
        problem,
        equations=_complex(problem.equations, eigenvalue),
        conditions=_complex(problem.conditions, eigenvalue),
    )


def _complex(relations: tuple[Relation, ...], eigenvalue: Eigenvalue) -> tuple[Relation, ...]:
    """A + λB, whose real and imaginary parts stand side by side, gains i Im(λ) B."""
    found, using = list(relations), [k for k, r in enumerate(relations) if r.residual.has(eigenvalue.symbol)]
    for first, second in zip(using[::2], [*using[1::2], -1], strict=False):
        real, imaginary = relations[first], relations[second]
        if second != first + 1 or real.label != imaginary.label:
            raise InputError(
                f"{real.label}: a complex eigenvalue must multiply whole unknowns, not their parts."
            )
        a, b = (own.residual.diff(eigenvalue.symbol) * eigenvalue.imaginary for own in (real, imaginary))
        found[first] = replace(real, residual=real.residual - b)
        found[second] = replace(imaginary, residual=imaginary.residual + a)
    return tuple(found)
