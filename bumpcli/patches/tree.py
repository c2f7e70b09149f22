"""A binary tree of boxes. Its leaves are the patches."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box

Cut = tuple[int, float | None]  # an axis, and a position on it; None is the middle
Trim = Callable[[Box, int], Box | None]  # a box, shrunk to its part of a zone
SLACK = 1e-9  # of a patch's size: a point this near is in the patch
DIGITS = 13  # of a local coordinate: equal places in different patches then share a stencil


class Forks(NamedTuple):
    """The inner nodes, children first. Leaf k is node k, and fork k is node `leaves + k`."""

    children: Array  # (forks, 2)
    axis: Array
    position: Array


class Faces(NamedTuple):
    """Where patch `below` ends on this axis, patch `above` starts. They share the box lo to hi."""

    axis: int
    below: Array
    above: Array
    lo: Array
    hi: Array


@dataclass(frozen=True, eq=False)
class Tree:
    """The leaves from left to right: their corners (leaves, dim), and their depths, which fix the rest.

    Each material has a zone of its own, and the first forks divide the zones. Their boxes may overlap.
    """

    lo: Array
    hi: Array
    depth: Array
    zone: Array

    @staticmethod
    def of(*boxes: Box) -> Tree:
        """One leaf for each zone."""
        zones = np.arange(len(boxes))
        return Tree(
            np.array([b.lo for b in boxes]),
            np.array([b.hi for b in boxes]),
            np.minimum(zones + 1, zones[-1]),
            zones,
        )

    def __len__(self) -> int:
        return len(self.depth)

    def __getitem__(self, leaf: int) -> Box:
        return Box(self.lo[leaf], self.hi[leaf])

    @cached_property
    def size(self) -> Array:
        return self.hi - self.lo

    @cached_property
    def box(self) -> Box:
        return Box(self.lo.min(axis=0), self.hi.max(axis=0))

    def at(self, leaves: Array, local: Array) -> Array:
        """Local points (dim, count) in each of these leaves. Shape (dim, leaves, count)."""
        share = (local[:, None] + 1) / 2
        return self.lo[leaves].T[:, :, None] * (1 - share) + self.hi[leaves].T[:, :, None] * share

    def keys(self, axes: Sequence[int]) -> list[bytes]:
        """Equal for leaves, of any tree, that have the same extent on these axes."""
        return [row.tobytes() for row in np.hstack([self.lo[:, axes], self.hi[:, axes], self.zone[:, None]])]

    @cached_property
    def forks(self) -> Forks:
        """The zone counts as one more axis, the last."""
        lo, hi = np.c_[self.lo, self.zone - 0.5].tolist(), np.c_[self.hi, self.zone + 0.5].tolist()
        stack: list[tuple[int, int]] = []  # nodes that wait for their siblings, and their depths
        children, axes, positions = [], [], []
        for node, depth in enumerate(self.depth.tolist()):
            while stack and stack[-1][1] == depth:
                left = stack.pop()[0]
                axis = max(k for k, end in enumerate(hi[left]) if end <= lo[node][k])
                children.append((left, node))
                axes.append(axis)
                positions.append((hi[left][axis] + lo[node][axis]) / 2)
                lo.append(list(map(min, lo[left], lo[node])))
                hi.append(list(map(max, hi[left], hi[node])))
                node, depth = len(lo) - 1, depth - 1
            stack.append((node, depth))
        return Forks(np.array(children, int).reshape(-1, 2), np.array(axes, int), np.array(positions))

    def locate(self, x: Array, zones: Array | None = None) -> Array:
        """The leaf of each point (dim, count). A point in none gets one nearby."""
        if len(self) == 1:
            return np.zeros(x.shape[1], int)
        zones = np.zeros(x.shape[1]) if zones is None else zones
        leaves = self._descend(np.vstack([x, zones]))
        lost = np.flatnonzero(~self._holds(leaves, x))
        for signs in product((-1, 1), repeat=len(x)) if lost.size else ():  # it may be on a notch's wall
            other = self._descend(
                np.vstack([x[:, lost] + SLACK * (self.box.size * signs)[:, None], zones[lost]])
            )
            found = self._holds(other, x[:, lost], SLACK * self.box.size)
            leaves[lost[found]], lost = other[found], lost[~found]
        return leaves

    def _holds(self, leaves: Array, x: Array, slack: Array | float = 0.0) -> Array:
        return np.all((self.lo[leaves] - slack <= x.T) & (self.hi[leaves] + slack >= x.T), axis=1)

    def _descend(self, x: Array) -> Array:
        count, nodes = len(self), np.full(x.shape[1], 2 * len(self) - 2)
        moving = np.flatnonzero(nodes >= count)
        while moving.size:
            (children, axis, position), fork = self.forks, nodes[moving] - count
            nodes[moving] = children[fork, 1 * (x[axis[fork], moving] > position[fork])]
            moving = moving[nodes[moving] >= count]
        return nodes

    def faces(self, axis: int, period: tuple[float, float] | None = None) -> Faces:
        """With a period (lo, hi), patches at its upper end also meet those at its lower end."""
        ends = self.hi[:, axis]
        if period is not None:
            ends = np.where(ends == period[1], period[0], ends)
        return self._overlapping(
            axis, (ends[:, None] == self.lo[:, axis]) & (self.zone[:, None] == self.zone)
        )

    def seam(self, axis: int, domain: Box) -> Faces:
        """Where the patches at the upper end of a periodic axis meet those at its lower end, in any zones."""
        last, first = self.hi[:, axis] == domain.hi[axis], self.lo[:, axis] == domain.lo[axis]
        return self._overlapping(axis, last[:, None] & first)

    def _overlapping(self, axis: int, pairs: Array) -> Faces:
        """Of the pairs that a mask (leaves, leaves) names, those that overlap on the other axes."""
        below, above = np.nonzero(pairs)
        lo, hi = np.maximum(self.lo[below], self.lo[above]), np.minimum(self.hi[below], self.hi[above])
        overlap = hi - lo > SLACK * np.minimum(self.size[below], self.size[above])
        overlap[:, axis] = True
        meet = overlap.all(axis=1)
        lo[:, axis] = hi[:, axis] = self.hi[below, axis]
        return Faces(axis, below[meet], above[meet], lo[meet], hi[meet])

    def spans(self, faces: Faces) -> list[list[tuple[tuple[float, float], ...]]]:
        """Each face's extent in the local coordinates of the patch below it;
        and then in those of the one above."""
        ends, found = np.stack([faces.lo, faces.hi], axis=2), []
        for leaves, side in ((faces.below, 1), (faces.above, -1)):
            local = np.round(2 * (ends - self.lo[leaves, :, None]) / self.size[leaves, :, None] - 1, DIGITS)
            local[:, faces.axis] = side
            found.append([tuple(map(tuple, face)) for face in (local + 0.0).tolist()])
        return found

    @property
    def meeting(self) -> list[tuple[int, int]]:
        """The pairs of patches in different zones whose boxes touch."""
        lo, hi = self.lo - SLACK * self.size, self.hi + SLACK * self.size
        near = (lo[:, None] <= hi).all(axis=2) & (hi[:, None] >= lo).all(axis=2)
        return list(zip(*np.nonzero(near & (self.zone[:, None] < self.zone)), strict=True))

    def split(self, cuts: Mapping[int, Sequence[Cut]], trim: Trim) -> Tree:
        """Cut each of these leaves in turn. Parts outside the region are dropped."""

        def parts(
            box: Box, depth: int, zone: int, cuts: Sequence[Cut]
        ) -> list[tuple[Array, Array, int, int]]:
            if not cuts:
                return [(box.lo, box.hi, depth, zone)]
            axis, at = cuts[0]
            at = (box.lo[axis] + box.hi[axis]) / 2 if at is None else at
            if not box.lo[axis] < at < box.hi[axis]:  # an earlier cut has trimmed the box short of it
                return parts(box, depth, zone, cuts[1:])
            halves = box.between(axis, box.lo[axis], at), box.between(axis, at, box.hi[axis])
            kept = [part for half in halves if (part := trim(half, zone)) is not None] or [box]
            return [part for half in kept for part in parts(half, depth + len(kept) - 1, zone, cuts[1:])]

        found = [
            part
            for k in range(len(self))
            for part in parts(self[k], self.depth[k], self.zone[k], cuts.get(k, ()))
        ]
        return Tree(*map(np.array, zip(*found, strict=True)))

    def layered(self, axes: Sequence[int], layers: set[bytes], axis: int) -> Tree:
        """Halve some layers along one of their axes. A layer is a whole subtree whose leaves have one extent
        on `axes`, and is named by its key. Each half gets a copy of that subtree."""
        parts = []
        for key, members in groupby(
            zip(self.keys(axes), range(len(self)), strict=True), key=lambda pair: pair[0]
        ):
            leaves = [leaf for _, leaf in members]
            lo, hi, depth, zone = (array[leaves] for array in (self.lo, self.hi, self.depth, self.zone))
            if key in layers:
                middle, lower_hi, upper_lo = (lo[:, axis] + hi[:, axis]) / 2, hi.copy(), lo.copy()
                lower_hi[:, axis] = upper_lo[:, axis] = middle
                parts += [(lo, lower_hi, depth + 1, zone), (upper_lo, hi, depth + 1, zone)]
            else:
                parts.append((lo, hi, depth, zone))
        return Tree(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def twins(self) -> Array:
        """The leaves whose next leaf is their sibling."""
        left, right = self.forks.children.T
        return left[(left < len(self)) & (right < len(self)) & (self.forks.axis < self.lo.shape[1])]

    def merged(self, twins: Array) -> Tree:
        lo, hi, depth = self.lo.copy(), self.hi.copy(), self.depth.copy()
        lo[twins], hi[twins] = np.minimum(lo[twins], lo[twins + 1]), np.maximum(hi[twins], hi[twins + 1])
        depth[twins] -= 1
        return Tree(*(np.delete(array, twins + 1, axis=0) for array in (lo, hi, depth, self.zone)))

    def between(self, axis: int, lo: float, hi: float) -> Tree:
        """The leaves at the upper end of this axis, each stretched over another interval of it."""
        if len(self) == 1:
            return Tree.of(self[0].between(axis, lo, hi))
        leaves, depths, stack = [], [], [(2 * len(self) - 2, 0)]
        while stack:
            node, depth = stack.pop()
            if node < len(self):
                leaves.append(node)
                depths.append(depth)
                continue
            left, right = self.forks.children[node - len(self)]
            across = self.forks.axis[node - len(self)] == axis
            stack += [(right, depth)] if across else [(right, depth + 1), (left, depth + 1)]
        tree = Tree(self.lo[leaves], self.hi[leaves], np.array(depths), self.zone[leaves])
        tree.lo[:, axis], tree.hi[:, axis] = lo, hi
        return tree
