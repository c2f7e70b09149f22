"""A CAD part as tables: its faces and bodies, and triangles that stand for them wherever no mesh is needed.

A run folder keeps these beside the STEP file, so that it opens without NGSolve. Users count from 1.
"""

from __future__ import annotations

import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.geometry.facets import Facets
from bumpcli.geometry.shapes import Mesh, Shape
from bumpcli.system import budget
from bumpcli.system.children import Child, Crashed
from bumpcli.system.text import head

FLAT = 1e-5  # of a part's size: so near to a plane, a face lies in it
DIGITS = 7  # of a part's size: corners of one body that agree to so many are the same
MAGIC = b"ISO-10303-21"  # what a STEP file begins with


def require_ngsolve(what: str) -> None:
    if not find_spec("ngsolve"):
        raise InputError(f'{what} needs NGSolve: in a clone, run pip install ".[cad]".')


@dataclass(frozen=True, eq=False)
class Part:
    path: Path
    triangles: Array  # (count, 3, 3), anticlockwise from outside. Each body has a closed surface of its own.
    face: Array  # of each triangle
    gap: Array  # about the furthest that a triangle is from its face
    kinds: Array  # of each face
    areas: Array
    centres: Array
    body: Array  # of each face
    volumes: Array  # of each body
    middles: Array

    def write(self, file: Path) -> None:
        with file.open("wb") as opened:
            np.savez_compressed(opened, **{own.name: getattr(self, own.name) for own in fields(self)[1:]})

    @cached_property
    def size(self) -> float:
        return float(np.ptp(self.triangles, axis=(0, 1)).max())

    @cached_property
    def planes(self) -> Array:
        """(faces, 3): where each lies along each axis; NaN unless it is square to that axis."""
        off = np.zeros(self.centres.shape)
        np.maximum.at(off, self.face, np.abs(self.triangles - self.centres[self.face, None]).max(axis=1))
        flat = (off < FLAT * self.size) & (off == off.min(axis=1, keepdims=True))
        found = np.where(flat & (self.kinds == "plane")[:, None], self.centres, np.nan)
        for column in found.T:  # those that differ by less than FLAT become one
            order = np.argsort(column)[: np.isfinite(column).sum()]
            new = np.diff(column[order], prepend=-np.inf) > FLAT * self.size
            column[order] = column[order][new][np.cumsum(new) - 1]
        return found

    def scaled(self, scale: float) -> Part:
        powers = {"triangles": 1, "gap": 1, "centres": 1, "middles": 1, "areas": 2, "volumes": 3}
        return replace(self, **{name: getattr(self, name) * scale**k for name, k in powers.items()})


def read_part(path: Path, saved: bool) -> Part:
    if saved:
        try:
            with np.load(path.with_suffix(".npz")) as tables:
                return Part(path, **tables)
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path.with_suffix('.npz').name} is missing or damaged.") from None
    if MAGIC not in head(path, limits.STEP_BYTES):
        hint = "For an STL or OBJ file, write mesh in place of cad." * (
            path.suffix.lower() in (".stl", ".obj")
        )
        raise InputError(
            f"it is no STEP file. {hint or 'Export the part as STEP, in AP203, AP214 or AP242.'}"
        )
    require_ngsolve("a cad shape")
    return _read(path.resolve(), path.stat().st_mtime_ns)


@lru_cache(8)
def _read(path: Path, modified: int) -> Part:
    try:
        with budget.capped(), budget.within(limits.STEP_SECONDS):
            return Part(path, **Child("bumpcli.geometry.step:Step", str(path)).call("tables"))
    except Crashed as cause:
        raise InputError(f"OpenCascade cannot read it ({cause}). Export it again.") from None
    except budget.Exhausted as lack:
        raise InputError(f"reading it takes too much {lack}. Leave out small features.") from None


@dataclass(frozen=True, eq=False)
class Bodies:
    """Some of a part's, which has been scaled to the problem's units. It is the source of a `Mesh`."""

    part: Part
    scale: float
    axes: list[int]
    chosen: tuple[int, ...]

    @cached_property
    def triangles(self) -> Array:
        """Of all the bodies. Faces that are square to an axis lie exactly in their planes."""
        planes = self.part.planes[self.part.face, None]
        return np.where(np.isnan(planes), self.part.triangles, planes)

    @cached_property
    def faces(self) -> Array:
        return np.flatnonzero(np.isin(self.part.body, self.chosen))

    def facets(self, faces: Iterable[int]) -> Facets:
        return Facets(self.axes, self.triangles[np.isin(self.part.face, list(faces))])

    def mesh(self) -> Mesh:
        own = np.isin(self.part.face, self.faces)
        corners = self.triangles[own].reshape(-1, 3)
        bodies = np.repeat(self.part.body[self.part.face[own]], 3)
        keys = np.c_[self.part.triangles[own].reshape(-1, 3) / self.part.size, bodies].round(DIGITS)
        _, first, faces = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return Mesh(self.axes, corners[first], faces.reshape(-1, 3), source=self)

    @cached_property
    def _each(self) -> list[Facets]:
        return [self.facets(np.flatnonzero(self.part.body == k)) for k in range(len(self.part.volumes))]

    @cached_property
    def _whole(self) -> Facets:
        return Facets(self.axes, self.triangles)

    def body_at(self, x: Array) -> Array:
        """Or -1. A point that lies between a curved face and its triangles is in that face's body."""
        found = np.full(x.shape[1], -1)
        for k in sorted(range(len(self._each)), key=lambda k: k in self.chosen):
            found[self._each[k].encloses(x)] = k
        near = self._whole.closest(x[:, found < 0], 2 * float(self.part.gap) + FLAT * self.part.size)[1]
        found[found < 0] = np.where(near < 0, -1, self.part.body[self.part.face[self._whole.order[near]]])
        return found

    def holds(self, x: Array) -> Array:
        return np.isin(self.body_at(x), self.chosen)

    def nearest_face(self, point: Array) -> tuple[int, float]:
        """And its distance."""
        x, facets = np.zeros((max(self.axes) + 1, 1)), self.facets(self.faces)
        x[self.axes, 0] = point
        on_it, (triangle,) = facets.closest(x)
        face = self.part.face[np.isin(self.part.face, self.faces)][facets.order[triangle]]
        return int(face), float(np.linalg.norm(on_it - x))


def bodies_of(shape: Shape) -> Bodies | None:
    return shape.source if isinstance(shape, Mesh) and isinstance(shape.source, Bodies) else None


@dataclass(frozen=True, eq=False)
class FaceSet:
    bodies: Bodies
    numbers: tuple[int, ...]

    @cached_property
    def facets(self) -> Facets:
        return self.bodies.facets(self.numbers)

    @property
    def area(self) -> float:
        return float(self.bodies.part.areas[list(self.numbers)].sum())
