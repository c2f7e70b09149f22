"""Read the domain, shapes, region and places of a problem file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bumpcli import limits
from bumpcli.errors import InputError, located, unknown
from bumpcli.problems.expressions.parser import Scope, constant, split
from bumpcli.problems.geometry.places import Inside, Wall
from bumpcli.problems.geometry.regions import HAIR, Region, parse_region
from bumpcli.problems.geometry.shapes import Ball, Box, Cuboid, Polygon, Shape


def numbers(value: Any, count: int, scope: Scope, what: str) -> np.ndarray:
    if not isinstance(value, list) or len(value) != count:
        raise InputError(f"expected {what}, not {value!r:.60}.")
    return np.array([constant(item, scope) for item in value])


def interval(value: Any, scope: Scope) -> tuple[float, float]:
    lo, hi = numbers(value, 2, scope, "bounds such as [0, 1]")
    if not 1e-9 * max(abs(lo), abs(hi), 1e-50) < hi - lo < 1e60:
        raise InputError(f"the bounds [{lo:g}, {hi:g}] must rise, by an amount that numbers can resolve.")
    return lo, hi


def read_shape(entry: Any, domain: Box, scope: Scope) -> Shape:
    names, space = scope.symbols.coordinate_names, list(scope.symbols.normals)
    point = f"a point [{', '.join(names[k] for k in space)}]"
    keys = {"center" if key == "centre" else key for key in entry} if isinstance(entry, dict) else set()
    if keys == {"center", "radius"} and space:
        centre = numbers(entry.get("center", entry.get("centre")), len(space), scope, point)
        if (radius := constant(entry["radius"], scope)) <= 0:
            raise InputError(f"the radius must be positive, not {radius:g}.")
        if len(space) > 1:
            return Ball(space, centre, radius)
        entry, keys = {"box": {names[space[0]]: [centre[0] - radius, centre[0] + radius]}}, {"box"}
    if keys == {"box"} and isinstance(entry["box"], dict):
        box, margin = domain, 0.01 * domain.size
        for name, bounds in entry["box"].items():
            if name not in (names[k] for k in space):
                raise unknown("spatial coordinate", name, (names[k] for k in space))
            k = names.index(name)
            ends = np.clip(interval(bounds, scope), domain.lo[k] - margin[k], domain.hi[k] + margin[k])
            box = box.between(k, *ends)
        return Cuboid(space, box)
    if keys == {"polygon"}:
        if len(space) != 2 or not isinstance(entry["polygon"], list) or len(entry["polygon"]) < 3:
            raise InputError("a polygon needs two spatial coordinates and at least three corners.")
        limits.require(len(entry["polygon"]), limits.ENTRIES, "corners")
        return Polygon(space, np.array([numbers(c, 2, scope, point) for c in entry["polygon"]]))
    raise InputError(
        "a shape is {center: [..], radius: r}, {box: {x: [..], y: [..]}} or {polygon: [[..], ..]}, "
        f"not {entry!r:.80}."
    )


def read_region(text: Any, entries: Mapping[str, Any], domain: Box, scope: Scope) -> Region:
    shapes: dict[str, Shape] = {"box": Cuboid(list(scope.symbols.normals), domain)}
    for name, entry in entries.items():
        with located(f"shapes.{name}"):
            if name in ("box", "boundary", "rest"):
                raise InputError(f"'{name}' has a built-in meaning; choose another name.")
            shapes[name] = read_shape(entry, domain, scope)
    with located("region"):
        region = parse_region(str(text or "box"), domain, shapes)
        if (share := Inside(region).share) < 1e-3:
            cause = "fills under 0.1% of the domain; shrink the domain" if share else "is empty"
            raise InputError(f"'{text}' {cause}.")
    return region


def read_place(words: list[str], region: Region, scope: Scope, shapes: Mapping[str, Any]) -> Inside:
    """For `rest` it gives a Wall with that owner, which the caller completes."""
    names, domain = scope.symbols.coordinate_names, region.domain
    fixed, owners = {}, []
    for part in split(words, ",", "and"):
        sides = split(part, "=")
        if len(sides) == 1 and len(part) == 1:
            owners.append(part[0])
            continue
        if len(sides) != 2 or len(sides[0]) != 1:
            raise InputError("a place is x = 0, or x = 0, y = 0, or boundary, rest or a shape's name.")
        if sides[0][0] not in names:
            raise unknown("coordinate", sides[0][0], names)
        axis, value = names.index(sides[0][0]), constant(sides[1], scope)
        if axis in fixed:
            raise InputError(f"{names[axis]} is given twice; write one condition for each place.")
        ends = [e for e in (domain.lo[axis], domain.hi[axis]) if abs(e - value) < HAIR * domain.size[axis]]
        if names[axis] == "t" and not ends:
            raise InputError(
                f"t = {value:g} is not on the boundary: time runs from {domain.lo[axis]:g} to "
                f"{domain.hi[axis]:g}. Give values in between as data."
            )
        fixed[axis] = float(ends[0]) if ends else value
    spatial = [(axis, value) for axis, value in fixed.items() if names[axis] != "t"]
    instant = {axis: value for axis, value in fixed.items() if names[axis] == "t"}
    if len(owners) > 1 or (owners and len(spatial) > 1):
        raise InputError("write one condition for each place.")
    if owners and owners[0] not in ("boundary", "rest", *region.shapes):
        if owners[0] in shapes:
            raise InputError(f"the shape '{owners[0]}' makes no boundary; use it in region.")
        raise unknown("place", owners[0], ["boundary", "rest", *region.shapes])
    place = Inside(region, fixed)
    if owners or len(spatial) == 1:
        owner = owners[0] if owners and owners[0] != "boundary" else None
        place = Wall(region, instant, owner, spatial[0] if spatial else None)
    if owners != ["rest"] and not place.share:
        spans = ", ".join(
            f"{n} in [{a:g}, {b:g}]" for n, a, b in zip(names, domain.lo, domain.hi, strict=True)
        )
        raise InputError(f"'{' '.join(words)}' is not on the boundary of the region ({spans}).")
    return place
