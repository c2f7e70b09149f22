"""What a problem file says of CAD parts: which bodies, which faces, and the domain that they imply."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bumpcli.errors import InputError, located
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.facets import Facets
from bumpcli.geometry.parts import FLAT, Bodies, FaceSet
from bumpcli.geometry.regions import DIFFERENCE, UNION, Region
from bumpcli.geometry.shapes import bounds_of
from bumpcli.problems.documents import Document, cad_files, section
from bumpcli.problems.expressions.parser import constant
from bumpcli.problems.expressions.scope import Scope, checked_name
from bumpcli.problems.expressions.symbols import TIMES

AXES = "x", "y", "z"
MARGIN = 1e-3  # of a part's size, between it and the sides of a domain that the file leaves out
ASTRAY = 0.1  # of a part's size: a point so far from it picks nothing
LISTED = 3  # planes, in a message


def lacks_space(document: Document) -> bool:
    return bool(cad_files(document)) and set(section(document, "domain", dict)) <= set(TIMES)


def with_space(document: Document, box: list[list[float]]) -> Document:
    return document | {"domain": dict(zip(AXES, box, strict=True)) | section(document, "domain", dict)}


def extent(region: Region) -> list[list[float]]:
    """Bounds in space that hold the region, whose own domain is vast."""
    shapes, stack = list(region.shapes.values()), list[Box]()
    for word in region.program:
        if word >= 0:
            stack.append(bounds_of(shapes[word], region.domain))
            continue
        b, a = stack.pop(), stack.pop()
        lower, upper = (np.minimum, np.maximum) if word == UNION else (np.maximum, np.minimum)
        stack.append(a if word == DIFFERENCE else Box(lower(a.lo, b.lo), upper(a.hi, b.hi)))
    lo, hi = stack[0].lo[region.space], stack[0].hi[region.space]
    if not (hi > lo).all():
        raise InputError("region: it is empty. Are the shapes in the part's units?")
    if (hi - lo > region.domain.size[region.space] / 4).any():
        raise InputError("region: it has no bounds. Give x, y and z under domain.")
    margin = MARGIN * (hi - lo).max() + 2 * max((float(own.part.gap) for own in region.parts), default=0)
    return np.c_[lo - margin, hi + margin].tolist()


def _point(entry: Any, scope: Scope) -> np.ndarray:
    if len(entry) != 3:
        raise InputError(f"a point has three coordinates, unlike {entry!r:.60}.")
    return np.array([constant(own, scope) for own in entry])


def _listed(entries: Any, what: str) -> list[Any]:
    entries = [entries] if isinstance(entries, int) else entries
    if not entries or not isinstance(entries, list) or not all(isinstance(e, int | list) for e in entries):
        raise InputError(f"list {what} by their numbers or by points, as in [3, [0, 0, 2.5]].")
    return entries


def _numbered(number: int, count: int, what: str) -> int:
    if not 1 <= number <= count:
        raise InputError(
            f"there is no {what} {number}: they count from 1 to {count}, as `bump check` lists them. "
            "A point has brackets of its own, as in [[0, 0, 2.5]]."
        )
    return number - 1


def chosen_bodies(every: Bodies, entries: Any, scope: Scope) -> Bodies:
    found = set()
    for entry in _listed(entries, "bodies"):
        if isinstance(entry, int):
            found.add(_numbered(entry, len(every.chosen), "body"))
            continue
        x = np.zeros((max(every.axes) + 1, 1))
        x[every.axes, 0] = _point(entry, scope)
        if (body := int(every.body_at(x)[0])) < 0:
            raise InputError(f"no body holds the point {entry}. {_spans(every)}")
        found.add(body)
    return replace(every, chosen=tuple(sorted(found)))


def _spans(bodies: Bodies) -> str:
    lo, hi = bodies.triangles.min(axis=(0, 1)), bodies.triangles.max(axis=(0, 1))
    return f"The part spans {' by '.join(f'[{a:.6g}, {b:.6g}]' for a, b in zip(lo, hi, strict=True))}."


def named_faces(entries: Mapping[str, Any], region: Region, scope: Scope) -> dict[str, FaceSet]:
    found = {}
    for name, own in entries.items():
        with located(f"faces.{name}"):
            if checked_name(name) in ("box", "boundary", "rest", *scope.shapes):
                raise InputError(f"the name '{name}' is already in use.")
            bodies = _all_bodies(region)
            numbers = {_face(bodies, entry, scope) for entry in _listed(own, "faces")}
            found[name] = FaceSet(bodies, tuple(sorted(numbers)))
            scope.areas[name] = found[name].area
    return found


def _all_bodies(region: Region) -> Bodies:
    if len({(own.part.path, own.scale) for own in region.parts}) != 1:
        raise InputError("faces are those of a STEP file, so the region must be made from just one.")
    return replace(region.parts[0], chosen=tuple({k for own in region.parts for k in own.chosen}))


def _face(bodies: Bodies, entry: Any, scope: Scope) -> int:
    if isinstance(entry, int):
        if (face := _numbered(entry, len(bodies.part.areas), "face")) not in bodies.faces:
            raise InputError(f"face {entry} is of body {bodies.part.body[face] + 1}, which the region lacks.")
        return face
    face, distance = bodies.nearest_face(_point(entry, scope))
    if distance > ASTRAY * bodies.part.size:
        raise InputError(f"the point {entry} is {distance:.3g} from the nearest face. {_spans(bodies)}")
    return face


def flat_faces(region: Region, axis: int, value: float) -> tuple[float, Facets | None]:
    """The plane that is meant, and the parts' faces in it."""
    corners = []
    for own in region.parts:
        planes = own.part.planes[own.faces, own.axes.index(axis)]
        if (near := np.abs(planes - value) <= FLAT * own.part.size).any():
            value = float(planes[near][0])
            corners.append(own.facets(own.faces[planes == value]).corners)
    return value, Facets(region.space, np.vstack(corners)) if corners else None


def nearest_planes(region: Region, axis: int, value: float, name: str) -> str:
    planes = np.hstack([own.part.planes[own.faces, own.axes.index(axis)] for own in region.parts])
    planes = np.unique(planes[np.isfinite(planes)])
    if not planes.size:
        return f"No flat face is square to {name}; name the faces under faces."
    nearest = planes[np.argsort(np.abs(planes - value))[:LISTED]]
    return (
        f"The nearest flat faces are at {name} = {', '.join(f'{round(at, 12) + 0:.7g}' for at in nearest)}."
    )
