"""What the adaptive loop asks of a form: strong or weak, it turns a tree and a start into a solution."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import Basis
from bumpcli.patches.equations import VISCOSITY, Equations
from bumpcli.patches.measure import Measure
from bumpcli.patches.solution import Patches, matching
from bumpcli.problems.problem import Problem

NEWTON_STEPS = 40


class Unsuitable(Exception):
    """The weak form cannot take this problem. The argument says why."""


@dataclass(frozen=True)
class Weights:
    """What may differ between two solves on one tree. The factors on kinds of rows are the strong form's."""

    viscosity: float = 1.0  # the factor on the highest derivatives
    equation: float = 1.0
    condition: float = 1.0
    data: float = 1.0
    integral: float = 10.0  # one row stands against many
    interface: float = 1.0
    eigenvalue: Any = 0.0  # real or complex
    smoothing: float = 0.0  # of the prior on the regularised unknowns; on all, if the equations have none
    negligible: float = 3e-5  # an unknown this far below its balancing size is solved for at that size

    def symbols(self, problem: Problem) -> dict[Any, float]:
        return {VISCOSITY: self.viscosity} | (
            problem.eigenvalue.at(self.eigenvalue) if problem.eigenvalue else {}
        )


@dataclass(frozen=True)
class State:
    patches: Patches
    constants: Array
    anchor: Array | None = None  # the coefficients at which each patch was last linearised

    def on(self, patches: Patches, axes: list[int]) -> State:
        """With other patches. Those that keep their extent on these axes keep their anchors."""
        anchor = None
        if self.anchor is not None:
            old, anchor = matching(self.patches.tree, patches.tree, axes)[0], patches.coefficients.copy()
            anchor[old >= 0] = self.anchor[old[old >= 0]]
        return State(patches, self.constants, anchor)

    def within(self, basis: Basis) -> State:
        anchor = None if self.anchor is None else self.anchor @ self.patches.basis.within(basis).T
        return State(self.patches.within(basis), self.constants, anchor)


class Indicators(NamedTuple):
    """Each patch's part in the error, relative to the unknowns' sizes."""

    by_axis: Array  # (leaves, dim): squares of the error within the patch, by the axis that it comes from
    scores: Array  # (leaves,): what it adds to the error of the whole, here and elsewhere
    pollution: float = math.nan  # if known, a number that falls as the error from singular points does

    @property
    def error(self) -> Array:
        return np.sqrt(self.by_axis.sum(axis=1))

    @property
    def total(self) -> float:
        return float(np.linalg.norm(self.scores))


class Solved(Protocol):
    """A solution on one tree, with the factors of its last linearisation."""

    @property
    def state(self) -> State: ...
    @property
    def converged(self) -> bool: ...
    @property
    def left(self) -> float:
        """The relative length of Newton's next step."""

    @property
    def layout(self) -> Measure: ...
    @property
    def weights(self) -> Weights: ...
    @property
    def sizes(self) -> Array:
        """What each unknown's errors are measured against."""

    @property
    def misfits(self) -> Array:
        """For each patch, how far its equations are from holding, as a relative error."""

    def indicators(self) -> Indicators: ...

    def oscillating(self, eigenvalue: float | None = None) -> Array:
        """(leaves, dim): where the equations admit waves that the patch could not hold."""

    def image(self, vector: Array, guess: float) -> Array:
        """(A − σB)⁻¹B on a vector whose eigenvalue is about `guess`, σ being the eigenvalue of `weights`."""

    def mode(self, vector: Array, value: float) -> Solved:
        """As if this eigenpair had been the solution."""


def misfit(solved: Solved) -> float:
    """As a root mean square over the patches."""
    return float(np.sqrt(solved.layout.volumes @ solved.misfits**2))


class Form(Protocol):
    """It solves on any tree with one basis, and keeps between solves what it may be able to use again."""

    equations: Equations
    basis: Basis

    def solve(
        self,
        state: State,
        weights: Weights,
        goal: float,
        least: Array,
        earlier: Patches | None = None,
        most_steps: int = NEWTON_STEPS,
    ) -> Solved:
        """Iterate until the iterate's relative error is below `goal`. No size is taken below `least`.
        `earlier` is the solution up to this slab of time."""
