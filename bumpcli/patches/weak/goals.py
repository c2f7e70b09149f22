"""What the weak form knows of the quantities: the loads of their adjoint problems, and better wall fluxes.

The flux that balances a patch is the wall's law where there is one, and ΠF·n − τ(u − value) on a held wall.
Its integral converges about twice as fast as that of the solution's own derivative.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.geometry.places import Inside, Wall
from bumpcli.patches import quadrature
from bumpcli.patches.solution import Patches
from bumpcli.patches.weak.assembly import Assembly, Local
from bumpcli.patches.weak.cells import Boundary
from bumpcli.patches.weak.elements import Given, Tangent
from bumpcli.patches.weak.laws import across
from bumpcli.problems.divergence import ROUNDING
from bumpcli.problems.problem import Quantity

LEAST_SCALE = 1e-2  # of what a goal's terms amount to: one that cancels further is measured against this
Load = tuple[list[Array], list[Given | None]]  # on each element, and the values on its held walls


@dataclass
class Goals:
    assembly: Assembly
    tangents: list[Tangent]
    vectors: list[Array]
    patches: Patches
    sizes: Array

    def __post_init__(self) -> None:
        self.space = self.assembly.space
        self.balance = self.assembly.balance
        self.problem = self.assembly.space.problem

    def _values(self, leaf: int, x: Array, normal: Array, slots: Any) -> dict[Any, Any]:
        jet = self.patches.jet_in(leaf, x, slots)
        return (
            self.problem.known(x, normal)
            | self.assembly.symbols
            | dict(zip(map(self.problem.symbols.jet, slots), jet, strict=True))
        )

    def loads(self) -> Iterator[Load]:
        """Each is scaled so that its goal is about 1.
        The first goal is the fields' mean square about their means."""
        space, coefficients = self.space, self.patches.coefficients.copy()
        coefficients[:, :, 0] -= space.means(coefficients)
        slopes = (
            space.orthonormal(coefficients) / self.sizes[:, None] ** 2 / (space.box_volumes @ space.filled)
        )
        slopes[:, self.balance.multipliers] = 0
        yield space.padded(slopes), [None] * len(slopes)
        earlier = {Quantity.symbol_of(own.name): sympy.S.One for own in self.problem.quantities}
        for quantity in self.problem.quantities:
            place = quantity.place
            parts = [(a.kind, a.integrand) for a in quantity.aggregates.values()] or [
                ("point", quantity.expression.xreplace(earlier))
            ]
            for kind, integrand in (part for part in parts if self.problem.symbols.slots_in(part[1])):
                yield (
                    self._flux_load(integrand, place) if kind in ("integral", "mean") else None
                ) or self._load(kind, integrand, place)

    def _load(self, kind: str, integrand: Expr, place: Inside) -> Load:
        space, problem = self.space, self.problem
        rules = space.rules(place, space.basis.degree // 2 + 2)
        slots = problem.symbols.slots_in(integrand)
        loads = [0 * y for y in self.vectors]
        value = 0.0
        scale = 0.0
        formulas = [
            problem.formula(e)
            for e in (integrand, *(integrand.diff(problem.symbols.jet(slot)) for slot in slots))
        ]

        def rows(leaf: int, x: Array, normal: Array) -> Array:
            values = self._values(leaf, x, normal, slots)
            return np.nan_to_num([formula(values, x.shape[1])[0] for formula in formulas], posinf=0, neginf=0)

        if sign := {"maximum": 1, "minimum": -1}.get(kind):
            found = {leaf: sign * rows(leaf, x, normal)[0] for leaf, (x, _, normal) in rules.items()}
            k = found[leaf := max(found, key=lambda leaf: found[leaf].max())].argmax()
            rules = {leaf: quadrature.Rule(rules[leaf].x[:, [k]], np.ones(1), rules[leaf].normal[:, [k]])}
        for leaf, (x, weight, normal) in rules.items():
            own, *slopes = rows(leaf, x, normal) * weight
            loads[leaf], value = space.load(leaf, x, slots, slopes), value + own.sum()
            for (u, axes), slope in zip(slots, slopes, strict=True):
                scale += np.abs(slope).sum() * self.sizes[u] / problem.domain.size[list(axes)].prod()
        scale = max(abs(value), LEAST_SCALE * scale) or 1
        return [load / scale for load in loads], [None] * len(loads)

    def _on_walls(self, integrand: Expr, place: Inside) -> dict[int, dict[int, tuple[Array, Array]]]:
        """If the integrand's derivatives are those of ω·F·n: for each patch and each of its boundaries, ω and
        the solution's own F·n, both (points, laws). ω is zero off the place."""
        balance, problem, found = self.balance, self.problem, dict[int, dict[int, tuple[Array, Array]]]()
        own = problem.symbols.slots_in(integrand)
        if (
            not isinstance(place, Wall)
            or place.fixed
            or {len(axes) for _, axes in own} - {0} != {1}
            or len(balance.space) < problem.dim
        ):
            return {}
        compiled, primal = balance.compiled(integrand), balance.primal
        slots = tuple(
            (u, axes) for u in range(balance.count) for axes in [(), *((k,) for k in balance.space)]
        )
        for leaf, cell in enumerate(self.space.cells):
            for k, (_, points, normal, owners) in enumerate(cell.boundaries):
                x = self.space.tree[leaf].at((points.local + 1) / 2)
                if not (keep := place.holds_on(x, normal * np.ones_like(x), owners)).any():
                    continue
                values = self._values(leaf, x, normal, slots) | self.assembly.known(leaf, points, normal)
                (flux, slopes), wanted = balance.through_walls.dense(values), compiled.dense(values)[1]
                acoustic = across(slopes, normal)[:, primal][:, :, primal]
                factors = np.zeros((max(len(acoustic), len(wanted)), 1, balance.count))
                factors[..., primal] = (
                    across(wanted, normal)[..., primal] @ np.linalg.pinv(acoustic)
                    if len(acoustic) == 1
                    else np.linalg.solve(
                        acoustic.swapaxes(1, 2), across(wanted, normal)[..., primal].swapaxes(1, 2)
                    ).swapaxes(1, 2)
                )
                left = wanted - (factors @ slopes.reshape(*slopes.shape[:2], -1)).reshape(
                    -1, *wanted.shape[1:]
                )
                left[:, :, primal, 0] = 0
                if np.abs(left).max() > ROUNDING * np.abs(wanted).max():
                    return {}
                found.setdefault(leaf, {})[k] = factors[:, 0] * keep[:, None], flux
        return found

    def _law(self, leaf: int, boundary: Boundary) -> tuple[Array, Array]:
        law, points, normal, _ = boundary
        if law.sealed:
            return np.zeros((1, self.balance.count)), np.zeros((1, self.balance.count, self.balance.count))
        u = self.vectors[leaf][:, : len(self.space.basis)] @ points.table.T
        return law.flux(self.assembly.known(leaf, points, normal), normal[self.balance.space], u)

    def _flux_load(self, integrand: Expr, place: Inside) -> Load | None:
        """On held walls, the adjoint takes the values ω."""
        if not (walls := self._on_walls(integrand, place)):
            return None
        space = self.space
        loads = [0 * y for y in self.vectors]
        given = list[Given | None]([None] * len(self.vectors))
        terms = np.array(
            [
                (b.points.weight @ (w * flux).sum(axis=1), b.points.weight @ np.abs(w * flux).sum(axis=1))
                * np.array(space.box_volumes[leaf])
                for leaf, own in walls.items()
                for k, (w, flux) in own.items()
                for b in [space.cells[leaf].boundaries[k]]
            ]
        ).sum(axis=0)
        scale = max(abs(terms[0]), LEAST_SCALE * terms[1]) or 1
        for leaf, own in walls.items():
            cell, element, held = space.cells[leaf], space.elements[leaf], {}
            for k, (factors, _) in own.items():
                boundary = law, points, normal, _ = cell.boundaries[k]
                held[points] = (
                    -(law.held(self.assembly.known(leaf, points, normal))[0] @ factors[..., None])[..., 0]
                    / scale
                )
                if not law.sealed:
                    loads[leaf][:, : element.count] -= (
                        points.tested((factors[:, None] @ self._law(leaf, boundary)[1])[:, 0].T) / scale
                    )
            if values := self.assembly.holding(leaf, held):
                rows = element.applied(self.tangents[leaf].terms, values.operands, transposed=True)
                given[leaf] = values
                loads[leaf] -= element.tested(rows) + element.stabilisation(
                    0 * loads[leaf], self.tangents[leaf].stiffness, values
                )
        return loads, given

    @cached_property
    def _integrals(self) -> list[Local]:
        return self.assembly.integrals(self.vectors, slopes=False)

    def correction(self, integrand: Expr, place: Inside) -> Array:
        """For each patch, what the flux that balances it adds to the integral."""
        space, found = self.space, np.zeros(len(self.vectors))
        for leaf, own in self._on_walls(integrand, place).items():
            cell, element = space.cells[leaf], space.elements[leaf]
            for k, (factors, raw) in own.items():
                boundary = law, points, normal, _ = cell.boundaries[k]
                flux, n = self._law(leaf, boundary)[0], normal[self.balance.space]
                if law.holds:
                    projector, values = law.held(self.assembly.known(leaf, points, normal))
                    projected = (
                        self._integrals[leaf].rows[:, element.in_space].reshape(len(raw.T), len(n), -1)
                        @ points.table[:, : element.low].T
                    )
                    gaps = (projector @ (points.table @ self.vectors[leaf][:, : element.count].T)[..., None])[
                        ..., 0
                    ] - values
                    flux = (
                        flux
                        + (projector @ (projected * n).sum(axis=1).T[..., None])[..., 0]
                        - (self.tangents[leaf].stiffness @ n**2).T * gaps
                    )
                found[leaf] += space.box_volumes[leaf] * points.weight @ (factors * (flux - raw)).sum(axis=1)
            if self.assembly.linear:
                cell.release()
        return found
