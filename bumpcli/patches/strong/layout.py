"""Every row of the least-squares problem on one tree, in batches of patches that share a stencil.

A patch's rows stand together: those of the relations that hold in it, then, if it has a prior, one
for each of its coefficients, then those that match its faces to their traces.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from sympy import Symbol

from bumpcli.arrays import Array
from bumpcli.geometry.places import Inside
from bumpcli.patches import quadrature
from bumpcli.patches.basis import Orders
from bumpcli.patches.equations import Equations, Group
from bumpcli.patches.features import reaching
from bumpcli.patches.measure import Measure
from bumpcli.patches.solution import Patches
from bumpcli.patches.stencils import Measured, Quadrature, Scatter, Stencil
from bumpcli.patches.strong.sites import Meeting, Site, Sites
from bumpcli.patches.tree import DIGITS, Faces, Tree
from bumpcli.problems.problem import MEASURE, Values

ASIDE = 1e-12  # of the coordinates: where a side of an interface is read. Smooth terms are off by as much.


@dataclass
class Batch:
    """One group of relations, at the same points of several patches."""

    role: str  # equation, condition, handover, data, integral or interface
    group: Group
    stencil: Stencil
    leaves: Array
    known: dict[Symbol, Any]  # each (leaves, points), or a number
    rows: Array  # (relations, leaves, stencil.rows): their places among all rows
    target: Array | None = None  # (relations, leaves, points)
    traces: Array | None = None  # at an interface, the unknown that each row is matched to


@dataclass
class Side:
    """One side of several faces. Each continuous derivative has a row for each of the stencil's tests."""

    axis: int
    stencil: Stencil
    count: int  # of its tests that are used
    leaves: Array
    others: Array  # the patches on the far side
    traces: Array  # (leaves, rows): the unknown that each row is matched to
    rows: Array = field(init=False)


class Layout(Measure):
    def __init__(
        self,
        equations: Equations,
        sites: list[Sites],
        tree: Tree,
        earlier: Patches | None = None,
        smoothed: bool = False,
    ) -> None:
        """There are sites for each zone. `earlier` is the solution up to this slab, if there is one."""
        sites[0].memo.turn()
        self.equations, self.problem, self.sites, self.tree = equations, equations.problem, sites, tree
        self.basis, self.half = sites[0].basis, tree.size / 2
        self._powers: dict[tuple[str, Orders], Array] = {}
        self.keys = tree.keys(self.problem.space)
        self.counts = np.zeros(len(tree), int)
        self.inside = self._batches("equation", equations.inside, self.problem.interior)
        cut = [
            (k, b.stencil) for b in self.inside if isinstance(b.stencil, Scatter) for k in b.leaves.tolist()
        ]
        super().__init__(equations, tree, self.basis, {k: own.matrix((0,) * own.basis.dim) for k, own in cut})
        self.batches = self.inside.copy() if equations.inside.relations else []
        for group in equations.conditions:
            self.batches += self._batches("condition", group, group.place)
        self.batches += self._handover(earlier) if earlier else []
        self.batches += self._measurements(self.problem.data) if self.problem.data else []
        self.integrals = [self._integral(group) for group in equations.integrals]
        self.batches += [batch for parts in self.integrals for batch in parts]
        self.columns = equations.count * len(self.basis)
        self.with_prior = np.arange(len(tree) * smoothed)
        self.prior = self._claim(self.with_prior, self.columns)
        self.traces, self.face_start = 0, self.counts.copy()
        self.sides = [side for axis in range(self.problem.dim) for side in self._sides(axis)]
        joined = self.problem.materials and equations.interface(0, 0).relations
        self.meetings = [*self._meetings(), *self._seams()] if joined else []
        self.batches += [batch for pair in self.meetings for batch in pair]
        self.links = self._links()
        self.starts = np.r_[0, np.cumsum(self.counts)]
        self.prior += self.starts[self.with_prior, None]
        parts: list[Batch | Side] = [*self.batches, *self.sides]
        for part in parts:
            part.rows += self.starts[part.leaves, None]

    def per_length(self, orders: Orders) -> Array:
        """For each patch, the factor from a derivative in local coordinates to one in the problem's."""
        if ("length", orders) not in self._powers:
            self._powers["length", orders] = 1 / (self.half**orders).prod(axis=1)
        return self._powers["length", orders]

    def shares(self, orders: Orders) -> Array:
        """The same factor for the whole tree's box, over each patch's own."""
        if ("share", orders) not in self._powers:
            self._powers["share", orders] = ((self.tree.size / self.tree.box.size) ** orders).prod(axis=1)
        return self._powers["share", orders]

    def _claim(self, leaves: Array, count: int) -> Array:
        """So many more rows in each of these patches. Gives their places within the patches."""
        rows = self.counts[leaves, None] + np.arange(count)
        self.counts[leaves] += count
        return rows

    def _batch(self, role: str, group: Group, site: Site, leaves: Array, shift: Array | float = 0.0) -> Batch:
        stencil, count = site.stencil, len(group.relations)
        x = self.tree.at(leaves, stencil.local)
        known = self.problem.known(x.reshape(len(x), -1) + shift)
        known = {s: v.reshape(x.shape[1:]) if np.ndim(v) else v for s, v in known.items()}
        if site.normal is not None:
            known |= {symbol: site.normal[axis] for axis, symbol in self.problem.symbols.normals.items()}
        rows = self._claim(leaves, count * stencil.rows).reshape(len(leaves), count, stencil.rows)
        return Batch(role, group, stencil, leaves, known, rows.swapaxes(0, 1))

    def _batches(self, role: str, group: Group, place: Inside) -> list[Batch]:
        shared: dict[tuple[bytes, bytes], tuple[Site, dict[int, None]]] = {}
        for leaf in np.flatnonzero(reaching(self.tree, place)).tolist():
            for site in self.sites[self.tree.zone[leaf]].of(place, self.keys[leaf], self.tree[leaf]):
                key = site.stencil.key, b"" if site.normal is None else site.normal.tobytes()
                shared.setdefault(key, (site, {}))[1][leaf] = None
        return [
            self._batch(role, group, shared[key][0], np.array([*shared[key][1]])) for key in sorted(shared)
        ]

    def _handover(self, earlier: Patches) -> list[Batch]:
        group, time = self.equations.handover, self.problem.time
        assert time is not None
        start = Inside(self.problem.region, {time: self.tree.box.lo[time]})
        batches = self._batches("handover", group, start)
        for batch in batches:
            x = self.tree.at(batch.leaves, batch.stencil.local)
            zones = np.repeat(self.tree.zone[batch.leaves], x.shape[2])
            batch.target = earlier.jet(x.reshape(len(x), -1), group.slots, zones).reshape(-1, *x.shape[1:])
        return batches

    def _measurements(self, data: Values) -> Iterator[Batch]:
        zones, memo = self.problem.zone(data.x) if self.tree.zone.any() else None, self.sites[0].memo
        owners = cache(partial(self.tree.locate, data.x, zones))

        def condensed(leaf: int, values: Array) -> Measured | None:
            rows = (given := np.isfinite(values)) & (owners() == leaf)
            local = 2 * self.tree[leaf].unit(data.x[:, rows]) - 1
            return Measured(self.basis, local, values[rows], given.sum()) if rows.any() else None

        for u, values in data.fields.items():
            for leaf, key in enumerate(self.tree.keys(range(self.problem.dim))):
                if stencil := memo.get(("data", u, key), partial(condensed, leaf, values)):
                    batch = self._batch("data", self.equations.measured[u], Site(stencil), np.array([leaf]))
                    batch.target = stencil.target[None, None]
                    yield batch

    def _integral(self, group: Group) -> list[Batch]:
        """Each patch has a row for its share of the mean."""
        tree, count, batches = self.tree, self.sites[0].count, []
        rules = {
            k: quadrature.rule(self.equations.cutters[tree.zone[k]], group.place, tree[k], count)
            for k in range(len(tree))
        }
        measure = sum(rule.weight.sum() for rule in rules.values())
        for leaf, (x, weight, normal) in rules.items():
            if weight.size:
                stencil = Quadrature(self.basis, 2 * tree[leaf].unit(x) - 1, weight / measure)
                batches.append(self._batch("integral", group, Site(stencil, normal), np.array([leaf])))
                batches[-1].known[MEASURE] = measure
        return batches

    def _links(self) -> list[list[tuple[int, Batch, int]]]:
        """The shares of an integral are chained by running sums, each an unknown between two patches, so
        that no row reaches across the tree. For each patch: the unknown, the row's batch, and the sign."""
        links: list[list[tuple[int, Batch, int]]] = [[] for _ in range(len(self.tree))]
        for batches in self.integrals:
            for pair in pairwise(batches):
                for batch, sign in zip(pair, (-1, 1), strict=True):
                    links[batch.leaves[0]].append((self.traces, batch, sign))
                self.traces += 1
        return links

    def _meetings(self) -> Iterator[tuple[Batch, Batch]]:
        tree, rest = self.tree, self.sites[0].rest
        for pair in tree.meeting if tree.zone.any() else ():
            boxes = tree[pair[0]], tree[pair[1]]
            sites, beyond = self.sites[tree.zone[pair[0]]], self.sites[tree.zone[pair[1]]].cutter.pattern
            group = self.equations.interface(sites.cutter.pattern, beyond)
            overlap = np.round([boxes[0].unit(np.c_[boxes[1].lo, boxes[1].hi])[rest]], DIGITS).tobytes()
            key = "interface", self.keys[pair[0]], self.keys[pair[1]], overlap
            for meeting in sites.memo.get(key, partial(sites.interface, boxes, beyond)):
                yield self._joined(group, pair, meeting)

    def _seams(self) -> Iterator[tuple[Batch, Batch]]:
        tree, sites, group = self.tree, self.sites[0], self.equations.interface(0, 0)
        for axis, seam in self.equations.seams.items():
            faces = tree.seam(axis, self.problem.domain)
            for last, first, *spans in zip(faces.below, faces.above, *tree.spans(faces), strict=True):
                key = "seam", self.keys[last], self.keys[first], *spans
                make = partial(sites.seam, seam, tree, (last, first), spans)
                for meeting in sites.memo.get(key, make):
                    yield self._joined(group, (last, first), meeting)

    def _joined(self, group: Group, pair: tuple[int, int], meeting: Meeting) -> tuple[Batch, Batch]:
        """Each side's coefficients are read a hair within its own material."""
        stencils, normal = meeting
        domain = self.problem.domain
        shift = ASIDE * normal * np.max([domain.size, np.abs(domain.lo), np.abs(domain.hi)], axis=0)[:, None]
        first, second = (
            self._batch("interface", group, Site(stencil, normal), np.array([leaf]), side * shift)
            for stencil, leaf, side in zip(stencils, pair, (-1, 1), strict=True)
        )
        first.traces = second.traces = self.traces + np.arange(first.rows.size).reshape(first.rows.shape)
        self.traces += first.rows.size
        return first, second

    def _sides(self, axis: int) -> list[Side]:
        domain, derivatives = self.problem.domain, len(self.equations.continuity[axis])
        if len(self.tree) == 1 or not derivatives:
            return []
        wraps = axis in self.equations.periodic and axis not in self.equations.seams
        period = (domain.lo[axis], domain.hi[axis]) if wraps else None
        faces = self.tree.faces(axis, period)
        shared: dict[bytes, tuple[Stencil, list[tuple[int, int, int]]]] = {}
        for pair, stencils in self._face_stencils(faces):
            for stencil, (own, other) in zip(stencils, (pair, pair[::-1]), strict=False):
                shared.setdefault(stencil.key, (stencil, []))[1].append((own, other, self.traces))
            self.traces += derivatives * self._traces(stencils[0]) if stencils else 0
        sides = []
        for stencil, members in (shared[key] for key in sorted(shared)):
            leaves, others, first = np.array(members).T
            sides.append(
                Side(
                    axis,
                    stencil,
                    self._traces(stencil),
                    leaves,
                    others,
                    first[:, None] + np.arange(derivatives * self._traces(stencil)),
                )
            )
            sides[-1].rows = self._claim(leaves, derivatives * self._traces(stencil))
        return sides

    def _face_stencils(self, faces: Faces) -> Iterator[tuple[tuple[int, int], list[Stencil]]]:
        tree, spans = self.tree, self.tree.spans(faces)
        for below, above, low, high in zip(faces.below.tolist(), faces.above.tolist(), *spans, strict=True):
            sites = self.sites[tree.zone[below]]
            if self.cut[below] or self.cut[above]:
                make = partial(sites.cut_face, (tree[below], tree[above]), faces.axis, [low, high])
                yield ((below, above), sites.memo.get((self.keys[below], self.keys[above], low, high), make))
            else:
                yield (below, above), [sites.grid(low), sites.grid(high)]

    def _traces(self, stencil: Stencil) -> int:
        """Nothing but the faces ties the high modes of a lump or a running sum to those of its neighbours;
        nor those in time of an unknown that is not stored, such as a pressure."""
        timed = len(self.problem.space) < self.problem.dim
        floating = self.problem.coupled or (
            timed and (self.equations.multipliers or self.equations.constrained)
        )
        return stencil.rows if self.equations.mixed or floating else stencil.traces

    def emphasis_on(self, side: Side) -> Array:
        """Shape (derivatives, traces). With mixed derivatives, a gap in the values at a face's edge acts as a
        source, and that gap has every mode in it."""
        emphasis = side.stencil.emphasis[: side.count]
        orders = [order for _, order in self.equations.continuity[side.axis]]
        return np.array(
            [np.full(side.count, emphasis[0]) if self.equations.mixed and not k else emphasis for k in orders]
        )

    @cached_property
    def plain(self) -> Array:
        """For each row, the factor that undoes its emphasis; 0 for the rows of data and priors."""
        factors = np.zeros(self.starts[-1])
        for batch in (batch for batch in self.batches if batch.role != "data"):
            factors[batch.rows] = 1 / batch.stencil.emphasis[: batch.stencil.rows]
        for side in self.sides:
            factors[side.rows] = 1 / self.emphasis_on(side).ravel()
        return factors
