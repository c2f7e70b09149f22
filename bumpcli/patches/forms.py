"""What the adaptive loop asks of a form: strong or weak, it turns a tree and a start into a solution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.geometry.places import Inside
from bumpcli.patches.basis import Basis
from bumpcli.patches.equations import VISCOSITY, Equations
from bumpcli.patches.measure import Measure
from bumpcli.patches.solution import Patches, matching
from bumpcli.problems.problem import Problem

NEWTON_STEPS = 40


@dataclass(frozen=True)
class Weights:
    """What may differ between two solves on one tree. The factors on kinds of rows are the strong form's."""

    viscosity: float = 1.0  # the factor on the highest derivatives
    equation: float = 1.0
    condition: float = 1.0
    data: float = 1.0
    # A slab's start is matched loosely, so that what it cannot hold is dropped. If its equations gave way
    # instead, that would feed the waves, which then grow from slab to slab.
    handover: float = 0.1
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
    efficiency: float = 1.0  # the error that is to be expected for each unit of the scores' total
    covers_quantities: bool = False  # whether the scores also stand for the errors of the quantities

    @property
    def error(self) -> Array:
        return np.sqrt(self.by_axis.sum(axis=1))

    @property
    def total(self) -> float:
        return float(np.linalg.norm(self.scores))


class Noise(NamedTuple):
    """What the noise in the data does to a solution."""

    errors: Array | float = 0.0  # the relative error that it causes in each unknown
    shaken: Sequence[State] = ()  # the solution, as fresh noise would have made it
    metrics: dict[str, Any] | None = None
    doubts: Sequence[str] = ()


class Softest(NamedTuple):
    """The change in a solution that the equations resist least."""

    change: Array  # of relative length 1
    resistance: float
    as_factored: float = math.nan  # the same with the solver's ridge
    isolation: float = 1.0  # the resistance, over that which the next softest change meets


class Diagnosis(NamedTuple):
    """What is wrong with a problem, as opposed to the accuracy of its solution."""

    singular: str | None = None  # "many" or "none", of solutions; or "nearly"
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()


@dataclass(frozen=True)
class Solved:
    """A solution on one tree, with the factors of its last linearisation."""

    state: State
    converged: bool
    left: float  # the relative length of Newton's next step
    layout: Measure
    weights: Weights
    sizes: Array  # what each unknown's errors are measured against

    @property
    def misfits(self) -> Array:
        """For each patch, how far its equations are from holding, as a relative error."""
        raise NotImplementedError

    @property
    def misfit(self) -> float:
        """As a root mean square over the patches."""
        return float(np.sqrt(self.layout.volumes @ self.misfits**2))

    @property
    def pull(self) -> float:
        """Beside a step, the largest misfit that acts on the fitted constants, however small its patch."""
        return 0.0

    @property
    def negatives(self) -> int | None:
        """The count of its Jacobian's negative eigenvalues, if that is symmetric."""
        return None

    def indicators(self) -> Indicators:
        raise NotImplementedError

    def oscillating(self, eigenvalue: float | None = None) -> Array:
        """(leaves, dim): where the equations admit waves that the patch could not hold."""
        raise NotImplementedError

    def image(self, vector: Array, guess: float) -> Array:
        """(A − σB)⁻¹B on a vector whose eigenvalue is about `guess`, σ being the eigenvalue of `weights`."""
        raise NotImplementedError

    def mode(self, vector: Array, value: float) -> Solved:
        """As if this eigenpair had been the solution."""
        raise NotImplementedError

    def softest(self, with_next: bool = False) -> Softest | None:
        """`with_next`, a nearly singular problem can be told too."""
        return None

    def diagnosis(self, softest: Softest | None, richer: Solved, error: float, goal: float) -> Diagnosis:
        """`richer` is the check's solution, and `error` what it shows."""
        return Diagnosis()

    def noise(self, tolerance: float) -> Noise:
        return Noise()

    def without_value(self) -> str | None:
        """After Newton's method has failed: the formula that has no finite value, if there is one."""
        return None

    def flux_correction(self, integrand: Expr, place: Inside) -> Array | float:
        """What each patch adds to an integral over a wall, by knowing its flux better than its gradient."""
        return 0.0


class Form:
    """It solves on any tree with one basis, and keeps between solves what it may be able to use again."""

    equations: Equations
    basis: Basis
    work_power = 1.0  # of the weights, for the time of a solve
    galerkin = False  # its matrix then has the equations' inertia, and feels a layer that it cannot hold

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
        raise NotImplementedError

    def guess(self, state: State, weights: Weights) -> State:
        """A start for Newton's method, from one with each unknown at a level."""
        return state

    def failed(self, cause: str) -> None:
        """Hear that no solution is found. A form that has another to fall back on raises `Unsuitable`."""
