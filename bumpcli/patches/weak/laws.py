"""What the conditions on one part of a wall mean for the balance laws.

Conditions on values *hold* some components of the unknowns. The other conditions, C = 0, must give the flux
of the remaining components: there is a matrix Λ for which F·n − ΛC, in those components, has no gradient
left in it. That expression is then the flux through the wall.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Symbol

from bumpcli.arrays import Array
from bumpcli.problems.divergence import ROUNDING, Balance, Compiled, Unsuitable
from bumpcli.problems.problem import Relation


def right_inverse(matrices: Array) -> Array:
    """Of a stack of wide matrices."""
    scales = 1 / np.linalg.norm(matrices, axis=2, keepdims=True)
    rows = matrices * scales
    try:
        return np.linalg.solve(rows @ rows.swapaxes(1, 2), rows).swapaxes(1, 2) * scales.swapaxes(1, 2)
    except np.linalg.LinAlgError:
        raise Unsuitable("two conditions on one wall say the same thing") from None


def across(slopes: Array, normal: Array) -> Array:
    """From slopes (points, rows, unknowns, operands) to those in the unknowns' normal derivatives."""
    return (slopes[..., 1:] @ normal.T[:, None, :, None])[..., 0]


class Law:
    """Normals are (space, points), and points come first in all that it gives.
    One point may stand for all."""

    def __init__(self, balance: Balance, conditions: Sequence[Relation], axial: bool = False) -> None:
        """No flux crosses the axis of a round body, so only values count there."""
        self.balance, self.labels = balance, " and ".join(sorted({c.label for c in conditions}))
        if len(conditions) != len(balance.primal) and not axial:
            raise Unsuitable(
                f"a wall has {len(conditions)} conditions, where {len(balance.primal)} are needed"
            )
        self.gradients = {s for u, own in enumerate(balance.operands) for s in own[u in balance.primal :]}
        held = [c for c in conditions if not c.residual.free_symbols & self.gradients]
        fluxes = [balance.as_traction(c.residual) for c in conditions if c not in held]
        if axial and any(
            c.residual.xreplace(dict.fromkeys(c.variables, sympy.S.Zero)) != 0 for c in conditions
        ):
            raise Unsuitable(f"{self.labels} puts a source on the axis")
        fluxes *= not axial
        eigenvalue, known = balance.problem.eigenvalue, {s for own in balance.operands for s in own}
        if not all(
            c.linear and not (eigenvalue and c.residual.has(eigenvalue.symbol)) for c in held
        ) or not all(known >= set(c.variables) for c in conditions):
            raise Unsuitable(f"{self.labels} is neither a value nor a flux")
        self.holds, self.lets = bool(held), bool(fluxes)
        self.values, self.fluxes = (
            Compiled(own, balance.operands) for own in ([c.residual for c in held], fluxes)
        )
        self.zeros = dict.fromkeys(known, np.float64(0))
        flat = dict.fromkeys(self.gradients, sympy.S.Zero)
        self.sealed = (
            all(e.xreplace(flat) == 0 for e in (*fluxes, *balance.through_walls.expressions)) or not fluxes
        )
        self.homogeneous = all(
            e.xreplace(dict.fromkeys(known, sympy.S.Zero)) == 0 for e in self.values.expressions
        )
        self.uniform = not any(
            s.free_symbols & balance.problem.symbols.placed for c in held for s in c.slopes
        )
        self.linear = all(c.linear for c in (*conditions, *balance.problem.equations))
        if not self.uniform and len(balance.space) < balance.problem.dim:
            raise Unsuitable(f"what {self.labels} holds varies from place to place")

    def held(self, known: Mapping[Symbol, Any]) -> tuple[Array, Array]:
        """The projector Q onto the held components, and the values that they have."""
        if not self.holds:
            return np.zeros((1, self.balance.count, self.balance.count)), np.zeros((1, self.balance.count))
        rows, slopes = self.values.dense({**known, **self.zeros})
        inverse = right_inverse(slopes[..., 0])
        return inverse @ slopes[..., 0], -(inverse @ rows[..., None])[..., 0]

    def _combined(self, values: Mapping[Symbol, Any], normal: Array) -> tuple[Array, Array, Array, Array]:
        """F·n − ΛC in the free components; its slopes; those of F·n; and normal derivatives that meet C."""
        flux, flux_slopes = self.balance.through_walls.dense(values)
        rows, slopes = self.fluxes.dense(values)
        free = np.eye(self.balance.count) - self.held(values)[0]
        inverse = right_inverse(across(slopes, normal))
        factors = free @ across(flux_slopes, normal) @ inverse
        shape = -1, *flux_slopes.shape[1:]
        ours, theirs = (a @ b.reshape(*b.shape[:2], -1) for a, b in ((free, flux_slopes), (factors, slopes)))
        found = free @ flux[..., None] - factors @ rows[..., None]
        return (
            found[..., 0],
            (ours - theirs).reshape(shape),
            ours.reshape(shape),
            -(inverse @ rows[..., None])[..., 0],
        )

    def flux(self, known: Mapping[Symbol, Any], normal: Array, u: Any) -> tuple[Array, Array]:
        """Outward, in the free components: its values (points, laws), and slopes (points, laws, unknowns)."""
        operands = self.balance.operands
        values = {**known, **self.zeros} | {operands[k][0]: u[k] for k in self.balance.primal}
        found, slopes, _, derivatives = self._combined(values, normal)
        if not self.linear:  # Λ may depend on the unknowns; where C = 0, its slope has no part
            values |= {
                s: derivatives[:, k] * normal[i]
                for k in self.balance.primal
                for i, s in enumerate(operands[k][1:])
            }
            slopes = self._combined(values, normal)[1]
        return found, slopes[..., 0] * np.isin(np.arange(self.balance.count), self.balance.primal)

    def require_matching(self, x: Array, normal: Array) -> None:
        """A component that is held at zero on a flat wall has no gradient along it, so that need
        not cancel."""
        balance, values = self.balance, self.balance.at_rest(x, normal)
        normal, rng = normal[balance.space], np.random.default_rng(0)
        if not self.lets:
            return
        for u, own in enumerate(balance.operands):  # a slight gradient shows a law that is nonlinear in it
            sizes = 1e-2 * (abs(balance.levels[u]) or 1) / balance.problem.domain.size[balance.space]
            values |= dict(zip(own[1:], sizes * rng.normal(size=len(sizes)), strict=True))
        _, left, whole, _ = self._combined(values, normal)
        left[:, :, balance.primal, 0] = whole[:, :, balance.primal, 0] = 0
        if self.homogeneous and self.uniform and not np.ptp(normal, axis=1).any():
            along = left[..., 1:] @ (np.eye(len(normal)) - np.outer(normal[:, 0], normal[:, 0]))
            left[..., 1:] -= self.held(values)[0][0] @ along
        if not np.all(
            np.abs(left)
            <= ROUNDING * np.abs(whole).max(axis=(2, 3), keepdims=True) + 1e-13 * np.abs(whole).max()
        ):
            raise Unsuitable(f"{self.labels} does not give the flux that the equations differentiate")
