"""A finite element solution as values at the nodes of curved simplices. It is evaluated without NGSolve."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.fem import simplices
from bumpcli.geometry.shapes import Mesh
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.problems.problem import Problem

NEIGHBOURS = 6, 48, 400  # elements that are tried for a point, in turn
WITHIN = 1e-3  # a point with no barycentric coordinate further below 0 needs no wider search
INVERSIONS = 5  # steps of Newton's method, for a point's local coordinates
BEYOND = 0.25  # of an element: no polynomial is followed further outside
BLOCK = 20_000  # points that are evaluated at once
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

    @property
    def dim(self) -> int:
        return len(self.points)

    @cached_property
    def corners(self) -> Array:
        """(elements, dim + 1) nodes."""
        return self.cells[:, simplices.counts(self.dim, self.degree).argmax(axis=0)]

    @cached_property
    def widths(self) -> Array:
        """The least height of each element, as if it were straight."""
        x = self.points[:, self.corners].transpose(1, 0, 2)
        gradients = simplices.outward(self.dim) @ np.linalg.inv(x[..., :-1] - x[..., -1:])
        return 1 / np.linalg.norm(gradients, axis=2).max(axis=1)

    @cached_property
    def _tree(self) -> tuple[Any, int]:
        """Of some points in each element, and how many those are."""
        from scipy.spatial import KDTree

        x = Spots(self, np.arange(len(self.cells)), simplices.gauss(self.dim, 2)[0][:, None]).x
        return KDTree(x.reshape(self.dim, -1).T), x.shape[2]

    def _inverted(self, elements: Array, x: Array) -> Array:
        """Local coordinates (dim, points), from the straight element's on."""
        corners = self.points[:, self.corners[elements]].transpose(1, 0, 2)
        local = np.linalg.solve(corners[..., :-1] - corners[..., -1:], x.T[..., None] - corners[..., -1:])[
            ..., 0
        ].T
        moving = np.flatnonzero(simplices.barycentric(local).min(axis=0) > -1)
        for _ in range(INVERSIONS):
            spots = Spots(self, elements[moving], local[:, moving, None])
            miss = x[:, moving] - spots.x[..., 0]
            curved = np.linalg.norm(miss, axis=0) > 1e-12 * self.widths[elements[moving]]
            moving, spots = moving[curved], Spots(self, spots.elements[curved], spots.local[:, curved])
            local[:, moving] += np.einsum("mik,km->im", spots.inverse[:, 0], miss[:, curved]).clip(-0.5, 0.5)
        return local

    def locate(self, x: Array) -> Spots:
        """A point outside gets the element that it is least far outside of."""
        (tree, each), count = self._tree, x.shape[1]
        elements, local, depth = np.zeros(count, int), np.zeros(x.shape), np.full(count, -np.inf)
        todo, tried = np.arange(count), 0
        for most in (min(own, tree.n) for own in NEIGHBOURS):
            distances, near = tree.query(np.nan_to_num(x[:, todo].T), list(range(1, most + 1)))
            near //= each
            for k in range(tried, most):
                rows = np.flatnonzero((depth[todo] < -1e-9) & (near[:, :k] != near[:, k, None]).all(axis=1))
                own = self._inverted(near[rows, k], x[:, todo[rows]])
                deep = np.nan_to_num(simplices.barycentric(own).min(axis=0), nan=-1e9)
                better = deep > depth[todo[rows]]
                where = todo[rows[better]]
                elements[where], local[:, where], depth[where] = (
                    near[rows[better], k],
                    own[:, better],
                    deep[better],
                )
            close = distances[:, 0] < self._reach[near[:, 0]]
            todo, tried = todo[(depth[todo] < -WITHIN) & close], most
        weights = simplices.barycentric(local).clip(-BEYOND)
        return Spots(self, elements, (weights / weights.sum(axis=0))[:-1, :, None])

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

    def combined(self, nodal: Array, axes: tuple[int, ...] = ()) -> Array:
        """From values (rows, elements, nodes of one), or a derivative by local axes."""
        table = simplices.functions(self.grid.degree, self.local, axes)
        if self.which is not None:
            found = np.empty((*nodal.shape[:2], self.local.shape[2]))
            for side, own in enumerate(table):
                found[:, self.which == side] = nodal[:, self.which == side] @ own.T
            return found
        return nodal @ table[0].T if len(table) == 1 else np.einsum("rmn,mqn->rmq", nodal, table)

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
            rows = np.array([np.cross(a[i - 2], a[i - 1], axis=0) for i in range(3)])
        determinant = (rows[0] * a[0]).sum(axis=0)
        return determinant, np.moveaxis(rows / np.where(determinant, determinant, np.inf), (0, 1), (2, 3))

    @property
    def determinant(self) -> Array:
        return self._jacobian[0]

    @property
    def inverse(self) -> Array:
        """(elements, points, local axis, axis)"""
        return self._jacobian[1]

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


def time_weights(times: Array, t: Array, order: int = 0) -> Array:
    """(times, t): of the polynomial through these times, or of a derivative of it."""
    span = np.ptp(times) or 1.0
    series = np.linalg.inv(np.vander((times - times[0]) / span, increasing=True))
    return (
        np.polynomial.polynomial.polyval(
            (t - times[0]) / span, np.polynomial.polynomial.polyder(series, order)
        )
        / span**order
    )


@dataclass(eq=False)
class Elements:
    """In time, a step's polynomial goes through its own frame and through `orders` earlier ones."""

    grid: Grid
    values: (
        Array  # (frames, rows, nodes). The rows are the unknowns, and then any corrections to their fluxes.
    )
    count: int  # of the unknowns
    times: Array = field(default_factory=lambda: np.zeros(1))
    orders: Array = field(default_factory=lambda: np.zeros(1, int))
    constants: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def n_parameters(self) -> int:
        return self.count * self.values.shape[2]

    def pieces(self, problem: Problem) -> list[Any]:
        return []

    def nodal(self, elements: Array, t: Array | float, order: int = 0) -> Array:
        """(rows, elements, nodes of one), at one time, or at one for each element."""
        cells = self.grid.cells[elements]
        if len(self.times) == 1:
            return self.values[0][:, cells] * (not order)
        t = np.broadcast_to(np.clip(t, self.times[0], self.times[-1]), len(elements))
        steps, found = np.searchsorted(self.times, t).clip(1), np.zeros((self.values.shape[1], *cells.shape))
        for step in np.unique(steps):
            frames, own = np.arange(step - self.orders[step], step + 1), np.flatnonzero(steps == step)
            for frame, weight in zip(frames, time_weights(self.times[frames], t[own], order), strict=True):
                found[:, own] += weight[:, None] * self.values[frame][:, cells[own]]
        return found

    def read(self, problem: Problem, spots: Spots, t: Array | float, slots: Slots) -> Array:
        """(slots, elements, points)"""
        found = np.empty((len(slots), len(spots.elements), spots.local.shape[2]))
        for order in {sum(axis == problem.time for axis in axes) for _, axes in slots}:
            nodal, derived = self.nodal(spots.elements, t, order)[: self.count], dict[Any, Array]()
            for k, (u, axes) in enumerate(slots):
                by = tuple(problem.space.index(axis) for axis in axes if axis != problem.time)
                if len(axes) - len(by) != order:
                    continue
                if len(by) > 2:
                    raise InputError("finite elements have no derivatives in space beyond the second.")
                if (key := by if len(by) == 2 else len(by)) not in derived:
                    derived[key] = (spots.combined, spots.gradients, spots.second)[len(by)](
                        nodal, *by * (len(by) == 2)
                    )
                found[k] = derived[key][u, by[0]] if len(by) == 1 else derived[key][u]
        return found

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array:
        found = np.empty((len(slots), x.shape[1]))
        for start in range(0, x.shape[1], BLOCK):
            own = x[:, start : start + BLOCK]
            t = 0.0 if problem.time is None else own[problem.time]
            found[:, start : start + BLOCK] = self.read(
                problem, self.grid.locate(own[problem.space]), t, slots
            )[..., 0]
        return found


@dataclass(eq=False)
class ElementModes(Elements):
    """As a solution, it is its first mode."""

    modes: Array = field(default_factory=lambda: np.zeros(0))  # (count, unknowns, nodes)
    eigenvalues: Array = field(default_factory=lambda: np.zeros(0))

    def mode(self, k: int) -> ElementModes:
        return replace(self, values=self.modes[k : k + 1], constants=self.eigenvalues[k : k + 1])


@dataclass(eq=False)
class Levels:
    """One value for each unknown in each element, such as an estimate of its error."""

    grid: Grid
    values: Array  # (unknowns, elements)

    @property
    def n_parameters(self) -> int:
        return self.values.size

    def pieces(self, problem: Problem) -> list[Any]:
        return []

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array:
        return self.values[[u for u, _ in slots]][:, self.grid.locate(x[problem.space]).elements]


@dataclass
class Nothing:
    """What a run has before its first solve."""

    n_parameters = 0

    def pieces(self, problem: Problem) -> list[Any]:
        return []

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array:
        return np.full((len(slots), x.shape[1]), np.nan)
