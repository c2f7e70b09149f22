"""Estimate the error of a tree of patches by solving again, with more functions and at other points.

The second solve uses Legendre polynomials of a higher degree, and starts from the first. Its distance from
the first is the error, but for what it misses itself; and that shows in how much of the residual remains.
Through time it is handed its own last state, so the distance carries every earlier error as it has grown.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.forms import Form, Solved
from bumpcli.patches.measure import LEAST_SPREAD, within_vectors
from bumpcli.patches.solution import Patches
from bumpcli.problems.problem import Problem

MODEST, SLOWEST = 0.4, 0.97  # the most of its error that the second solve is taken to share with the first
SINGULAR_PATCH = 0.9  # the most of one patch's error that it is taken to leave
SMOOTH = 1e-7  # a misfit in the energy norm that is smaller may be rounding
UNEXPLAINED = 0.3  # the error per unit of the residual that the second solve leaves
DISTINCT = 10  # an unknown so many times its own error is not zero


@dataclass(frozen=True)
class Estimate:
    """Per unknown, means over some part of the domain, times that part's share of the whole."""

    error: Array  # squared
    square: Array  # of the solution
    variance: Array
    stand_in: Array  # the squared size to compare with, if an unknown is zero; -inf if it is anywhere not

    def plus(self, other: Estimate) -> Estimate:
        return Estimate(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def zero(self) -> Array:
        return self.stand_in > self.square

    @property
    def sizes(self) -> Array:
        """The variation, so that kelvin and Celsius stop alike."""
        return np.sqrt(
            np.where(self.zero, self.stand_in, np.maximum(self.variance, LEAST_SPREAD**2 * self.square))
        )

    @property
    def each(self) -> Array:
        return _ratio(np.sqrt(self.error), np.sqrt(np.maximum(self.square, self.stand_in)))

    def whole(self, problem: Problem) -> Array:
        """The same, but a vector's components all have the error of the vector."""
        found = self.each
        for own in (own for own in problem.vectors if not self.zero[own].all()):
            found[own] = np.sqrt(_ratio(self.error[own].sum(), self.square[own].sum()))
        return found

    def strict(self, problem: Problem) -> float:
        return float(_ratio(np.sqrt(self.error), within_vectors(problem, self.sizes)).max())


def _ratio(a: Array, b: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(a / b, nan=np.inf, posinf=np.inf)


class Checked(NamedTuple):
    estimate: Estimate
    richer: Solved
    amplification: float  # of the distance between the two, for what the second misses itself
    local: Array  # (leaves, unknowns): the root mean square error in each patch
    saturations: Array  # (leaves,): the share of each patch's misfit that the second solve leaves
    # The amplification for a quantity. The norm's is diluted by smooth errors, which the check removes.
    # One number may have none of those, and converge as slowly as the energy does.
    slowest: float


def remaining(changes: Sequence[float], rate: float = math.nan) -> float:
    """The sum of all later changes, if they go on falling at this rate, or else as these have (Aitken)."""
    if math.isnan(rate):
        if len(changes) < 2:
            return math.inf
        rate = (changes[-1] / (changes[0] or 1e-300)) ** (1 / (len(changes) - 1))
    rate = min(rate, SLOWEST)
    return changes[-1] * rate / (1 - rate)


def roughnesses(solved: Solved) -> Array:
    """Each patch's squared misfit in the energy norm, where a singular point shows however small it is."""
    tree = solved.layout.tree
    return solved.layout.volumes * (solved.misfits / (tree.size / tree.box.size).max(axis=1)) ** 2


def roughness(solved: Solved) -> float:
    return float(roughnesses(solved).sum())


def singular_share(ours: Solved, richer: Solved) -> float:
    """The share of the misfit in the energy norm that the second solve leaves, at a singular point.
    Otherwise 0, as it is if the misfit is only rounding."""
    share = math.sqrt(roughness(richer) / (roughness(ours) or 1))
    return min(share, SINGULAR_PATCH) if share >= MODEST and roughness(ours) > SMOOTH**2 else 0.0


def amplification(ours: Solved, richer: Solved, distance: float, tail: float) -> float:
    """If the second solve leaves the share β of the error, the error is its distance over 1 − β.

    The ratio of the misfits stands for β. At a singularity, higher degrees gain little, and β may be near 1.
    The `tail` of the rounds' own changes then says how much is still to come."""
    modest = 1 / (1 - min(richer.misfit / (ours.misfit or 1), MODEST))
    if (saturation := roughness(richer) / (roughness(ours) or 1)) < MODEST**2:
        return modest
    factor = tail / (distance or 1e-300) if tail < math.inf else 1 / (1 - min(saturation, SLOWEST))
    return max(modest, min(factor, 1 / (1 - SLOWEST)))


def check(
    form: Form,
    solved: Solved,
    goal: float,
    earlier: Patches | None = None,
    tail: float = 0.0,
    corner: Callable[[], float] = float,
) -> Checked:
    """`form` has the richer basis. `earlier` is its own solution in the slab before.
    `corner` is asked, if there is a singular point, for the share of its error that is left."""
    start, sizes = solved.state.within(form.basis), solved.sizes
    richer = form.solve(start, solved.weights, goal, sizes, earlier, most_steps=8)
    layout, ours, after = richer.layout, start.patches.coefficients, richer.misfit
    damping = layout.damping(ours)
    distance = layout.norms((richer.state.patches.coefficients - ours) * damping)
    factor = amplification(solved, richer, float(np.max(distance / sizes)), tail)
    if singular := singular_share(solved, richer):
        factor = max(factor, 1 / (1 - corner()))
    error = np.hypot(factor * distance, UNEXPLAINED * after * sizes)
    if not richer.converged:
        error += richer.left * sizes
    error[len(layout.problem.symbols.named) :] = 0  # an added unknown's error shows in those that it acts on
    norm, spread, _ = layout.moments(ours * damping)
    time, space = layout.problem.time, layout.problem.space
    share = 1.0 if time is None else layout.tree.box.size[time] / layout.problem.domain.size[time]
    zero = (norm < solved.weights.negligible * sizes) & (norm <= DISTINCT * error + 1e-14 * sizes)
    variation, stand_in = spread if space else norm, np.where(zero, share * sizes**2, -np.inf)
    gaps = layout.orthonormal(richer.state.patches.coefficients - ours)
    local = factor * np.sqrt((gaps**2).sum(axis=2) / layout.filled[:, None])
    estimate = Estimate(share * error**2, share * norm**2, share * variation**2, stand_in)
    saturations = np.minimum(richer.misfits / (solved.misfits + 1e-300), SINGULAR_PATCH)
    return Checked(estimate, richer, factor, local, saturations, max(factor, 1 / (1 - singular)))
