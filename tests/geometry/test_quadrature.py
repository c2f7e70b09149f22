"""Volumes and walls of seeded random regions, against formulas that share no code with the quadrature."""

import numpy as np
import pytest
from helpers import problem_of
from scipy.special import ellipe

from bumpcli.geometry.cuts import Cutter
from bumpcli.patches import quadrature
from bumpcli.patches.cutters import cutters_of
from bumpcli.patches.tree import Tree

SQUARE, CUBE = "domain: {x: [0, 1], y: [0, 1]}", "domain: {x: [0, 1], y: [0, 1], z: [0, 1]}"


def region_of(domain, shapes, region):
    return problem_of(f"{domain}\nshapes: {shapes}\nregion: {region}\nequations: [laplacian(u) = 0]")


def cut_at_random(problem, rng, cuts):
    cutters = cutters_of(problem)
    tree = Tree.of(*(cutter.trim(problem.domain) for cutter in cutters))
    for _ in range(cuts):
        cut = {int(rng.integers(len(tree))): [(int(rng.integers(problem.dim)), None)]}
        tree = tree.split(cut, lambda box, zone: cutters[zone].trim(box))
    return cutters, tree


def measure(cutters, tree, place):
    rules = (quadrature.rule(cutters[zone], place, tree[k], 12) for k, zone in enumerate(tree.zone))
    return sum(rule.weight.sum() for rule in rules)


def check(problem, rng, volume, area):
    for cuts in (0, 12):
        cutters, tree = cut_at_random(problem, rng, cuts)
        assert measure(cutters, tree, problem.interior) == pytest.approx(volume, rel=1e-8)
        assert measure(cutters, tree, problem.boundary) == pytest.approx(area, rel=1e-8)
        assert quadrature.defect(cutters, tree, 10) < 1e-7


def union_of_discs(centres, radii):
    """Area and perimeter, by Green's theorem on the arcs that no other disc covers."""
    area = perimeter = 0.0
    for c, r in zip(centres, radii, strict=True):
        angles = [0, 2 * np.pi]
        for d, s in zip(centres, radii, strict=True):
            if abs(r - s) < (gap := abs(d - c)) < r + s:
                half = np.arccos((gap**2 + r**2 - s**2) / (2 * gap * r))
                angles += [(np.angle(d - c) + side * half) % (2 * np.pi) for side in (-1, 1)]
        for a, b in zip(sorted(angles), sorted(angles)[1:], strict=False):
            if np.all(np.abs(c + r * np.exp(0.5j * (a + b)) - centres) > radii - 1e-12):
                perimeter += r * (b - a)
                area += (r**2 * (b - a) + r * (c.conjugate() * (np.exp(1j * b) - np.exp(1j * a))).imag) / 2
    return area, perimeter


def discs(centres, radii):
    pairs = zip(centres.tolist(), radii.tolist(), strict=True)
    shapes = {f"h{k}": {"center": [c.real, c.imag], "radius": r} for k, (c, r) in enumerate(pairs)}
    return region_of(SQUARE, shapes, "box - " + " - ".join(shapes))


@pytest.mark.parametrize("seed", range(8))
def test_overlapping_holes(seed):
    rng = np.random.default_rng(seed)
    centres, radii = rng.uniform(0.25, 0.75, (5, 2)) @ [1, 1j], rng.uniform(0.03, 0.22, 5)
    area, perimeter = union_of_discs(centres, radii)
    check(discs(centres, radii), rng, 1 - area, 4 + perimeter)


@pytest.mark.parametrize("overlap", [1e-3, 1e-6, -1e-6])
def test_holes_that_barely_meet_or_barely_miss(overlap):
    centres, radii = 0.3 + 0.35j + np.array([0, (0.35 - overlap) * np.exp(0.7j)]), np.array([0.2, 0.15])
    area, perimeter = union_of_discs(centres, radii)
    check(discs(centres, radii), np.random.default_rng(0), 1 - area, 4 + perimeter)


def shoelace(corners):
    after = np.roll(corners, -1, axis=0)
    area = abs(np.sum(corners[:, 0] * after[:, 1] - corners[:, 1] * after[:, 0])) / 2
    return area, np.linalg.norm(after - corners, axis=1).sum()


@pytest.mark.parametrize("seed", range(6))
def test_jagged_polygons(seed):
    rng = np.random.default_rng(seed)
    angles = (np.arange(14) + rng.uniform(0, 1, 14)) * np.pi / 7
    corners = 0.5 + rng.uniform(0.05, 0.5, (14, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    check(region_of(SQUARE, {"p": {"polygon": corners.tolist()}}, "p"), rng, *shoelace(corners))


@pytest.mark.parametrize("seed", range(4))
def test_a_notch_a_billionth_wide_keeps_both_its_walls(seed):
    rng = np.random.default_rng(seed)
    tip, mouth = rng.uniform(0.2, 0.8, 2).tolist(), rng.uniform(0.2, 0.8)
    corners = np.array([tip, [1, mouth], [1, mouth + 1e-9]])
    problem = region_of(SQUARE, {"p": {"polygon": corners.tolist()}}, "box - p")
    check(problem, rng, 1, 4 + 2 * np.hypot(*(corners[1] - corners[0])))


@pytest.mark.parametrize("radii", [(0.5, 0.17), (0.02, 0.45), (0.3, 0.29)])
def test_ellipses(radii):
    problem = region_of(SQUARE, {"e": {"center": [0.5, 0.5], "radii": list(radii)}}, "e")
    perimeter = 4 * max(radii) * ellipe(1 - (min(radii) / max(radii)) ** 2)
    check(problem, np.random.default_rng(0), np.pi * np.prod(radii), perimeter)


@pytest.mark.parametrize(
    ("shapes", "region", "area", "perimeter"),
    [
        ("{p: {polygon: [[0, 0], [1, 0], [1, 0.5], [0, 1]]}}", "p", 0.75, 2.5 + 1.25**0.5),
        (
            "{a: {box: {x: [0, 0.6], y: [0, 0.5]}}, b: {box: {x: [0.3, 0.9], y: [0, 0.5]}}}",
            "a + b",
            0.45,
            2.8,
        ),
        (
            "{a: {box: {x: [0, 0.1 + 0.2], y: [0, 1]}}, b: {box: {x: [0.3, 1], y: [0, 0.5]}}}",
            "a + b",
            0.65,
            4,
        ),
        (
            "{a: {polygon: [[0, 0], [0.9, 0.3], [0, 0.3]]}, b: {polygon: [[0, 0], [0.6, 0], [0.6, 0.2]]}}",
            "a + b",
            0.195,
            2 + 0.1**0.5,
        ),
        (
            "{a: {center: [0.5, 0.5], radius: 0.3}, b: {center: [0.5, 0.5], radius: 0.1*3}}",
            "a + b",
            0.09 * np.pi,
            0.6 * np.pi,
        ),
    ],
)
def test_sides_that_coincide_are_one_wall_or_none(shapes, region, area, perimeter):
    check(region_of(SQUARE, shapes, region), np.random.default_rng(1), area, perimeter)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.long
def test_solids(seed):
    rng = np.random.default_rng(seed)
    r, z = rng.uniform(0.15, 0.35), rng.uniform(0.02, 0.14)
    cap = 2 * np.pi * r * (r + z), np.pi * (r**2 - z**2), np.pi * (r + z) ** 2 * (2 * r - z) / 3
    ball = region_of(CUBE, {"b": {"center": [0.45, 0.5, z], "radius": r}}, "box - b")
    check(ball, rng, 1 - cap[2], 6 + cap[0] - cap[1])
    bores = {name: {"center": [0.5, 0.5], "radius": r, "axes": ["x", name]} for name in "yz"}
    volume, wall = 2 * np.pi * r**2 - 16 * r**3 / 3, 4 * np.pi * r - 16 * r**2  # less Steinmetz's solid
    problem = region_of(CUBE, {f"bore_{name}": bore for name, bore in bores.items()}, "box - bore_y - bore_z")
    check(problem, rng, 1 - volume, 6 - 4 * np.pi * r**2 + wall)


def test_the_divergence_theorem_finds_a_lost_wall_and_a_lost_patch(monkeypatch):
    problem = discs(np.array([0.5 + 0.5j]), np.array([0.2]))
    cutters, tree = cut_at_random(problem, np.random.default_rng(0), 6)
    assert (
        quadrature.defect(cutters, Tree(*(a[1:] for a in (tree.lo, tree.hi, tree.depth, tree.zone))), 10)
        > 1e-2
    )
    walls = Cutter.walls
    monkeypatch.setattr(Cutter, "walls", lambda *a, **k: [p for p in walls(*a, **k) if "h0" not in p.owners])
    assert quadrature.defect(cutters, tree, 10) > 1e-2
