"""The manual's quick commands run, and what it quotes is true."""

import re
import shlex
import shutil
import textwrap

import numpy as np
import pytest
from conftest import ROOT

from bumpcli.runs.config import dotted_keys

pytestmark = pytest.mark.slow

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def text(page):
    return PAGES[page].read_text("utf-8")


def blocks(page, language):
    return [*map(textwrap.dedent, re.findall(rf"```{language}\n(.*?) *```", text(page), re.DOTALL))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_the_quick_commands_succeed(bump, page):
    shutil.copytree(ROOT / "examples", "examples")
    for line in "".join(blocks(page, "sh")).splitlines():
        result = bump(*shlex.split(line)[1:])
        assert (result.status, result.err) == (0, ""), line


def test_the_tutorials_number_is_that_of_the_fourier_series(train):
    n = np.arange(1, 40, 2)
    centre = 1 / 8 - 4 / np.pi**3 * np.sum((-1) ** (n // 2) / n**3 / np.cosh(n * np.pi / 2))
    hottest = 20 + (np.sqrt(1 + 2 * 0.002 * centre * 5e6 * 0.1**2 / 15) - 1) / 0.002
    found = train(f"problem={ROOT / 'examples/bar.yaml'}")["quantities"]
    assert found == pytest.approx({"hottest": hottest, "outflow": 50_000}, rel=1e-8)
    assert f"{hottest:.7f} ±" in text("tutorial.md")


def test_the_python_examples_run_and_their_assertions_hold():
    names = {}
    for block in blocks("api.md", "python") + blocks("extending.md", "python"):
        exec(block, names)
    assert names["u"].metrics["verdict"] == "converged"


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.yaml")), ids=lambda path: path.stem)
def test_an_example_is_well_posed_and_in_the_manual(bump, path):
    result = bump("check", path)
    assert (result.status, result.err) == (0, "")
    assert path.read_text("utf-8") in [
        block
        for page in ("gallery.md", "tutorial.md", "geometry.md", "many.md")
        for block in blocks(page, "yaml")
    ]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-").lower() for title in headings]


def test_every_setting_is_documented():
    for key in (key for key in dotted_keys() if not key.endswith((".name", ".enabled"))):
        assert f".{key.split('.')[1]}`" in text("paper.md" if "recipe" in key else "configuration.md"), key
