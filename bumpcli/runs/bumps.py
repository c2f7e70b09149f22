"""A trained model's bumps or nodes as a table, in the problem's own units."""

from pathlib import Path

import numpy as np

from bumpcli.arrays import Array
from bumpcli.bells import TANH
from bumpcli.networks.models.bump import Bumps
from bumpcli.networks.models.solutions import Piece
from bumpcli.networks.models.spinn import Spinn
from bumpcli.patches.solution import Slabs
from bumpcli.problems.problem import Problem
from bumpcli.problems.solutions import Solution
from bumpcli.runs.files import write_csv
from bumpcli.runs.patch_tables import bump_tables, patch_table

STEP = 2.0**-12  # in a model's inputs, to difference a chart by
TURNED = "across", "along"


def write_bumps(folder: Path, problem: Problem, solution: Solution) -> None:
    if isinstance(solution, Slabs):
        write_csv(folder / "patches.csv", [patch_table(problem, solution)])
        write_csv(folder / "bumps.csv", bump_tables(problem, solution))
    else:
        pieces = enumerate(solution.pieces(problem))
        write_csv(folder / "bumps.csv", (bump_table(problem, piece, k) for k, piece in pieces))


def bump_table(problem: Problem, piece: Piece, window: int) -> dict[str, Array]:
    """A length on a mapped axis is that at the centre. Any other model has no rows."""
    model, chart = piece.model, piece.chart
    if not isinstance(model, Bumps | Spinn):
        return {"window": np.zeros(0), "bump": np.zeros(0)}
    inputs = model.centres.T
    centres = chart.coordinates(inputs)
    table = {"window": np.full(len(model), window), "bump": np.arange(len(model))}
    ahead, behind = chart.coordinates(inputs + STEP), chart.coordinates(inputs - STEP)
    names: list[str] = []  # of the model's inputs
    per_input: list[Array | float] = []  # their units
    for k, (name, kind) in enumerate(zip(problem.coordinates, chart.kinds, strict=True)):
        if kind != "absent":
            table[f"centre_{name}"] = centres[k]
        if kind == "circle":
            names, per_input = [*names, f"cos_{name}", f"sin_{name}"], [*per_input, 1.0, 1.0]
        elif kind != "absent":
            names, per_input = ([*names, name], [*per_input, (ahead[k] - behind[k]) / (2 * STEP)])
    if chart.turn is not None:
        for name, row in zip(TURNED, 2 * chart.turn / chart.box.size, strict=True):
            table |= {f"{name}_{k}": np.full(len(model), slope) for k, slope in zip(names, row, strict=True)}
        names, per_input = list(TURNED), [1.0, 1.0]
    if isinstance(model, Bumps):
        cells, sides, normals = model.cells, model.sides, model.orientation
        table |= {f"cell_{name}": cells[:, k] * per_input[k] for k, name in enumerate(names)}
        table |= {f"side_{j + 1}": sides[:, j] for j in range(model.dim)}
        table |= {
            f"normal_{j + 1}_{name}": normals[:, j, k]
            for j in range(model.dim)
            for k, name in enumerate(names)
        }
        table["sharpness"] = model.sharpness
        if model.sigmoid != TANH:
            table["sigmoid"] = np.full(len(model), model.sigmoid)
    else:
        with np.errstate(divide="ignore"):
            widths = 1 / model.densities
        table |= {f"width_{name}": widths[:, k] * per_input[k] for k, name in enumerate(names)}
    heights = model.height_values() * chart.scale
    suffixes = [f"_{name}" for name in problem.unknowns] if len(problem.unknowns) > 1 else [""]
    table |= {f"height{suffix}": heights[:, u] for u, suffix in enumerate(suffixes)}
    return table | {
        f"offset{suffix}": np.full(len(model), chart.offset[u]) for u, suffix in enumerate(suffixes)
    }
