"""The zones into which interfaces cut the region, and what is continuous between them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.geometry.parts import bodies_of
from bumpcli.geometry.places import lattice
from bumpcli.geometry.regions import HAIR, Region
from bumpcli.geometry.shapes import Shape
from bumpcli.problems.expressions.symbols import Slot, Symbols, Within

PILOT = 2_048


def within(name: str, index: int, shape: Shape, symbols: Symbols) -> Expr:
    """What inside(name) stands for."""
    contains = own.holds if (own := bodies_of(shape)) else shape.contains

    def test(*coordinates: Array) -> Array:
        given = np.broadcast_arrays(*coordinates)
        x = np.zeros((len(symbols.coordinates), given[0].size))
        x[shape.axes] = np.reshape(given, (len(given), -1))
        return 1.0 * contains(x).reshape(given[0].shape)

    members = {"shape": shape, "label": f"inside({name})", "_imp_": staticmethod(test)}
    return type(f"inside{index}", (Within,), members)(*(symbols.coordinates[k] for k in shape.axes))


class JumpLaw(NamedTuple):
    """At an interface where some unknowns jump, this is continuous in their place. Its normal points out of
    the outline."""

    continuous: Expr
    unknowns: frozenset[int]


def unless_they_jump(continuous: Sequence[Expr], jumping: Collection[int], symbols: Symbols) -> list[Expr]:
    """Without the statements that the laws replace: those on the values alone of unknowns that jump."""

    def is_replaced(slots: Sequence[Slot]) -> bool:
        return any(u in jumping for u, _ in slots) and not any(
            set(a) & set(symbols.normals) for _, a in slots
        )

    return [expression for expression in continuous if not is_replaced(symbols.slots_in(expression))]


@dataclass(frozen=True)
class Materials:
    """A zone is a pattern of being inside or outside each outline. Periodic ends meet as two zones do."""

    region: Region
    outlines: tuple[Shape, ...]
    continuous: tuple[Expr, ...] = ()  # in terms of the normal
    laws: Mapping[int, Sequence[JumpLaw]] = field(default_factory=dict)  # by the outline's place
    kinked: bool = False  # whether a coefficient jumps inside a derivative, anywhere but at periodic ends

    def substituted(self, old: Expr, new: Expr) -> Materials:
        laws = {
            k: [law._replace(continuous=law.continuous.subs(old, new)) for law in own]
            for k, own in self.laws.items()
        }
        return replace(self, continuous=tuple(e.subs(old, new) for e in self.continuous), laws=laws)

    def _patterns(self, x: Array) -> Array:
        found = np.zeros(x.shape[1], np.int64)
        for k, shape in enumerate(self.outlines):
            found += shape.contains(x).astype(np.int64) << k
        return found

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
