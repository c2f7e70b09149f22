"""Put a solution on patches to the check against the file (`problems/defects.py`)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.cuts import Cutter, Piece
from bumpcli.geometry.places import Inside, Wall
from bumpcli.patches import quadrature
from bumpcli.patches.features import reaching
from bumpcli.patches.solution import Modes, Patches, Slabs
from bumpcli.problems import defects
from bumpcli.problems.probing import Sample, Solved, constants_of, sizes_of
from bumpcli.problems.problem import Problem

SLABS = 6  # of a march are read at even steps in time, and as many at even steps in their number


def broken(problem: Problem, cutters: Sequence[Cutter], solution: Slabs, errors: Array) -> list[str]:
    """`errors` are the unknowns' relative estimates. Of several modes, the first and the last are read."""
    if not problem.statements or not problem.statements.equations:
        return []
    solutions = [solution]
    if isinstance(solution, Modes):
        solutions = [solution.mode(k) for k in sorted({0, len(solution.modes) - 1})]
        errors = np.sqrt(errors)  # an eigenvalue's error is the square of its mode's
    samplers = {finer: PatchSampler(problem, cutters, solution.parts, finer) for finer in (False, True)}
    for own in solutions:
        solved = Solved(
            partial(own.jet, problem),
            constants_of(problem, own.constants),
            errors,
            partial(sizes_of, problem),
        )
        if relations := defects.broken(problem, solved, samplers.__getitem__):
            return relations
    return []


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
