"""The object that the run talks to. It holds the mesh, and gives every field at the nodes of a `Grid`."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import ngsolve as ng
import numpy as np

from bumpcli.arrays import Array
from bumpcli.fem.child import meshing, solving
from bumpcli.fem.child.forms import Forms
from bumpcli.fem.child.unfolding import unfolding
from bumpcli.fem.messages import Drawing, System, Topology

HEAP = 10**8  # bytes for one element's matrices, on each thread
THREADED = 30_000  # unknowns: on fewer, threads gain little, and on a busy machine they lose up to 40 times


class Worker:
    def __init__(self, drawing: Drawing, threads: int) -> None:
        ng.ngsglobals.msg_level = 0
        ng.SetNumThreads(threads)
        ng.SetHeapSize(HEAP)
        self.dim, self.unit, self.geometry = drawing.dim, drawing.unit, meshing.model(drawing)
        self.iteration: Any = None

    def remesh(self, attempt: int, sizes: Array) -> Topology:
        self.iteration = None
        self.mesh = meshing.meshed(self.geometry, self.dim, attempt, sizes / self.unit)
        found, self.outwards = meshing.topology(self.mesh), meshing.outwards(self.mesh)
        self.bending = unfolding(self.mesh, found.corners)
        return found

    def place_nodes(self, degree: int, local: Array, chosen: Array) -> Array:
        """Of these points in each element, the chosen ones become the nodes. Gives where they are."""
        self.mesh.UnsetDeformation()
        self.mesh.Curve(degree)
        if self.bending and degree > 1:
            self.mesh.SetDeformation(self.bending)
        rule = ng.IntegrationRule([tuple(point) for point in local.T.tolist()], [0.0] * local.shape[1])
        self.nodes = self.mesh.MapToAllElements(rule, ng.VOL)[chosen]
        return self.unit * ng.CF((ng.x, ng.y, ng.z)[: self.mesh.dim])(self.nodes).T

    def _at_nodes(self, values: Array) -> Array:
        field = ng.GridFunction(self.iteration.forms.space)
        field.vec.FV().NumPy()[:] = values
        return np.array([component(self.nodes).ravel() for component in field.components])

    def _result(self) -> Array:
        """The unknowns, and then any reactions."""
        forms, values = self.iteration.forms, self.iteration.values
        found = [values, forms.reactions(values)] if forms.system.reactions else [values]
        return np.vstack([self._at_nodes(own) for own in found])

    def begin(self, system: System, degree: int, goal: float, numbers: list[float], warm: bool) -> Array:
        """With `warm`, it starts from the last solution, if that is on this mesh."""
        earlier = self.iteration.forms.u if warm and self.iteration else None
        forms = Forms(self.mesh, self.unit, system, degree, self.outwards)
        self.iteration = solving.Iteration(forms, goal)
        self._tell(numbers)
        start = earlier.components if earlier else [*map(forms.current, system.start)]
        self.iteration.values[:] = forms.interpolated(start)
        self.past = [self.iteration.values.copy()]
        return self._at_nodes(self.iteration.values)

    def _tell(self, numbers: list[float]) -> None:
        for parameter, value in zip(self.iteration.forms.numbers, numbers, strict=True):
            parameter.Set(value)

    def _threads(self) -> AbstractContextManager[None]:
        """NGSolve's threads wait for each other after every loop, also for one that has lost its core."""
        return ng.TaskManager() if len(self.iteration.values) >= THREADED else nullcontext()

    def solve(self) -> tuple[Array, bool, Array | None]:
        """Also gives whether it has converged, and a mode that nothing holds."""
        with self._threads():
            converged = self.iteration.solve_by_stages()
            loose = self.iteration.known.loose_mode() if self.iteration.known else None
            return self._result(), converged, None if loose is None else self._at_nodes(loose)

    def step(self, numbers: list[float], rates: Array, guess: Array) -> Array | None:
        """The rate is `rates` times the new state and the past ones, and the first iterate is `guess` times
        the past ones. The latest come first. None if Newton's method fails."""
        forms = self.iteration.forms
        self._tell(numbers)
        forms.lead.Set(rates[0])
        forms.history.vec.FV().NumPy()[:] = rates[1:] @ self.past[: len(rates) - 1]
        self.iteration.values[:] = guess @ self.past[: len(guess)]
        with self._threads():
            return self._result() if self.iteration.solve() else None

    def accept(self, kept: int) -> None:
        self.past = [self.iteration.values.copy(), *self.past][:kept]

    def modes(self, shift: float, scale: float, count: int) -> tuple[Array, Array]:
        with self._threads():
            values, modes = solving.eigenpairs(self.iteration.forms, shift, scale, count, self.iteration.goal)
            return values, np.array([self._at_nodes(mode) for mode in modes])
