"""The relations as the user wrote them: in their own coordinates, with their derivatives and integrals whole.

No solver reads these. They are kept for the check against the file, which must not share a solver's mistakes.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from sympy import Expr, Symbol

from bumpcli.geometry.places import Inside
from bumpcli.geometry.shapes import Shape
from bumpcli.problems.derivatives import Derivatives, Plane
from bumpcli.problems.expressions.scope import Aggregate


@dataclass(frozen=True, eq=False)
class Statement:
    """One component of a relation: residual = 0. It may be complex."""

    label: str
    text: str
    residual: Expr


@dataclass(frozen=True, eq=False)
class Condition(Statement):
    place: Inside


@dataclass(frozen=True, eq=False)
class JumpCondition(Statement):
    outline: Shape  # a plane's is the half-space below it


@dataclass(frozen=True, eq=False)
class Periodicity:
    label: str
    text: str
    axis: int


@dataclass(frozen=True)
class Statements:
    equations: list[Statement]
    conditions: list[Condition]
    jumps: list[JumpCondition]
    periodic: list[Periodicity]
    derivatives: Derivatives
    aggregates: Mapping[Symbol, Aggregate]


class Unlocated(Derivatives):
    """For coordinates other than the region's. Where its expressions jump has been worked out in those."""

    def _planes(self, expression: Expr, axis: int) -> tuple[Plane, ...]:
        return ()
