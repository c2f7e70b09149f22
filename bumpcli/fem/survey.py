"""Which of a mesh's faces make up each of the problem's places, and which shapes each domain lies in.

The mesh follows every border, so a face or a domain is all on one side. A vote overrules the few points
that rounding, or a part's triangles, put on the other.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.fem import simplices
from bumpcli.fem.drawing import expressions
from bumpcli.fem.grid import Grid, Spots
from bumpcli.geometry.parts import FLAT, bodies_of
from bumpcli.geometry.places import Inside, Wall
from bumpcli.geometry.shapes import Shape
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.expressions.symbols import Within
from bumpcli.problems.problem import Problem

ROUNDING = 1e-12  # of the size: a face that we drew is so near its plane. A CAD part's is within FLAT.
BESIDE = 1e-3  # of a side's own size: a shape is tested so far before it and behind it


def placed(problem: Problem, x: Array, t: float = 0.0) -> Array:
    """From the axes of space to all the coordinates."""
    found = np.full((problem.dim, *x.shape[1:]), t)
    found[problem.space] = x
    return found


class Survey:
    def __init__(self, problem: Problem, grid: Grid, names: list[str]) -> None:
        self.problem, self.grid, self.names = problem, grid, names
        self.start = 0.0 if problem.time is None else float(problem.domain.lo[problem.time])
        self.size = float(problem.domain.size[problem.space].max())
        self.faces = grid.sides[:, 2]
        middles = grid.on_sides(np.arange(len(grid.sides)), simplices.gauss(grid.dim - 1, 1)[0])
        self.x = placed(problem, middles.x[..., 0], self.start)
        self.normal = placed(problem, middles.normal[..., 0])
        self.areas = middles.measure[:, 0]
        self.outer = np.bincount(self.faces, grid.sides[:, 3], len(names)) > 0
        self.domain_of = np.zeros(len(names), int)
        self.domain_of[self.faces] = grid.domains[grid.sides[:, 0]]
        centres = Spots(grid, np.arange(len(grid.cells)), simplices.gauss(grid.dim, 1)[0][:, None])
        self.centres, self.volumes = placed(problem, centres.x[..., 0], self.start), centres.measure[:, 0]

    def _by_face(self, votes: Array) -> Array:
        return np.bincount(self.faces, self.areas * (votes - 0.5), len(self.names)) > 0

    def _by_domain(self, votes: Array) -> Array:
        return np.bincount(self.grid.domains, self.volumes * (votes - 0.5)) > 0

    @cached_property
    def inside(self) -> dict[Expr, Array]:
        """For each inside(...), its value in each domain."""
        nodes = {node for own in expressions(self.problem) for node in own.atoms(Within)}
        known = Values(self.problem.known(self.centres))
        return {node: 1.0 * self._by_domain(known[node]) for node in nodes}

    @cached_property
    def layers(self) -> list[Array]:
        """For each outline of a material, whether each domain lies in it."""
        outlines = self.problem.materials.outlines if self.problem.materials else ()
        return [1.0 * self._by_domain(shape.contains(self.centres)) for shape in outlines]

    def _beside(self, shape: Shape) -> tuple[Array, Array]:
        step = BESIDE * self.areas ** (1 / (self.grid.dim - 1)) * self.normal
        step *= np.minimum(1, self.grid.widths[self.grid.sides[:, 0]] / 2 / np.linalg.norm(step, axis=0))
        contains = own.holds if (own := bodies_of(shape)) else shape.contains
        return contains(self.x - step), contains(self.x + step)

    def _owned(self, owner: str) -> Array:
        region = self.problem.region
        if owner in region.faces:
            own, numbers = region.faces[owner].bodies, list(region.faces[owner].numbers)
        elif bodies := bodies_of(region.shapes[owner]):
            own, numbers = bodies, bodies.faces.tolist()
        else:
            return self._by_face(np.not_equal(*self._beside(region.shapes[owner])))
        return np.isin(self.names, [f"{own.part.path}:{k}" for k in numbers])

    def in_plane(self, axis: int, value: float) -> Array:
        near = np.abs(self.x[axis] - value) < 2 * FLAT * self.size
        return self._by_face(near & (np.abs(self.normal[axis]) > 1 - 1e-4))

    def _within(self, place: Inside, x: Array) -> Array:
        slack = (FLAT if self.problem.parts else ROUNDING) * self.size
        bounds = (own for own in place.bounds.items() if own[0] != self.problem.time)
        return np.all(
            [np.ones(x.shape[1]), *((lo - slack < x[k]) & (x[k] < hi + slack) for k, (lo, hi) in bounds)],
            axis=0,
        )

    def faces_of(self, place: Inside) -> Array:
        """For each face, whether it lies in a wall or a section."""
        found = self._by_face(self._within(place, self.x))
        if not isinstance(place, Wall):
            return found & self.in_plane(
                *next(own for own in place.fixed.items() if own[0] != self.problem.time)
            )
        found &= self.outer & (self._owned(place.owner) if place.owner else True)
        if place.plane:
            found &= self.in_plane(*place.plane)
        elif self.problem.region.radial is not None:
            found &= ~self.in_plane(self.problem.region.radial, 0.0)
        for shape in place.pickers.values():
            found &= self._by_face(np.logical_or(*self._beside(shape)))
        for other in place.without:
            found &= ~self.faces_of(other)
        return found

    def domains_of(self, place: Inside) -> Array:
        return self._by_domain(self._within(place, self.centres))

    def rule(self, faces: Array | None) -> tuple[Array, Array]:
        """Points and weights over some faces, or over the region."""
        grid = self.grid
        local, weight = simplices.gauss(grid.dim - (faces is not None), grid.degree + 1)
        if faces is None:
            spots = Spots(grid, np.arange(len(grid.cells)), local[:, None])
        else:
            spots = grid.on_sides(np.flatnonzero(faces[self.faces]), local)
        return placed(self.problem, spots.x.reshape(grid.dim, -1), self.start), (
            spots.measure * weight
        ).ravel()
