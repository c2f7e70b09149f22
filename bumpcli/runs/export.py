"""Write columns, a block at a time, as CSV, .npz or VTK."""

import math
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.runs.files import replacing, write_csv, write_text

Blocks = Iterable[Mapping[str, Array]]
SUFFIXES = (".csv", ".npz", ".vtk", ".vtu", ".pvd")
CELLS = {1: ("line", [0, 1]), 2: ("quad", [0, 2, 3, 1]), 3: ("hexahedron", [0, 4, 6, 2, 1, 5, 7, 3])}


def export(path: Path, blocks: Blocks, rows: int, axes: Sequence[str], grid: Sequence[int] | None) -> None:
    """`axes` names the coordinate columns, and `grid` their counts if the rows form a regular grid."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        write_csv(path, blocks)
        return
    with replacing(path) as temporary, _spooled(blocks, path.parent) as columns:
        if suffix == ".npz":
            with zipfile.ZipFile(temporary, "w") as archive:
                for name, spool in columns.items():
                    header = {
                        "descr": np.dtype(float).str,
                        "fortran_order": False,
                        "shape": tuple(grid or [rows]),
                    }
                    with (
                        archive.open(f"{name}.npy", "w", force_zip64=True) as member,
                        spool.open("rb") as file,
                    ):
                        np.lib.format.write_array_header_1_0(member, header)
                        shutil.copyfileobj(file, member)
        else:
            whole = {name: np.fromfile(spool) for name, spool in columns.items()}
            _write_vtk(temporary, suffix[1:], whole, axes, _cells(whole, rows, grid))


def export_series(
    path: Path, frames: Iterable[tuple[float, Blocks]], axes: Sequence[str], grid: Sequence[int]
) -> None:
    """ParaView's collection of one .vtu for each time. These go in a folder beside it."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for k, (time, blocks) in enumerate(frames):
        file = f"{path.stem}_frames/{k:05}.vtu"
        export(path.parent / file, blocks, math.prod(grid), axes, grid)
        ElementTree.SubElement(collection, "DataSet", timestep=repr(time), part="0", file=file)
    ElementTree.indent(root)
    write_text(path, ElementTree.tostring(root, "unicode") + "\n")


@contextmanager
def _spooled(blocks: Blocks, near: Path) -> Iterator[dict[str, Path]]:
    """The numeric columns, gathered on the disk. They are never mapped into memory: Windows and NFS cannot
    remove a file while it is."""
    with tempfile.TemporaryDirectory(dir=near) as folder:
        paths: dict[str, Path] = {}
        for block in blocks:
            for name, column in block.items():
                if column.dtype != object:
                    with paths.setdefault(name, Path(folder, str(len(paths)))).open("ab") as file:
                        file.write(column.astype(float).tobytes())
        yield paths


def _write_vtk(path: Path, kind: str, columns: dict[str, Array], axes: Sequence[str], cells: Any) -> None:
    """The first three coordinates place the points. Every column is also a field on them."""
    try:
        import meshio
    except ImportError:
        raise InputError('writing VTK needs meshio: in a clone, run pip install ".[vtk]".') from None
    points = np.zeros((len(columns[axes[0]]), 3))
    for k, name in enumerate(axes[:3]):
        points[:, k] = columns[name]
    fields = {_vtk_name(name, kind): np.asarray(column) for name, column in columns.items()}
    meshio.write(path, meshio.Mesh(points, [cells], point_data=fields), file_format=kind)


def _vtk_name(name: str, kind: str) -> str:
    """meshio writes XML in the locale's encoding, and escapes nothing. In .vtk, a space ends a name."""
    return (
        escape(name).encode("ascii", "xmlcharrefreplace").decode()
        if kind == "vtu"
        else re.sub(r"\s", "%20", name)
    )


def _cells(columns: dict[str, Array], rows: int, grid: Sequence[int] | None) -> tuple[str, Array]:
    if not (grid and len(grid) in CELLS and min(grid) > 1):
        return "vertex", np.arange(rows)[:, None]
    index, (shape, order) = np.arange(rows).reshape(grid), CELLS[len(grid)]
    shifts = np.indices([2] * len(grid)).reshape(len(grid), -1).T[order]
    corners = [
        index[tuple(slice(s, n - 1 + s) for s, n in zip(shift, grid, strict=True))].ravel()
        for shift in shifts
    ]
    joined = np.stack(corners, axis=1)
    return shape, joined[~columns["outside"][joined].any(axis=1)] if "outside" in columns else joined


def export_surface(path: Path, columns: dict[str, Array], axes: Sequence[str], faces: Array) -> None:
    with replacing(path) as temporary:
        _write_vtk(temporary, path.suffix.lower()[1:], columns, axes, ("triangle", faces))
