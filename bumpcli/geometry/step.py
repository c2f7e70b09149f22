"""Read a STEP file with Netgen's OpenCascade. Only a child process imports this."""

from __future__ import annotations

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from netgen import occ

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError

ROUND = 1e-4  # in a unit normal: a face that misses a cylinder, a cone or a sphere by less is one


class Step:
    """OpenCascade gives its lengths in millimetres, whatever the file's own unit."""

    def __init__(self, path: str) -> None:
        try:
            with TemporaryDirectory() as folder:  # Netgen tells a format by its suffix, and knows no .STEP
                known = Path(path).suffix in (".step", ".stp")
                shape = occ.OCCGeometry(path if known else shutil.copyfile(path, f"{folder}/part.step")).shape
        except Exception:
            raise InputError(
                "it is damaged, or holds no geometry, as an assembly does whose parts are in other files. "
                "Export it again, as one file."
            ) from None
        limits.require(len(shape.faces), limits.FACES, "faces")
        self.bodies = list(shape.solids)
        if not self.bodies:
            raise InputError(
                f"it has {len(shape.faces)} faces, but no solid body. Export the part as a solid, not as "
                "surfaces."
            )
        for k, body in enumerate(self.bodies, 1):
            if not body.mass > 0:
                raise InputError(f"body {k} has no volume, or is inside out. Export it again.")
        self.faces = [list(dict.fromkeys(body.faces)) for body in self.bodies]

    def tables(self) -> dict[str, Array]:
        """The fields of a `Part`."""
        faces = [face for own in self.faces for face in own]
        drawn = [own for body in self.bodies for own in _triangles(body)]
        for k, (corners, _) in enumerate(drawn):
            if not len(corners) and faces[k].mass > 0:
                raise InputError(f"face {k + 1} is damaged. Repair it in the CAD program.")
        corners, normals = (np.concatenate(own) for own in zip(*drawn, strict=True))
        sides, turns = (own - np.roll(own, 1, axis=1) for own in (corners, normals))
        return {
            "triangles": corners,
            "face": np.repeat(np.arange(len(faces)), [len(own) for own, _ in drawn]),
            "gap": np.abs((sides * turns).sum(axis=2)).max() / 8,  # the height of an arc over its chord
            "kinds": np.array([_kind(*(part.reshape(-1, 3) for part in own)) for own in drawn]),
            "areas": np.array([face.mass for face in faces]),
            "centres": np.array([_centre(face) for face in faces]),
            "body": np.repeat(np.arange(len(self.bodies)), [len(own) for own in self.faces]),
            "volumes": np.array([body.mass for body in self.bodies]),
            "middles": np.array([_centre(body) for body in self.bodies]),
        }


def _centre(shape: Any) -> list[float]:
    centre = shape.center
    return [centre.x, centre.y, centre.z]


def _triangles(body: Any) -> list[tuple[Array, Array]]:
    """For each face, the corners (count, 3, 3) and the normals there, as Netgen's viewer draws them."""
    rows = body._webgui_data()["Bezier_trig_points"]
    corners = np.stack([np.reshape(own, (-1, 4)) for own in rows[:3]], axis=1)
    normals = np.stack([np.reshape(own, (-1, 3)) for own in rows[3:]], axis=1)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True) + 1e-300
    numbers = corners[:, 0, 3]
    return [(corners[numbers == k, :, :3], normals[numbers == k]) for k in range(len(set(body.faces)))]


def _kind(x: Array, normals: Array) -> str:
    """A cylinder's or a sphere's normals are linear in the position. A cone's lie on a circle."""
    if not len(x) or np.ptp(normals, axis=0).max() < ROUND:
        return "plane"
    x, turns = x - x.mean(axis=0), normals - normals.mean(axis=0)
    axis = np.linalg.svd(turns, full_matrices=False)[2][-1]
    ruled = np.abs(turns @ axis).max() < ROUND
    if ruled and abs(normals[0] @ axis) > ROUND:
        return "cone"
    across = x - np.outer(x @ axis, axis) * ruled
    curvature = np.vdot(across, turns) / np.vdot(across, across)
    if np.abs(curvature * across - turns).max() < ROUND:
        return "cylinder" if ruled else "sphere"
    return "curved"
