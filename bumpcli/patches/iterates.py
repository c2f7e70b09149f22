"""What a solve on one tree works with: its weights, an iterate, and that iterate's values and residual."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from bumpcli.arrays import Array
from bumpcli.patches.equations import VISCOSITY
from bumpcli.patches.layout import Batch, Layout
from bumpcli.problems.problem import Problem


@dataclass(frozen=True)
class Weights:
    """What may differ between two solves on one tree."""

    viscosity: float = 1.0  # the factor on the highest derivatives
    equation: float = 1.0
    condition: float = 1.0
    data: float = 1.0
    integral: float = 10.0  # one row stands against many
    interface: float = 1.0
    eigenvalue: float = 0.0
    smoothing: float = 0.0  # of the prior on the regularised unknowns; on all, if the equations have none
    negligible: float = 3e-5  # an unknown this far below its balancing size counts as zero

    def symbols(self, problem: Problem) -> dict[Any, float]:
        return {VISCOSITY: self.viscosity} | (
            {problem.eigenvalue.symbol: self.eigenvalue} if problem.eigenvalue else {}
        )


class Iterate(NamedTuple):
    coefficients: Array  # (leaves, unknowns, functions)
    constants: Array

    def plus(self, step: Iterate, length: float = 1.0) -> Iterate:
        return Iterate(
            self.coefficients + length * step.coefficients, self.constants + length * step.constants
        )


class Residual(NamedTuple):
    rows: Array
    beyond: list[Array]  # for each batch, (relations, leaves, modes): the weighted modes that have no row


def values_at(layout: Layout, batch: Batch, iterate: Iterate, weights: Weights) -> dict[Any, Any]:
    values = batch.known | dict(zip(layout.problem.guesses, iterate.constants, strict=True))
    values |= weights.symbols(layout.problem)
    own, group = iterate.coefficients[batch.leaves], batch.group
    for symbol, (u, axes), orders in zip(group.symbols, group.slots, group.orders, strict=True):
        jet = batch.stencil.jet(own[:, u], orders)
        values[symbol] = jet * layout.per_length(orders)[batch.leaves, None] if axes else jet
    return values
