"""report.html, in a real browser with no network."""

import shlex
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from bumpcli.reports.pages.typeset import typeset

pytestmark = pytest.mark.slow

HEAT = """\
# <script>document.title = 'run'</script>
domain: {x: [0, 1], t: [0, 0.3]}
constants: {k: 1}
equations: [du/dt = k*d2u/dx2]
conditions: [u = sin(pi*x) at t = 0, u = 0 on boundary]
quantities: {middle: "u at x = 0.5, t = 0.3"}
"""
MARKUP = "<script>alert(1)<img src=x>"


@pytest.fixture
def visit():
    """Opens a page. None may log an error, raise a dialog or ask for anything."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (program := next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)):
        pytest.skip("Chromium is not installed, so report.html is not opened in a browser")
    with playwright.sync_playwright() as driver:
        page, faults = (
            driver.chromium.launch(executable_path=program, args=["--enable-unsafe-swiftshader"]).new_page(
                offline=True
            ),
            [],
        )
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda r: r.url.startswith(("file:", "data:", "blob:")) or faults.append(r.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())

        def go(folder):
            page.goto(Path(folder, "report.html").resolve().as_uri())
            return page

        yield go
        assert faults == []


def test_the_slider_moves_the_picture_and_markup_stays_text(train, visit):
    Path(f"{MARKUP}.yaml").write_text(HEAT)
    train(f"problem={MARKUP}.yaml", figures=True)
    page = visit("run")
    assert page.inner_text("h1") == page.title() == MARKUP
    assert page.inner_text(".verdict").startswith("Converged.")
    assert page.inner_text(".about") == "<script>document.title = 'run'</script>"
    assert "middle" in page.inner_text("table") and page.locator("table math").count() == 1
    error = page.locator(".plots > div").last.evaluate("box => Math.max(...box._fullData[0].y)")
    assert 0 < error < 1e-5
    plot, seen = page.locator(".plots > div").first, []
    for position, time in (("0", 0), ("30", 0.3)):
        page.fill(".slider input", position)
        assert page.inner_text("output") == f"t = {time}"
        drawn = plot.evaluate("box => Array.from(box._fullData[0].y)")
        assert drawn == pytest.approx(np.exp(-time * np.pi**2) * np.sin(np.linspace(0, np.pi, 300)), abs=1e-5)
        seen.append(plot.screenshot())
    assert seen[0] != seen[1]
    assert shlex.split(page.locator("pre").first.inner_text())[:3] == [
        "bump",
        "train",
        f"problem={MARKUP}.yaml",
    ]


def test_a_sweep_has_a_table_that_sorts_and_plots_against_what_was_swept(bump, visit):
    Path("heat.yaml").write_text(HEAT)
    sweep = "problem=heat.yaml", "problem.constants.k=1,2,0.5", "figures=false", "hydra.sweep.dir=sweep"
    assert bump("train", "-m", *sweep).status == 0
    assert not list(Path("sweep").rglob("*.html"))
    assert bump("report", "sweep").status == 0
    page, wanted = visit("sweep"), np.exp(-0.3 * np.pi**2 * np.array([2, 1, 0.5]))
    assert page.locator("th").all_inner_texts()[:3] == ["problem.constants.k", "verdict", "quantities.middle"]
    page.click("th:text('quantities.middle')")
    column = page.locator("th").all_inner_texts().index("quantities.middle") + 1
    cells = page.locator(f"td:nth-child({column})").all_inner_texts()
    assert [float(cell.partition(" ± ")[0]) for cell in cells] == pytest.approx(wanted, abs=1e-5)
    trace = page.locator(".plots > div").first.evaluate("box => box.data[0]")
    assert (trace["x"], trace["y"]) == ([0.5, 1, 2], pytest.approx(wanted[::-1], abs=1e-5))


@pytest.mark.long
def test_a_solid_turns_is_cut_and_deforms(bump, train, visit):
    meshio = pytest.importorskip("meshio")
    Path("bar.yaml").write_text("""
        domain: {x: [0, 2], y: [0, 1], z: [0, 1]}
        unknowns: [u, v, w]
        define: {U: [u, v, w]}
        equations: [laplacian(U) + grad(div(U)) = 0]
        conditions: ["U = [x, -y/2, 0]/1000 on boundary"]""")
    train("problem=bar.yaml", figures=True)
    page = visit("run")
    page.uncheck("[name=deformed]")
    (solid := page.locator(".solid")).scroll_into_view_if_needed()

    def farthest(name):
        return solid.evaluate(f"box => Math.max(...box.data[0].{name})")

    assert (farthest("x"), farthest("intensity")) == pytest.approx((2, 0.002))
    box, before = solid.bounding_box(), solid.screenshot()
    page.mouse.move(x := box["x"] + box["width"] / 2, y := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(x + 120, y + 30, steps=3)
    page.mouse.up()
    page.mouse.move(0, 0)
    eye = solid.evaluate("box => box.layout.scene.camera.eye")
    assert solid.screenshot() != before and eye["x"] != 1.1
    page.fill("[name=cut]", "2")
    assert (farthest("x"), farthest("intensity")) == pytest.approx((1, 0.001))
    assert solid.evaluate("box => box.layout.scene.camera.eye") == eye
    page.check("[name=deformed]")
    assert farthest("x") == pytest.approx(1.1)
    assert bump("eval", "run", "--surface", "--out", "bar.vtu").status == 0
    mesh = meshio.read("bar.vtu")
    a, b, c = mesh.points[mesh.cells_dict["triangle"]].swapaxes(0, 1)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(10)
    assert mesh.point_data["[u,v,w]"] == pytest.approx(mesh.points * [1e-3, -5e-4, 0], abs=1e-9)


def test_report_writes_the_page_of_a_run_that_has_none(bump, train, rod):
    train(rod)
    assert not Path("run/report.html").exists()
    assert bump("report", "run").status == 0
    assert "Converged." in Path("run/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "tag", "parts"),
    [
        ("-k*(a + b)/c^2 = 0", "mfrac", ["a+b", "c2"]),
        ("exp(-x^(n - 1))", "msup", ["x", "n−1"]),
        ("theta_tt < 1", "msub", ["θ", "tt"]),
        ("d2u/dx2", "mfrac", ["d2u", "dx2"]),
    ],
)
def test_a_relation_is_typeset_with_its_own_structure(text, tag, parts):
    found = ElementTree.fromstring(typeset(text, ["u", "x"])).find(f".//{tag}")
    assert ["".join(child.itertext()) for child in found] == parts
