"""Read a surface of triangles from STL or OBJ, and make of it the boundary of a solid.

The file's normals, and the order of each triangle's corners, are not trusted.
"""

import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.facets import Facets
from bumpcli.geometry.shapes import Mesh
from bumpcli.geometry.solids import as_mesh, as_solid
from bumpcli.geometry.wavefront import obj_triangles
from bumpcli.system.text import head, open_text

ROUNDING = 1e-6  # of the largest coordinate: files hold six or seven digits
STL_HEADER, STL_RECORD = 84, 50  # bytes
PROBES = 200  # triangles of a shell that must lie within another, for it to be a cavity


def read_triangles(path: Path) -> Array:
    """Shape (count, 3, 3)."""
    kind = path.suffix.lower()[1:]
    if kind not in ("stl", "obj"):
        hint = (
            "write cad in place of mesh" if kind in ("step", "stp") else "export the part as one, or as STEP"
        )
        raise InputError(f"a mesh is read from .stl or .obj; {hint}.")
    start = head(path, limits.MESH_BYTES)
    count = int.from_bytes(start[STL_HEADER - 4 : STL_HEADER], "little")
    if kind == "stl" and 0 <= path.stat().st_size - (length := STL_HEADER + STL_RECORD * count) < STL_RECORD:
        limits.require(count, limits.TRIANGLES, "triangles")
        triangles = _stl_triangles(path.read_bytes()[:length], count)
    elif kind == "stl":
        text = _text(path)
        limits.require(count := text.count("\nendfacet"), limits.TRIANGLES, "triangles")
        lines = ["solid", *re.findall(r"(?m)^vertex .*", text), "endsolid"]  # names may hold anything
        triangles = _stl_triangles("\n".join(lines).encode("ascii", "replace"), count)
    else:
        triangles = obj_triangles(_text(path))
    if not len(triangles) or not np.isfinite(triangles).all():
        raise InputError(f"it is damaged, or no {kind.upper()} file: its triangles cannot be read.")
    return triangles


def _text(path: Path) -> str:
    with open_text(path, limits.MESH_BYTES) as file:
        text = re.sub(r"(?m)^[ \t]+", "", file.read().lower().rstrip("\x1a")).replace("\t", " ")
    if "\0" in text:
        raise InputError("it is neither text nor a whole binary STL. Was it cut short?")
    return text


def _stl_triangles(content: bytes, count: int) -> Array:
    """None at all, unless there are as many as the file says."""
    import trimesh

    with suppress(ValueError, LookupError, TypeError, AttributeError):
        found = trimesh.load_mesh(io.BytesIO(content), "stl", process=False)
        if len(found.faces) >= count:
            return np.array(found.vertices[found.faces], float).reshape(-1, 3, 3)
    return np.zeros((0, 3, 3))


def _levelled(triangles: Array, domain: Box) -> Array:
    """Faces that are square to an axis but for rounding are made so, and put on the domain's sides."""
    triangles, slack = triangles.copy(), ROUNDING * np.abs(triangles).max()
    for axis in range(3):
        values, ends = triangles[:, :, axis], np.array([domain.lo[axis], domain.hi[axis]])
        planes = np.unique(values[np.ptp(values, axis=1) <= slack])
        planes = planes[np.diff(planes, prepend=-np.inf) > 2 * slack]
        short = np.round(planes, -int(np.ceil(np.log10(slack))))  # 33.3, not 33.299999
        planes = np.where(np.abs(short - planes) < slack / 16, short, planes)
        planes = np.sort(np.r_[ends, planes[np.abs(planes[:, None] - ends).min(axis=1) > 2 * slack]])
        nearest = planes[np.searchsorted((planes[1:] + planes[:-1]) / 2, values)]
        values[:] = np.where(np.abs(values - nearest) <= slack, nearest, values)
    return triangles


def _components(count: int, a: Array, b: Array) -> Array:
    from scipy.sparse import coo_array, csgraph

    return csgraph.connected_components(coo_array((np.ones(len(a)), (a, b)), (count, count)), False)[1]


def _numbered(rows: Array) -> tuple[Array, Array]:
    """One place of each distinct row, and each row's number among those."""
    order, numbers = np.lexsort(rows.T), np.empty(len(rows), int)
    new = np.r_[True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1)][: len(rows)]
    numbers[order] = np.cumsum(new) - 1
    return order[new], numbers


def _edges(faces: Array) -> tuple[Array, Array]:
    """For each side of each triangle: its edge's number, and whether it runs up."""
    starts, ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    keys = np.minimum(starts, ends) * (starts.max(initial=0) + 1) + np.maximum(starts, ends)
    return np.unique(keys, return_inverse=True)[1], starts < ends


def _open(faces: Array) -> Array:
    edges = _edges(faces)[0]
    return (np.bincount(edges)[edges] % 2 == 1).reshape(-1, 3)


def _closed(triangles: Array, scale: float) -> tuple[Array, Array]:
    """Vertices and faces. A triangle that comes twice is either where two bodies touch, or a mere repeat."""
    from scipy.spatial import KDTree

    first, faces = _numbered(triangles.reshape(-1, 3))
    vertices, faces = triangles.reshape(-1, 3)[first], faces.reshape(-1, 3)
    for _ in range(2):
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
        first, numbers = _numbered(np.sort(faces, axis=1))
        for kept in (first[np.bincount(numbers) % 2 == 1], first):
            if len(kept) and not _open(faces[kept]).any():
                return vertices, faces[kept]
        loose = np.unique(faces[first][_open(faces[first]).any(axis=1)])
        if not loose.size:
            raise InputError("its triangles enclose no volume.")
        gap = vertices[faces[first][_open(faces[first])]]
        near = KDTree(vertices[loose]).query_pairs(10 * ROUNDING * np.ptp(vertices), output_type="ndarray")
        groups = _components(len(vertices), *loose[near.T])
        faces = np.unique(groups, return_index=True)[1][groups][faces]
    place = ", ".join(f"{value / scale:.6g}" for value in gap[0])
    raise InputError(
        f"the surface has a gap at ({place}), in the file's own units: {len(gap)} edges lack a triangle on "
        "one side. Export the part as a closed solid."
    )


def _shells(faces: Array) -> list[Array]:
    """The connected parts, with the triangles of each turned one way."""
    edges, up = _edges(faces)
    order, count = np.argsort(edges, kind="stable"), len(faces)
    a, b = (own[np.diff(edges[order]) == 0] for own in (order[:-1], order[1:]))
    if np.bincount(edges, 2 * up - 1).any():  # each triangle has a turned twin, and neighbours must agree
        a, b = (own[np.bincount(edges)[edges[a]] == 2] for own in (a, b))
        one, other = a // 3, b // 3 + count * (up[a] == up[b])
        sides = _components(2 * count, np.r_[one, one + count], np.r_[other, (other + count) % (2 * count)])
        faces = np.where((sides[:count] > sides[count:])[:, None], faces[:, ::-1], faces)
        parts = np.minimum(sides[:count], sides[count:])
    else:
        parts = _components(count, a // 3, b // 3)
    order = np.argsort(parts, kind="stable")
    return np.split(faces[order], 1 + np.flatnonzero(np.diff(parts[order])))


def solid_in(triangles: Array, scale: float, axes: list[int], domain: Box) -> Mesh:
    """A shell within another is a cavity. Bodies that overlap are joined."""
    vertices, faces = _closed(_levelled(triangles * scale, Box(domain.lo[axes], domain.hi[axes])), scale)
    shells = []
    for own in _shells(faces):
        used, own = np.unique(own, return_inverse=True)
        points, own = vertices[used], own.reshape(-1, 3)
        volume = np.linalg.det(points[own] - points[0]).sum()
        if abs(volume) > (ROUNDING * np.ptp(vertices)) ** 3:
            shells.append((abs(volume), Mesh(axes, points, own if volume > 0 else own[:, ::-1])))
    if not shells:
        raise InputError("its triangles enclose no volume.")
    limits.require(len(shells), limits.SHAPES, "bodies")
    meshes = [mesh for _, mesh in sorted(shells, key=lambda shell: -shell[0])]
    whole = as_solid(meshes[0], axes, domain)
    for k, mesh in enumerate(meshes[1:], 1):
        own = as_solid(mesh, axes, domain)
        cavity = sum(_within(mesh, larger.facets) for larger in meshes[:k]) % 2
        whole = whole - own if cavity else whole + own
    return as_mesh(whole, axes) if len(meshes) > 1 else meshes[0]


def _within(inner: Mesh, outer: Facets) -> bool:
    own = inner.facets
    if (own.boxes[1, 0] < outer.boxes[1, 0]).any() or (own.boxes[1, 1] > outer.boxes[1, 1]).any():
        return False
    x = np.zeros((max(inner.axes) + 1, len(some := own.corners[:: 1 + len(own.corners) // PROBES])))
    x[inner.axes] = some.mean(axis=1).T
    return bool(outer.encloses(x).all())
