"""The problem's balance laws as div F + S = 0, with one law for each unknown, compiled for a weak form."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from bumpcli.arrays import Array
from bumpcli.problems.balance import BalanceLaw, divergence_form
from bumpcli.problems.expressions.complexes import J
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.expressions.symbols import Choose, Formula, Switch
from bumpcli.problems.problem import Problem

ROUNDING = 1e-7  # of a sum's terms: a remainder that is smaller has cancelled
SOFTNESS = Symbol("softness[]")  # no user's name looks like this
SAMPLES = 16  # points at which the coefficients are tested


class Unsuitable(Exception):
    """A weak form cannot take this problem. The argument says why."""


class Slope(NamedTuple):
    """That of one expression in one operand of an unknown: 0 is its value, and 1 + i its i-th gradient."""

    row: int
    unknown: int
    operand: int
    value: Any  # a number, or an array over points


class Compiled:
    """Expressions in the unknowns' values and gradients."""

    def __init__(self, expressions: Sequence[Expr], operands: list[list[Symbol]]) -> None:
        self.expressions = [sympy.S(e) for e in expressions]
        self.shape = (len(expressions), len(operands), len(operands[0]))
        places = {symbol: (u, b) for u, own in enumerate(operands) for b, symbol in enumerate(own)}
        found = [
            (k, s)
            for k, e in enumerate(self.expressions)
            for s in sorted(e.free_symbols & places.keys(), key=places.__getitem__)
        ]
        self.places = [(k, *places[s]) for k, s in found]
        self.rows = Formula(*self.expressions).rows
        self._slopes = Formula(*(self.expressions[k].diff(s) for k, s in found)).rows

    def slopes(self, values: Mapping[Symbol, Any]) -> list[Slope]:
        rows = (
            np.nan_to_num(row, posinf=0, neginf=0) if not np.isfinite(np.sum(row)) else row
            for row in self._slopes(values)
        )
        return [Slope(*place, row) for place, row in zip(self.places, rows, strict=True)]

    def dense(self, values: Mapping[Symbol, Any]) -> tuple[Array, Array]:
        """Values (points, rows) and slopes (points, rows, unknowns, operands);
        one point serves if all are equal."""
        rows, slopes = self.rows(values), self.slopes(values)
        found = np.zeros((max(map(np.size, rows), default=1), len(rows)))
        for k, row in enumerate(rows):
            found[:, k] = row
        jacobian = np.zeros((max((np.size(slope.value) for slope in slopes), default=1), *self.shape))
        for row, unknown, operand, value in slopes:
            jacobian[:, row, unknown, operand] = value
        return found, jacobian


class Balance:
    """Law k belongs to unknown k, and its flux grows with that unknown's gradient."""

    def __init__(self, problem: Problem, levels: Array, tractions: bool, rates: bool = False) -> None:
        """The laws are tested with the unknowns at these `levels`. With `tractions`, the flux of a vector is
        made symmetric, as a stress is. With `rates`, derivatives in time stay in the source."""
        self.problem, self.levels, self.rates = problem, levels, rates
        self.count, self.space = len(problem.unknowns), problem.space
        self.time = None if rates else problem.time
        self.axes = [*self.space, *([] if self.time is None else [self.time])]
        self.multipliers = problem.multipliers
        self.primal = [u for u in range(self.count) if u not in self.multipliers]
        self.operands = [
            [problem.symbols.jet((u, axes)) for axes in [(), *((k,) for k in self.space)]]
            for u in range(self.count)
        ]
        if len(problem.laws) != self.count or len(self.multipliers) > (self.time is None):
            raise Unsuitable("there is a pressure in time, or not one equation for each unknown")
        self.laws = self._weighted(self._paired([self._law(law) for law in problem.laws]))
        if tractions:
            self._symmetrise_flow() if self.multipliers else self._symmetrise()
        self.volume = Compiled(
            [term for source, *fluxes in self.laws for term in (-source, *fluxes)], self.operands
        )
        self._require_elliptic()

    @cached_property
    def softened(self) -> Compiled | None:
        """If all is linear but for penalties in the sources: `volume`, with those times SOFTNESS."""
        variables, sources = {s for own in self.operands for s in own}, [law[0] for law in self.laws]
        penalties = {node for own in sources for node in own.atoms(Choose) if node.free_symbols & variables}
        rest = [own.xreplace(dict.fromkeys(penalties, sympy.S.Zero)) for own in self.volume.expressions]
        if not penalties or any(own.diff(s).free_symbols & variables for own in rest for s in variables):
            return None
        softer = {node: SOFTNESS * node for node in penalties}
        return Compiled([own.xreplace(softer) for own in self.volume.expressions], self.operands)

    def _require_a_divergence(self, law: BalanceLaw) -> None:
        symbols = self.problem.symbols
        for factor, axis, _ in law.transfers:
            if any(axes or axis == self.time for _, axes in symbols.slots_in(factor)):
                raise Unsuitable(
                    f"{law.label} is not linear in its highest derivatives, "
                    "and is not written as a divergence"
                )
            switches = any(
                node.has(symbols.coordinates[axis], *symbols.given) for node in factor.atoms(Switch)
            )
            if switches or not law.has_flux:
                raise Unsuitable(f"in {law.label}, a coefficient that jumps stands outside the divergence")
        if law.divisor != 1:
            x = self.problem.pilot(self.problem.interior)[0]
            if symbols.slots_in(law.divisor) or not np.all(
                Values(self.problem.known(x) | {J: 1j})[law.divisor]
            ):
                raise Unsuitable(
                    f"in {law.label}, a coefficient that may vanish stands outside the divergence"
                )

    def _law(self, equation: BalanceLaw) -> list[Expr]:
        """S, then F along each axis."""
        symbols, eigenvalue = self.problem.symbols, self.problem.eigenvalue
        if self.rates:
            equation = equation.with_rates(symbols)
        self._require_a_divergence(equation)
        density = self.problem.chart.density(self.space)  # a law balances true volumes
        source, fluxes = divergence_form(equation, symbols, density)
        law = [source, *(fluxes.get(axis, sympy.S.Zero) for axis in self.axes)]
        allowed = {symbol for own in self.operands for symbol in own}
        if self.rates and self.problem.time is not None:
            allowed |= {symbols.jet((u, (self.problem.time,))) for u in range(self.count)}
        stored = symbols.slots_in(law[-1]) if self.time is not None else ()
        if any(symbols.jet(slot) not in allowed for term in law for slot in symbols.slots_in(term)) or any(
            axes for _, axes in stored
        ):
            raise Unsuitable(f"{equation.label} is above the second order in space, or the first in time")
        if eigenvalue and any(
            term.diff(s).has(eigenvalue.symbol)
            for k, term in enumerate(law)
            for own in self.operands
            for s in own[not k :]
        ):
            raise Unsuitable("the eigenvalue multiplies a derivative")
        return law

    def at_rest(self, x: Array, normal: Array | None = None) -> dict[Symbol, Any]:
        """Each unknown at its level."""
        values = {
            s: np.float64(0 if b else level)
            for own, level in zip(self.operands, self.levels, strict=True)
            for b, s in enumerate(own)
        }
        return self.problem.known(x, normal) | values

    def _tangent(self, laws: list[list[Expr]]) -> Array:
        """∂Fₖᵢ/∂(∂ⱼuₗ), shape (points, k, i, l, j)."""
        fluxes = Compiled([flux for law in laws for flux in law[1 : 1 + len(self.space)]], self.operands)
        slopes = fluxes.dense(self.at_rest(self.problem.pilot(self.problem.interior, SAMPLES)[0]))[1][..., 1:]
        return slopes.reshape(len(slopes), self.count, len(self.space), self.count, -1)

    def _paired(self, laws: list[list[Expr]]) -> list[list[Expr]]:
        """Give each unknown the equation in which it diffuses most; a pressure gets the one that is left."""
        traces = np.einsum("pkili->kl", self._tangent(laws))
        shares = np.abs(traces) / (np.abs(traces).max(axis=1, keepdims=True) + 1e-300)
        order = dict.fromkeys(range(self.count), -1)
        for u in sorted(order, key=lambda u: (u in self.multipliers, -shares[:, u].max())):
            order[u] = max(
                (k for k in range(self.count) if k not in order.values()), key=lambda k: shares[k, u]
            )
        return [[term * (-1 if traces[k, u] < 0 else 1) for term in laws[k]] for u, k in order.items()]

    def _weighted(self, laws: list[list[Expr]]) -> list[list[Expr]]:
        """Scale the laws so that unknowns which diffuse each other do so equally, as in a solid. The result
        is then the same however each equation was multiplied."""
        tangent = self._tangent(laws)
        # (laws, unknowns)
        strengths = np.linalg.norm(tangent + tangent.swapaxes(2, 4), axis=(2, 4)).sum(axis=0)
        scales: dict[int, float] = {}
        for first in (k for k in range(self.count) if k not in scales):
            scales[first], reached = 1.0, [first]
            for k in reached:
                for u in (
                    u for u in range(self.count) if u not in scales and strengths[k, u] * strengths[u, k]
                ):
                    scales[u] = float(f"{scales[k] * strengths[k, u] / strengths[u, k]:.14g}")
                    reached.append(u)
        return [law if scales[k] == 1 else [scales[k] * term for term in law] for k, law in enumerate(laws)]

    def _symmetrise(self) -> None:
        """Add to law k multiples of ∂ᵢ(∂ₖuᵢ) − ∂ₖ(∂ᵢuᵢ), which are zero, until Fₖᵢ = Fᵢₖ.
        Navier's equations then have Hooke's stress."""
        dim, gradient = len(self.space), [own[1:] for own in self.operands]
        if dim < 2 or self.primal[:dim] != list(range(dim)):
            return
        for k, i in permutations(range(dim), 2):
            law = self.laws[k]
            theta = (self.laws[i][1 + k] - law[1 + i]).diff(gradient[i][k])
            if theta.is_number and (law[1 + i].has(gradient[i][k]) or law[1 + k].has(gradient[i][i])):
                law[1 + i] += theta * gradient[i][k]
                law[1 + k] -= theta * gradient[i][i]

    @cached_property
    def dilation(self) -> Expr:
        """What a pressure's own law sets to zero, scaled as the divergence of the velocity is."""
        source = self.laws[self.multipliers[0]][0]
        return source / (source.diff(self.operands[self.primal[0]][1]) or 1)

    def _symmetrise_flow(self) -> None:
        """Add to law k a multiple of ∂ᵢ(∂ₖuᵢ), which is zero if the fluid keeps its volume.
        The Laplacian then has Newton's viscous stress."""
        dim, gradient = len(self.space), [self.operands[u][1:] for u in self.primal]
        viscosity = self.laws[self.primal[0]][2].diff(gradient[0][1])
        spread = sympy.expand(self.dilation - sum(own[k] for k, own in enumerate(gradient[:dim])))
        if len(gradient) >= dim and viscosity.is_number and spread == 0:
            for k, i in np.ndindex(dim, dim):
                self.laws[self.primal[k]][1 + i] += viscosity * gradient[i][k]

    def as_traction(self, condition: Expr) -> Expr:
        """A condition on the pressure alone gives the normal stress, once the dilation is added to it."""
        if not self.multipliers or condition.has(*(s for own in self.operands for s in own[1:])):
            return condition
        pressure, u = self.operands[self.multipliers[0]][0], self.primal[0]
        stress = self.laws[u][1]
        if not stress.has(pressure):
            return condition
        viscosity = stress.diff(self.operands[u][1]) / stress.diff(pressure)
        return condition + condition.diff(pressure) * viscosity * self.dilation

    def _require_elliptic(self) -> None:
        """Unknowns that diffuse each other must have a tangent that is positive semidefinite together."""
        from scipy.sparse.csgraph import connected_components

        tangent = self._tangent(self.laws)
        groups = connected_components(np.abs(tangent).sum(axis=(0, 2, 4)) > 0, connection="strong")[1]
        self.coupled = np.bincount(groups)[groups] > 1
        for own in (np.flatnonzero(groups == group) for group in set(groups[self.primal].tolist())):
            block = tangent[:, own][:, :, :, own].reshape(len(tangent), *[len(own) * len(self.space)] * 2)
            values = np.linalg.eigvalsh(block + block.swapaxes(1, 2))
            if not (
                np.einsum("pii->pi", block).min() > 0 and np.all(values[:, 0] >= -ROUNDING * values[:, -1])
            ):
                raise Unsuitable("not every unknown diffuses in every direction")

    def terms(self, slopes: list[Slope]) -> Iterator[tuple[int, int, int, int, Any]]:
        """From the volume's slopes:
        the law and its test operand, the unknown and its operand, and the slope."""
        for row, unknown, operand, value in slopes:
            yield *divmod(row, 1 + len(self.axes)), unknown, operand, value

    @cached_property
    def compiled(self) -> Callable[[Expr], Compiled]:
        return cache(lambda expression: Compiled([expression], self.operands))

    @cached_property
    def varies(self) -> bool:
        """Whether any coefficient or source does, from place to place."""
        return any(e.free_symbols & self.problem.symbols.placed for e in self.volume.expressions)

    @cached_property
    def symmetric(self) -> bool:
        """Whether the Jacobian is likely to be symmetric and definite."""
        places = {(*divmod(row, 1 + len(self.axes)), u, b) for row, u, b in self.volume.places}
        return not self.multipliers and all((u, b, k, a) in places for k, a, u, b in places)

    @cached_property
    def through_walls(self) -> Compiled:
        """F·n."""
        normals = list(self.problem.symbols.normals.values())
        return Compiled(
            [sum(f * n for f, n in zip(law[1:], normals, strict=False)) for law in self.laws], self.operands
        )

    @cached_property
    def stored(self) -> Compiled:
        return Compiled([-law[-1] for law in self.laws], self.operands)
