"""Conditions on a mean, or at a point, that fix what the equations leave free.

Each has a Lagrange multiplier, which is a force spread over the region. It must come out as zero."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.places import Inside
from bumpcli.patches.weak.space import Space
from bumpcli.problems.divergence import Unsuitable
from bumpcli.problems.problem import MEASURE, Relation

Vectors = Sequence[Array]  # one for each element


class Gauges:
    def __init__(self, space: Space) -> None:
        self.space, gauges = space, space.walls.gauges
        self.rows, self.levels = zip(*(self._linear(own, own.place) for own in gauges), strict=True)
        self.forces = [
            row if own.place.dimension else self._linear(own, space.problem.interior)[0]
            for own, row in zip(gauges, self.rows, strict=True)
        ]

    def _linear(self, gauge: Relation, place: Inside) -> tuple[Vectors, float]:
        """Its mean over a place, as loads on the elements and a constant."""
        space, level = self.space, 0.0
        rules = space.rules(place, space.basis.degree)
        measure = sum(rule.weight.sum() for rule in rules.values())
        loads = [np.zeros((space.balance.count, element.size)) for element in space.elements]
        zeros = dict.fromkeys(gauge.variables, np.float64(0)) | {MEASURE: measure}
        for leaf, (x, weight, normal) in rules.items():
            own, *slopes = (
                gauge.formula(space.problem.known(x, normal) | zeros, len(weight)) * weight / measure
            )
            loads[leaf], level = space.load(leaf, x, gauge.slots, slopes), level + own.sum()
        return loads, level

    def read(self, vectors: Vectors) -> Array:
        """What these add to each condition."""
        volumes = self.space.box_volumes
        return np.array(
            [volumes @ [np.vdot(*pair) for pair in zip(row, vectors, strict=True)] for row in self.rows]
        )

    def respond(self, solve: Callable[[Vectors], Vectors]) -> None:
        """With new factors."""
        self.responses = [solve(force) for force in self.forces]
        self.compliance = np.transpose([self.read(response) for response in self.responses])

    def met(self, vectors: Vectors, wanted: Array | float = 0.0) -> tuple[list[Array], Array]:
        """With the responses that make them add what is wanted; and the multipliers that this takes."""
        try:
            multipliers = np.linalg.solve(self.compliance, wanted - self.read(vectors))
        except np.linalg.LinAlgError:
            raise Unsuitable("two conditions on a mean or at a point say the same thing") from None
        return [
            y + change for y, change in zip(vectors, _sum(multipliers, self.responses), strict=True)
        ], multipliers

    def force(self, multipliers: Array) -> Array:
        """Its root mean square, in each law."""
        return np.sqrt(self.space.volumes @ [(own**2).sum(axis=1) for own in _sum(multipliers, self.forces)])


def _sum(factors: Array, vectors: Sequence[Vectors]) -> list[Array]:
    return [np.tensordot(factors, own, 1) for own in zip(*vectors, strict=True)]
