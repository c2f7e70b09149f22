"""The run's side of the child process: a mesh, its refinements, and solves on it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.fem import simplices
from bumpcli.fem.drawing import Draughtsman
from bumpcli.fem.grid import Grid, numbered
from bumpcli.fem.messages import Topology
from bumpcli.fem.survey import Survey
from bumpcli.fem.system import Writer
from bumpcli.problems.divergence import Unsuitable
from bumpcli.problems.problem import Problem
from bumpcli.system.children import Child, Crashed
from bumpcli.system.threads import THREADS

ATTEMPTS = 3  # at meshing, each finer than the last. Refining has as many more, by bisection.
SURVEY_DEGREE = 4  # of the geometry, where the faces are told apart


class NoMesh(Crashed):
    pass


@contextmanager
def refusing() -> Iterator[None]:
    try:
        yield
    except Unsuitable as cause:
        raise InputError(f"model=fem cannot take this problem: {cause}. Use model=bump.") from None


class Session:
    """Every mesh of it has the same faces and domains."""

    def __init__(self, problem: Problem) -> None:
        self.drawing = Draughtsman(problem).drawing()
        self.child: Child | None = None
        self.sizes: Array | None = None
        self.remesh(np.zeros((0, self.drawing.dim + 1)))
        self.survey = Survey(problem, self.grid(SURVEY_DEGREE), self.topology.names)
        with refusing():
            self.writer = Writer(problem, self.survey)
            self.system = self.writer.system

    def call(self, method: str, *arguments: Any) -> Any:
        if self.child is None or not self.child.alive:
            self.child = Child("bumpcli.fem.child.worker:Worker", self.drawing, THREADS)
        return self.child.call(method, *arguments)

    def close(self) -> None:
        if self.child:
            self.child.close()

    def remesh(self, sizes: Array) -> None:
        """Unless the child has this mesh already."""
        if self.child and self.child.alive and self.sizes is not None and np.array_equal(sizes, self.sizes):
            return
        for attempt in count():
            try:
                self.topology: Topology = self.call("remesh", attempt, sizes)
                break
            except Crashed as cause:
                if attempt + 1 == ATTEMPTS * (2 if len(sizes) else 1):
                    raise NoMesh(cause) from None
        self.sizes = sizes

    def grid(self, degree: int) -> Grid:
        """From now on, the child's elements are curved to this degree, and its fields come at these nodes."""
        corners, domains, *_ = self.topology
        dim = corners.shape[1] - 1
        first, cells = numbered(corners, simplices.counts(dim, degree))
        points = self.call("place_nodes", degree, simplices.nodes(dim, degree), first)
        return Grid(degree, points, cells, domains, self._sides())

    def _sides(self) -> Array:
        """One that lies between two elements is listed for the first."""
        corners, _, sides, faces, _ = self.topology
        every = np.stack([np.delete(corners, k, axis=1) for k in range(corners.shape[1])], axis=1)
        rows = np.vstack([every.reshape(-1, sides.shape[1]), sides])
        first, numbers = numbered(rows, np.ones((1, sides.shape[1]), int))
        ours = numbers[-len(sides) :, 0]
        return np.c_[*np.divmod(first[ours], corners.shape[1]), faces, np.bincount(numbers[:, 0])[ours] == 2]
