"""What the conditions on some faces mean for the balance laws, as formulas.

Conditions on values hold some components, those of the projector Q. The others, C = 0, must give the flux of
the rest: g = (I − Q)(F·n − ΛC) for some Λ that leaves no gradient in it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, Matrix

from bumpcli.arrays import Array
from bumpcli.problems.divergence import Balance, Unsuitable
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.problem import Relation

ROUNDING = 1e-7  # of a sum's terms
SLIGHT = 1e-2  # of an unknown, across the domain: the gradients at which a law is tried
CORRECTIONS = 4  # steps of Newton's method, for gradients that meet the conditions


class Wall(NamedTuple):
    values: dict[int, Expr]  # of the unknowns that are held one by one
    projector: Matrix | None  # where they are held obliquely instead
    target: Matrix
    flux: list[Expr]
    reacting: list[int]


def _solved(matrix: Matrix, right: Matrix) -> Matrix:
    """The matrix is positive definite, so it needs no pivots. SymPy must not try to simplify."""
    return matrix.LUsolve(right, iszerofunc=lambda entry: entry == 0)


class WallReader:
    """`fixed` replaces what is the same all over the faces, such as a flat one's normal. It is tried at x."""

    def __init__(
        self,
        balance: Balance,
        conditions: Sequence[Relation],
        fixed: Mapping[Expr, Any],
        x: Array,
        normal: Array,
    ) -> None:
        self.balance, self.count = balance, balance.count
        self.labels = " and ".join(sorted({c.label for c in conditions}))
        self.unknowns = [own[0] for own in balance.operands]
        self.gradients = [s for u, own in enumerate(balance.operands) for s in own[u in balance.primal :]]
        self.flat = dict.fromkeys(self.gradients, sympy.S.Zero)
        self.normal = [n.xreplace(fixed) for n in balance.problem.symbols.normals.values()]
        self.through = [flux.xreplace(fixed) for flux in balance.through_walls.expressions]
        self.x, self.directions = x, normal[balance.space]
        self.state = balance.at_rest(x, normal)
        rng, sizes = np.random.default_rng(0), np.where(balance.levels, np.abs(balance.levels), 1)
        for own, size in zip(balance.operands, SLIGHT * sizes, strict=True):
            scales = size / np.r_[1, balance.problem.domain.size[balance.space]]
            self.state |= {
                s: self.state[s] + k * rng.normal(size=x.shape[1]) for s, k in zip(own, scales, strict=True)
            }
        if (time := balance.problem.time) is not None:
            rates = (balance.problem.symbols.jet((u, (time,))) for u in range(self.count))
            self.state |= {symbol: rng.normal(size=x.shape[1]) for symbol in rates}
        if any(set(c.variables) - set(self.state) for c in conditions):
            raise Unsuitable(f"{self.labels} is neither a value nor a flux")
        residuals = [own for c in conditions if (own := sympy.S(c.residual.xreplace(fixed))) != 0]
        valued = [
            own
            for own in residuals
            if own.free_symbols & set(self.state) & set(balance.problem.symbols.slots)
            <= set(self.unknowns) - set(self.gradients)
        ]
        self.held, self.others = valued, [balance.as_traction(own) for own in residuals if own not in valued]

    def _numbers(self, expressions: Any, state: Mapping[Any, Any] | None = None) -> Array:
        """(points, rows, columns)"""
        values, rows = Values(state or self.state), Matrix(expressions).tolist()
        found = [[np.broadcast_to(values[entry], self.x.shape[1]) for entry in row] for row in rows]
        return np.moveaxis(np.array(found, float), 2, 0)

    def _scaled(self, matrix: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
        """With rows of about the length 1."""
        lengths = np.linalg.norm(self._numbers(matrix), axis=2).max(axis=0)
        scales = sympy.diag(*(1 / np.where(lengths, lengths, 1)).tolist())
        return scales * matrix, scales * right

    def _holding(self) -> tuple[Matrix, Matrix]:
        """Q, and the values that it holds."""
        if not self.held:
            return sympy.zeros(self.count), sympy.zeros(self.count, 1)
        slopes = Matrix(self.held).jacobian(self.unknowns)
        at_zero = dict.fromkeys(self.unknowns, sympy.S.Zero)
        eigenvalue = self.balance.problem.eigenvalue
        if slopes.has(*self.unknowns) or (eigenvalue and slopes.has(eigenvalue.symbol)):
            raise Unsuitable(f"{self.labels} is neither a value nor a flux")
        slopes, right = self._scaled(slopes, -Matrix(self.held).xreplace(at_zero))
        used = [k for k in range(self.count) if any(own != 0 for own in slopes[:, k])]
        rank = int(np.linalg.matrix_rank(self._numbers(slopes), ROUNDING).max())
        projector, target = sympy.zeros(self.count), sympy.zeros(self.count, 1)
        if rank == len(used):
            own = slopes[:, used]
            for k, value in zip(used, _solved(own.T * own, own.T * right), strict=True):
                projector[k, k], target[k] = 1, value
            return projector, target
        gram = slopes * slopes.T
        if rank < len(self.held):  # as cross(n, U) is, whose rows span the tangents with equal weights
            gram = sympy.eye(len(self.held)) * gram.trace() / rank
        projector, target = slopes.T * _solved(gram, slopes), slopes.T * _solved(gram, right)
        numbers = self._numbers(projector)
        if np.abs(numbers @ numbers - numbers).max() > ROUNDING:
            raise Unsuitable(f"{self.labels} say the same thing twice")
        return projector, target

    def _across(self, expressions: list[Expr]) -> Matrix:
        """Their slopes in the normal derivative of each unknown."""

        def slope(own: Expr, u: int) -> Expr:
            return sympy.Add(
                *(own.diff(s) * n for s, n in zip(self.balance.operands[u][1:], self.normal, strict=True))
            )

        return Matrix([[slope(own, u) for u in range(self.count)] for own in expressions])

    def _flux(self, projector: Matrix) -> Matrix:
        """First with a Λ that is constant, which is the usual case."""
        free, others = sympy.eye(self.count) - projector, Matrix(self.others)
        wanted = free * Matrix(self.through)
        ours, theirs = (
            np.hstack(list(self._numbers(own.jacobian(self.gradients)))) for own in (wanted, others)
        )
        lengths = np.linalg.norm(theirs, axis=1) + 1e-300
        factors = np.linalg.lstsq((theirs / lengths[:, None]).T, ours.T, ROUNDING)[0].T
        factors[np.abs(factors) < ROUNDING * np.abs(factors).max(axis=1, keepdims=True)] = 0
        if (
            np.abs(ours - factors / lengths @ theirs) <= ROUNDING * np.abs(ours).max(axis=1, keepdims=True)
        ).all():
            return (wanted - Matrix(factors / lengths) * others).xreplace(self.flat)
        if not any(own != 0 for own in others.xreplace(self.flat)):
            return wanted.xreplace(self.flat)
        slopes, right = self._scaled(
            self._across(self.others).xreplace(self.flat), -others.xreplace(self.flat)
        )
        pressures = sympy.diag(*(int(u not in self.balance.primal) for u in range(self.count)))
        derivatives = _solved(slopes.T * slopes + projector + pressures, slopes.T * right)
        return (wanted + free * self._across(self.through) * derivatives).xreplace(self.flat)

    def _require_matching(self, projector: Matrix, target: Matrix, flux: Matrix) -> None:
        """At gradients that meet the conditions, F·n must be the flux. What a flat wall holds at one value
        has no gradient along it."""
        operands, state, held = self.balance.operands, dict(self.state), self._numbers(projector)
        gradients, n = self._numbers([own[1:] for own in operands]), self.directions.T
        if not any(own.free_symbols - {self.time} for own in (*projector, *target, *self.normal)):
            gradients -= held @ (gradients - gradients @ n[..., None] * n[:, None])
        across = self._across(self.others)
        for _ in range(CORRECTIONS):
            state |= {s: gradients[:, u, i] for u, own in enumerate(operands) for i, s in enumerate(own[1:])}
            slopes = self._numbers(across, state)
            lengths = np.linalg.norm(slopes, axis=2, keepdims=True) + 1e-300
            gradients = (
                gradients
                - np.linalg.pinv(slopes / lengths, ROUNDING)
                @ (self._numbers(self.others, state) / lengths)
                * n[:, None]
            )
        through, given = self._numbers(self.through, state), self._numbers(flux, state)
        sizes = np.abs(self._numbers(self.through)).max(axis=0) + np.abs(given).max(axis=0)
        if not (np.abs(through - held @ through - given) <= 100 * ROUNDING * sizes).all():
            raise Unsuitable(f"{self.labels} does not give the flux that the equations differentiate")

    @property
    def time(self) -> Any:
        problem = self.balance.problem
        return None if problem.time is None else problem.symbols.coordinates[problem.time]

    def wall(self, axial: bool) -> Wall:
        """No flux crosses the axis of a round body, so only values count there."""
        projector, target = self._holding()
        flux, reacting = sympy.zeros(self.count, 1), [k for k in range(self.count) if projector[k, k] != 0]
        given = round(float(np.trace(self._numbers(projector)[0])))
        if self.others and not axial:
            slopes = self._numbers(self._across(self.others))
            given += int(
                np.linalg.matrix_rank(
                    slopes / (np.abs(slopes).max(axis=(0, 2), keepdims=True) + 1e-300), ROUNDING
                ).min()
            )
        if given != len(self.balance.primal) and not axial:
            where = (
                f"of {self.labels}" if self.labels else f"at {self.balance.problem.describe(self.x[:, 0])}"
            )
            needed = len(self.balance.primal)
            raise Unsuitable(
                f"a wall {where} has {given} conditions on values and fluxes, where {needed} are needed"
            )
        if self.others and not axial:
            self._require_matching(projector, target, flux := self._flux(projector))
        if all(projector[k, k] == 1 for k in reacting):
            return Wall({k: target[k] for k in reacting}, None, target, list(flux), reacting)
        return Wall({}, projector, target, list(flux), reacting)
