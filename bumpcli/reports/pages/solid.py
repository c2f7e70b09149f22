"""A solid on the page: its surface and sections, with each field at their corners. solid.js draws them."""

from __future__ import annotations

import json
from html import escape

import numpy as np

from bumpcli.arrays import Array
from bumpcli.problems.problem import Problem
from bumpcli.reports.fields import View, held_text
from bumpcli.reports.pages.markup import element, label, packed
from bumpcli.runs.surface import Skin, Solid

EDGES, STOPS = 18, 5  # across the solid; and sections along each axis


def is_solid(problem: Problem) -> bool:
    return len(problem.space) == 3 and not problem.chart.mapped


def displaces(problem: Problem) -> bool:
    """Whether the first three unknowns are tied by mixed derivatives, as in elasticity."""
    mixed = {u for e in problem.equations for u, axes in e.slots if len(set(axes) & set(problem.space)) > 1}
    return mixed >= {0, 1, 2} and not problem.symbols.is_complex


def _fields(view: View, x: Array) -> dict[str, Array]:
    problem, values = view.problem, view.predicted(x)
    found = dict(zip(problem.unknowns, values, strict=True))
    if displaces(problem):
        found[f"length of ({', '.join(problem.unknowns[:3])})"] = np.linalg.norm(values[:3], axis=0)
    return found | view.errors(x, values)


def _choice(kind: str, title: str, options: list[str]) -> str:
    listed = "".join(element("option", own) for own in options)
    return f'<label>{title} <select name="{kind}">{listed}</select></label>'


def solid_view(view: View) -> str:
    problem, solid, space = view.problem, Solid(view.problem, EDGES), view.problem.space
    surface = solid.surface()
    lo, hi = surface.x[space].min(axis=1), surface.x[space].max(axis=1)
    stops = lo[:, None] + np.outer(hi - lo, np.arange(1, STOPS + 1) / (STOPS + 1))
    skins: list[Skin] = [surface, *(solid.section(k, at) for k in range(3) for at in stops[k])]
    fields = _fields(view, np.hstack([skin.x for skin in skins]))
    rows = np.vstack([np.hstack([skin.x[space] for skin in skins]), *fields.values()]).T
    parts = np.split(np.nan_to_num(rows), np.cumsum([skin.x.shape[1] for skin in skins])[:-1])
    names = [problem.coordinates[k] for k in space]
    data = {
        "axes": [*map(label, names)],
        "fields": [*map(label, fields)],
        "stops": stops.tolist(),
        "skins": [
            [packed(own)["bdata"], packed(s.faces, "u4")["bdata"]]
            for own, s in zip(parts, skins, strict=True)
        ],
    }
    controls = [
        _choice("field", "Colour by", list(fields)),
        _choice("axis", "Cut across", names),
        f'<label><input type="range" name="cut" min="0" max="{STOPS}" value="{STOPS}"> '
        '<span class="cut"></span></label>',
        '<label><input type="checkbox" name="deformed"> Deformed <span class="scale"></span></label>'
        * displaces(problem),
        element("span", held_text(problem, surface.x, space)),
    ]
    box = f'<div class="solid" data-solid="{escape(json.dumps(data))}"></div>'
    return f'<div class="controls">{"".join(controls)}</div>{box}'
