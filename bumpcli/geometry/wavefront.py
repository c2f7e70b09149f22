"""The faces of a Wavefront OBJ file, cut into triangles. A face may be concave, and not quite flat."""

import re
from collections import defaultdict

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError

STRAIGHT = 1e-6  # of a face's area: a corner or a triangle that spans less is flat, but for rounding
Face = tuple[int, list[int]]  # its number in the file, from 1, and its vertices' places, from 0


def obj_triangles(text: str) -> Array:
    """Shape (count, 3, 3). `text` is in lower case, with neither tabs nor indents."""
    vertices, faces = _parsed(text)
    by_corners: dict[int, list[Face]] = defaultdict(list)
    for number, corners in faces:
        if min(corners) < 0 or max(corners) >= len(vertices):
            raise InputError(f"it is damaged: face {number} names a vertex that the file does not have.")
        by_corners[len(corners)].append((number, corners))
    limits.require(sum(len(corners) - 2 for _, corners in faces), limits.TRIANGLES, "triangles")
    found = [_cut(vertices[[corners for _, corners in own]], own) for own in by_corners.values()]
    return np.concatenate([np.zeros((0, 3, 3)), *found])


def _parsed(text: str) -> tuple[Array, list[Face]]:
    """Names, groups, materials, textures and normals are of no use here, and may hold anything."""
    vertices: list[tuple[float, float, float]] = []
    faces: list[Face] = []
    for kind, rest in re.findall(r"(?m)^([vf]) ([^#\n]*)", re.sub(r"(?<=\d)/\S*|\\\n", " ", text)):
        try:
            if kind == "v":
                x, y, z = map(float, rest.split()[:3])  # a weight or a colour may follow
                vertices.append((x, y, z))
            else:  # a negative number counts back from the last vertex so far
                numbers = [int(word) for word in rest.split()]
                if len(numbers) < 3:
                    raise ValueError
                faces.append((len(faces) + 1, [k + len(vertices) if k < 0 else k - 1 for k in numbers]))
        except ValueError:
            what = "a vertex, which has three numbers" if kind == "v" else "a face, which has three or more"
            raise InputError(f"it is damaged: '{kind} {rest.strip():.60}' is not {what}.") from None
    if not np.isfinite(vertices).all():
        raise InputError("it is damaged: a vertex is not finite.")
    return np.reshape(vertices, (-1, 3)), faces


def _cut(polygons: Array, faces: list[Face]) -> Array:
    """`polygons` is (faces, corners, 3). A convex one is a fan; Manifold clips the ears off the others."""
    count = polygons.shape[1]
    if count == 3:
        return polygons
    flat = _flattened(polygons)
    sides = np.roll(flat, -1, axis=1) - flat
    areas = _cross(flat, sides).sum(axis=1)
    convex = (_cross(sides, np.roll(sides, -1, axis=1)) > STRAIGHT * areas[:, None] / count).all(axis=1)
    fan = np.array([[0, k, k + 1] for k in range(1, count - 1)])
    found = [polygons[convex][:, fan].reshape(-1, 3, 3)]
    for k in np.flatnonzero(~convex):
        found.append(polygons[k][_ears(flat[k], faces[k][0])])
    return np.concatenate(found)


def _flattened(polygons: Array) -> Array:
    """Shape (faces, corners, 2): seen along the axis nearest to Newell's normal, and anticlockwise."""
    local = polygons - polygons[:, :1]
    normals = np.cross(local, np.roll(local, -1, axis=1)).sum(axis=1)
    along = np.abs(normals).argmax(axis=1)[:, None]
    turn = np.where(np.take_along_axis(normals, along, axis=1) < 0, [2, 1], [1, 2])
    return np.take_along_axis(local, ((along + turn) % 3)[:, None], axis=2)


def _ears(outline: Array, number: int) -> Array:
    """Shape (triangles, 3): places among the corners."""
    from manifold3d import triangulate

    triangles = triangulate([np.ascontiguousarray(outline)])
    a, b, c = outline[triangles.T]
    if (_cross(b - a, c - a) < -STRAIGHT * np.ptp(outline) ** 2).any():
        raise InputError(f"face {number} crosses itself. Export the part in triangles.")
    return triangles


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
