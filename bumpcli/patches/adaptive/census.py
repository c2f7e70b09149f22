"""Look for eigenvalues that the iteration has missed, because they lie far below its shift.

If A and B are symmetric, A − σB has one more negative eigenvalue for each λ below σ, and so have the pivots
of its factors (Sylvester's law of inertia). The strong form is least squares and has no inertia, so the count
is made with a Galerkin form on the same tree. Where there is none, a ladder of ever lower shifts is searched.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import Basis
from bumpcli.patches.eigenpairs import factored, outliers
from bumpcli.patches.forms import Form, Weights
from bumpcli.patches.solver import Solver
from bumpcli.patches.tree import SLACK, Tree
from bumpcli.problems.divergence import Unsuitable
from bumpcli.problems.symbol import floor_and_scale

FARTHEST = 1e10  # in spans of the lowest eigenvalues: below this, rounding would decide the count
COUNTING_RUNG = 4  # the ratio of two depths at which the count is taken
BISECTIONS = 3  # of such a rung, which place an eigenvalue to a tenth of its depth
SEARCHING_RUNG = 16  # and of two that are searched: what lies between them stands out from the lower
# From the real axis, of two more ladders for a complex problem. No point of the left half plane is then more
# than 30° from a ladder, and so each is 7% nearer to some shift than the other eigenvalues are.
SEARCHING_ANGLE = math.pi / 3
THINNEST = 1e-4  # of a line: the thinnest layer that is searched for, unless a condition suggests one
SHARPER = 4  # a mode in a corner, or of a system, decays by up to this factor faster than a wall suggests
MOST_GRADED = 200  # patches that are added at the walls
PILOT_POINTS = 32
STRAY = 0.05  # of its depth: what a search finds further than this from any known eigenvalue is a new one


@dataclass
class Census:
    solver: Solver
    basis: Basis
    weights: Weights
    definite: bool = False  # whether a count from far below has shown that A − σB is positive there

    @cached_property
    def _galerkin(self) -> Form | None:
        return self.solver.galerkin(self.basis)

    def count(self, tree: Tree, shift: float) -> int | None:
        """How many eigenvalues lie below the shift, up to a constant. None if they cannot be counted."""
        if self._galerkin is None:
            from bumpcli.patches.beams import Beam, is_beam

            problem = self.solver.problem
            return Beam(problem, tree, shift).negatives() if is_beam(problem) else None
        try:
            solved = factored(self._galerkin, tree, replace(self.weights, eigenvalue=shift))
        except Unsuitable:
            return None
        return solved.negatives

    def missed(self, tree: Tree, known: Array, top: float, bottom: float | None = None) -> int | None:
        """How many eigenvalues between these two are not among the `known`. None if that cannot be told."""
        known = known.real
        expected = np.count_nonzero((known < top) & (known > (-math.inf if bottom is None else bottom)))
        if (upper := self.count(tree, top)) is None:
            return None
        if upper <= expected and self.definite:
            return 0
        lower = self.count(tree, top - FARTHEST * self._scale if bottom is None else bottom)
        if lower is None or (bottom is None and lower > upper):  # then B has both signs
            return None
        self.definite |= bottom is None and lower == 0
        return max(0, abs(upper - lower) - int(expected))

    def located(self, tree: Tree, known: Array, top: float, missed: int) -> list[float]:
        """About where those are that were missed below `top`, by the count at ever greater depths."""

        def unknown_below(depth: float) -> int:
            count = self.count(self.graded(tree, depth), top - depth) or 0
            return count - int(np.count_nonzero(known.real < top - depth))

        found, upper, above = list[float](), 0.0, unknown_below(0.0)
        lower = np.abs(known - top).min()
        while len(found) < missed and upper < FARTHEST * self._scale:
            below = unknown_below(lower)
            shallow, deep = upper, lower
            for _ in range(BISECTIONS if below < above else 0):
                middle = (shallow + deep) / 2
                shallow, deep = (middle, deep) if unknown_below(middle) > below else (shallow, middle)
            found += [top - (shallow + deep) / 2] * (above - below)
            upper, lower, above = lower, COUNTING_RUNG * lower, below
        return found

    def searched(
        self, tree: Tree, known: Array, top: float, rng: np.random.Generator
    ) -> tuple[list[complex], float]:
        """The new ones that stand out from ladders of shifts, which descend from `top`, and that would
        change the list; and the lowest shift."""
        problem = self.solver.problem
        assert problem.eigenvalue is not None
        form, found = self.solver.at(self.basis), list[complex]()
        highest = known[: problem.eigenvalue.count].real.max()
        directions: list[complex] = [1.0]
        if problem.symbols.is_complex:
            directions += [cmath.rect(1, side * SEARCHING_ANGLE) for side in (-1, 1)]
        depth, deepest = float(np.abs(known - top).max()), self._depth(SHARPER * self._fastest_decay(tree))
        while True:
            graded = self.graded(tree, depth)
            for direction in directions:
                solved = factored(form, graded, replace(self.weights, eigenvalue=top - depth * direction))
                for value in outliers(solved, top, rng):
                    is_new = np.abs(np.r_[known, found] - value).min() > STRAY * abs(top - value)
                    if is_new and value.real < highest:
                        found.append(value)
            if depth > deepest:
                return found, top - depth
            depth *= SEARCHING_RUNG

    @cached_property
    def _scale(self) -> float:
        return floor_and_scale(self.solver.problem)[1]

    @cached_property
    def _order(self) -> int:
        problem = self.solver.problem
        return max(1, *map(problem.order, range(problem.dim)))

    def _depth(self, decay: float) -> float:
        """How far below the others a mode lies that falls off as exp(−decay · distance)."""
        return float(self._scale * (decay * self.solver.problem.domain.size.max() / np.pi) ** self._order)

    def _fastest_decay(self, tree: Tree) -> float:
        """That the patches hold, or at which two terms of a condition balance, as in u' = ku."""
        problem = self.solver.problem
        rates = [1 / tree.size.min(), (problem.dim == 1) / (THINNEST * problem.domain.size.max())]
        for condition in (c for c in problem.conditions if c.periodic is None):
            x, normal = problem.pilot(condition.place, PILOT_POINTS)
            slopes = problem.rows_at(condition, x, normal, np.zeros(len(problem.unknowns)))[1:]
            sizes = np.zeros(self._order + 1)
            orders = [min(len(axes), self._order) for _, axes in condition.slots]
            np.maximum.at(sizes, orders, np.nan_to_num(np.abs(slopes), posinf=0).max(axis=1, initial=0))
            *lower, highest = np.flatnonzero(sizes).tolist() or [0]
            rates += [(sizes[k] / sizes[highest]) ** (1 / (highest - k)) for k in lower]
        return float(max(rates))

    def graded(self, tree: Tree, depth: float) -> Tree:
        """Cut at the walls and the interfaces, until a mode that lies so deep could be held there.
        Least squares would not see it otherwise. A Galerkin form does, though too high."""
        if self.solver.at(self.basis).galerkin or depth <= 0:
            return tree
        domain, most = self.solver.problem.domain, len(tree) + MOST_GRADED
        decay = np.pi / domain.size.max() * (depth / self._scale) ** (1 / self._order)
        while True:
            cuts = self._at_walls(tree) & (tree.size * decay > self.basis.degree / 2)
            finer = self.solver.refiner.halved(tree, cuts)
            if finer is tree or len(finer) > most:
                return tree
            tree = finer

    def _at_walls(self, tree: Tree) -> Array:
        """(leaves, dim): the axes along which a wall or an interface bounds each patch."""
        domain, cutters = self.solver.problem.domain, self.solver.equations.cutters
        sides = np.minimum(tree.lo - domain.lo, domain.hi - tree.hi) < SLACK * tree.size
        cut = [not cutters[zone].clear(tree[leaf]) for leaf, zone in enumerate(tree.zone)]
        return sides | np.array(cut)[:, None]
