import numpy as np
import pytest

from bumpcli.problems.documents import parse_document
from bumpcli.problems.reader import read_problem
from bumpcli.reports import tables
from bumpcli.reports.canvas import colours
from bumpcli.reports.streamlines import velocity


@pytest.mark.parametrize("key", ["advection_walls", "a" * 70])
def test_a_wide_table_is_whole_at_80_columns(capsys, monkeypatch, key):
    monkeypatch.setenv("COLUMNS", "80")
    rows = [
        {"problem": f"{key}{r // 2}", "method": f"Bump-SAPINN{r % 2}", "prune": "off"}
        | {f"paper's parameters_{c}": f"{r}.{c}5e-04" for c in range(9)}
        for r in range(4)
    ]
    tables.show(rows, "Table")
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= 80
    assert {word for row in rows for cell in row.values() for word in cell.split()} <= set(shown.split())
    assert all(f"parameters_{c}" in shown for c in range(9))


def test_fields_share_a_scale_that_is_centred_if_they_change_sign():
    assert colours(np.array([-1, np.nan]), np.array([3.0])) == {"cmap": "RdBu_r", "vmin": -3, "vmax": 3}
    assert colours(np.array([-1e-9, 2]), np.array([3.0])) == {"cmap": "viridis", "vmin": -1e-9, "vmax": 3}


@pytest.mark.parametrize(
    ("equations", "components"),
    [
        ("Δa = p_x, Δb = p_y, a_x + b_y = 0", (2, 1)),
        ("a*a_x + b*a_y = Δa, a*b_x + b*b_y = Δb, p = a", (2, 1)),
        ("Δa = b, Δb = p, Δp = a", None),
    ],
)
def test_a_velocity_is_known_by_its_equations(tmp_path, equations, components):
    text = f"domain: {{x: [0, 1], y: [0, 1]}}\nunknowns: [p, b, a]\nequations: [{equations}]"
    assert velocity(read_problem(parse_document(text), "flow.yaml", tmp_path)[0]) == components
