"""Put a finite element solution to the check against the file (`problems/defects.py`)."""

from __future__ import annotations

from functools import partial

import numpy as np

from bumpcli.arrays import Array
from bumpcli.fem import reading
from bumpcli.fem.grid import Spots
from bumpcli.fem.solution import ElementModes, Elements
from bumpcli.fem.survey import Survey, placed
from bumpcli.geometry.places import Inside, Wall
from bumpcli.problems import defects
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.problems.probing import Sample, Solved, constants_of, sizes_of

SPANS = 1  # of time: nothing is integrated by parts along it, so a few instants will do
SAME = 1e-6  # of the region's size: the check moves a wall's points by less


def broken(survey: Survey, solution: Elements, errors: Array) -> list[str]:
    problem = survey.problem
    samplers = {finer: ElementSampler(survey, solution, finer) for finer in (False, True)}

    def jet(x: Array, slots: Slots) -> Array:
        """The samplers' own points need no search."""
        for _, sample, parts in (own for sampler in samplers.values() for own in sampler.samples.values()):
            if (
                parts
                and sample.x.shape == x.shape
                and (SAME * problem.domain.size > np.abs(sample.x - x).T).all()
            ):
                return np.hstack(
                    [solution.read(problem, *own, slots).reshape(len(slots), -1) for own in parts]
                )
        return solution.jet(problem, x, slots)

    errors = np.sqrt(errors) if isinstance(solution, ElementModes) else errors
    solved = Solved(jet, constants_of(problem, solution.constants), errors, partial(sizes_of, problem))
    return defects.broken(problem, solved, samplers.__getitem__)


class ElementSampler:
    def __init__(self, survey: Survey, solution: Elements, finer: bool) -> None:
        self.survey, self.problem, self.solution, self.grid = survey, survey.problem, solution, solution.grid
        self.nodes = self.grid.degree + 1 if finer else (self.grid.degree + 1) // 2 + (self.grid.dim < 3)
        self.widths = placed(
            self.problem,
            np.tile(self.grid.widths, (self.grid.dim, 1)),
            np.diff(solution.times).max(initial=0),
        )
        self.samples: dict[int, tuple[Inside, Sample, list[tuple[Spots, float]]]] = {}

    def over(self, place: Inside) -> Sample:
        if id(place) not in self.samples:
            self.samples[id(place)] = place, *self._over(place)
        return self.samples[id(place)][1]

    def _over(self, place: Inside) -> tuple[Sample, list[tuple[Spots, float]]]:
        problem = self.problem
        if set(problem.space) <= set(place.fixed) and not isinstance(place, Wall):
            x, normal = problem.pilot(place, 1)
            return Sample(x, np.ones(1), normal, self.elements_at(x)), []
        spots, weight = reading.rule(self.survey, self.grid, place, self.nodes)
        instants, dim = list(reading.instants(problem, self.solution, place, SPANS)), self.grid.dim
        normal = placed(problem, spots.normal.reshape(dim, -1))
        elements = np.repeat(spots.elements, weight.shape[1])
        parts = [
            (placed(problem, spots.x.reshape(dim, -1), t), span * weight.ravel(), normal, elements)
            for t, span in instants
        ]
        return Sample(*map(np.hstack, zip(*parts, strict=True))), [(spots, t) for t, _ in instants]

    def elements_at(self, x: Array) -> Array:
        return self.grid.locate(x[self.problem.space]).elements

    def breaks(self, axis: int) -> Array:
        return np.zeros(0)  # only an integral inside a relation asks, and the elements take none
