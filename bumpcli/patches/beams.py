"""A Galerkin matrix for one equation of a high order 2m on a line, whose inertia counts its eigenvalues.

The functions are splines that meet the conditions on the derivatives below m. The form is ∫vLu, less the
terms that m integrations by parts leave at the ends, plus the same terms with the higher derivatives that the
other conditions give. It is symmetric if the problem is self-adjoint.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import sympy
from scipy.interpolate import BSpline
from scipy.linalg import null_space

from bumpcli.arrays import Array
from bumpcli.numerics.polynomials import gauss
from bumpcli.patches.tree import Tree
from bumpcli.problems.problem import Problem, Relation

SPANS = 8  # of the splines, in each patch
SMOOTHER = 3  # the splines' degree exceeds the equation's order by this
ASYMMETRY = 1e-8  # of the diagonal: more is not the fault of rounding or of the quadrature


def is_beam(problem: Problem) -> bool:
    """Whether it is one real equation of an even order, in one material, with conditions at its ends."""
    if problem.dim > 1 or len(problem.equations) > 1 or problem.materials or problem.chart.mapped:
        return False
    order = problem.order(0)
    ends = problem.domain.at(np.array([[0.0, 1.0]]))
    at_the_ends = all(
        c.periodic is None and c.order(0) < order and c.place.contains(ends).any() for c in problem.conditions
    )
    return order > 2 and order % 2 == 0 and at_the_ends and problem.chart.radial is None


class Beam:
    def __init__(self, problem: Problem, tree: Tree, shift: float) -> None:
        assert problem.eigenvalue is not None
        self.problem, self.shift, self.order = problem, problem.eigenvalue.at(shift), problem.order(0)
        self.ends = problem.domain.lo[0], problem.domain.hi[0]
        self.breaks = np.r_[np.linspace(tree.lo, tree.hi, SPANS, endpoint=False).T.ravel(), self.ends[1]]
        self.degree = self.order + SMOOTHER
        knots = np.pad(self.breaks, self.degree, mode="edge")
        self.splines = BSpline(knots, np.eye(len(knots) - self.degree - 1), self.degree)

    def _coefficients(self, relation: Relation, x: Array, normal: float = 0.0, derivatives: int = 0) -> Array:
        """(order + 1, points): the factor on each derivative of the unknown, or its own derivative."""
        known: dict[Any, Any] = self.problem.known(x[None], np.full((1, len(x)), normal)) | self.shift
        found = np.zeros((self.order + 1, len(x)))
        for (_, axes), slope in zip(relation.slots, relation.slopes, strict=True):
            for _ in range(derivatives):
                slope = self.problem.symbols.derivative(sympy.S(slope), 0)
            found[len(axes)] = self.problem.formula(slope)(known, len(x))[0]
        return found

    def _inside(self) -> tuple[Array, float]:
        """∫vLu, and the sign that makes its highest term positive."""
        nodes, weights = gauss(2 * self.degree)
        lengths = np.diff(self.breaks)
        x = (self.breaks[:-1, None] + np.outer(lengths, (nodes + 1) / 2)).ravel()
        factors = self._coefficients(self.problem.equations[0], x)
        applied = sum(own[:, None] * self.splines(x, k) for k, own in enumerate(factors) if own.any())
        tests = self.splines(x).T * np.outer(lengths, weights).ravel()
        return tests @ applied, (-1) ** (self.order // 2) * np.sign(np.median(factors[-1]))

    def _concomitant(self, x: Array) -> Array:
        """(m, m): what the integrations by parts leave, between v's low derivatives and u's high ones."""
        m = self.order // 2
        found = np.zeros((m, m))
        factors = [self._coefficients(self.problem.equations[0], x, derivatives=d)[:, 0] for d in range(m)]
        for k in range(m + 1, 2 * m + 1):
            for i in range(k - m):
                for j in range(i + 1):
                    found[j, k - 1 - i - m] += (-1) ** i * math.comb(i, j) * factors[i - j][k]
        return found

    def _end(self, at: float, normal: float) -> tuple[Array, Array]:
        """What an end adds to the matrix, and the rows (conditions, splines) that it holds at zero."""
        m, x = self.order // 2, np.array([at])
        here = [c for c in self.problem.conditions if c.place.contains(x[None])[0]]
        rows = np.reshape([self._coefficients(c, x, normal)[:-1, 0] for c in here], (-1, 2 * m))
        jet = np.array([self.splines(at, k) for k in range(2 * m)])
        natural = rows[:, m:].any(axis=1)
        forces = rows[natural] / np.abs(rows[natural, m:]).max(axis=1, keepdims=True, initial=0)
        change = -np.linalg.pinv(forces[:, m:]) @ forces @ jet
        return normal * jet[:m].T @ self._concomitant(x) @ change, rows[~natural] @ jet

    def negatives(self) -> int | None:
        """How many eigenvalues of the matrix are negative. None if it is not symmetric."""
        matrix, sign = self._inside()
        added, held = zip(self._end(self.ends[0], -1), self._end(self.ends[1], 1), strict=True)
        matrix = sign * (matrix + sum(added))
        supports = self.splines.t[self.degree + 1 :] - self.splines.t[: -self.degree - 1]
        scales = supports ** ((self.order - 1) / 2)  # with these, each spline has about the same energy
        rows = np.vstack(held) * scales
        touched = rows.any(axis=0)
        allowed = null_space(rows[:, touched] / np.linalg.norm(rows, axis=1, keepdims=True))
        functions = np.hstack([np.diag(scales)[:, ~touched], np.diag(scales)[:, touched] @ allowed])
        matrix = functions.T @ matrix @ functions
        sizes = np.sqrt(np.abs(matrix).max(axis=1))
        matrix /= np.outer(sizes, sizes)
        if not np.abs(matrix - matrix.T).max() < ASYMMETRY:
            return None
        return int(np.count_nonzero(np.linalg.eigvalsh((matrix + matrix.T) / 2) < 0))
