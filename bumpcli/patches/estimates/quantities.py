"""The numbers that a problem asks for, each with an error bar.

Each is read from the solution and from the check's richer one. The bar holds their difference; a guard, in
case that is small by chance; the error of the quadrature or of the search, and of the geometry; and the
scatter from noise.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, Symbol

from bumpcli.arrays import Array
from bumpcli.geometry.places import Inside
from bumpcli.patches import quadrature
from bumpcli.patches.equations import Equations
from bumpcli.patches.estimates import tails
from bumpcli.patches.estimates.cells import Cell, cells_for
from bumpcli.patches.estimates.extremes import highest
from bumpcli.patches.estimates.integrals import Integrator
from bumpcli.patches.estimates.thresholds import Thresholds
from bumpcli.patches.solution import Patches, Slabs
from bumpcli.plans.bars import LEAST_SCALE, SAFETY, Bar, read_in_time
from bumpcli.problems.expressions.intervals import switching
from bumpcli.problems.expressions.symbols import Switch
from bumpcli.problems.problem import Quantity
from bumpcli.problems.solutions import Solution
from bumpcli.system.budget import on_time

QUADRATURE_SHARE = 1e-3  # of the tolerance
# Of a guard: what the richer solution may be off by at one point, however small its misfit. Two more degrees
# seldom gain more than 20 times, and an error's peak is some 6 times its root mean square.
AT_A_POINT = 0.3
ROUNDING = 1e-12
SIDE_STEP = 1e-14  # of a coordinate: more than rounding moves a patch's edge, and far less than any bar
PLACE_DIGITS = 10  # of the domain's size: with these, a place beside a wall or a vertex reads as on it


class Reading(NamedTuple):
    values: Array  # from each solution
    guards: Array  # for each patch: what the difference might have been there
    error: float  # of the quadrature, or of the search
    scale: float  # what its terms amount to
    place: dict[str, float] | None = None  # of an extreme, in the user's coordinates


@dataclass
class Reader:
    equations: Equations
    slabs: Sequence[Patches]  # on which every solution is smooth
    solutions: Sequence[Solution]  # the one to report; the richer; then any that noise has shaken
    sizes: Array  # of the unknowns
    tolerance: float
    amplification: Array | float = 1.0  # of the difference, for what the richer one misses; maybe by patch
    saturations: Array | float = 0.0  # for each patch, the share of its residual that the richer one leaves
    defect: float = 0.0  # of the geometry
    shared: float = 0.0  # a relative error that the richer one may have too
    # What the first two solutions add to an integral over a wall, for each patch, by knowing its flux better.
    corrections: Sequence[Callable[[Expr, Inside], Array | float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.problem, self.leaves = self.equations.problem, [len(slab.tree) for slab in self.slabs]

    def _at(
        self,
        expressions: Sequence[Expr],
        count: int,
        slab: int,
        leaf: int,
        x: Array,
        normal: Array,
        more: Any = None,
    ) -> Array:
        """Shape (the first `count` solutions × expressions, points). The points are in this patch."""
        on_time()
        problem, rows = self.problem, []
        slots = tuple(sorted({slot for e in expressions for slot in problem.symbols.slots_in(e)}))
        known = problem.known(self._on_its_own_side(slab, leaf, x), normal)
        for k, solution in enumerate(self.solutions[:count]):
            values = known | (more[k] if more else {})
            values |= dict(zip(problem.guesses, getattr(solution, "constants", ()), strict=False))
            if slots:
                jet = (
                    solution.parts[slab].jet_in(leaf, x, slots)
                    if isinstance(solution, Slabs)
                    else solution.jet(problem, x, slots)
                )
                values |= dict(zip(map(problem.symbols.jet, slots), jet, strict=True))
            rows += [problem.formula(e)(values, x.shape[1])[0] for e in expressions]
        return np.array(rows)

    def _on_its_own_side(self, slab: int, leaf: int, x: Array) -> Array:
        """A formula may switch on a patch's edge, and must then be read on the same side as the solution."""
        box, domain = self.slabs[slab].tree[leaf], self.problem.domain
        hair = SIDE_STEP * np.maximum(np.abs(domain.lo), np.abs(domain.hi))
        lo = np.where(box.lo > domain.lo, box.lo + hair, -np.inf)
        hi = np.where(box.hi < domain.hi, box.hi - hair, np.inf)
        inside = x.clip(lo[:, None], hi[:, None])
        return np.where(np.abs(inside - x) <= 2 * hair[:, None], inside, x)

    @cached_property
    def _ends(self) -> Array:
        return np.array([slab.tree.box.hi[self.problem.time or 0] for slab in self.slabs[:-1]])

    def _patch(self, x: Array) -> tuple[int, int]:
        slab = int(np.searchsorted(self._ends, x[self.problem.time or 0, 0]))
        tree = self.slabs[slab].tree
        return slab, int(
            tree.locate(self.problem.region.within(x), self.problem.zone(x) if tree.zone.any() else None)[0]
        )

    def _typical(self, expression: Expr, place: Inside, more: Any = None) -> float:
        """Its size, were each unknown to vary by its own size across the domain."""
        problem, (x, normal), size = self.problem, self.problem.pilot(place, 1), 0.0
        for u, axes in problem.symbols.slots_in(expression):
            slope = self._at(
                [expression.diff(problem.symbols.jet((u, axes)))],
                1,
                *self._patch(x[:, :1]),
                x[:, :1],
                normal[:, :1],
                more,
            )
            size += (
                np.nan_to_num(abs(slope.item()), posinf=0)
                * self.sizes[u]
                / problem.domain.size[list(axes)].prod()
            )
        return size

    def _integral(self, integrand: Expr, place: Inside, mean: bool) -> Reading:
        levels = [level for node in integrand.atoms(Switch) if (level := switching(node)) is not None]
        count = len(self.solutions)
        thresholds = Thresholds(place, partial(self._at, levels, count), len(levels)) if levels else None

        def values(slab: int, leaf: int, x: Array, normal: Array) -> Array:
            """A row for each solution, and one for the gap between the first two."""
            rows = self._at([integrand], count, slab, leaf, x, normal)
            return np.vstack([rows, np.abs(rows[1] - rows[0])])

        integrator = Integrator(place, values, thresholds, self.problem.chart)
        cells = list(cells_for(self.equations, self.slabs, integrand, place))
        over = partial(
            integrator, leaves=self.leaves, rows=count + 1, tolerance=QUADRATURE_SHARE * self.tolerance
        )

        def reported(some: Iterator[Cell]) -> float:
            return float(np.vstack(over(some).parts)[:, 0].sum())

        parts, measure, magnitude, error = over(iter(cells))
        error += SAFETY * tails.missed(self.problem.chart, place, cells, reported)
        each, gaps = np.hsplit(np.vstack(parts), [count])
        divisor = measure if mean else 1
        for k, correction in enumerate(self.corrections):
            each[:, k] += correction(integrand, place)
        scale = max(magnitude, measure * self._typical(integrand, place))
        error = error + (self.defect + ROUNDING) * magnitude
        # What a threshold gains on one side of a patch it may lose on the other, by chance.
        guards = gaps[:, 0] if thresholds else np.abs(each[:, 1] - each[:, 0])
        error += AT_A_POINT * guards.sum() if thresholds else 0
        return Reading(each.sum(axis=0) / divisor, guards / divisor, error / divisor, scale / divisor)

    def _point(
        self,
        expression: Expr,
        place: Inside,
        patch: tuple[int, int],
        x: Array,
        normal: Array,
        more: Any = None,
    ) -> Reading:
        """The guard is the root mean square of the difference over the point's patch."""
        (slab, leaf), guards = patch, np.zeros(sum(self.leaves))
        values = self._at([expression], len(self.solutions), slab, leaf, x, normal, more)[:, 0]
        tree = self.slabs[slab].tree
        near = quadrature.rule(self.equations.cutters[tree.zone[leaf]], self.problem.interior, tree[leaf], 4)
        if near.weight.size:
            ours, theirs = self._at([expression], 2, slab, leaf, near.x, normal * np.ones_like(near.x), more)
            guards[sum(self.leaves[:slab]) + leaf] = np.sqrt(
                np.average(np.nan_to_num(ours - theirs) ** 2, weights=near.weight)
            )
        return Reading(values, guards, AT_A_POINT * guards.sum(), self._typical(expression, place, more))

    def _extreme(self, integrand: Expr, place: Inside, sign: int) -> Reading:
        """The richer solution may have its own elsewhere, so it is searched too. On a plateau, that may be a
        ripple as high as ours by chance; so its value at our place counts too, if that is further off."""
        cells, problem = list(cells_for(self.equations, self.slabs, integrand, place)), self.problem
        signed, share = sign * integrand, QUADRATURE_SHARE * self.tolerance
        ours = highest(cells, place, partial(self._at, [signed], 1), share)
        theirs = highest(cells, place, lambda *where: self._at([signed], 2, *where)[1:], share)
        if ours is None or theirs is None:
            return Reading(np.full(len(self.solutions), np.nan), np.zeros(sum(self.leaves)), np.nan, np.nan)
        patch = ours.cell.slab, ours.cell.leaf
        values, guards, error, scale, _ = self._point(integrand, place, patch, ours.x, ours.normal)
        values[1] = max(values[1], sign * theirs.value, key=lambda richer: abs(richer - values[0]))
        positions = [problem.chart.position(axis) for axis in range(problem.dim)]
        x = self._at(positions, 1, *patch, ours.x, ours.normal)[:, 0]
        decimals = PLACE_DIGITS - np.ceil(np.log10(problem.domain.size)).astype(int)
        where = [round(at, own) + 0.0 for at, own in zip(x.tolist(), decimals.tolist(), strict=True)]
        error += SAFETY * ours.doubt + self.defect * scale
        return Reading(values, guards, error, scale, dict(zip(problem.coordinates, where, strict=True)))

    def bars(self) -> dict[str, Bar]:
        return read_in_time(self.problem.quantities, self.bar)

    def bar(self, quantity: Quantity, earlier: Mapping[str, Bar]) -> Bar:
        place, parts = quantity.place, dict[Symbol, Reading]()
        for name, own in earlier.items():
            if quantity.expression.has(symbol := Quantity.symbol_of(name)):
                parts[symbol] = Reading(
                    np.full(len(self.solutions), own.value), 0 * own.shares, own.error, own.scale
                )
        for symbol, (kind, integrand, _) in quantity.aggregates.items():
            sign = {"maximum": 1, "minimum": -1}.get(kind)
            parts[symbol] = (
                self._extreme(integrand, place, sign)
                if sign
                else self._integral(integrand, place, kind == "mean")
            )
        more = [
            {symbol: part.values[k] for symbol, part in parts.items()} for k in range(len(self.solutions))
        ]
        x, normal = (a[:, :1] for a in self.problem.pilot(place, 1))
        (value, richer, *shaken), guards, error, scale, _ = self._point(
            quantity.expression, place, self._patch(x), x, normal, more
        )
        for symbol, part in parts.items():
            slope = abs(
                self._at([quantity.expression.diff(symbol)], 1, *self._patch(x), x, normal, more).item()
            )
            guards = guards + slope * part.guards
            error = error + slope * part.error
            scale = scale + slope * part.scale
        left = guards * self.saturations / (1 - self.saturations)
        amplification = np.average(self.amplification * np.ones_like(guards), weights=guards + 1e-300)
        error += SAFETY * amplification * abs(richer - value) + left.sum() + ROUNDING * max(abs(value), scale)
        error += self.shared * scale
        places = [part.place for part in parts.values() if part.place]
        noise = SAFETY * np.sqrt(np.mean((np.array(shaken) - value) ** 2)) if shaken else 0.0
        return Bar(
            value,
            error + noise,
            max(abs(value), LEAST_SCALE * scale, noise / self.tolerance) or 1.0,
            guards + left,
            places[0] if len(places) == 1 else None,
        )
