"""Read the domain, region and places of a problem file."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError, located, unknown
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.facets import Facets
from bumpcli.geometry.parts import bodies_of
from bumpcli.geometry.places import Inside, Wall
from bumpcli.geometry.regions import DIFFERENCE, HAIR, OPERATORS, Region
from bumpcli.geometry.shapes import Cuboid, Shape, Slit
from bumpcli.problems import cad
from bumpcli.problems.expressions.notation import Words, split, without_arguments
from bumpcli.problems.expressions.parser import constant, parse
from bumpcli.problems.expressions.scope import Scope
from bumpcli.problems.expressions.tokens import tokens

LEAST_SHARE = 1e-3  # of the domain, for the region
ROUNDING = 1e-15  # of the span of time
ORDERS = "<", "<=", ">", ">="


def numbers(value: Any, count: int, scope: Scope, what: str) -> Array:
    if not isinstance(value, list) or len(value) != count:
        raise InputError(f"expected {what}, not {value!r:.60}.")
    return np.array([constant(item, scope) for item in value])


def interval(value: Any, scope: Scope) -> tuple[float, float]:
    lo, hi = numbers(value, 2, scope, "bounds such as [0, 1]")
    if not 1e-9 * max(abs(lo), abs(hi), 1e-50) < hi - lo < 1e60:
        raise InputError(f"the bounds [{lo:g}, {hi:g}] must rise, by an amount that numbers can resolve.")
    return lo, hi


def infinity(words: list[str], scope: Scope) -> int:
    """The sign, if these words are one; else 0."""
    if words[-1:] != ["inf"] or "inf" in scope.values:
        return 0
    return {"": 1, "+": 1, "-": -1}.get("".join(words[:-1]), 0)


def position(words: Words, axis: int, scope: Scope) -> float:
    """A value of one of the user's coordinates, as the solver has it."""
    chart, name = scope.chart, scope.symbols.coordinate_names[axis]
    if chart.ends and axis in scope.symbols.normals:
        value = parse(without_arguments(words, scope)[0], scope)
        for at, end in enumerate(chart.ends):
            if sympy.expand(value - end).is_zero:
                return float(at)
        raise InputError(f"{name} has an end that moves, so a place can only be one of its two ends.")
    if (sign := infinity(words, scope)) and not (
        axis in chart.stretches and chart.stretches[axis].open[sign > 0]
    ):
        raise InputError(f"{name} does not reach to {''.join(words)}; give it a bound such as [0, inf].")
    return float(chart.inward(axis, sign * np.inf if sign else constant(words, scope)))


def written_region(text: Any, shapes: Mapping[str, Shape], domain: Box, scope: Scope) -> Region:
    """If it is left out, it is the whole domain, or else the one CAD part."""
    if not text and (parts := [name for name, shape in shapes.items() if bodies_of(shape)]):
        if len(parts) > 1:
            raise InputError(f"there are several CAD shapes, so say what to solve on, as in {parts[0]}.")
        text = parts[0]
    box = Cuboid(list(scope.symbols.normals), domain)
    return parse_region(str(text or "box"), domain, {"box": box, **shapes})


def read_region(text: Any, shapes: Mapping[str, Shape], domain: Box, scope: Scope) -> Region:
    with located("region"):
        region = written_region(text, shapes, domain, scope)
        if (share := Inside(region).share) < LEAST_SHARE and not (share and region.parts):
            cause = "fills under 0.1% of the domain; shrink the domain" if share else "is empty"
            raise InputError(f"'{text}' {cause}. Are the shapes in the domain's units?")
    radial = scope.chart.radial
    start = scope.chart.ends[0] if scope.chart.ends else domain.lo[radial or 0]
    return replace(region, radial=radial) if radial is not None and start == 0 else region


class PlaceReader:
    """With `anywhere`, as for a quantity, a place may also be a section through the region."""

    def __init__(self, words: list[str], region: Region, scope: Scope, anywhere: bool = False) -> None:
        self.text, self.region, self.scope, self.anywhere = " ".join(words), region, scope, anywhere
        self.fixed: dict[int, float] = {}
        self.bounds: dict[int, tuple[float, float]] = {}
        self.owners: list[str] = []
        self.faces: Facets | None = None  # of a CAD part, in the plane that is named
        self.pickers: dict[str, Shape] = {}
        for part in split(words, ",", "and"):
            if len(part) == 1:
                self.owners.append(part[0])
            elif len(part) == 4 and part[:2] == ["inside", "("]:
                if part[2] not in scope.shapes:
                    raise unknown("shape", part[2], scope.shapes)
                self.pickers[part[2]] = scope.shapes[part[2]].shape
            elif len(sides := split(part, *ORDERS)) > 1:
                self._bound(sides, [word for word in part if word in ORDERS])
            elif len(sides := split(part, "=")) == 2 and len(sides[0]) == 1:
                for axis in map(self._axis, scope.vectors.get(sides[0][0], sides[0])):
                    self._fix(axis, position(sides[1], axis, scope))
            else:
                raise InputError(
                    "a place is x = 0, or x = 0, y < 1, or boundary, rest or a shape's name; "
                    "inside(shape) narrows a wall."
                )

    def _axis(self, name: str) -> int:
        if name not in (names := self.scope.symbols.coordinate_names):
            raise unknown("coordinate", name, names)
        if names.index(name) in self.scope.symbols.parameters and not self.anywhere:
            raise InputError(
                f"{name} is a parameter, so a condition holds for all its values; use where(...)."
            )
        return names.index(name)

    def _fix(self, axis: int, value: float) -> None:
        domain = self.region.domain
        if axis in self.fixed:
            name = self.scope.symbols.coordinate_names[axis]
            raise InputError(f"{name} is given twice; write one condition for each place.")
        early = self.anywhere and axis == self.scope.symbols.time  # much may happen just after the start
        near = (
            ROUNDING if early and 0 < 2 * (value - domain.lo[axis]) < domain.size[axis] else HAIR
        ) * domain.size[axis]
        ends = [end for end in (domain.lo[axis], domain.hi[axis]) if abs(end - value) < near]
        self.fixed[axis] = float(ends[0]) if ends else value
        if self.region.parts and axis in self.region.space:
            self.fixed[axis], self.faces = cad.flat_faces(self.region, axis, self.fixed[axis])

    def _bound(self, sides: list[Words], orders: list[str]) -> None:
        names, domain = self.scope.symbols.coordinate_names, self.region.domain
        for left, order, right in zip(sides, orders, sides[1:], strict=False):
            left, right = (left, right) if order[0] == "<" else (right, left)
            upper = len(left) == 1 and left[0] in names
            if not upper and not (len(right) == 1 and right[0] in names):
                raise InputError("a part of a place compares one coordinate with a number, as in x < 0.5.")
            axis = self._axis((left if upper else right)[0])
            value = position(right if upper else left, axis, self.scope)
            lo, hi = self.bounds.get(axis, (domain.lo[axis], domain.hi[axis]))
            self.bounds[axis] = lo, hi = (lo, min(hi, value)) if upper else (max(lo, value), hi)
            if lo >= hi:
                raise InputError(f"'{self.text}' leaves no values of {names[axis]}.")

    def place(self) -> Inside:
        """For `rest` it gives a Wall with that owner, which the caller completes."""
        symbols, region, domain = self.scope.symbols, self.region, self.region.domain
        spatial = [(axis, value) for axis, value in self.fixed.items() if axis in symbols.normals]
        others = {axis: value for axis, value in self.fixed.items() if axis not in symbols.normals}
        self._check(len(spatial))
        place = Inside(region, self.fixed, bounds=self.bounds)
        if self.owners or len(spatial) == 1:
            owner = self.owners[0] if self.owners and self.owners[0] != "boundary" else None
            plane = spatial[0] if spatial else None
            faces = None if owner else self.faces
            if owner and owner in region.faces:
                faces = region.faces[owner].facets
            wall = Wall(region, others, owner, plane, (), self.pickers, faces, bounds=self.bounds)
            inner = (
                not (self.owners or self.pickers)
                and (self.anywhere or len(symbols.normals) == 1)
                and not wall.share
            )
            place = place if inner else wall
        elif self.pickers:
            raise InputError(
                f"inside(...) picks a part of a wall: name one too, as in boundary, {self.text}. "
                "For a part of the region, multiply by it, as in integral(u*inside(shape))."
            )
        if self.owners != ["rest"] and not place.share:
            spans = zip(symbols.coordinate_names, domain.lo, domain.hi, strict=True)
            listed = ", ".join(f"{n} in [{a:g}, {b:g}]" for n, a, b in spans)
            where = "in" if self.anywhere else "on the boundary of"
            hint = ""
            if self.owners and spatial and Wall(region, owner=wall.owner).share:
                name, at = symbols.coordinate_names[spatial[0][0]], spatial[0][1]
                hint = (
                    f" Where {self.owners[0]} crosses that plane there is only a line, which cannot carry a "
                    f"condition. Give it a width, as in "
                    f"{at:g} < {name} < {at + domain.size[spatial[0][0]] / 20:g}."
                )
            if region.parts and len(spatial) == 1:
                hint = " " + cad.nearest_planes(region, *spatial[0], symbols.coordinate_names[spatial[0][0]])
            raise InputError(f"'{self.text}' is not {where} the region ({listed}).{hint}")
        return place

    def _check(self, spatial: int) -> None:
        symbols, domain, owners = self.scope.symbols, self.region.domain, self.owners
        time, places = symbols.time, ["boundary", "rest", *self.region.shapes, *self.region.slits]
        places += self.region.faces
        if time in self.fixed and spatial < len(symbols.normals) and not self.anywhere:
            assert time is not None
            if (value := self.fixed[time]) not in (domain.lo[time], domain.hi[time]):
                raise InputError(
                    f"{symbols.coordinate_names[time]} = {value:g} is not on the boundary: time runs from "
                    f"{domain.lo[time]:g} to {domain.hi[time]:g}. Give values in between as data."
                )
        if len(owners) > 1 or (owners and spatial > 1):
            raise InputError("write one condition for each place.")
        if owners and owners[0] not in places:
            if owners[0] in self.scope.shapes:
                raise InputError(
                    f"the shape '{owners[0]}' makes no boundary; use it in region, or in inside(...)."
                )
            raise unknown("place", owners[0], places)
        if not (owners or self.fixed or self.anywhere):
            raise InputError(f"'{self.text}' is no wall: name one too, as in boundary, {self.text}.")


def parse_region(text: str, domain: Box, shapes: Mapping[str, Shape]) -> Region:
    """+ and - apply from left to right; & binds more tightly."""
    words, used = tokens(text, limits.PROBLEM_BYTES)[::-1], {"box": 0}
    slits: dict[str, Slit] = {}

    def chain(part: Callable[[int], list[int]], operators: str, depth: int) -> list[int]:
        program = part(depth)
        while words and words[-1] in tuple(operators):
            operator = OPERATORS[words.pop()]
            if operator == DIFFERENCE and words and isinstance(slit := shapes.get(words[-1]), Slit):
                slits[words.pop()] = slit
            else:
                program += [*part(depth), operator]
        return program

    def union(depth: int) -> list[int]:
        limits.require(depth, limits.EXPRESSION_DEPTH, "levels of nesting")
        return chain(lambda depth: chain(atom, "&", depth), "+-", depth)

    def atom(depth: int) -> list[int]:
        word = words.pop() if words else ""
        if word == "(":
            inside = union(depth + 1)
            if not words or words.pop() != ")":
                raise InputError("a ')' is missing.")
            return inside
        if word not in shapes:
            raise unknown("shape", word, shapes)
        if isinstance(shapes[word], Slit):
            raise InputError(
                f"the line '{word}' has no width, so it can only be taken away, as in box - {word}."
            )
        return [used.setdefault(word, len(used))]

    program = union(0)
    if words:
        raise InputError(f"found '{words[-1]}' where +, - or & should be.")
    return Region(domain, {name: shapes[name] for name in used}, tuple(program), slits)
