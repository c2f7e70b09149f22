"""A solid on the page: its surface and sections, with each field at their corners. solid.js draws them."""

from __future__ import annotations

import json
from html import escape

import numpy as np

from bumpcli.problems.problem import Problem
from bumpcli.problems.stress import displacement
from bumpcli.reports.fields import STRESS, View, held_text
from bumpcli.reports.pages.markup import element, label, packed
from bumpcli.runs.surface import Skin, Solid

EDGES, STOPS = 18, 5  # across the solid; and sections along each axis


def is_solid(problem: Problem) -> bool:
    return len(problem.space) == 3 and not problem.chart.mapped


def _choice(kind: str, title: str, options: list[str], chosen: str = "") -> str:
    listed = "".join(f"<option{' selected' * (own == chosen)}>{escape(own)}</option>" for own in options)
    return f'<label>{title} <select name="{kind}">{listed}</select></label>'


def solid_view(view: View) -> str:
    problem, solid, space = view.problem, Solid(view.problem, EDGES), view.problem.space
    surface = solid.surface()
    lo, hi = surface.x[space].min(axis=1), surface.x[space].max(axis=1)
    stops = lo[:, None] + np.outer(hi - lo, np.arange(1, STOPS + 1) / (STOPS + 1))
    skins: list[Skin] = [surface, *(solid.section(k, at) for k in range(3) for at in stops[k])]
    fields = view.fields(x := np.hstack([skin.x for skin in skins]))
    fields |= view.errors(x, np.array([fields[name] for name in problem.unknowns]))
    rows = np.vstack([np.hstack([skin.x[space] for skin in skins]), *fields.values()]).T
    parts = np.split(np.nan_to_num(rows), np.cumsum([skin.x.shape[1] for skin in skins])[:-1])
    names = [problem.coordinates[k] for k in space]
    data = {
        "axes": [*map(label, names)],
        "fields": [*map(label, fields)],
        "stops": stops.tolist(),
        "moves": [3 + u for u in displacement(problem)],
        "stress": 3 + list(fields).index(STRESS) if STRESS in fields else None,
        "skins": [
            [packed(own)["bdata"], packed(s.faces, "u4")["bdata"]]
            for own, s in zip(parts, skins, strict=True)
        ],
    }
    controls = [
        _choice("field", "Colour by", list(fields), STRESS),
        _choice("axis", "Cut across", names),
        f'<label><input type="range" name="cut" min="0" max="{STOPS}" value="{STOPS}"> '
        '<span class="cut"></span></label>',
        '<label><input type="checkbox" name="deformed" checked> Deformed <span class="scale"></span></label>'
        * bool(displacement(problem)),
        element("span", held_text(problem, surface.x, space)),
    ]
    box = f'<div class="solid" data-solid="{escape(json.dumps(data))}"></div>'
    return f'<div class="controls">{"".join(controls)}</div>{box}'
