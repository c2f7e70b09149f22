"""One relation at its points: a weighted residual as a function of the jet there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sympy import Symbol

from bumpcli.arrays import Array
from bumpcli.problems.problem import Problem, Relation
from bumpcli.problems.solutions import Field


@dataclass(frozen=True, eq=False)
class Term:
    problem: Problem
    relation: Relation
    x: Array
    normal: Array
    weight: Array
    target: Array | float = 0.0
    tangent: Array | None = None  # rows that stand in for the relation: its linearisation
    label: str | None = None  # if it is not its relation's

    @property
    def name(self) -> str:
        return self.label or self.relation.label

    @cached_property
    def sides(self) -> list[tuple[Array, int]]:
        """The points at which the jet is read, and the sign with which it enters."""
        if (axis := self.relation.periodic) is None:
            return [(self.x, 1)]
        opposite = self.x.copy()
        opposite[axis] = self.problem.domain.hi[axis]
        return [(self.x, 1), (opposite, -1)]

    @cached_property
    def _known(self) -> dict[Symbol, Any]:
        return self.problem.known(self.x, self.normal)

    @cached_property
    def fitted(self) -> list[int]:
        return [list(self.problem.guesses).index(symbol) for symbol in self.relation.fitted]

    @cached_property
    def affine(self) -> Array | None:
        """For a linear term, its rows where the jet and the constants are zero."""
        if self.tangent is not None or not self.relation.linear:
            return self.tangent
        return self._rows([np.float64(0)] * len(self.relation.variables))

    def _rows(self, variables: list[Any]) -> Array:
        values = self._known | dict(zip(self.relation.variables, variables, strict=True))
        rows = self.relation.formula(values, self.x.shape[1])
        rows[0] -= self.target
        return rows * self.weight

    def rows(self, jet: Array, constants: Array) -> Array:
        """The weighted residual, then its slope in each slot, then in each of its fitted constants."""
        variables = [*jet, *constants[self.fitted]]
        if self.affine is None:
            return self._rows(variables)
        change = sum(slope * value for slope, value in zip(self.affine[1:], variables, strict=True))
        return np.vstack([self.affine[0] + change, self.affine[1:]])

    def jet(self, field: Field) -> Array:
        return np.sum([sign * field(x, self.relation.slots) for x, sign in self.sides], axis=0)

    def correction(self, field: Field, constants: Array) -> Term:
        """The linear term for a correction to the field and the constants."""
        return replace(self, tangent=self.rows(self.jet(field), constants))

    def linearised(self, field: Field, constants: Array) -> Term:
        """The linear term that agrees with this one near the field: one step of Newton's method."""
        if self.affine is not None:
            return self
        jet = self.jet(field)
        rows = self.rows(jet, constants)
        rows[0] -= sum(s * v for s, v in zip(rows[1:], [*jet, *constants[self.fitted]], strict=True))
        return replace(self, tangent=rows)
