"""Coefficients that jump: where they do, and what is continuous there.

Differentiating an expression that jumps gives its derivative piece by piece, plus a marker. In an equation,
the markers' coefficients then tell what is differentiated, and so which flux is continuous.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.problems import stand_ins
from bumpcli.problems.expressions.complexes import J, parts
from bumpcli.problems.expressions.intervals import roots, switching
from bumpcli.problems.expressions.symbols import Formula, Switch, Symbols, Within
from bumpcli.problems.geometry.places import lattice
from bumpcli.problems.geometry.regions import HAIR, Region
from bumpcli.problems.geometry.shapes import Cuboid, Shape

LINES, STEPS, BISECTIONS = 48, 257, 44  # of the search for a jump that is at no plane and no outline
JUMP = 1e-4  # of an expression's size
PILOT = 2_048
EXPANDED = Symbol("expanded[]")  # 1, as a factor on a derivative that is also kept as it was written


# An equation as it was written: the rest; and for each axis, pairs of a factor and what it differentiates.
Written = tuple[Expr, dict[int, list[tuple[Expr, Expr]]]]


def within(name: str, index: int, shape: Shape, symbols: Symbols) -> Expr:
    """What inside(name) stands for."""

    def test(*coordinates: Array) -> Array:
        given = np.broadcast_arrays(*coordinates)
        x = np.zeros((len(symbols.coordinates), given[0].size))
        x[shape.axes] = np.reshape(given, (len(given), -1))
        return 1.0 * shape.contains(x).reshape(given[0].shape)

    members = {"shape": shape, "label": f"inside({name})", "_imp_": staticmethod(test)}
    return type(f"inside{index}", (Within,), members)(*(symbols.coordinates[k] for k in shape.axes))


class Law(NamedTuple):
    """At an interface where some unknowns jump, this is continuous in their place."""

    continuous: Expr
    unknowns: frozenset[int]


class Marked(NamedTuple):
    expression: Expr  # it may hold markers itself
    axis: int
    derivative: Expr
    planes: list[tuple[int, float]]


class Jumps:
    def __init__(self, symbols: Symbols, region: Region) -> None:
        self.symbols, self.region = symbols, region
        self.marked: dict[Symbol, Marked] = {}
        self.differentiated: dict[Symbol, tuple[int, Expr]] = {}  # along which axis, and what
        self.planes: set[tuple[int, float]] = set()  # those that the equations have used
        self.laws: dict[Any, list[Law]] = {}  # by a plane, or by what inside(shape) stands for

    def plain(self, expression: Expr) -> Expr:
        markers = dict.fromkeys([*self.marked, *self.differentiated], sympy.S.Zero)
        return expression.xreplace(markers | {EXPANDED: sympy.S.One}) if markers else expression

    def written(self, residual: Expr) -> Written | None:
        """None if it differentiates no expression, or if it multiplies such a derivative by an unknown."""
        parts: dict[int, list[tuple[Expr, Expr]]] = {}
        for marker in (marker for marker in self.differentiated if marker in residual.free_symbols):
            (axis, inner), factor = self.differentiated[marker], self.plain(residual.diff(marker))
            if self.symbols.slots_in(factor):
                return None
            parts.setdefault(axis, []).append((factor, inner))
        return (self.plain(residual.xreplace({EXPANDED: sympy.S.Zero})), parts) if parts else None

    def derivative(self, expression: Expr, axis: int) -> Expr:
        if expression.has(J):
            real, imaginary = parts(expression)
            return self.derivative(real, axis) + J * self.derivative(imaginary, axis)
        plain = self.plain(expression)
        result, markers = self.symbols.derivative(plain, axis), []
        if plain.has(Switch):
            planes = self._planes(plain, axis)
            outlined = any(self.symbols.coordinates[axis] in node.args for node in plain.atoms(Within))
            self._refuse_other_jumps(plain, axis, [at for _, at in planes])
            if planes or outlined:
                markers.append(Symbol(f"step[{len(self.marked)}]"))
                self.marked[markers[0]] = Marked(expression, axis, result, planes)
        slots = self.symbols.slots_in(plain)
        if (
            slots
            and not plain.is_Symbol
            and (markers or axis == self.symbols.time or any(axes for _, axes in slots))
        ):
            markers.append(Symbol(f"flux[{len(self.differentiated)}]"))
            self.differentiated[markers[-1]], result = (axis, plain), EXPANDED * result
        return sympy.Add(result, *markers)

    def _value(self, formula: Formula, unit: Array, held: Array | None = None) -> Array:
        """A smooth stand-in takes the place of each unknown."""
        return stand_ins.evaluated(formula, self.symbols.coordinates, self.region.domain, unit, held)

    def _planes(self, expression: Expr, axis: int) -> list[tuple[int, float]]:
        domain, formula, found = self.region.domain, Formula(expression), []
        levels = [level for node in expression.atoms(Switch) if (level := switching(node)) is not None]
        along = [level for level in levels if level.free_symbols == {self.symbols.coordinates[axis]}]
        for at in sorted({at for level in along for at in roots(level, domain.lo[axis], domain.hi[axis])}):
            unit, sides = lattice(len(domain.lo), PILOT), []
            held = unit.copy()  # the stand-ins stay as they are, so only the coordinate can make a difference
            for side in (-1e-11, 1e-11):
                unit[axis] = (at - domain.lo[axis]) / domain.size[axis] + side
                sides.append(self._value(formula, unit, held))
            jumps = stand_ins.differ(sides[0], sides[1], self._value(formula, held), 1e-7).any()
            if abs(unit[axis, 0] - 0.5) < 0.5 - HAIR and jumps:
                found.append((axis, at))
        if found and axis not in self.symbols.normals:
            name = self.symbols.coordinate_names[axis]
            raise InputError(
                f"this differentiates an expression that jumps at {name} = {found[0][1]:.6g}, "
                f"by {name}; only space may be."
            )
        return found

    def _refuse_other_jumps(self, expression: Expr, axis: int, planes: list[float]) -> None:
        """Bisect along lines parallel to the axis: a change that outlasts the bisection is a jump."""
        domain = self.region.domain
        formula = Formula(expression.xreplace(dict.fromkeys(expression.atoms(Within), sympy.S.One)))
        left = np.repeat(lattice(len(domain.lo), LINES), STEPS, axis=1)
        right = left.copy()
        left[axis], right[axis] = (np.tile(np.arange(STEPS) + k, LINES) / STEPS for k in (0, 1))
        low, high = self._value(formula, left), self._value(formula, right)
        elsewhere, heights = low, []
        for _ in range(BISECTIONS):
            heights.append(high - low)
            middle = (left + right) / 2
            value = self._value(formula, middle)
            first = np.abs(value - low) > np.abs(high - value)
            left, right = np.where(first, left, middle), np.where(first, middle, right)
            low, high = np.where(first, low, value), np.where(first, value, high)
        x = domain.at(left)
        jumps = (
            stand_ins.differ(low, high, elsewhere, JUMP)
            & stand_ins.is_steady(high - low, heights[2 * BISECTIONS // 3])
            & (np.abs(left[axis] - 0.5) < 0.499999)
            & self.region.contains(x)
        )
        for at in planes:
            jumps &= np.abs(x[axis] - at) > HAIR * domain.size[axis]
        if jumps.any():
            where = ", ".join(
                f"{n} = {v:.4g}"
                for n, v in zip(self.symbols.coordinate_names, x[:, jumps.argmax()], strict=True)
            )
            raise InputError(
                f"this differentiates a discontinuous expression: it jumps at {where}. "
                "A coefficient may jump only at a plane, as in where(x < 1, a, b), "
                "or at a shape's outline, as in where(inside(core), a, b)."
            )

    def fluxes(self, residual: Expr) -> list[Expr]:
        """What is continuous across an interface because of this equation, in terms of the normal."""
        symbols, markers = self.symbols, [m for m in self.marked if m in residual.free_symbols]
        if not markers:
            return []
        factors = [self.plain(residual.diff(marker)) for marker in markers]
        flux, rest, inner = sympy.S.Zero, self.plain(residual), []
        for marker, factor in zip(markers, factors, strict=True):
            expression, axis, derivative, planes = self.marked[marker]
            if any(axes for _, axes in symbols.slots_in(factor)) and not symbols.slots_in(expression):
                raise InputError(
                    "this differentiates a discontinuous coefficient on its own. "
                    "Keep it with the flux, as in diff(k*u_x, x) or div(k*grad(u))."
                )
            self.planes |= set(planes)
            flux = flux + factor * self.plain(expression) * symbols.normals[axis]
            rest = rest - factor * derivative
            if nested := self.fluxes(expression):
                if len(symbols.normals) > 1:
                    raise InputError(
                        "a jump may be differentiated twice only along a line, as in a beam; "
                        "a plate is not supported."
                    )
                inner += nested
        return [
            (flux + self._smooth_part(rest, residual)) / (factors[0] if factors[0].has(Switch) else 1),
            *inner,
        ]

    def _smooth_part(self, rest: Expr, whole: Expr) -> Expr:
        """The flux of the terms that hold an unknown's highest derivatives in space, but no jump."""
        symbols, flux, space = self.symbols, sympy.S.Zero, set(self.symbols.normals)
        for u, axes in symbols.slots_in(rest):
            highest = (
                max(len(a) for v, a in symbols.slots_in(whole) if v == u and set(a) <= space)
                if set(axes) <= space
                else -1
            )
            if (
                axes
                and len(axes) == highest
                and (slope := sympy.expand(rest.diff(symbols.jet((u, axes))))) != 0
            ):
                lower = (
                    symbols.normals[a] * symbols.jet((u, axes[:k] + axes[k + 1 :]))
                    for k, a in enumerate(axes)
                )
                flux += slope * sympy.Add(*lower) / len(axes)
        return flux


@dataclass(frozen=True)
class Materials:
    """The outlines cut the region into zones. A zone is a pattern of being inside or outside each."""

    region: Region
    outlines: tuple[Shape, ...]
    fluxes: tuple[Expr, ...]
    laws: Mapping[int, Sequence[Law]] = field(default_factory=dict)  # by the outline's place

    @staticmethod
    def of(jumps: Jumps, equations: Iterable[Expr], fluxes: list[Expr]) -> Materials | None:
        domain, space = jumps.region.domain, list(jumps.symbols.normals)
        planes = sorted(jumps.planes | {where for where in jumps.laws if isinstance(where, tuple)})
        found = set().union(
            *(e.atoms(Within) for e in equations), (w for w in jumps.laws if isinstance(w, Within))
        )
        nodes = sorted(found, key=lambda node: node.label)
        beyond = domain.between(space, (domain.lo - domain.size)[space], (domain.hi + domain.size)[space])
        halves = [Cuboid(space, beyond.between(axis, beyond.lo[axis], at)) for axis, at in planes]
        flanks = [slit.flank(jumps.region.contains, domain) for slit in jumps.region.slits.values()]
        outlines = (*halves, *(node.shape for node in nodes), *flanks)
        limits.require(len(outlines), limits.MATERIALS - 2, "slits and interfaces between materials")
        laws = {k: jumps.laws[where] for k, where in enumerate([*planes, *nodes]) if where in jumps.laws}
        for own in laws.values():
            if len(own) != len(jumping := set().union(*(law.unknowns for law in own))):
                names = ", ".join(jumps.symbols.unknowns[u] for u in sorted(jumping))
                raise InputError(
                    f"an interface needs one law for each unknown that jumps ({names}), not {len(own)}."
                )
        return Materials(jumps.region, outlines, tuple(fluxes), laws) if outlines else None

    def _patterns(self, x: Array) -> Array:
        return sum(shape.contains(x).astype(np.int64) << k for k, shape in enumerate(self.outlines))  # type: ignore[return-value]

    @cached_property
    def patterns(self) -> Array:
        """Those that occur. Points beside each outline find the zones that are too thin for others to."""
        domain = self.region.domain
        pilot = domain.at(lattice(len(domain.lo), PILOT))
        points = [pilot]
        for surface in (surface for shape in self.outlines for surface in shape.surfaces()):
            for near in (surface.spread(pilot, domain), pilot):
                x, normal = surface.nearest(near)
                points += [x + side * HAIR * normal * domain.size[:, None] for side in (-1, 1)]
        x = np.hstack(points)
        return np.unique(self._patterns(x[:, self.region.contains(x)]))

    def zone(self, x: Array) -> Array:
        return np.searchsorted(self.patterns, self._patterns(x)).clip(max=len(self.patterns) - 1)
