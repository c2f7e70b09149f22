"""The problem's relations at one draw of points, as weighted rows of a least-squares problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.places import Wall
from bumpcli.networks.many.places import Body
from bumpcli.networks.models.charts import Probe
from bumpcli.networks.models.solutions import Piece
from bumpcli.problems.checks import known_parts
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.problem import Problem, Relation
from bumpcli.system.budget import on_time

WAVE = 1.7  # radians across half the domain: rows are divided by their operator's size on such a wave
INSIDE = 0.5  # of the points; the conditions share the rest
BLOCK = 1_024  # points whose Jacobian is made at once


@dataclass
class Rows:
    """One relation at some points."""

    problem: Problem
    relation: Relation
    x: Array
    normal: Array

    def __post_init__(self) -> None:
        self.known = self.problem.known(self.x, self.normal)
        values = Values(self.known)
        self.known |= {
            own: values[own] for own in known_parts(self.relation.residual, set(self.relation.variables))
        }

    def at(self, piece: Piece) -> Values:
        return self.given(piece.jet(self.x, self.relation.slots))

    def given(self, jet: Array) -> Values:
        return Values(self.known | dict(zip(self.relation.variables, jet, strict=True)))

    def residual(self, values: Values) -> Array:
        return values[self.relation.residual] + np.zeros(self.x.shape[1])

    def slopes(self, values: Values) -> Array:
        return np.array([np.broadcast_to(values[own], self.x.shape[1]) for own in self.relation.slopes])

    def size(self, slopes: Array, scales: Array) -> float:
        """Its terms' size, if each unknown varies by its scale. Those of one order add in squares."""
        halves, squares = self.problem.domain.size / 2, np.zeros(3)
        for (u, axes), slope in zip(self.relation.slots, np.nan_to_num(slopes), strict=True):
            squares[len(axes)] += np.mean(slope**2) * (scales[u] * np.prod(WAVE / halves[list(axes)])) ** 2
        return float(np.sqrt(squares).sum()) or 1.0


def drawn(problem: Problem, count: int, rng: np.random.Generator) -> list[Rows]:
    """About so many rows. The relations of one place share their points, and so do all the walls."""
    body, found = Body(problem), []
    kinds = {
        (isinstance(c.place, Wall), *c.place.fixed.items()) for c in problem.conditions if c.place.dimension
    }
    each = count / len(problem.unknowns)
    points = {
        id(problem.interior): body.for_training(problem.interior, round(each * (INSIDE if kinds else 1)), rng)
    }
    for relation in problem.relations:
        if id(place := relation.place) not in points:
            share = (
                (1 - INSIDE)
                / max(1, len(kinds))
                * (place.share / problem.boundary.share if getattr(place, "plane", None) else 1)
            )
            points[id(place)] = body.for_training(place, max(2, round(each * share)), rng)
        if points[id(place)][0].size:
            found.append(Rows(problem, relation, *points[id(place)]))
    return found


class Cloud:
    """Its weights are those for one piece, and then stay."""

    def __init__(self, rows: list[Rows], piece: Piece) -> None:
        self.rows, total = rows, sum(own.x.shape[1] for own in rows)
        values = [own.at(piece) for own in rows]
        sizes = [own.size(own.slopes(at), piece.chart.scale) for own, at in zip(rows, values, strict=True)]
        # A point is a whole place
        counts = (total if own.relation.place.dimension else len(rows) for own in rows)
        self.weights = 1 / (np.array(sizes) * np.sqrt(list(counts)))
        self.first = self._weighted(values)

    def _weighted(self, values: list[Values]) -> Array:
        return np.hstack(
            [w * own.residual(at) for w, own, at in zip(self.weights, self.rows, values, strict=True)]
        )

    def residual(self, piece: Piece) -> Array:
        on_time()
        return self._weighted([own.at(piece) for own in self.rows])

    def jacobian(self, piece: Piece) -> Array:
        """(weights, rows)"""
        found, start = np.empty((piece.model.vector().size, len(self.first))), 0
        for weight, own in zip(self.weights, self.rows, strict=True):
            probe = Probe(piece.chart, own.x, own.relation.slots)
            values = own.given(np.zeros(len(own.relation.slots))) if own.relation.linear else own.at(piece)
            factors = probe.pull(weight * own.slopes(values))
            for first in range(0, own.x.shape[1], BLOCK):
                on_time()
                block = piece.model.jacobian(
                    probe.inputs[:, first : first + BLOCK], probe.slots, factors[:, first : first + BLOCK]
                )
                found[:, start : (start := start + block.shape[1])] = block
        return found
