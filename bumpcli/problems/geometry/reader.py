"""Read the domain, shapes, region and places of a problem file."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError, located, unknown
from bumpcli.problems.expressions.notation import Words, split
from bumpcli.problems.expressions.parser import constant
from bumpcli.problems.expressions.scope import Scope
from bumpcli.problems.geometry.places import Inside, Wall
from bumpcli.problems.geometry.regions import HAIR, Region, parse_region
from bumpcli.problems.geometry.shapes import Ball, Box, Cuboid, Polygon, Shape

Outline = Callable[[str, list[str]], Array]  # a file and the names of two columns, to corners (count, 2)
OVERHANG = 0.01  # of the domain: a box is cut off this far beyond it
LEAST_SHARE = 1e-3  # of the domain, for the region
ORDERS = "<", "<=", ">", ">="
FORMS = (
    "{center: [..], radius: r}, {center: [..], radii: [..]}, "
    "{box: {x: [..], y: [..]}} or {polygon: [[..], ..]}"
)


def numbers(value: Any, count: int, scope: Scope, what: str) -> Array:
    if not isinstance(value, list) or len(value) != count:
        raise InputError(f"expected {what}, not {value!r:.60}.")
    return np.array([constant(item, scope) for item in value])


def interval(value: Any, scope: Scope) -> tuple[float, float]:
    lo, hi = numbers(value, 2, scope, "bounds such as [0, 1]")
    if not 1e-9 * max(abs(lo), abs(hi), 1e-50) < hi - lo < 1e60:
        raise InputError(f"the bounds [{lo:g}, {hi:g}] must rise, by an amount that numbers can resolve.")
    return lo, hi


def _spatial(name: Any, scope: Scope) -> int:
    names = {scope.symbols.coordinate_names[k]: k for k in scope.symbols.normals}
    if not isinstance(name, str) or name not in names:
        raise unknown("spatial coordinate", name, names)
    return names[name]


def _cuboid(spans: Mapping[int, Any], domain: Box, scope: Scope) -> Cuboid:
    box, margin = domain, OVERHANG * domain.size
    for k, ends in spans.items():
        box = box.between(k, *np.clip(ends, domain.lo[k] - margin[k], domain.hi[k] + margin[k]))
    return Cuboid(list(scope.symbols.normals), box)


def read_shape(entry: Any, domain: Box, scope: Scope, outline: Outline) -> Shape:
    given = (
        {"center" if key == "centre" else key: v for key, v in entry.items()}
        if isinstance(entry, dict)
        else {}
    )
    axes, listed = list(scope.symbols.normals), given.pop("axes", None)
    if listed is not None:
        axes = [_spatial(name, scope) for name in listed] if isinstance(listed, list) else []
        if not axes or len(axes) != len(set(axes)):
            raise InputError("axes lists the coordinates that the shape is drawn in, such as [x, y].")
    names = [scope.symbols.coordinate_names[k] for k in axes]
    point = f"a point [{', '.join(names)}]"
    if set(given) in ({"center", "radius"}, {"center", "radii"}) and axes:
        centre = numbers(given["center"], len(axes), scope, point)
        radii = numbers(
            given.get("radii", [given.get("radius")] * len(axes)),
            len(axes),
            scope,
            f"radii along {point[8:]}",
        )
        if radii.min() <= 0:
            raise InputError(f"the radius must be positive, not {radii.min():g}.")
        ends = centre[0] - radii[0], centre[0] + radii[0]
        return Ball(axes, centre, radii) if len(axes) > 1 else _cuboid({axes[0]: ends}, domain, scope)
    if set(given) == {"box"} and isinstance(given["box"], dict):
        return _cuboid(
            {_spatial(n, scope): interval(ends, scope) for n, ends in given["box"].items()}, domain, scope
        )
    if set(given) == {"polygon"}:
        corners = given["polygon"]
        if len(axes) == 2 and isinstance(corners, str):
            corners = outline(corners, names).tolist()
        if len(axes) != 2 or not isinstance(corners, list) or len(corners) < 3:
            raise InputError(
                "a polygon needs two spatial coordinates and at least three corners. "
                "In space, add axes: [x, y]."
            )
        limits.require(len(corners), limits.ENTRIES, "corners")
        return Polygon(axes, np.array([numbers(corner, 2, scope, point) for corner in corners]))
    raise InputError(f"a shape is {FORMS}, not {entry!r:.80}.")


def read_region(text: Any, shapes: Mapping[str, Shape], domain: Box, scope: Scope) -> Region:
    with located("region"):
        region = parse_region(
            str(text or "box"), domain, {"box": Cuboid(list(scope.symbols.normals), domain), **shapes}
        )
        if (share := Inside(region).share) < LEAST_SHARE:
            cause = "fills under 0.1% of the domain; shrink the domain" if share else "is empty"
            raise InputError(f"'{text}' {cause}.")
    return region


class PlaceReader:
    """With `anywhere`, as for a quantity, a place may also be a section through the region."""

    def __init__(self, words: list[str], region: Region, scope: Scope, anywhere: bool = False) -> None:
        self.text, self.region, self.scope, self.anywhere = " ".join(words), region, scope, anywhere
        self.fixed: dict[int, float] = {}
        self.bounds: dict[int, tuple[float, float]] = {}
        self.owners: list[str] = []
        for part in split(words, ",", "and"):
            if len(part) == 1:
                self.owners.append(part[0])
            elif len(sides := split(part, *ORDERS)) > 1:
                self._bound(sides, [word for word in part if word in ORDERS])
            elif len(sides := split(part, "=")) == 2 and len(sides[0]) == 1:
                self._fix(self._axis(sides[0][0]), constant(sides[1], scope))
            else:
                raise InputError("a place is x = 0, or x = 0, y < 1, or boundary, rest or a shape's name.")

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
        ends = [e for e in (domain.lo[axis], domain.hi[axis]) if abs(e - value) < HAIR * domain.size[axis]]
        self.fixed[axis] = float(ends[0]) if ends else value

    def _bound(self, sides: list[Words], orders: list[str]) -> None:
        names, domain = self.scope.symbols.coordinate_names, self.region.domain
        for left, order, right in zip(sides, orders, sides[1:], strict=False):
            left, right = (left, right) if order[0] == "<" else (right, left)
            upper = len(left) == 1 and left[0] in names
            if not upper and not (len(right) == 1 and right[0] in names):
                raise InputError("a part of a place compares one coordinate with a number, as in x < 0.5.")
            axis, value = (
                self._axis((left if upper else right)[0]),
                constant(right if upper else left, self.scope),
            )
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
            wall = Wall(region, others, owner, spatial[0] if spatial else None, bounds=self.bounds)
            inner = not self.owners and (self.anywhere or len(symbols.normals) == 1) and not wall.share
            place = place if inner else wall
        if self.owners != ["rest"] and not place.share:
            spans = zip(symbols.coordinate_names, domain.lo, domain.hi, strict=True)
            listed = ", ".join(f"{n} in [{a:g}, {b:g}]" for n, a, b in spans)
            where = "in" if self.anywhere else "on the boundary of"
            raise InputError(f"'{self.text}' is not {where} the region ({listed}).")
        return place

    def _check(self, spatial: int) -> None:
        symbols, domain, owners = self.scope.symbols, self.region.domain, self.owners
        time, places = symbols.time, ["boundary", "rest", *self.region.shapes]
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
