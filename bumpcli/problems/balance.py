"""The flux of each equation. Both forms use it, at every interface, jump and periodic end.

An equation is Σ aⱼ ∂Gⱼ + R = 0, where the Gⱼ are the differentiated things that may jump, and R is bounded.
Across a surface with the normal n, it then says that the flux Σ aⱼ Gⱼ nⱼ is continuous. That needs the
factors aⱼ to be continuous, once a common one has been divided out; otherwise it has no one meaning.
A flux that differentiates a jump itself, as a beam's shear does, is treated in the same way again.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol

from bumpcli.errors import InputError, located
from bumpcli.problems.derivatives import Derivative, Derivatives
from bumpcli.problems.expressions.algebra import number
from bumpcli.problems.expressions.complexes import J, parts, power, product
from bumpcli.problems.expressions.symbols import Slot, Switch, Symbols, show
from bumpcli.problems.interfaces import Interface

ON_ITS_OWN = (
    "this differentiates a discontinuous coefficient on its own. "
    "Keep it with the flux, as in diff(k*u_x, x) or div(k*grad(u))."
)


class Transfer(NamedTuple):
    """The term `factor` · ∂(`inner`)/∂(`axis`)."""

    factor: Expr
    axis: int
    inner: Expr


@dataclass(frozen=True)
class BalanceLaw:
    """Σ transfers + rest = 0. Time is one more axis, whose flux is minus what is stored."""

    label: str
    transfers: tuple[Transfer, ...]
    rest: Expr
    divisor: Expr = sympy.S.One  # the common factor that was divided out
    has_flux: bool = True  # False if its factors jump apart, but nothing that it differentiates does

    def across(self, symbols: Symbols) -> list[Transfer]:
        return [transfer for transfer in self.transfers if transfer.axis in symbols.normals]

    def flux(self, symbols: Symbols) -> Expr:
        """Through a surface, in terms of its normal."""
        return sympy.Add(*(t.factor * t.inner * symbols.normals[t.axis] for t in self.across(symbols)))

    def with_rates(self, symbols: Symbols) -> BalanceLaw:
        """With its derivatives in time written out, in the rest."""
        stored = (t for t in self.transfers if t.axis == symbols.time)
        rates = sympy.Add(*(t.factor * symbols.derivative(t.inner, t.axis) for t in stored))
        return replace(self, transfers=tuple(self.across(symbols)), rest=self.rest + rates)

    def divided(self, divisor: Expr) -> BalanceLaw:
        inverse = power(divisor, number(-1))
        transfers = tuple(t._replace(factor=product([t.factor, inverse])) for t in self.transfers)
        rest = sympy.Add(*(product([term, inverse]) for term in sympy.Add.make_args(self.rest)))
        return replace(self, transfers=transfers, rest=rest, divisor=divisor)

    def real_parts(self) -> list[BalanceLaw]:
        if not any(own.has(J) for own in (self.rest, *(t.factor for t in self.transfers))):
            return [self]
        found = []
        for k in (0, 1):
            transfers = (t._replace(factor=parts(t.factor)[k]) for t in self.transfers)
            kept = tuple(t for t in transfers if t.factor != 0)
            found.append(replace(self, transfers=kept, rest=parts(self.rest)[k]))
        return [law for law in found if law.transfers or law.rest != 0]

    def substituted(self, old: Expr, new: Expr) -> BalanceLaw:
        transfers = (Transfer(a.subs(old, new), axis, g.subs(old, new)) for a, axis, g in self.transfers)
        return replace(self, transfers=tuple(transfers), rest=self.rest.subs(old, new))


class Balances:
    """For a whole system, since what one equation lets jump may stand in another."""

    def __init__(
        self,
        derivatives: Derivatives,
        equations: Sequence[tuple[str, Expr]],
        interfaces: Sequence[Interface],
        jumping: Collection[int],
    ) -> None:
        """`equations` are labels and residuals as written. The unknowns in `jumping` have jump laws."""
        self.derivatives = derivatives
        self.symbols = derivatives.symbols
        self.interfaces = interfaces
        self.jumping = jumping
        self.slots = {slot for _, residual in equations for slot in self._slots_in(residual)}
        self.smoothness = self._smoothness([residual for _, residual in equations])
        written = [self._separated(label, residual, self.jumping) for label, residual in equations]
        self.rough = self._rough(written)
        self.ambiguities: list[str] = []
        self.normalised = []
        for law, (_, residual) in zip(written, equations, strict=True):
            with located(law.label):
                self.normalised.append(
                    replace(law, has_flux=False)
                    if self.derivatives.is_gauged(residual)
                    else self._normalised(law)
                )

    def laws(self) -> tuple[BalanceLaw, ...]:
        """One for each real equation."""
        return tuple(part for law in self.normalised for part in self._plain(law).real_parts())

    def continuous(self) -> tuple[Expr, ...]:
        """All that is so across an interface, in terms of its normal."""
        found = list(self._smooth_derivatives())
        for law in self.normalised:
            with located(law.label):
                found += self._continuous(law)
        return tuple(dict.fromkeys(found))

    def _slots_in(self, expression: Expr) -> tuple[Slot, ...]:
        return self.symbols.slots_in(self.derivatives.plain(expression))

    def _order(self, axes: tuple[int, ...]) -> int:
        """In space."""
        return sum(axis in self.symbols.normals for axis in axes)

    def _smoothness(self, residuals: Sequence[Expr]) -> dict[int, int]:
        """For each unknown, the lowest order of derivative that may jump. That is one below its highest,
        unless the highest is made by differentiating a product with a coefficient that jumps."""
        found: dict[int, int] = {}
        for u, axes in self.slots:
            found[u] = max(found.get(u, 0), self._order(axes) - 1)

        def lower(expression: Expr, outside: tuple[int, ...]) -> None:
            for marker in self.derivatives.markers(expression):
                own = self.derivatives[marker]
                for u, axes in self._slots_in(own.inner) if own.jumps else ():
                    along = (*axes, own.axis, *outside).count(own.axis)
                    if along == max(other.count(own.axis) for v, other in {*self.slots, (u, ())} if v == u):
                        found[u] = min(found.get(u, 0), self._order(axes))
                lower(own.inner, (own.axis, *outside))

        for residual in residuals:
            if not self.derivatives.is_gauged(residual):
                lower(residual, ())
        return found

    def _may_jump(self, slot: Slot, jumping: Collection[int]) -> bool:
        u, axes = slot
        return u not in self.symbols.lumped and (
            self._order(axes) >= self.smoothness.get(u, 0) or u in jumping
        )

    def _is_transfer(self, own: Derivative, jumping: Collection[int]) -> bool:
        if own.axis not in self.symbols.normals:
            return own.axis == self.symbols.time
        return own.jumps or any(self._may_jump(slot, jumping) for slot in self._slots_in(own.inner))

    def _separated(self, label: str, expression: Expr, jumping: Collection[int]) -> BalanceLaw:
        """A mixed derivative that is written out is shared equally among its axes; or among those along which
        its factor does not switch, if there are any."""
        derivatives, symbols = self.derivatives, self.symbols
        kept = [m for m in derivatives.markers(expression) if self._is_transfer(derivatives[m], jumping)]
        expression = derivatives.plain(expression, but=kept)
        transfers = [
            Transfer(derivatives.plain(expression.diff(m)), derivatives[m].axis, derivatives[m].inner)
            for m in kept
        ]
        for u, axes in symbols.slots_in(expression):
            if self._order(axes) > self.smoothness.get(u, 0):
                along = [axis for axis in axes if axis in symbols.normals]
            elif symbols.time in axes:
                along = [axis for axis in axes if axis == symbols.time]
            else:
                continue
            kept.append(symbol := symbols.jet((u, axes)))
            factor = derivatives.plain(expression.diff(symbol))
            switching = set().union(*(node.free_symbols for node in factor.atoms(Switch)))
            along = [axis for axis in along if symbols.coordinates[axis] not in switching] or along
            for axis in sorted(set(along)):
                lower = axes[: axes.index(axis)] + axes[axes.index(axis) + 1 :]
                transfers.append(
                    Transfer(factor * along.count(axis) / len(along), axis, symbols.jet((u, lower)))
                )
        return BalanceLaw(label, tuple(transfers), expression.xreplace(dict.fromkeys(kept, sympy.S.Zero)))

    def _is_loaded(self, law: BalanceLaw, rough: Collection[int]) -> bool:
        """Whether something that it differentiates really jumps."""
        for transfer in law.across(self.symbols):
            if any(
                u in rough and self._may_jump((u, a), self.jumping) for u, a in self._slots_in(transfer.inner)
            ):
                return True
            if any(own.jumps and own[:2] == transfer[1:] for own in self.derivatives.values()):
                return True
        return False

    def _rough(self, laws: Sequence[BalanceLaw]) -> set[int]:
        """The unknowns that have to make up for a jump, in a coefficient or in each other."""
        rough, before = set(self.jumping), -1
        while len(rough) > before:
            before = len(rough)
            for law in (law for law in laws if self._is_loaded(law, rough)):
                slots = (slot for t in law.across(self.symbols) for slot in self._slots_in(t.inner))
                rough |= {slot[0] for slot in slots if self._may_jump(slot, self.jumping)}
        return rough

    def _jumping_factor(self, law: BalanceLaw, jumping: Collection[Symbol]) -> tuple[Expr, Interface] | None:
        for factor, axis, _ in law.across(self.symbols):
            felt = [part * self.symbols.normals[axis] for part in parts(factor) if part.free_symbols]
            for interface in self.interfaces:
                if any(interface.jumps(part, jumping) for part in felt):
                    return factor, interface
        return None

    def _normalised(self, law: BalanceLaw) -> BalanceLaw:
        """With factors that are continuous, wherever their terms have a part in the flux."""
        loaded = self._is_loaded(law, self.rough)
        slots = (slot for slot in self.slots if self._may_jump(slot, self.jumping))
        jumping = {self.symbols.jet(slot) for slot in slots if slot[0] in self.rough or not loaded}
        if (found := self._jumping_factor(law, jumping)) is None:
            return law
        for factor, _, inner in law.across(self.symbols):
            if any(axes for _, axes in self._slots_in(factor)) and not self._slots_in(inner):
                raise InputError(ON_ITS_OWN)
        for divisor in dict.fromkeys(t.factor.as_coeff_Mul()[1] for t in law.across(self.symbols)):
            if self._jumping_factor(divided := law.divided(divisor), jumping) is None:
                return divided
        if loaded:
            self.ambiguities.append(self._two_readings(law, *found))
        return replace(law, has_flux=False)

    def _two_readings(self, law: BalanceLaw, factor: Expr, interface: Interface) -> str:
        without = [
            t._replace(factor=t.factor.as_coeff_Mul()[0]) if t.factor == factor else t for t in law.transfers
        ]
        readings = (
            self._plain(own).flux(self.symbols) for own in (law, replace(law, transfers=tuple(without)))
        )
        return (
            f"{law.label}: this can be read in two ways {interface.name}, where the factor "
            f"{show(factor):.80} jumps outside its derivative. What is continuous there may be "
            f"{', or '.join(map(show, readings))}. Write the whole flux inside one div(...) or diff(...)."
        )

    def _continuous(self, law: BalanceLaw) -> Iterator[Expr]:
        symbols, transfers = self.symbols, law.across(self.symbols)
        degenerate = any(self._slots_in(t.factor) for t in transfers) and not self._is_loaded(law, self.rough)
        if degenerate or not law.has_flux:  # nothing in it jumps, and a factor that may vanish says less
            yield from (self.derivatives.plain(t.inner) * symbols.normals[t.axis] for t in transfers)
            return
        flux = law.flux(symbols)
        if transfers and not self._slots_in(flux):
            raise InputError(
                "this differentiates a discontinuous expression, and no flux can make up for it."
            )
        yield from (part for part in parts(self.derivatives.plain(flux)) if part != 0)
        if len(symbols.normals) > 1 and any(own.jumps_inside for own in self.derivatives.within(flux)):
            raise InputError(
                "a jump may be differentiated twice only along a line, as in a beam; "
                "a plate is not supported."
            )
        if (moment := self._separated(law.label, flux, ())).across(symbols):
            yield from self._continuous(self._normalised(moment))

    def _smooth_derivatives(self) -> Iterator[Expr]:
        """Each unknown, and its normal derivatives up to the first that may jump."""
        symbols = self.symbols
        for u, order in sorted(self.smoothness.items()):
            derivative: Expr = symbols.jet((u, ()))
            for _ in range(order):
                yield derivative
                derivative = sum(n * symbols.derivative(derivative, k) for k, n in symbols.normals.items())

    def _plain(self, law: BalanceLaw) -> BalanceLaw:
        transfers = tuple(t._replace(inner=self.derivatives.plain(t.inner)) for t in law.transfers)
        return replace(law, transfers=transfers)


def divergence_form(law: BalanceLaw, symbols: Symbols, density: Expr) -> tuple[Expr, Mapping[int, Expr]]:
    """S, and F along each axis, such that div F + S is the law times the density."""
    source = sympy.Add(*(density * term for term in sympy.Add.make_args(law.rest)))
    fluxes: dict[int, Expr] = {}
    for factor, axis, inner in law.transfers:
        fluxes[axis] = fluxes.get(axis, sympy.S.Zero) + density * factor * inner
        source -= symbols.derivative(density * factor, axis) * inner
    return source, fluxes
