"""Norms and means of functions on a tree, over the region."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import Basis
from bumpcli.patches.equations import Equations
from bumpcli.patches.tree import Tree
from bumpcli.problems.problem import Problem

LEAST_SPREAD = 1e-3  # of the norm: a field that is nearly constant need not be resolved to its ripples
# The same where a constraint reads the ripples, as a speed does those of an absolute pressure
LEAST_RIPPLE = 1e-5
PEAK = 30  # in mean deviations: beyond this, a pressure is taken to be on its way to infinity
LEAST_COMPONENT = 0.03  # of a vector: a smaller component is resolved only as if it were this large


def within_vectors(problem: Problem, sizes: Array) -> Array:
    sizes = sizes.copy()
    for own in problem.vectors:
        sizes[own] = np.maximum(sizes[own], LEAST_COMPONENT * np.linalg.norm(sizes[own]))
    return sizes


class Moments(NamedTuple):
    """Per unknown, over the region."""

    norm: Array  # root mean square
    spread: Array  # standard deviation
    amplitude: Array  # the largest root mean square in any patch, about the mean


class Measure:
    def __init__(self, equations: Equations, tree: Tree, basis: Basis, roots: Mapping[int, Array]) -> None:
        """For each cut patch, `roots` has R, with RᵀR its mass matrix per unit of its box's volume."""
        self.equations, self.problem, self.tree, self.basis = equations, equations.problem, tree, basis
        self.roots, self.cut = roots, np.isin(np.arange(len(tree)), list(roots))

    def orthonormal(self, coefficients: Array) -> Array:
        """Coefficients whose squares sum to the integral of u² over a patch's part of the region, per unit
        of the patch's volume. They stay in order of degree."""
        if not self.roots:
            return coefficients
        result = coefficients * ~self.cut[:, None, None]
        for leaf, root in self.roots.items():
            result[leaf, :, : len(root)] = coefficients[leaf] @ root.T
        return result

    def mass(self, coefficients: Array) -> Array:
        """The slope of half the mean square, in the coefficients."""
        result = self.orthonormal(coefficients) * self.volumes[:, None, None]
        for leaf, root in self.roots.items():
            result[leaf] = result[leaf, :, : len(root)] @ root
        return result

    @cached_property
    def _unit(self) -> Array:
        """The constant 1, in orthonormal coefficients."""
        one = np.zeros((len(self.tree), 1, len(self.basis)))
        one[:, :, 0] = 1
        return self.orthonormal(one)

    @cached_property
    def filled(self) -> Array:
        """The fraction of each patch that is in the region."""
        return (self._unit[:, 0] ** 2).sum(axis=1)

    @cached_property
    def volumes(self) -> Array:
        """Of the patches' boxes, over that of the tree's part of the region."""
        volumes = (self.tree.size / self.tree.box.size).prod(axis=1)
        return volumes / (volumes @ self.filled)

    def norms(self, coefficients: Array) -> Array:
        """Each unknown's root mean square."""
        return np.sqrt(self.volumes @ (self.orthonormal(coefficients) ** 2).sum(axis=2))

    def means(self, coefficients: Array) -> Array:
        return self.volumes @ (self.orthonormal(coefficients) * self._unit).sum(axis=2)

    def _deviations(self, coefficients: Array) -> Array:
        """(leaves, unknowns): mean squares about the mean over the region."""
        return ((self.orthonormal(coefficients) - self.means(coefficients)[:, None] * self._unit) ** 2).sum(2)

    def moments(self, coefficients: Array) -> Moments:
        squares = self._deviations(coefficients)
        spread = np.sqrt(self.volumes @ squares)
        return Moments(np.hypot(self.means(coefficients), spread), spread, np.sqrt(squares.max(axis=0)))

    def damping(self, coefficients: Array) -> Array:
        """(leaves, unknowns, 1): 1, or less where a pressure is so large that its error there is measured
        against its size there. At a moving lid's corner it goes as 1/r, and has no L2 norm."""
        factors = np.ones((*coefficients.shape[:2], 1))
        if (pressures := self.equations.multipliers) and not self.problem.chart.stretches:
            local = np.sqrt(self._deviations(coefficients[:, pressures]))
            typical = (self.volumes * np.sqrt(self.filled)) @ local
            factors[:, pressures, 0] = np.minimum(1, (PEAK * typical + 1e-300) / (local + 1e-300))
        return factors

    def sizes(self, coefficients: Array) -> Array:
        """A field's size is its variation, so that kelvin and Celsius are treated alike."""
        norm, spread, _ = self.moments(coefficients * self.damping(coefficients))
        least = LEAST_RIPPLE if self.equations.constrained else LEAST_SPREAD
        sizes = np.maximum(spread, least * norm) if self.problem.space else norm
        return within_vectors(self.problem, sizes)
