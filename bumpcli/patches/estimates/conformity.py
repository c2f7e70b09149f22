"""Put a solution on patches to the check against the file (`problems/defects.py`)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from sympy import Symbol

from bumpcli.arrays import Array
from bumpcli.geometry.cuts import Cutter, Piece
from bumpcli.geometry.places import Inside, Wall
from bumpcli.patches import quadrature
from bumpcli.patches.features import reaching
from bumpcli.patches.sizes import completed
from bumpcli.patches.solution import Modes, Patches, Slabs
from bumpcli.problems import defects
from bumpcli.problems.probing import Sample, Solved
from bumpcli.problems.problem import Problem

SLABS = 6  # of a march are read at even steps in time, and as many at even steps in their number
NEGLIGIBLE = 1e-3  # an unknown this far below its balancing size may have been solved for at that size


def broken(problem: Problem, cutters: Sequence[Cutter], solution: Slabs, errors: Array) -> list[str]:
    """`errors` are the unknowns' relative estimates. Of several modes, the first and the last are read."""
    if problem.statements is None:
        return []
    solutions = [solution]
    if isinstance(solution, Modes):
        solutions = [solution.mode(k) for k in sorted({0, len(solution.modes) - 1})]
        errors = np.sqrt(errors)  # an eigenvalue's error is the square of its mode's
    samplers = {finer: PatchSampler(problem, cutters, solution.parts, finer) for finer in (False, True)}
    for own in solutions:
        solved = Solved(partial(own.jet, problem), _constants(problem, own), errors, partial(_sizes, problem))
        if relations := defects.broken(problem, solved, samplers.__getitem__):
            return relations
    return []


def _constants(problem: Problem, solution: Slabs) -> Mapping[Symbol, Any]:
    if (eigenvalue := problem.eigenvalue) is None:
        return dict(zip(problem.guesses, solution.constants, strict=True))
    value = solution.constants[0]
    return {Symbol(eigenvalue.name): np.emath.sqrt(value) if eigenvalue.squared else value}


def _sizes(problem: Problem, norms: Array) -> Array:
    if len(norms) == 1:
        return norms
    levels = np.r_[norms, np.zeros(len(problem.unknowns) - len(norms))]
    strengths, (x, normal) = (
        np.zeros((len(problem.equations), len(levels))),
        problem.pilot(problem.interior, 16),
    )
    for strength, equation in zip(strengths, problem.equations, strict=True):
        slopes = np.nan_to_num(np.abs(problem.rows_at(equation, x, normal, levels)[1:]), posinf=0).mean(
            axis=1
        )
        for (u, axes), slope in zip(equation.slots, slopes, strict=False):
            strength[u] += slope / problem.domain.size[list(axes)].prod()
    return completed(levels, strengths[problem.sizing], NEGLIGIBLE)[: len(norms)]


class PatchSampler:
    """Its elements are the patches of all the slabs, in order."""

    def __init__(
        self, problem: Problem, cutters: Sequence[Cutter], slabs: Sequence[Patches], finer: bool
    ) -> None:
        self.problem, self.cutters = problem, cutters
        self.trees = [slab.tree for slab in slabs]
        self.starts = np.cumsum([0, *map(len, self.trees)])
        self.ends = np.array([tree.box.hi[problem.time or 0] for tree in self.trees])
        self.widths = np.vstack([tree.size for tree in self.trees]).T
        self.nodes = slabs[0].basis.degree + 2 if finer else slabs[0].basis.degree // 2 + 2
        self._samples: dict[int, tuple[Inside, Sample]] = {}

    @cached_property
    def _read(self) -> list[int]:
        """Nothing is integrated by parts in time, so some of the slabs will do."""
        if (time := self.problem.time) is None:
            return list(range(len(self.trees)))
        times = np.linspace(self.problem.domain.lo[time], self.ends[-1], SLABS)
        numbers = np.linspace(0, len(self.trees) - 1, SLABS).round().astype(int)
        return sorted({*np.searchsorted(self.ends[:-1], times).tolist(), *numbers.tolist()})

    def over(self, place: Inside) -> Sample:
        if id(place) not in self._samples:
            self._samples[id(place)] = place, self._over(place)
        return self._samples[id(place)][1]

    def _over(self, place: Inside) -> Sample:
        if not place.dimension and not isinstance(place, Wall):
            x, normal = self.problem.pilot(place, 1)
            return Sample(x, np.ones(1), normal, self.elements_at(x))
        timed = self.problem.time in {*place.fixed, *place.bounds}
        parts = [
            Sample(
                np.zeros((self.problem.dim, 0)),
                np.zeros(0),
                np.zeros((self.problem.dim, 0)),
                np.zeros(0, int),
            )
        ]
        for slab in range(len(self.trees)) if timed else self._read:
            tree = self.trees[slab]
            for leaf in np.flatnonzero(reaching(tree, place)).tolist():
                x, weight, normal = quadrature.rule(
                    self._cutters[tree.zone[leaf]], place, tree[leaf], self.nodes
                )
                parts.append(Sample(x, weight, normal, np.full(len(weight), self.starts[slab] + leaf)))
        return Sample(*map(np.hstack, zip(*parts, strict=True)))

    @cached_property
    def _cutters(self) -> list[Any]:
        return [Remembering(cutter) for cutter in self.cutters]

    def elements_at(self, x: Array) -> Array:
        slabs, found = np.searchsorted(self.ends[:-1], x[self.problem.time or 0]), np.zeros(x.shape[1], int)
        for slab in np.unique(slabs):
            own = x[:, slabs == slab]
            found[slabs == slab] = self.starts[slab] + self.trees[slab].locate(own, self.problem.zone(own))
        return found

    def breaks(self, axis: int) -> Array:
        lo, hi = (
            np.hstack([getattr(self.trees[k], end)[:, axis] for k in self._read]) for end in ("lo", "hi")
        )
        ends = np.c_[lo, hi][np.argsort(lo - hi, kind="stable")].ravel()
        return ends[np.sort(np.unique(ends, return_index=True)[1])]


class Remembering:
    """A cutter that finds each box's walls once, however many places ask for them."""

    def __init__(self, cutter: Cutter) -> None:
        self.cutter, self.space, self.filling = cutter, cutter.space, cutter.filling
        self._walls: dict[bytes, list[Piece]] = {}

    def walls(self, box: Any, count: int, exact: bool) -> list[Piece]:
        if (key := np.r_[box.lo, box.hi].tobytes()) not in self._walls:
            self._walls[key] = self.cutter.walls(box, count, exact)
        return self._walls[key]
