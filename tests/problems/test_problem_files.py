from pathlib import Path

import numpy as np
import pytest
from helpers import problem_of, saved

from bumpcli.networks.collocation.points import Cloud
from bumpcli.problems import audit
from bumpcli.problems.documents import parse_document, read_document

PLATE = """\
domain: {x: [0, 2], y: [0, 1]}
shapes:
  hole: {center: [1, 0.5], radius: 0.2}
region: box - hole
equations:
  - u_xx + u_yy = 1
conditions:
  - u = 0 at x = 0
  - u_n = 0 on rest
"""
BAR = "domain: {x: [0, 1], t: [0, 1]}\nequations: [%s]\nconditions: [%s]\n"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("= 1\n", "= alpha\n", ["equations[0]", "unknown name 'alpha'"]),
        ("equations", "equation", ["unknown key 'equation'", "Did you mean 'equations'"]),
        ("u_yy", "u_zz", ["equations[0]", "needs a coordinate z", "has x, y"]),
        ("box - hole", "hole - box", ["region", "is empty"]),
        ("box - hole", "box - slot", ["region", "unknown shape 'slot'"]),
        ("at x = 0", "at x = 0.5", ["conditions[0]", "not on the boundary"]),
        ("= 1\n", "= log(x - 1)\n", ["equations[0]", "not finite at x ="]),
        ("u = 0 at", "u = 1/x at", ["conditions[0]", "not finite"]),
        ("u_xx", "diff(where(u < 0.5, 1, 9)*u_x, x)", ["equations[0]", "discontinuous"]),
        ("u_xx", "u_xxxxx", ["equations[0]", "fourth order"]),
        ("u_xx +", "2 u_xx +", ["equations[0]", "write products with *"]),
        ("[0, 2]", "[2, 0]", ["domain.x", "must rise"]),
        ("radius: 0.2", "radius: -1", ["shapes.hole", "positive"]),
        ("region:", "domain: {}\nregion:", ["line 4", "twice"]),
        ("[0, 1]}", "[0, 1]", ["not valid YAML"]),
        ("region:", "data: absent.csv\nregion:", ["data", "absent.csv", "no such file"]),
        ("region:", "define: {a: " + "[" * 30 + "]" * 30 + "}\nregion:", ["nesting"]),
    ],
)
@pytest.mark.parametrize("verb", ["check", "train"])
def test_a_mistake_exits_2_and_names_the_file_the_entry_and_the_cause(bump, verb, old, new, words):
    override = saved(PLATE.replace(old, new, 1), "plate.yaml")
    result = bump(verb, override if verb == "train" else "plate.yaml")
    assert result.status == 2
    for word in ("plate.yaml", *words):
        assert word in result.err
    assert result.err.count("\n") == 1


def test_aliases_cannot_blow_a_file_up(bump):
    lines = ["a0: &a0 [1, 1]", *(f"a{k}: &a{k} [{f'*a{k - 1}, ' * 9}]" for k in range(1, 12))]
    saved("\n".join(lines))
    assert "too many" in bump("check", "p.yaml").err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(encoding):
    Path("p.yaml").write_bytes(("# 20 °C\n" + PLATE).replace("\n", "\r\n").encode(encoding))
    assert read_document(Path("p.yaml")) == parse_document(PLATE)


@pytest.mark.parametrize(
    ("equation", "conditions", "word"),
    [
        ("u_t = u_xx", "u = 0 on boundary", "initial condition is missing"),
        ("u_tt = u_xx", "u = 0 on boundary, u = 0 at t = 0", "u_t = 0 at t = 0"),
        ("u_t = u_xx", "u = 0 at x = 0, u = x at t = 0", "condition is missing, for example at x = 1"),
        ("u_t + u_x = 0", "u = 0 at x = 1, u = 1 - x at t = 0", "for example at x = 0"),
        ("u_t = u_xx", "u = 0 on boundary, u = 1 at x = 0, u = 0 at t = 0", "contradict each other"),
        ("u_t = u_xx", "periodic in x, u = x at t = 0", "contradicts periodic"),
    ],
)
def test_check_and_train_warn_of_missing_and_clashing_conditions(bump, equation, conditions, word):
    override, brief = saved(BAR % (equation, conditions)), ("trainer.steps=0", "grow=off", "figures=false")
    assert word in bump("check", "p.yaml").err
    assert word in bump("train", override, "model.grid=[3,3]", *brief).err


@pytest.mark.parametrize("text", [PLATE, BAR % ("u_t + u_x = 0", "u = 0 at x = 0, u = x at t = 0")])
def test_a_well_posed_problem_draws_no_warning(text):
    problem = problem_of(text)
    assert audit.missing_conditions(problem) + audit.contradictions(problem) == []


def test_check_shows_the_equations_and_draws_the_region(bump):
    saved(PLATE)
    result = bump("check", "p.yaml", "--out", "region.png")
    assert "u_xx + u_yy - 1 = 0" in result.out
    assert Path("region.png").read_bytes().startswith(b"\x89PNG")


def test_rest_is_the_other_walls_with_normals_that_point_out():
    problem = problem_of(PLATE)
    sites = Cloud(problem.domain, None, 10, 40, seed=0).sites(problem.conditions[1].place, "")
    offset = sites.x - [[1], [0.5]]
    on_hole = np.isclose(np.hypot(*offset), 0.2)
    assert on_hole.sum() > 20
    assert sites.x[0].min() > 0
    np.testing.assert_allclose(sites.normal[:, on_hole], -offset[:, on_hole] / 0.2, atol=1e-12)
    assert not problem.region.contains(sites.x + 1e-4 * sites.normal).any()


def test_overlapping_shapes_have_no_boundary_inside_their_union():
    problem = problem_of(
        "domain: {x: [0, 2], y: [0, 2]}\nregion: a + b\n"
        "shapes: {a: {polygon: [[0, 0], [2, 0], [0, 2]]}, b: {center: [1, 1], radius: 0.5}}"
    )
    sites = Cloud(problem.domain, None, 10, 200, seed=0).sites(problem.boundary, "")
    assert problem.region.contains(sites.x - 1e-5 * sites.normal).all()
    assert not problem.region.contains(sites.x + 1e-5 * sites.normal).any()
    assert 4 * problem.interior.share == pytest.approx(2 + np.pi / 8, rel=5e-3)
