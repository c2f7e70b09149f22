"""A solid's surface, and sections through it, as triangles that are small enough to carry a field."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.fem.solution import Elements
from bumpcli.geometry.regions import HAIR, Region
from bumpcli.geometry.shapes import Mesh
from bumpcli.geometry.solids import as_mesh, sketched, zone_of
from bumpcli.problems.problem import Problem
from bumpcli.problems.solutions import Solution

DETAIL = 3e-4  # of the domain: a mesh is simplified by this much


class Skin(NamedTuple):
    x: Array  # (dim, vertices): at the last time, and with any parameters midway
    faces: Array  # (count, 3)


def as_drawn(problem: Problem, solution: Solution) -> Problem:
    """A CAD part is drawn as it was meshed."""
    if not problem.region.parts or not isinstance(solution, Elements):
        return problem
    shapes = {"box": problem.region.shapes["box"], "part": solution.grid.skin(problem.space)}
    return replace(problem, region=Region(problem.domain, shapes, (1,)))


class Solid:
    def __init__(self, problem: Problem, edges: int) -> None:
        """About so many triangles' edges span the domain."""
        if len(problem.space) != 3 or problem.chart.mapped:
            raise InputError("only a problem in three bounded spatial coordinates has a surface.")
        self.problem, size = problem, problem.domain.size[problem.space]
        self.solid = zone_of(sketched(problem.region)).as_original().simplify(DETAIL * size.min())
        self.edge = float(np.sqrt(self.solid.surface_area() / 6)) / edges

    def _skin(self, mesh: Mesh, faces: Array) -> Skin:
        box, time = self.problem.domain, self.problem.time
        used, faces = np.unique(faces, return_inverse=True)
        x = np.repeat(
            np.where(np.arange(len(box.lo)) == time, box.hi, (box.lo + box.hi) / 2)[:, None],
            len(used),
            axis=1,
        )
        x[self.problem.space] = mesh.vertices[used].T
        return Skin(x, faces.reshape(-1, 3))

    def surface(self) -> Skin:
        mesh = as_mesh(self.solid.refine_to_length(self.edge), self.problem.space)
        return self._skin(mesh, mesh.faces)

    def section(self, k: int, at: float) -> Skin:
        """Across the k-th spatial axis."""
        part = self.solid.trim_by_plane((-np.eye(3)[k]).tolist(), -at)
        mesh = as_mesh(part.refine_to_length(self.edge), self.problem.space)
        flat = np.abs(mesh.triangles[..., k] - at) < HAIR * self.problem.domain.size[self.problem.space[k]]
        return self._skin(mesh, mesh.faces[flat.all(axis=1)])
