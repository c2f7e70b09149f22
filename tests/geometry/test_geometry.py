"""Meshes as CAD programs write them, and outlines as users trace them."""

import re
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
from helpers import problem_of, saved
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from bumpcli.errors import InputError
from bumpcli.patches.cutters import cutters_of
from bumpcli.patches.quadrature import measure

CUBE = "domain: {x: [0, 1], y: [0, 1], z: [0, 1]}"


def hull(points):
    """Triangles that run anticlockwise from outside; and the volume and area, by Qhull."""
    found = ConvexHull(points)
    triangles = points[found.simplices]
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    inward = (normals * found.equations[:, :3]).sum(axis=1) < 0
    return np.where(inward[:, None, None], triangles[:, ::-1], triangles), found.volume, found.area


def pebble(rng, centre, radius, count=40):
    points = rng.normal(size=(count, 3))
    return hull(centre + radius * points / np.linalg.norm(points, axis=1, keepdims=True))


def brick(lo, hi):
    return hull(np.array(lo) + np.indices((2, 2, 2)).reshape(3, -1).T * np.subtract(hi, lo, dtype=float))


def binary(triangles, header=b""):
    records = (struct.pack("<12fH", 0, 0, 0, *t.ravel(), 0) for t in triangles)
    return header.ljust(80) + struct.pack("<I", len(triangles)) + b"".join(records)


def text(triangles, name="part"):
    facets = (
        "  facet normal 1 0 0\n    outer loop\n"
        + "".join(f"      vertex {x:.9e} {y:.9e} {z:.9e}\n" for x, y, z in t)
        + "    endloop\n  endfacet\n"
        for t in triangles
    )
    return f"solid {name}\n{''.join(facets)}endsolid {name}\n"


def obj(triangles):
    vertices = "".join(f"v {x!r} {y!r} {z!r}\n" for x, y, z in triangles.reshape(-1, 3).tolist())
    faces = (
        f"g part{k % 2}\nf {3 * k + 1}//1 {3 * k + 2}//1 {3 * k + 3}//1\n" for k in range(len(triangles))
    )
    return f"# exported\nmtllib gone.mtl\n{vertices}vn 0 0 1\nusemtl steel\n{''.join(faces)}"


WRITERS = {
    "part.stl": binary,
    "header.stl": lambda t: binary(t, b"solid made by a CAD program"),
    "WINDOWS.STL": lambda t: text(t, "Träger vertex 1").replace("\n", "\r\n").encode("cp1252"),
    "capitals.stl": lambda t: text(t).upper().encode(),
    "two solids.stl": lambda t: (text(t[:7]) + text(t[7:], "")).encode("utf-8-sig"),
    "part.OBJ": lambda t: obj(t).encode(),
}


def with_slivers(triangles, rng):
    """The first is split at a point all but on one of its sides, and another has no area."""
    (a, b, c), share = triangles[0], 1e-5
    inner = (1 - share) * (a + b) / 2 + share * c
    return np.vstack([triangles[1:], [[a, b, inner], [b, c, inner], [c, a, inner], [a, a, b]]])


FAULTS = {
    "none": lambda t, rng: t,
    "inside out": lambda t, rng: t[:, ::-1],
    "some turned": lambda t, rng: np.where(rng.random((len(t), 1, 1)) < 0.5, t, t[:, ::-1]),
    "some twice": lambda t, rng: np.vstack([t, t[:3]]),
    "vertices that nearly meet": lambda t, rng: t * (1 + 1e-7 * rng.normal(size=t.shape)),
    "slivers": with_slivers,
}


def part(name, content, more=", scale: 0.001", domain=CUBE):
    Path(name).write_bytes(content)
    return problem_of(f"{domain}\nshapes: {{p: {{mesh: {name}{more}}}}}\nregion: p\nequations: [Δu = 0]")


def sizes(problem):
    return [measure(cutters_of(problem), place) for place in (problem.interior, problem.boundary)]


@pytest.mark.parametrize(
    ("name", "fault"), list(zip(WRITERS, FAULTS, strict=True))
)  # read first, then mended
def test_two_bodies_and_a_cavity_keep_their_volume_and_area(name, fault):
    rng = np.random.default_rng([list(WRITERS).index(name), list(FAULTS).index(fault)])
    (a, *outer), (b, *cavity) = pebble(rng, 350, 340), pebble(rng, 350, 100, 12)
    c, *other = pebble(rng, 840, 150)
    triangles = FAULTS[fault](rng.permutation(np.vstack([a, b[:, ::-1], c])), rng)
    wanted = (outer[0] - cavity[0] + other[0]) * 1e-9, (outer[1] + cavity[1] + other[1]) * 1e-6
    assert sizes(part(name, WRITERS[name](triangles))) == pytest.approx(wanted, rel=3e-6)


@pytest.mark.parametrize(
    ("second", "volume", "area"),
    [
        (([500, 0, 0], [900, 500, 500]), 0.225, 2.3),  # they share a face
        (([500, 100, 100], [900, 300, 300]), 0.141, 1.82),  # one stands on the other
        (([400, 100, 100], [900, 300, 300]), 0.141, 1.82),  # they overlap
        (([500, 500, 0], [1000, 1000, 500]), 0.25, 3.0),  # they share an edge
    ],
)
def test_bodies_that_touch_are_one_solid(second, volume, area):
    triangles = np.vstack([brick([0, 0, 0], [500, 500, 500])[0], brick(*second)[0]])
    assert sizes(part("p.stl", binary(triangles))) == pytest.approx([volume, area], rel=1e-7)


def test_a_gap_is_refused_with_its_place():
    triangles = pebble(np.random.default_rng(0), 500, 400)[0]
    with pytest.raises(InputError, match=r"gap at") as refusal:
        part("p.stl", binary(triangles[1:]))
    place = np.array(re.search(r"gap at \((.*?)\)", str(refusal.value))[1].split(", "), float)
    assert np.abs(triangles[0] - place).max(axis=1).min() < 1e-2


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("p.stl", binary(brick([0] * 3, [1] * 3)[0])[:-20], "cut short"),
        ("p.stl", text(brick([0] * 3, [1] * 3)[0]).replace("1.000", "x", 1).encode(), "damaged"),
        ("p.stl", b"", "damaged"),
        ("p.obj", b"v 0 0 0\nf 1 2 3\n", "damaged"),
        ("p.step", b"ISO-10303-21;", "write cad in place of mesh"),
        ("p.stl", binary(brick([0] * 3, [900] * 3)[0]), r"does not fit.*x in \[0, 900\].*scale: 0.001"),
    ],
    ids=["short", "spoilt", "empty", "no vertices", "step", "units"],
)
def test_a_bad_mesh_is_refused_by_its_cause(name, content, cause):
    with pytest.raises(InputError, match=cause):
        part(name, content, "")


@pytest.mark.parametrize(
    ("corners", "place"),
    [
        ([[0, 0], [1, 1], [1, 0], [0, 1]], "x = 0.5, y = 0.5"),
        ([[0, 0], [0.4, 0.5], [1, 1], [1, 0], [0.4, 0.5], [0, 1]], "x = 0.4, y = 0.5"),
        ([[0, 0], [1, 1], [1, 0], [0.25, 0.25], [0, 1]], "x = 0.25, y = 0.25"),
        ([[0, 0], [0.5, 0.5], [1, 0], [1, 1], [0.5, 0.5], [0, 1]], None),  # it only touches itself
        ([[0, 0], [0.5, 0], [1, 0], [1, 1], [1, 1], [0, 1], [0, 0]], None),
    ],
)
def test_an_outline_that_crosses_itself_is_refused_with_the_place(corners, place):
    file = f"domain: {{x: [0, 1], y: [0, 1]}}\nshapes: {{p: {{polygon: {corners}}}}}\nregion: p"
    if place:
        with pytest.raises(InputError, match=f"crosses itself at {place}"):
            problem_of(file)
    else:
        assert problem_of(file).interior.share > 0.4


def outline(points, more=""):
    np.savetxt("o.csv", points, delimiter=",", header="x,y" * bool(more), comments="")
    domain = "domain: {x: [-2, 2], y: [-2, 2]}"
    return problem_of(f"{domain}\nshapes: {{p: {{polygon: o.csv{more}}}}}\nregion: p\nequations: [Δu = 0]")


@pytest.mark.parametrize("count", [40, 700, pytest.param(20_000, marks=pytest.mark.long)])
def test_a_rough_outline_has_the_shoelace_area(count):
    rng = np.random.default_rng(count)
    z = (1 + 3 * rng.random(count) / count**0.7) * np.exp(2j * np.pi * np.sort(rng.random(count)))
    wanted = (z.conj() * np.roll(z, -1)).imag.sum() / 2, np.abs(z - np.roll(z, 1)).sum()
    assert sizes(outline(np.c_[z.real, z.imag][::-1])) == pytest.approx(wanted, rel=1e-9)


def test_a_smooth_outline_through_uneven_points_is_the_circle():
    angles = np.cumsum(np.random.default_rng(0).uniform(0.2, 1, 60))
    z = np.exp(2j * np.pi * angles / angles[-1])
    found = sizes(outline(np.c_[z.real, z.imag], ", smooth: true"))
    assert found == pytest.approx([np.pi, 2 * np.pi], rel=1e-7)


def test_a_slanted_cylinder_has_its_volume_and_a_picker_its_share_of_a_wall():
    axis = Rotation.random(random_state=1).apply([0.3, 0, 0])
    problem = problem_of(f"""{CUBE}
shapes:
  rod: {{from: {(0.5 - axis).tolist()}, to: {(0.5 + axis).tolist()}, radius: 0.2}}
  spot: {{center: [0.5, 0.5, 1], radius: 0.25}}
region: box - rod
equations: [Δu = 0]
conditions: [u = 0 on rod, 'u = 1 on box, inside(spot)', u_n = 0 on rest]""")
    places = [problem.interior, *(condition.place for condition in problem.conditions)]
    wanted = [1 - 0.024 * np.pi, 0.32 * np.pi, np.pi / 16, 6 - np.pi / 16]
    assert [measure(cutters_of(problem), place) for place in places] == pytest.approx(wanted, rel=2e-4)


@pytest.mark.parametrize("picker", ["{center: [1, 0], radius: 1}", "{box: {x: [0.5, 3]}}"])
def test_a_picker_cuts_an_arc_out_of_a_circle(picker):
    problem = problem_of(f"""domain: {{x: [-1, 1], y: [-1, 1]}}
shapes: {{disc: {{center: [0, 0], radius: 1}}, zone: {picker}}}
region: disc
equations: [Δu = 0]
conditions: ['u = 1 on disc, inside(zone)', u_n = 0 on rest]""")
    found = [measure(cutters_of(problem), condition.place) for condition in problem.conditions]
    assert found == pytest.approx([2 * np.pi / 3, 4 * np.pi / 3], rel=1e-8)


@pytest.mark.parametrize("form", ["weak", "strong"])
def test_the_faces_of_a_slanted_slit_are_apart(train, form):
    """Across a slit from side to side, a field may jump by anything."""
    file = """domain: {x: [0, 1], y: [0, 1]}
shapes: {cut: {line: [[0, 0.3137], [1, 0.6137]]}}
region: box - cut
define: {g: 'where(y > 0.3137 + 0.3*x, 2, -1)*(x + 0.3*y)'}
equations: [Δu = 0]
conditions: [u_n = 0 on cut, u = g on box]
quantities: {faces: integral(1) on cut}
exact: g"""
    metrics = train(saved(file), f"grow.form={form}")
    assert metrics["rel_l2"] < 1e-6
    assert metrics["quantities"]["faces"] == pytest.approx(2 * 1.09**0.5)


def test_a_run_on_a_mesh_keeps_it_and_check_gives_its_sizes(train, bump):
    Path("Part.STL").write_bytes(binary(hull(np.r_[np.zeros((1, 3)), 1000 * np.eye(3)])[0]))
    chosen = saved(f"""{CUBE}
shapes: {{part: {{mesh: Part.STL, scale: 0.001}}}}
region: part
define: {{g: exp(x)*cos(y) + z}}
equations: [Δu = 0]
conditions: [u = g at z = 0, u_n = g_n on rest]
exact: g""")
    shown = bump("check", "p.yaml").out
    assert "volume: 0.166667" in shown and "area: 0.5 on" in shown and "area: 1.86603 on the rest" in shown
    metrics = train(chosen, "trainer.tolerance=1e-5")
    assert metrics["verdict"] == "converged" and metrics["rel_l2"] < 1e-5
    Path("Part.STL").unlink()
    shutil.move("run", "moved")
    assert bump("eval", "moved", "--grid", 4, "--out", "u.csv").status == 0


def test_a_part_that_the_domain_cuts_off_is_named(bump):
    Path("p.stl").write_bytes(binary(brick([0, 0, 0], [1, 2, 0.5])[0]))
    saved(f"{CUBE}\nshapes: {{p: {{mesh: p.stl}}}}\nregion: p\nequations: [Δu = 1]\nconditions: [u = 0 on p]")
    assert (
        "the part 'p' does not fit the domain, which cuts it off: it has y in [0, 2]"
        in bump("check", "p.yaml").err
    )
