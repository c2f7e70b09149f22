"""An iterate of the strong form, its values at a batch's points, and its residual."""

from __future__ import annotations

from typing import Any, NamedTuple

from bumpcli.arrays import Array
from bumpcli.patches.forms import Weights
from bumpcli.patches.strong.layout import Batch, Layout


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
