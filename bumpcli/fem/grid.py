"""A mesh of curved elements with their nodes, and points within those elements."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.fem import simplices
from bumpcli.geometry.shapes import Mesh

NEIGHBOURS = 12, 150  # points of elements that are looked at around a point: first, and if that fails
SAMPLES = 20_000  # such points in all, unless each element would have fewer than two along an axis
BENT = 0.05  # in local coordinates: an element that bulges more is far from straight
TRIED = 4  # of those elements, the likeliest
ROUNDING = 1e-10  # in a local coordinate
WITHIN = 1e-3  # a point with no barycentric coordinate further below 0 needs no wider search
INVERSIONS = 10  # steps of Newton's method, for a point's local coordinates
BEYOND = 0.25  # of an element: no polynomial is followed further outside
DISTORTED = 0.2  # of the straight element's Jacobian
SKIN_DEGREE = 3  # of the triangles into which a curved side is cut, to draw it


@dataclass(eq=False)
class Grid:
    degree: int
    points: Array  # (dim, nodes)
    cells: Array  # (elements, nodes of one)
    domains: Array  # of each element
    sides: (
        Array  # (count, 4): an element, one of its sides, the face that this lies in, and 1 if it is a wall
    )

    def __post_init__(self) -> None:
        self._located: tuple[Array, Spots] | None = None

    @property
    def dim(self) -> int:
        return len(self.points)

    @cached_property
    def corners(self) -> Array:
        """(elements, dim + 1) nodes."""
        return self.cells[:, simplices.counts(self.dim, self.degree).argmax(axis=0)]

    @cached_property
    def _straight(self) -> tuple[Array, Array]:
        """Each element's last corner, and the inverse of its Jacobian, as if it were straight."""
        x = self.points[:, self.corners].transpose(1, 0, 2)
        return x[..., -1], np.linalg.inv(x[..., :-1] - x[..., -1:])

    @cached_property
    def widths(self) -> Array:
        """The least height of each element."""
        return 1 / np.linalg.norm(simplices.outward(self.dim) @ self._straight[1], axis=2).max(axis=1)

    @cached_property
    def _bulges(self) -> Array:
        """How far each element's nodes are from the straight one's, in local coordinates."""
        x = self.points[:, self.cells].reshape(self.dim, -1)
        local = self._roughly(np.repeat(np.arange(len(self.cells)), self.cells.shape[1]), x)
        off = local.reshape(self.dim, *self.cells.shape) - simplices.nodes(self.dim, self.degree)[:, None]
        return np.abs(off).sum(axis=0).max(axis=1)

    @cached_property
    def sound(self) -> Array:
        """For each element, whether all of it is."""
        lattice = simplices.nodes(self.dim, self.degree + 1)[:, None]
        return np.asarray(Spots(self, np.arange(len(self.cells)), lattice).sound.all(axis=1))

    def sizes(self, factors: Array) -> Array:
        """Rows of a point and a size, for a mesh whose elements there are smaller by these factors."""
        chosen = np.flatnonzero(factors < 1)
        x = self.points[:, self.corners[chosen]]
        edges = np.linalg.norm(x[..., None] - x[..., None, :], axis=0).sum(axis=(1, 2)) / (
            self.dim**2 + self.dim
        )
        middles = [
            x.mean(axis=2),
            *((x[..., a] + x[..., b]) / 2 for a, b in combinations(range(self.dim + 1), 2)),
        ]
        return np.vstack([np.c_[own.T, factors[chosen] * edges] for own in middles])

    @cached_property
    def _tree(self) -> tuple[Any, Array]:
        """Of some points in each element, and their local coordinates. A few large elements get more."""
        from scipy.spatial import KDTree

        local = simplices.gauss(self.dim, int(np.clip((SAMPLES / len(self.cells)) ** (1 / self.dim), 2, 8)))[
            0
        ]
        return KDTree(
            Spots(self, np.arange(len(self.cells)), local[:, None]).x.reshape(self.dim, -1).T
        ), local

    def _roughly(self, elements: Array, x: Array) -> Array:
        """Local coordinates (dim, ...), in the straight elements."""
        origins, inverses = self._straight
        return np.einsum("...ik,...k->i...", inverses[elements], np.moveaxis(x, 0, -1) - origins[elements])

    def _inverted(self, elements: Array, x: Array, start: Array) -> tuple[Array, Array]:
        """Local coordinates, and the least barycentric one, less any miss.
        In an element that is far from straight, Newton's method begins at `start`."""
        bulges, missed = self._bulges[elements], np.zeros(len(elements))
        local = np.where(bulges > BENT, start, self._roughly(elements, x))
        moving = np.flatnonzero(bulges > ROUNDING)
        for _ in range(INVERSIONS):
            local[:, moving] = _near_the_element(local[:, moving])
            spots = Spots(self, elements[moving], local[:, moving, None])
            miss = x[:, moving] - spots.x[..., 0]
            missed[moving] = np.linalg.norm(miss, axis=0) / self.widths[elements[moving]]
            local[:, moving] += np.einsum("mik,km->im", spots.inverse[:, 0], miss).clip(-0.5, 0.5)
            if not (moving := moving[missed[moving] > ROUNDING**0.5]).size:
                break
        return local, simplices.barycentric(local).min(axis=0) - missed * (missed > ROUNDING**0.5)

    def locate(self, x: Array) -> Spots:
        """A point outside gets an element that it is not far outside of."""
        if self._located is None or not np.array_equal(x, self._located[0]):  # one picture asks several times
            self._located = x.copy(), self._search(np.nan_to_num(x))
        return replace(self._located[1])

    def _search(self, x: Array) -> Spots:
        tree, samples = self._tree
        elements, local, depth = np.zeros(x.shape[1], int), np.zeros(x.shape), np.full(x.shape[1], -np.inf)
        todo = np.arange(x.shape[1])
        for most in NEIGHBOURS:
            distances, found = tree.query(x[:, todo].T, [*range(1, min(most, tree.n) + 1)])
            nearest = found[:, 0] // samples.shape[1]
            order = np.argsort(found // samples.shape[1], axis=1, kind="stable")  # in each, the nearest first
            near, sample = np.divmod(np.take_along_axis(found, order, axis=1), samples.shape[1])
            rough = simplices.barycentric(self._roughly(near, x[:, todo, None])).min(axis=0)
            rough[:, 1:][np.diff(near, axis=1) == 0] = -np.inf
            possible = rough + 2 * self._bulges[near] > -ROUNDING
            # Straight ones tell by themselves
            likely = np.where(self._bulges[near] > BENT, -order / most, rough)
            ranks = np.argsort(-np.where(possible, likely + 1e6, rough), axis=1)
            for k, column in enumerate(ranks.T[:TRIED]):
                rows = np.flatnonzero(
                    (depth[todo] < -ROUNDING) & (possible[np.arange(len(todo)), column] | (not k))
                )
                tried, start = near[rows, column[rows]], samples[:, sample[rows, column[rows]]]
                own, deep = self._inverted(tried, x[:, todo[rows]], start)
                where = todo[rows[better := deep > depth[todo[rows]]]]
                elements[where], local[:, where], depth[where] = tried[better], own[:, better], deep[better]
            if not (todo := todo[(depth[todo] < -WITHIN) & (distances[:, 0] < self._reach[nearest])]).size:
                break
        return Spots(self, elements, _near_the_element(local)[..., None])

    @cached_property
    def _reach(self) -> Array:
        """Of each element: a point that is further from all its own in the tree is not in it."""
        return np.linalg.norm(np.ptp(self.points[:, self.corners], axis=2), axis=0) / 2

    def on_sides(self, rows: Array, local: Array) -> Spots:
        """These points (dim − 1, count) of some of the `sides`."""
        elements, sides = self.sides[rows, :2].T
        return Spots(self, elements, simplices.on_sides(local), sides)

    def skin(self, axes: list[int]) -> Mesh:
        """Its walls, as flat triangles. In three coordinates alone."""
        degree = SKIN_DEGREE
        spots = self.on_sides(np.flatnonzero(self.sides[:, 3]), simplices.nodes(2, degree))
        places = {(a, b): k for k, (a, b, _) in enumerate(simplices.counts(2, degree).tolist())}
        corners = [[(a, b), (a + 1, b), (a, b + 1)] for a, b in places]
        corners += [[(a + 1, b + 1), (a, b + 1), (a + 1, b)] for a, b in places]
        small = np.array([[places[c] for c in own] for own in corners if all(c in places for c in own)])
        weights = simplices.counts(2, degree)
        ends = np.stack(
            [np.delete(self.corners[e], k) for e, k in zip(spots.elements, spots.which, strict=True)]
        )
        first, numbers = numbered(ends, weights)
        vertices, faces = spots.x.reshape(3, -1).T[first], numbers[:, small]
        flat = self.points[:, ends].transpose(1, 2, 0)
        turned = np.cross(flat[:, 0] - flat[:, 2], flat[:, 1] - flat[:, 2])
        inward = np.einsum("mk,kmq->m", turned, spots.normal) < 0
        return Mesh(axes, vertices, np.where(inward[:, None, None], faces[..., ::-1], faces).reshape(-1, 3))


def _near_the_element(local: Array) -> Array:
    weights = simplices.barycentric(local).clip(-BEYOND)
    return (weights / weights.sum(axis=0))[:-1]


def numbered(corners: Array, counts: Array) -> tuple[Array, Array]:
    """Nodes that simplices share get one number. Gives each number's first place, and (simplices, nodes)."""
    keys = np.sort((corners[:, None] * (counts.max() + 1) + counts + 1) * (counts > 0), axis=2)
    packed = np.ascontiguousarray(keys.reshape(-1, keys.shape[2]))
    order = np.lexsort(packed.T)
    new = np.r_[True, (np.diff(packed[order], axis=0) != 0).any(axis=1)]
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.cumsum(new) - 1
    return order[new], numbers.reshape(len(corners), -1)


@dataclass(eq=False)
class Spots:
    """So many points in each of some elements. Results have the shape (..., elements, points)."""

    grid: Grid
    elements: Array
    local: Array  # (dim, elements or 1, points); or for each side of the reference element
    which: Any = None  # in that case, each element's side

    def first(self) -> Spots:
        """Those of its first element."""
        if self.which is None:
            return Spots(self.grid, self.elements[:1], self.local[:, :1])
        return Spots(self.grid, self.elements[:1], self.local, self.which[:1])

    def local_of(self, row: int, point: int) -> Array:
        """Where the points are the same in every element."""
        return self.local[:, 0 if self.which is None else self.which[row], point]

    def combined(self, nodal: Array, axes: tuple[int, ...] = ()) -> Array:
        """From values (rows, elements, nodes of one), or a derivative by local axes."""
        table, grid = self._table, self.grid
        if axes:  # a derivative is a polynomial too, and is known by its values at the nodes
            nodal = nodal @ simplices.differentiation(grid.dim, grid.degree, axes).T
        if self.which is not None:
            found = np.empty((*nodal.shape[:2], self.local.shape[2]))
            for side, own in enumerate(table):
                found[:, self.which == side] = nodal[:, self.which == side] @ own.T
            return found
        return nodal @ table[0].T if len(table) == 1 else np.einsum("rmn,mqn->rmq", nodal, table)

    @cached_property
    def _table(self) -> Array:
        return simplices.functions(self.grid.degree, self.local)

    @cached_property
    def _nodes(self) -> Array:
        return self.grid.points[:, self.grid.cells[self.elements]]

    @cached_property
    def x(self) -> Array:
        return self.combined(self._nodes)

    @cached_property
    def _jacobian(self) -> tuple[Array, Array]:
        """Its determinant, and its inverse by cofactors."""
        a = [self.combined(self._nodes, (i,)) for i in range(self.grid.dim)]
        if self.grid.dim == 2:
            rows = np.array([[a[1][1], -a[1][0]], [-a[0][1], a[0][0]]])
        else:
            rows = np.array(
                [
                    [a[i - 2][k - 2] * a[i - 1][k - 1] - a[i - 2][k - 1] * a[i - 1][k - 2] for k in range(3)]
                    for i in range(3)
                ]
            )
        determinant = (rows[0] * a[0]).sum(axis=0)
        return determinant, np.moveaxis(rows / np.where(determinant, determinant, np.inf), (0, 1), (2, 3))

    @property
    def determinant(self) -> Array:
        return self._jacobian[0]

    @property
    def inverse(self) -> Array:
        """(elements, points, local axis, axis)"""
        return self._jacobian[1]

    @property
    def stretch(self) -> Array:
        """The Jacobian's determinant, over the straight element's."""
        return self.determinant * np.linalg.det(self.grid._straight[1][self.elements])[:, None]

    @property
    def sound(self) -> Array:
        """A coarse mesh has some curved elements that nearly fold. Gradients there mean nothing."""
        return self.stretch > DISTORTED

    @cached_property
    def _across(self) -> Array:
        return np.einsum("mi,mqik->kmq", simplices.outward(self.grid.dim)[self.which], self.inverse)

    @cached_property
    def normal(self) -> Array:
        return 0 * self.x if self.which is None else self._across / np.linalg.norm(self._across, axis=0)

    @property
    def measure(self) -> Array:
        """Volume or area, for each unit of the reference element's or side's."""
        return np.abs(self.determinant) * (1 if self.which is None else np.linalg.norm(self._across, axis=0))

    def gradients(self, nodal: Array) -> Array:
        """(rows, axes, elements, points)"""
        local = np.array([self.combined(nodal, (i,)) for i in range(self.grid.dim)])
        return np.einsum("irmq,mqik->rkmq", local, self.inverse)

    def second(self, nodal: Array, a: int, b: int) -> Array:
        found, gradients = 0, self.gradients(nodal)
        for i, j in np.ndindex(self.grid.dim, self.grid.dim):
            bending = np.einsum("rkmq,kmq->rmq", gradients, self.combined(self._nodes, (i, j)))
            found = (
                found
                + (self.combined(nodal, (i, j)) - bending) * self.inverse[..., i, a] * self.inverse[..., j, b]
            )
        return np.asarray(found)
