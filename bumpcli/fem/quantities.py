"""The numbers that a problem asks for, read from solutions of three degrees on one mesh."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, Symbol

from bumpcli.arrays import Array
from bumpcli.fem import reading, simplices
from bumpcli.fem.corners import is_sharp
from bumpcli.fem.solution import Elements, Spots
from bumpcli.fem.system import Writer
from bumpcli.geometry.places import Inside, Wall
from bumpcli.plans.bars import LEAST_SCALE, Bar
from bumpcli.problems.expressions.symbols import Switch
from bumpcli.problems.problem import Quantity
from bumpcli.system.budget import on_time

ROUNDING = 1e-10  # of a quantity's terms
CANDIDATES = 12  # elements in which an extreme is searched for closely
ZOOMS = 12  # each halves the simplex that is searched
DISTORTED = 0.2  # an element whose Jacobian falls below this share of its largest has no sound gradient
FLUX = 1e-6  # an integrand whose slopes are so near to those of the fluxes is made of them


class Reading(NamedTuple):
    values: Array  # from each solution, the finest last
    guard: float  # what the last difference might have been, were it not small by chance
    shares: Array  # each element's part in the error
    scale: float  # what its terms amount to
    place: dict[str, float] | None = None
    settles: bool = True


@dataclass
class Reader:
    writer: Writer
    ladder: list[Elements]
    contraction: float  # of the last difference between solutions against the one before, in the energy norm
    amplification: float  # from the last difference to the error
    sizes: Array  # of the unknowns
    energies: Array  # each element's share of the last difference

    def __post_init__(self) -> None:
        self.problem, self.survey, self.grid = self.writer.problem, self.writer.survey, self.ladder[-1].grid
        self.gradients = [s for own in self.writer.balance.operands for s in own[1:]]

    def _at(self, expression: Expr, solution: Elements, spots: Spots, t: float, more: Any = None) -> Array:
        values = reading.values_at(self.survey, solution, spots, t, [expression])
        values.update(more or {})
        return np.broadcast_to(values[expression], spots.x.shape[1:])

    def _typical(self, expression: Expr, spots: Spots, t: float, more: Any = None) -> float:
        """Its size, were each unknown to vary by its own size across the domain."""
        problem, some = (
            self.problem,
            Spots(
                spots.grid,
                spots.elements[:1],
                spots.local[:, : 1 if spots.which is None else None],
                None if spots.which is None else spots.which[:1],
            ),
        )
        return sum(
            np.nan_to_num(
                np.abs(
                    self._at(expression.diff(problem.symbols.jet(slot)), self.ladder[-1], some, t, more)
                ).mean()
            )
            * self.sizes[slot[0]]
            / problem.domain.size[list(slot[1])].prod()
            for slot in problem.symbols.slots_in(expression)
        )

    def _balanced(self, integrand: Expr, solution: Elements, spots: Spots, faces: Array, t: float) -> Array:
        """Where an integrand is made of fluxes, those come from the wall's law or from the balance of forces."""
        balance, shape = self.writer.balance, spots.x.shape[1:]
        through = balance.through_walls.expressions
        values = reading.values_at(
            self.survey,
            solution,
            spots,
            t,
            [integrand, *through, *(f for _, law in self.writer.laws for f in law.flux)],
        )
        slopes = np.array(
            [
                [np.broadcast_to(values[own.diff(s)], shape) for s in self.gradients]
                for own in (integrand, *through)
            ]
        )
        wanted, fluxes = np.moveaxis(slopes[0], 0, -1)[..., None, :], np.moveaxis(slopes[1:], (0, 1), (2, 3))
        lengths = np.linalg.norm(fluxes, axis=3, keepdims=True) + 1e-300
        fluxes = fluxes / lengths
        factors = np.linalg.solve(fluxes @ fluxes.mT + 1e-14 * np.eye(balance.count), fluxes @ wanted.mT)
        if np.abs(factors.mT @ fluxes - wanted).max() > FLUX * np.abs(wanted).max():
            return np.broadcast_to(values[integrand], shape)
        changes = np.zeros((balance.count, *shape))
        if self.writer.system.reactions:
            changes = spots.combined(solution.nodal(spots.elements, t)[balance.count :])
        for own, law in self.writer.laws:
            rows = np.isin(faces, own)
            for k in (k for k in range(balance.count) if k not in law.reacting and rows.any()):
                changes[k, rows] = np.broadcast_to(values[law.flux[k]] - values[through[k]], shape)[rows]
        return values[integrand] + np.einsum("mqk,kmq->mq", (factors / lengths)[..., 0], changes)

    def _integral(self, integrand: Expr, place: Inside, mean: bool) -> Reading:
        """Each degree has a rule of its own, so the differences show the quadrature's error too."""
        parts, stepped = [], bool(integrand.atoms(Switch) - set(self.survey.inside))
        for solution in self.ladder:
            count = solution.grid.degree + (4 if stepped else solution.grid.dim < 3)
            spots, weight = reading.rule(self.survey, solution.grid, place, count)
            faces = (
                solution.grid.sides[reading.rows_of(self.survey, solution.grid, place), 2]
                if isinstance(place, Wall)
                else None
            )
            each, magnitude, measure = np.zeros(len(spots.elements)), 0.0, 0.0
            for t, span in reading.instants(self.problem, solution, place):
                on_time()
                if faces is not None and integrand.has(*self.gradients):
                    values = self._balanced(integrand, solution, spots, faces, t)
                else:
                    values = self._at(integrand, solution, spots, t)
                each += span * (values * weight).sum(axis=1)
                magnitude, measure = (
                    magnitude + span * np.vdot(np.abs(values), weight),
                    measure + span * weight.sum(),
                )
            divisor = measure if mean else 1
            parts.append(each / divisor)
        gaps = np.abs(parts[-1] - parts[-2])
        shares = np.bincount(spots.elements, gaps, len(self.energies))
        scale = max(magnitude, measure * self._typical(integrand, spots, t)) / divisor
        return Reading(np.sum(parts, axis=1), float(np.linalg.norm(gaps)) * stepped, shares, scale)

    def _point(self, expression: Expr, element: int, local: Array, t: float, more: list[Any]) -> Reading:
        """The guard is the root mean square of the last difference over the point's element."""
        elements, around = np.array([element]), simplices.gauss(self.grid.dim, 3)[0]
        points = np.c_[local, around][:, None]
        rows = [
            self._at(expression, own, Spots(own.grid, elements, points), t, given)[0]
            for own, given in zip(self.ladder, more, strict=True)
        ]
        guard, shares = (
            float(np.sqrt(np.nanmean((rows[-1] - rows[-2])[1:] ** 2))),
            np.zeros(len(self.energies)),
        )
        shares[element] = guard
        return Reading(
            np.array(rows)[:, 0],
            guard,
            shares,
            self._typical(expression, Spots(self.grid, elements, points), t, more[-1]),
        )

    def _highest(
        self, expression: Expr, solution: Elements, place: Inside
    ) -> tuple[float, int, Array, float]:
        """Its value, element, local coordinates and time. The best elements' lattices are zoomed into."""
        grid, problem = solution.grid, self.problem
        dim, rows = (
            grid.dim - reading.lies_on_sides(problem, place),
            reading.rows_of(self.survey, grid, place),
        )
        lattice, (lo, hi) = simplices.nodes(dim, grid.degree + 1), reading.span_of(problem, place)
        spots, times = (
            reading.spots_of(grid, rows, lattice),
            np.unique(np.r_[lo, solution.times.clip(lo, hi), hi]),
        )
        sound = self._sound(spots) if expression.has(*self.gradients) else np.ones(len(rows), bool)

        def heights(spots: Spots, t: float) -> Array:
            on_time()
            return np.nan_to_num(self._at(expression, solution, spots, t), nan=-np.inf, neginf=-np.inf)

        tops = np.array([heights(spots, t).max(axis=1) for t in times])
        tops[:, ~sound] = -np.inf
        step, found = int(tops.max(axis=1).argmax()), []
        for row in np.argsort(-tops[step])[: min(CANDIDATES, int(sound.sum()))]:
            own, around = (
                lattice,
                np.linspace(times[max(step - 1, 0)], times[min(step + 1, len(times) - 1)], 33),
            )
            for _ in range(
                ZOOMS if not found or tops[step, row] > found[0][0] - 0.1 * np.ptp(tops[step, sound]) else 1
            ):
                near = reading.spots_of(grid, rows[[row]], own)
                best = int((values := heights(near, times[step])[0]).argmax())
                own = (own + own[:, [best]]) / 2
            t = (
                max(
                    np.unique(np.r_[around, times[step]]),
                    key=lambda t, near=near, best=best: heights(near, t)[0, best],
                )
                if len(times) > 1
                else lo
            )
            local = near.local[:, 0 if near.which is None else near.which[0], best]
            found.append(
                (
                    float(heights(near, t)[0, best]) if len(times) > 1 else float(values[best]),
                    int(near.elements[0]),
                    local,
                    float(t),
                )
            )
        return max(found, key=lambda own: own[0])

    def _sound(self, spots: Spots) -> Array:
        whole = Spots(
            spots.grid, spots.elements, simplices.nodes(spots.grid.dim, spots.grid.degree + 1)[:, None]
        )
        determinant = whole.determinant * np.sign(whole.determinant.sum(axis=1, keepdims=True))
        sound = determinant.min(axis=1) > DISTORTED * determinant.max(axis=1)
        return sound | ~sound.any()

    def _extreme(self, integrand: Expr, place: Inside, sign: int) -> Reading:
        found = [self._highest(sign * integrand, own, place) for own in self.ladder]
        _, element, local, t = found[-1]
        there = self._point(integrand, element, local, t, [None] * len(found))
        x = Spots(self.grid, np.array([element]), local[:, None, None]).x[:, 0]
        decimals = 7 - math.ceil(math.log10(self.survey.size))
        where = dict(
            zip(
                self.problem.coordinates,
                reading.placed(self.problem, x.round(decimals) + 0, t)[:, 0].tolist(),
                strict=True,
            )
        )
        sharp = integrand.has(*self.gradients) and is_sharp(self.writer, self.grid, element, local)
        values = sign * np.array([own[0] for own in found])
        rising = sign * (there.values[-1] - there.values[-2]) > ROUNDING**0.5 * abs(values[-1]) or sign * (
            there.values[-1] - there.values[0]
        ) > ROUNDING**0.5 * abs(values[-1])
        guard = max(there.guard, abs(there.values[-1] - there.values[-2]))
        return Reading(values, guard, there.shares, there.scale, where, not (sharp and rising))

    def _error(self, found: Reading) -> float:
        last, before = np.abs(np.diff(found.values))[::-1]
        return self.amplification * max(last, self.contraction * before, found.guard) + ROUNDING * found.scale

    @np.errstate(all="ignore")
    def bars(self) -> dict[str, Bar]:
        found: dict[str, Bar] = {}
        for quantity in self.problem.quantities:
            found[quantity.name] = self._bar(quantity, found)
        return found

    def _bar(self, quantity: Quantity, earlier: Mapping[str, Bar]) -> Bar:
        problem, place, expression = self.problem, quantity.place, quantity.expression
        parts: dict[Symbol, Bar] = {Quantity.symbol_of(name): own for name, own in earlier.items()}
        for symbol, (kind, integrand, _) in quantity.aggregates.items():
            sign = {"maximum": 1, "minimum": -1}.get(kind)
            own = (
                self._extreme(integrand, place, sign)
                if sign
                else self._integral(integrand, place, kind == "mean")
            )
            parts[symbol] = Bar(
                own.values[-1],
                self._error(own) if own.settles else math.inf,
                own.scale,
                own.shares,
                own.place,
            )
        parts = {symbol: own for symbol, own in parts.items() if expression.has(symbol)}
        numbers, t = {symbol: own.value for symbol, own in parts.items()}, reading.span_of(problem, place)[0]
        x = np.array(
            [[place.fixed.get(axis, self.grid.points[i, 0])] for i, axis in enumerate(problem.space)]
        )
        spots = self.grid.locate(x)
        whole = self._point(
            expression, int(spots.elements[0]), spots.local[:, 0, 0], t, [numbers] * len(self.ladder)
        )
        error, shares, scale = self._error(whole), whole.shares, whole.scale
        if expression.has(*self.gradients) and is_sharp(
            self.writer, self.grid, int(spots.elements[0]), spots.local[:, 0, 0]
        ):
            error = math.inf if whole.guard > ROUNDING**0.5 * abs(whole.values[-1]) else error
        for symbol, own in parts.items():
            slope = abs(self._at(expression.diff(symbol), self.ladder[-1], spots, t, numbers).item())
            error, shares, scale = (
                error + slope * own.error,
                shares + slope * own.shares,
                scale + slope * own.scale,
            )
        places = [own.place for symbol, own in parts.items() if own.place and symbol in quantity.aggregates]
        value = float(whole.values[-1])
        shares = (
            error * (shares / (shares.sum() or 1) + self.energies) / 2 if math.isfinite(error) else 0 * shares
        )
        return Bar(
            value,
            error,
            max(abs(value), LEAST_SCALE * scale) or 1.0,
            shares,
            places[0] if len(places) == 1 else None,
        )
