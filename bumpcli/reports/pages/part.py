"""The page of `bump check` for a CAD part: pointing at a face gives its number."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from bumpcli.geometry.parts import Part
from bumpcli.problems.problem import Problem
from bumpcli.reports.pages.markup import element, label, packed, pictures, plots, section, table, write_page

HINT = "Point at a face for its number. Drag to turn the part. Named faces have colours."
GREY, COLOURS = "#c8c8c8", ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2")


def _point(x: np.ndarray, size: float) -> str:
    return f"[{', '.join(f'{at:.6g}' for at in np.round(x / size, 9) * size + 0)}]"


def _names(problem: Problem, part: Part, face: int) -> list[str]:
    sets = problem.region.faces.items()
    return [name for name, own in sets if own.bodies.part.path == part.path and face in own.numbers]


def body_rows(part: Part) -> list[dict[str, str]]:
    return [
        {"body": str(k), "volume": f"{volume:.6g}", "centre": _point(middle, part.size)}
        for k, (volume, middle) in enumerate(zip(part.volumes, part.middles, strict=True), 1)
    ]


def face_rows(problem: Problem, part: Part) -> list[dict[str, str]]:
    return [
        {
            "face": str(k + 1),
            "body": str(part.body[k] + 1),
            "kind": str(part.kinds[k]),
            "area": f"{part.areas[k]:.6g}",
            "centre": _point(part.centres[k], part.size),
            "named": ", ".join(_names(problem, part, k)),
        }
        for k in range(len(part.areas))
    ]


def _plot(problem: Problem, part: Part) -> dict:
    """A trace for each face, which so has its own label."""
    traces, sets = [], list(problem.region.faces)
    for k, row in enumerate(face_rows(problem, part)):
        corners, names = part.triangles[part.face == k].reshape(-1, 3), _names(problem, part, k)
        text = f"face {row['face']} of body {row['body']}: {row['kind']}, area {row['area']} {row['named']}"
        traces.append(
            {"type": "mesh3d", "hovertemplate": f"{label(text)}<extra></extra>", "flatshading": True}
            | {"color": COLOURS[sets.index(names[0]) % len(COLOURS)] if names else GREY}
            | {"lighting": {"ambient": 0.55, "diffuse": 0.6, "specular": 0, "facenormalsepsilon": 0}}
            | dict(zip("xyz", map(packed, corners.T), strict=True))
            | {name: packed(np.arange(j, len(corners), 3), "u4") for j, name in enumerate("ijk")}
        )
    layout = {"scene": {"aspectmode": "data"}, "margin": {"t": 0, "b": 0, "l": 0, "r": 0}}
    return {"traces": traces, "layout": layout}


def write_part_page(problem: Problem, parts: list[Part], picture: Path) -> Path:
    sections = [
        section(
            part.path.name,
            element("p", HINT),
            plots([_plot(problem, part)]),
            table(body_rows(part)),
            table(face_rows(problem, part)),
        )
        for part in parts
    ]
    page = picture.with_suffix(".html")
    write_page(
        page.parent, problem.name, *sections, section("The conditions", pictures([picture])), name=page.name
    )
    return page
