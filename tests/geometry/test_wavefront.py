"""The faces of OBJ files, judged by the area and the volume of what they bound."""

from pathlib import Path

import numpy as np
import pytest

from bumpcli import InputError
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.meshes import read_triangles, solid_in

# Corners, area and perimeter.
OUTLINES = {
    "L": ([(3, 0), (3, 1), (1, 1), (1, 3), (0, 3), (0, 0)], 5, 12),
    "dart": ([(0, 0), (4, 3), (8, 0), (4, 7.5)], 18, 27),
    "U, with corners in a line": (
        [(0, 0), (1, 0), (2, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2), (0, 1)],
        5,
        12,
    ),
}
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


def prism(outline, first=None, form="{}", lift=0.0, turn=None, warp=0.0):
    """Of height 1. Without the number of its `first` vertex, the faces count backwards."""
    n = len(outline)
    points = np.array([(x, y, z + lift) for z in (0, 1) for x, y in outline], float)
    points[:, 2] += warp * np.random.default_rng(0).uniform(-1, 1, 2 * n)
    sides = [[k, (k + 1) % n, n + (k + 1) % n, n + k] for k in range(n)]
    lines = ["o body", *(f"v {x} {y} {z}" for x, y, z in (points if turn is None else points @ turn))]
    lines += ["vt 0 0", "vn 0 0 1"]
    for face in [range(n - 1, -1, -1), range(n, 2 * n), *sides]:
        lines.append("f " + " ".join(form.format(k + (first or -2 * n)) for k in face))
    return "\n".join(lines) + "\n"


def measured(text):
    Path("part.obj").write_text(text)
    mesh = solid_in(
        read_triangles(Path("part.obj")), 1.0, [0, 1, 2], Box(np.full(3, -20.0), np.full(3, 20.0))
    )
    a, b, c = mesh.vertices[mesh.faces.T]
    return np.sum(a * np.cross(b, c)) / 6, np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


@pytest.mark.parametrize("name", OUTLINES)
@pytest.mark.parametrize(
    "options", [{}, {"turn": TURN}, {"turn": TURN, "warp": 1e-4}], ids=["upright", "turned", "warped"]
)
def test_a_concave_face_covers_just_its_own_area(name, options):
    outline, area, perimeter = OUTLINES[name]
    for start in range(len(outline)):
        found = measured(prism(outline[start:] + outline[:start], first=1, **options))
        assert found == pytest.approx((area, 2 * area + perimeter), rel=2e-4)


@pytest.mark.parametrize("form", ["{}", "{}/-1", "{}//-1", "{}/1/1"])
@pytest.mark.parametrize("first", [None, 13])
def test_each_body_counts_back_from_its_own_vertices(form, first):
    text = prism(OUTLINES["L"][0], form=form) + prism(OUTLINES["dart"][0], first, form, lift=2)
    assert measured(text) == pytest.approx((5 + 18, 22 + 63))


def test_bodies_that_share_a_concave_face_are_joined():
    outline = OUTLINES["L"][0]
    assert measured(prism(outline) + prism(outline[2:] + outline[:2], lift=1)) == pytest.approx((10, 34))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("f 1 2 13", "face 9 names a vertex"),
        ("f -13 1 2", "face 9 names a vertex"),
        ("f 0 1 2", "face 9 names a vertex"),
        ("f 1 2", "is not a face"),
        ("v 1 2", "is not a vertex"),
        ("f 1 2 7 8", "face 9 crosses itself"),
    ],
)
def test_a_damaged_line_is_named(line, words):
    with pytest.raises(InputError, match=words):
        measured(prism(OUTLINES["L"][0]) + line)
