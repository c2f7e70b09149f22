import re

import pytest
from conftest import ROOT

LAYERS = ["problems", "kernels", "models", "methods", "training", "runs", "reports", "cli"]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_folder_imports_only_from_those_below_it_and_never_hydra(layer):
    source = "".join(path.read_text("utf-8") for path in (ROOT / "bumpcli" / layer).glob("*.py"))
    imported = set(re.findall(r"(?m)^ *(?:from|import) (?:bumpcli\.)?(\w+)", source))
    assert "numpy" in imported
    assert not imported & {*LAYERS[LAYERS.index(layer) + 1 :], "api", "hydra", "omegaconf"}
