"""A tree of patches as tables, in the problem's own units: one row per patch, and one per bump."""

from collections.abc import Iterator

import numpy as np

from bumpcli.arrays import Array
from bumpcli.numerics.polynomials import per_axis, tensor_grid
from bumpcli.patches.solution import Patches, Slabs
from bumpcli.problems.problem import Problem

MOST_BUMPS = 50_000  # rows: more take longer to write than to find, and weights.safetensors has them all
ENDLESS = 1e12  # a bump's cell, in its patch's half-widths, along an axis on which it is constant


def patch_table(problem: Problem, solution: Slabs) -> dict[str, Array]:
    trees = [part.tree for part in solution.parts]
    table = {
        "window": np.repeat(np.arange(len(trees)), [len(tree) for tree in trees]),
        "patch": np.concatenate([np.arange(len(tree)) for tree in trees]),
    }
    if problem.materials:
        table["material"] = np.concatenate([tree.zone for tree in trees])
    for k, name in enumerate(problem.coordinates):
        table[f"from_{name}"] = np.concatenate([tree.lo[:, k] for tree in trees])
        table[f"to_{name}"] = np.concatenate([tree.hi[:, k] for tree in trees])
    return table


def bump_tables(problem: Problem, solution: Slabs) -> Iterator[dict[str, Array]]:
    """As many whole patches as fit in MOST_BUMPS rows, and at least one. Polynomials have no rows."""
    room = MOST_BUMPS
    for window, part in enumerate(solution.parts):
        if part.basis.bells is None:
            yield {name: np.zeros(0) for name in ("window", "patch", "bump")}
            return
        each = len(part.basis.bells.heights) ** problem.dim - 1
        count = min(len(part.tree), max(room // each, window == 0))
        if count:
            yield _bumps(problem, part, window, count)
        if count < len(part.tree):
            return
        room -= count * each


def _bumps(problem: Problem, part: Patches, window: int, count: int) -> dict[str, Array]:
    bells, dim, unknowns = part.basis.bells, problem.dim, problem.unknowns
    assert bells is not None
    tensor = part.basis.tensor(part.coefficients[:count].reshape(count * len(unknowns), -1))
    heights = per_axis([bells.heights] * dim, tensor).reshape(count, len(unknowns), -1)
    which = tensor_grid([np.arange(len(bells.heights))] * dim)[:, 1:]  # 0 is the constant factor
    each, half = which.shape[1], part.tree.size[:count] / 2
    middle, rows = part.tree.lo[:count] + half, count * each
    table = {
        "window": np.full(rows, window),
        "patch": np.repeat(np.arange(count), each),
        "bump": np.tile(np.arange(each), count),
    }
    centres, cells = np.r_[0, bells.centres][which], np.where(which, bells.cell, ENDLESS)
    names = list(enumerate(problem.coordinates))
    table |= {
        f"centre_{name}": (middle[:, k, None] + half[:, k, None] * centres[k]).ravel() for k, name in names
    }
    table |= {f"cell_{name}": (half[:, k, None] * cells[k]).ravel() for k, name in names}
    table |= {f"side_{j + 1}": np.full(rows, bells.side) for j in range(dim)}
    table |= {f"normal_{j + 1}_{name}": np.full(rows, int(j == k)) for j in range(dim) for k, name in names}
    table["sharpness"] = np.full(rows, bells.sharpness)
    suffixes = list(enumerate([f"_{name}" for name in unknowns] if len(unknowns) > 1 else [""]))
    table |= {f"height{suffix}": heights[:, u, 1:].ravel() / bells.peak for u, suffix in suffixes}
    return table | {f"offset{suffix}": np.repeat(heights[:, u, 0], each) for u, suffix in suffixes}
