"""What any solver leaves: something that gives u and its derivatives anywhere in the domain."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bumpcli.arrays import Array
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.problems.problem import Problem

Field = Callable[[Array, Slots], Array]  # points and derivatives to the jet, in the problem's units


class Solution(Protocol):
    @property
    def n_parameters(self) -> int: ...

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array: ...

    def pieces(self, problem: Problem) -> list[Any]:
        """The trained models, for reading their bumps."""


@runtime_checkable
class Modal(Protocol):
    """The solution of an eigenvalue problem. As a `Solution`, it is its first mode."""

    eigenvalues: Array

    def mode(self, k: int) -> Solution: ...


def in_windows(problem: Problem, fields: Sequence[Field], ends: Array, x: Array, slots: Slots) -> Array:
    """Each point from the field of its window of time. `ends` holds the windows' upper corners."""
    if (
        time := 0 if problem.dim == 1 and not problem.materials and problem.region.plain else problem.time
    ) is None:  # any one coordinate can be marched along
        return fields[0](x, slots)
    if ends[-1, time] < problem.domain.hi[time]:
        x = x.copy()
        x[time] = np.minimum(x[time], ends[-1, time])
    which, jet = np.searchsorted(ends[:-1, time], x[time]), np.empty((len(slots), x.shape[1]))
    order = np.argsort(which, kind="stable")
    for points in np.split(order, 1 + np.flatnonzero(np.diff(which[order]))) if order.size else ():
        jet[:, points] = fields[which[points[0]]](x[:, points], slots)
    return jet


def value_slots(problem: Problem) -> Slots:
    return tuple((u, ()) for u in range(len(problem.unknowns)))
