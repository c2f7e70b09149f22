"""Read a problem's domain: its body, its bounds, and those of them that are infinite or that move."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from bumpcli import limits
from bumpcli.errors import InputError, located, unknown
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.shapes import Shape, bounds_of
from bumpcli.problems.expressions.chart import BODIES, Stretch
from bumpcli.problems.expressions.complexes import parts
from bumpcli.problems.expressions.notation import split, without_arguments
from bumpcli.problems.expressions.parser import constant, parse, parse_value
from bumpcli.problems.expressions.scope import Scope
from bumpcli.problems.expressions.tensors import added, components, multiplied
from bumpcli.problems.expressions.tokens import tokens
from bumpcli.problems.lengths import natural_length
from bumpcli.problems.locations import infinity, interval

HUGE = 1e30  # an open end, while the shapes are sized up
CORE = 0.5  # of the shapes' extent: the margin around them that is not stretched
Section = Callable[[str, Any], Any]


class DomainReader:
    """It fills in the scope's chart, and makes each coordinate's name stand for the user's coordinate."""

    def __init__(self, scope: Scope, section: Section) -> None:
        self.scope, self.section, self.chart, self.symbols = scope, section, scope.chart, scope.symbols
        self.start: dict[int, Expr] = {}  # a first guess for each end that moves

    def read(self, body: Any, shapes: Callable[[Box], Mapping[str, Shape]]) -> Box:
        bounds, spans = [], {**self.section("domain", dict), **self.section("parameters", dict)}
        for axis, (name, value) in enumerate(spans.items()):
            with located(f"{'parameters' if axis in self.symbols.parameters else 'domain'}.{name}"):
                bounds.append(self._bounds(axis, value))
        box = Box(*np.array(bounds).T.copy())
        with located("coordinates"):
            self._body(str(body or "cartesian").lower(), box)
        for name in self.section("lengths", dict):
            if name not in spans or np.isfinite(box.size[list(spans).index(name)]):
                raise InputError(f"lengths.{name}: only an unbounded axis has a length to set.")
        if (self.scope.vectors or len(spans) > limits.MESHED) and (
            self.chart.ends or np.isinf(box.size).any()
        ):
            raise InputError(
                "domain: a vector of coordinates, or over five, must have fixed and finite bounds."
            )
        if np.isinf(box.size).any():
            box = self._stretched(box, shapes(Box(box.lo.clip(-HUGE), box.hi.clip(max=HUGE))))
        if self.chart.ends:
            self._move(box)
        for axis, name in enumerate(self.symbols.coordinate_names):
            self.scope.values[name] = self.chart.position(axis)
        return box

    def _draft(self, stand_in: bool = True) -> Scope:
        """With every definition that can be read before the region is, and stand-ins for what cannot."""
        scope = replace(self.scope, values=dict(self.scope.values), aggregates={})
        scope.chart = replace(self.chart, ends=None, rooted=None)
        scope.shapes = dict.fromkeys(self.section("shapes", dict), sympy.S.Zero)
        stand_ins = dict.fromkeys([*self.section("tables", dict), *self.section("inputs", dict)], 1)
        stand_ins |= {str(self.section("eigenvalue", dict).get("name")): 0}
        for name, text in (
            (self.section("fit", dict) | stand_ins if stand_in else {}) | self.section("define", dict)
        ).items():
            with suppress(InputError):
                scope.declare(name, parse_value(text, scope))
        return scope

    def _bounds(self, axis: int, value: Any) -> tuple[float, float]:
        if not isinstance(value, list) or len(value) != 2:
            return interval(value, self.scope)
        words = [tokens(re.sub(r"(?i)^([+-]?)\.inf$", r"\1inf", str(end))) for end in value]
        if any(signs := [infinity(own, self.scope) for own in words]):
            if axis not in self.symbols.normals:
                raise InputError(
                    "only a spatial coordinate may be unbounded; give time or a parameter an end."
                )
            finite = [end for sign, end in zip(signs, value, strict=True) if not sign]
            if any(parse(end, self._draft(stand_in=False)).free_symbols for end in finite):
                raise InputError("an unbounded axis cannot be combined with an end that moves.")
            lo, hi = (
                sign * math.inf if sign else constant(end, self.scope)
                for sign, end in zip(signs, value, strict=True)
            )
            if not lo < hi:
                raise InputError(f"the bounds [{lo:g}, {hi:g}] must rise.")
            return lo, hi
        try:
            return interval(value, self.scope)
        except InputError:
            if not self._moves(axis, value):
                raise
        return 0.0, 1.0

    def _ends(self, value: list[Any]) -> tuple[Expr, Expr]:
        scope = self._draft(stand_in=False)
        lo, hi = (parse(without_arguments(tokens(str(end)), scope)[0], scope) for end in value)
        return lo, hi

    def _moves(self, axis: int, value: list[Any]) -> bool:
        symbols, ends = self.symbols, self._ends(value)
        if not (used := ends[0].free_symbols | ends[1].free_symbols):
            return False
        allowed = {symbols.jet((u, ())) for u in symbols.lumped}
        allowed |= {symbols.coordinates[symbols.time]} if symbols.time is not None else set()
        for symbol in used - allowed:
            hint = f" Declare it as {symbol}(t) under unknowns." if symbol.name in symbols.names else ""
            raise InputError(
                f"a bound may depend on time, and on unknowns of time alone, but not on {symbol}.{hint}"
            )
        if list(symbols.normals) != [axis]:
            raise InputError("an end may move only where there is just one spatial coordinate.")
        self.chart.ends = ends
        return True

    def _move(self, box: Box) -> None:
        """A front that starts from no length advances as a series in the root of time."""
        symbols, time, draft = self.symbols, self.symbols.time, self._draft()
        assert time is not None and self.chart.ends
        start = {symbols.coordinates[time]: sympy.Float(box.lo[time])}
        for residual, place in self._relations(draft, "conditions"):
            jets = residual.free_symbols
            if (
                place
                and len(jets) == 1
                and symbols.slots.get(jet := min(jets), (-1, ())) in [(u, ()) for u in symbols.lumped]
            ):
                start[jet] = -residual.xreplace({jet: sympy.S.Zero}) / residual.diff(jet)
        lo, hi = (sympy.S(end.xreplace(start)) for end in self.chart.ends)
        if (hi - lo).is_number and (hi - lo).is_real and hi - lo < 0:
            raise InputError(f"domain: at the start, the bounds [{float(lo):g}, {float(hi):g}] fall.")
        self.start = {symbols.slots[jet][0]: own for jet, own in start.items() if jet in symbols.slots}
        if (hi - lo).is_zero:
            equations, reach = self._residuals(draft, "equations"), box.between(list(symbols.normals), 0, 0)
            length = natural_length(equations, [], symbols, next(iter(symbols.normals)), reach, 1) or 1.0
            share = (symbols.coordinates[time] - box.lo[time]) / box.size[time]
            width = self.chart.ends[1] - self.chart.ends[0]
            for u in self.start:
                self.start[u] += (
                    length / 2 * share * sympy.sign(width.diff(symbols.jet((u, ()))).xreplace(start))
                )
            self.chart.rooted = float(box.lo[time]), float(box.hi[time])
            own = {symbols.coordinates[time]: self.chart.position(time)}
            self.chart.ends = self.chart.ends[0].xreplace(own), self.chart.ends[1].xreplace(own)

    def _body(self, body: str, box: Box) -> None:
        if body not in BODIES:
            raise unknown("kind of coordinates", body, BODIES)
        names = {self.symbols.coordinate_names[k]: k for k in self.symbols.normals}
        if body == "cartesian":
            return
        if not 0 < len(names) <= 1 + (body == "cylindrical"):
            wanted = "r, or r and z" if body == "cylindrical" else "r alone"
            raise InputError(
                f"a {body} body has the spatial coordinates {wanted}; nothing depends on an angle."
            )
        self.chart.body, self.chart.radial = body, names.get("r", min(names.values()))
        if box.lo[self.chart.radial] < 0:
            raise InputError("the radius, which is r or else the first coordinate, cannot be negative.")

    def _relations(self, draft: Scope, key: str) -> list[tuple[Expr, list[str]]]:
        """Those that can be read so early, and their places. Mistakes are left to the real reading."""
        found = []
        for text in self.section(key, list):
            with suppress(InputError, ValueError):
                words, called = without_arguments(tokens(str(text)), draft)
                body, *places = split(words, "at", "on")
                left, right = (parse_value(side, draft) for side in split(body, "="))
                whole = components(added([left, multiplied([sympy.S.NegativeOne, right])]))
                place = [word for own in (called, *places) for word in own]
                none = dict.fromkeys(draft.aggregates, sympy.S.Zero)
                found += [
                    (sympy.S(part.xreplace(none)), place) for own in whole for part in parts(own) if part != 0
                ]
        return found

    def _residuals(self, draft: Scope, key: str) -> list[Expr]:
        return [residual for residual, _ in self._relations(draft, key)]

    def _stretched(self, box: Box, shapes: Mapping[str, Shape]) -> Box:
        """Shapes lie in a core that is not stretched, so they keep their form."""
        names, open_ = self.symbols.coordinate_names, np.isinf([box.lo, box.hi])
        huge = Box(box.lo.clip(-HUGE), box.hi.clip(max=HUGE))
        drawn = np.array(
            [[own.lo, own.hi] for own in (bounds_of(s, huge) for s in shapes.values())] + [[box.lo, box.hi]]
        )
        core = Box(box.lo.copy(), box.hi.copy())
        for axis in np.flatnonzero(open_.any(axis=0)).tolist():
            marks = [at for at in drawn[..., axis].ravel() if abs(at) < HUGE / 2] or [0.0]
            ends = np.array([min(marks), max(marks)]) + CORE * np.ptp(marks) * np.array([-1, 1])
            core = core.between(axis, *np.where(open_[:, axis], ends, [box.lo[axis], box.hi[axis]]))
        draft, stretches = self._draft(), {}
        equations, conditions = (self._residuals(draft, key) for key in ("equations", "conditions"))
        for axis in np.flatnonzero(open_.any(axis=0)).tolist():
            sides = [side for side, own in zip((-1, 1), open_[:, axis], strict=True) if own]
            found = max(
                natural_length(equations, conditions, self.symbols, axis, core, side) for side in sides
            )
            length = 2.0 ** round(math.log2(max(found, core.size[list(self.symbols.normals)].max()) or 1))
            with located(f"lengths.{names[axis]}"):
                if (
                    length := constant(self.section("lengths", dict).get(names[axis], length), self.scope)
                ) <= 0:
                    raise InputError("a length must be positive.")
            order = max(
                (own.count(axis) for e in equations for _, own in self.symbols.slots_in(e)), default=0
            )
            ends_ = (float(core.lo[axis]), float(core.hi[axis]))
            sides_ = (bool(open_[0, axis]), bool(open_[1, axis]))
            stretches[axis] = Stretch(names[axis], ends_, sides_, length, 2 if order < 3 else 4)
            box = box.between(axis, *stretches[axis].ends)
        self.chart.stretches = stretches
        return box
