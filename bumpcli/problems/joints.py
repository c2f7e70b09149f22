"""Find a problem's interfaces, and what joins the solution across them: fluxes, and the laws of jumps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from bumpcli import limits
from bumpcli.errors import InputError
from bumpcli.geometry.places import lattice
from bumpcli.geometry.regions import Region
from bumpcli.geometry.shapes import Cuboid, Shape
from bumpcli.problems import interfaces
from bumpcli.problems.balance import BalanceLaw, Balances
from bumpcli.problems.derivatives import BESIDE, Derivatives, Plane
from bumpcli.problems.expressions.algebra import below
from bumpcli.problems.expressions.scope import Aggregate
from bumpcli.problems.expressions.symbols import Switch, Symbols, Within, show
from bumpcli.problems.interfaces import Interface
from bumpcli.problems.materials import JumpLaw, Materials, unless_they_jump
from bumpcli.problems.problem import Quantity

OFF_A_PLANE = 2e-13  # relative: planes are kept to 13 digits
Joint = Plane | Within  # where an unknown may jump: at a plane, or on the outline of this shape


class Jump(NamedTuple):
    """A law as it was written: Σ factor · jump(integrand) + rest = 0."""

    label: str
    where: Joint
    terms: list[tuple[Expr, Expr]]  # each factor and integrand
    rest: Expr
    unknowns: frozenset[int]


def read_jump(
    label: str, where: Joint, residual: Expr, jumps: Mapping[Symbol, Aggregate], symbols: Symbols
) -> Jump:
    slots = {slot for own in jumps.values() for slot in symbols.slots_in(own.integrand)}
    if not slots or any(axes for _, axes in slots) or any(own.kind != "jump" for own in jumps.values()):
        raise InputError(
            "jump takes the values of unknowns, as in k*dT/dn = h*jump(T); the flux does not jump."
        )
    terms = [(residual.diff(symbol), own.integrand) for symbol, own in jumps.items()]
    if any(symbols.slots_in(factor) or factor.has(*jumps) for factor, _ in terms):
        raise InputError("a law must be linear in its jumps, with known factors; jump(T^4) is allowed.")
    rest = residual.xreplace(dict.fromkeys(jumps, sympy.S.Zero))
    return Jump(label, where, terms, rest, frozenset(u for u, _ in slots))


class Joints:
    def __init__(
        self, derivatives: Derivatives, equations: Sequence[tuple[str, Expr]], jumps: Sequence[Jump]
    ) -> None:
        """`equations` are labels and residuals, as they were written."""
        self.symbols, self.region, self.jumps = derivatives.symbols, derivatives.region, jumps
        self.taken = [own for _, residual in equations for own in derivatives.within(residual)]
        named = {jump.where for jump in jumps}
        planes = {plane for own in self.taken for plane in own.planes}
        planes |= {where for where in named if isinstance(where, tuple)}
        written = [*(residual for _, residual in equations), *(own.inner for own in self.taken)]
        nodes = {node for expression in written for node in derivatives.plain(expression).atoms(Within)}
        nodes |= {where for where in named if isinstance(where, Within)}
        self.joints: list[Joint] = [*sorted(planes), *sorted(nodes, key=lambda node: node.label)]
        limits.require(
            len(self.joints) + len(self.region.slits),
            limits.MATERIALS - 2,
            "slits and interfaces between materials",
        )
        self.sampled = {where: self._sampled(where) for where in self.joints}
        seams = [interfaces.at_the_seam(self.symbols, self.region, axis) for axis in derivatives.periodic]
        every = [own for own in (*self.sampled.values(), *seams) if own.normal.size]
        jumping = {u for jump in jumps for u in jump.unknowns}
        self.balances = Balances(derivatives, equations, every, jumping)
        self.ambiguities = self.balances.ambiguities
        self.gauged = [label for label, residual in equations if derivatives.is_gauged(residual)]

    @property
    def laws(self) -> tuple[BalanceLaw, ...]:
        return self.balances.laws()

    @cached_property
    def continuous(self) -> tuple[Expr, ...]:
        return self.balances.continuous()

    def _sampled(self, where: Joint) -> Interface:
        if isinstance(where, tuple):
            return interfaces.at_a_plane(self.symbols, self.region, where)
        name = f"on {where.label.removeprefix('inside(')[:-1]}"
        return interfaces.on_an_outline(name, self.symbols, self.region, where.shape)

    def materials(self) -> Materials | None:
        region = self.region
        flanks = [slit.flank(region.contains, region.domain) for slit in region.slits.values()]
        outlines = (*(outline_of(where, region) for where in self.joints), *flanks)
        if not outlines and (self.gauged or not any(own.at_the_ends for own in self.taken)):
            return None
        for label in self.gauged:
            self.ambiguities.append(
                f"{label}: this can be read in two ways at the periodic ends, where a factor of an unknown "
                "differs: the unknown may be periodic, or the flux. Differentiate that factor by hand."
            )
        laws = {k: own for k, where in enumerate(self.joints) if (own := self._laws_at(where))}
        kinked = any(own.jumps_inside for own in self.taken)
        return Materials(region, outlines, self.continuous, laws, kinked)

    def _laws_at(self, where: Joint) -> list[JumpLaw]:
        jumps = [jump for jump in self.jumps if jump.where == where]
        jumping = frozenset(u for jump in jumps for u in jump.unknowns)
        if len(jumps) != len(jumping):
            names = ", ".join(self.symbols.unknowns[u] for u in sorted(jumping))
            raise InputError(
                f"{jumps[0].label}: an interface needs one law for each unknown that jumps ({names}), "
                f"not {len(jumps)}."
            )
        return [self._law(jump, jumping) for jump in jumps]

    def _law(self, jump: Jump, jumping: frozenset[int]) -> JumpLaw:
        """If F is the same on both sides, F + jump(u) = 0 says that u ∓ F/2 is: − inside, and + outside."""
        interface, terms, rest = self.sampled[jump.where], jump.terms, jump.rest
        if not interface.normal.size:
            self.ambiguities.append(
                f"{jump.label}: nothing can jump {interface.name}, which is not in the region."
            )
        elif any(interface.jumps(factor) for factor, _ in terms):
            rest = rest / terms[0][0]
            terms = [(factor / terms[0][0], integrand) for factor, integrand in terms]
        for expression in (rest, *(factor for factor, _ in terms)) if interface.normal.size else ():
            if interface.is_two_valued(expression, self._constraints(jumping)):
                fluxes = [show(law.flux(self.symbols)) for law in self.laws if law.across(self.symbols)]
                self.ambiguities.append(
                    f"{jump.label}: this can be read in two ways, since {show(expression):.120} has "
                    f"one value just before the jump {interface.name}, and another just after it. Write the "
                    f"law with what is continuous there, which is the flux {' and '.join(fluxes):.300}."
                )
        inside = jump.where
        if isinstance(inside, tuple):
            inside = below(self.symbols.coordinates[inside[0]], sympy.Float(inside[1], 17))
        jumped = sum(factor * integrand for factor, integrand in terms)
        return JumpLaw(jumped + (1 - 2 * inside) * rest / 2, jump.unknowns)

    def on_one_side(self, quantity: Quantity) -> tuple[Quantity, list[str]]:
        """A quantity that lies in an interface must read the solution and the coefficients on the same side
        of it. Also gives a warning, if the other side would give another value."""
        place, domain = quantity.place, self.region.domain
        expressions = [quantity.expression, *(own.integrand for own in quantity.aggregates.values())]
        for where, axis in product(self.joints, (k for k in place.fixed if k in self.symbols.normals)):
            x = place.scatter(lambda count: domain.at(lattice(len(domain.lo), count)), interfaces.POINTS)[0]
            normal = np.eye(len(x))[:, [axis] * x.shape[1]]
            before, after = (x + side * BESIDE * domain.size[axis] * normal for side in (-1, 1))
            inside = outline_of(where, self.region).contains
            if not x.size or not np.all(inside(before) != inside(after)):
                continue
            upper = bool(place.dimension) or inside(x)[0] == inside(after)[0]
            if any(own.has(Switch) for own in expressions):
                step = (1 if upper else -1) * OFF_A_PLANE * max(domain.size[axis], abs(place.fixed[axis]))
                moved = replace(place, fixed={**place.fixed, axis: place.fixed[axis] + step})
                quantity = replace(quantity, place=moved)
            if isinstance(where, Within):
                normal = interfaces.normal_at(where.shape, x, domain)
            interface = Interface("", self.symbols, before, after, normal)
            name = self.symbols.coordinate_names[axis]
            jumping = frozenset(u for jump in self.jumps if jump.where == where for u in jump.unknowns)
            if not any(interface.is_two_valued(own, self._constraints(jumping)) for own in expressions):
                return quantity, []
            return quantity, [
                f"{quantity.name} lies in an interface, and has another value on each side. It is read on "
                f"the side of the {'greater' if upper else 'lesser'} {name}; for the other, move its place."
            ]
        return quantity, []

    def _constraints(self, jumping: frozenset[int]) -> list[Expr]:
        """What is continuous there. With a value, so are its rate and its slopes along the interface."""
        symbols = self.symbols
        found = unless_they_jump(self.continuous, jumping, symbols)
        values = [e for e in found if not any(axes for _, axes in symbols.slots_in(e))]
        values += [symbols.jet((u, ())) for u in symbols.lumped]
        for value in values:
            slopes = {axis: symbols.derivative(value, axis) for axis in symbols.normals}
            across = sum(n * slopes[axis] for axis, n in symbols.normals.items())
            found += [slopes[axis] - n * across for axis, n in symbols.normals.items() if len(slopes) > 1]
            found += [value] if symbols.time is None else [value, symbols.derivative(value, symbols.time)]
        return found


def outline_of(where: Joint, region: Region) -> Shape:
    """A plane's is the half-space below it."""
    if not isinstance(where, tuple):
        return where.shape
    (axis, at), domain, space = where, region.domain, region.space
    beyond = domain.between(space, (domain.lo - domain.size)[space], (domain.hi + domain.size)[space])
    return Cuboid(space, beyond.between(axis, beyond.lo[axis], at))
