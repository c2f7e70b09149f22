"""A distilled model as text: assignments that Python runs, and that a problem file's `define` accepts."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from bumpcli.networks.models.bump import Bumps
from bumpcli.networks.models.solutions import Piece
from bumpcli.problems.problem import Problem

DIGITS = 6
UNFELT = 1e-6  # a slope that moves a tanh's argument by less over the whole domain is left out


def formula(problem: Problem, piece: Piece) -> str:
    return "".join(f"{line}\n" for line in _lines(problem, piece))


def _lines(problem: Problem, piece: Piece) -> Iterator[str]:
    model, chart, stem = piece.model, piece.chart, "b"
    assert isinstance(model, Bumps)
    while any(name.startswith(stem) for name in (*problem.coordinates, *problem.unknowns)):
        stem += "b"
    centres, p, size = chart.coordinates(model.centres.T).T, model.sharpness[:, None], chart.box.size
    slopes = p[:, None] * model.axes / (model.cells * size / 2)[:, None]
    halves = p * model.sides * np.linalg.norm(model.axes, axis=2) / 2
    yield f"# Each bump {stem}K rises from about 0 to most of 1."
    yield f"# {stem}KzJ measures the distance from its centre, across its J-th pair of sides."
    for k in range(len(model)):
        offsets = [
            f"({_sum([name], [-centre], _digits(centre, slope))})"
            for name, centre, slope in zip(
                problem.coordinates, centres[k], np.abs(slopes[k]).max(axis=0), strict=True
            )
        ]
        names = [f"{stem}{k}z{j + 1}" for j in range(model.dim)]
        yield ""
        for name, row in zip(names, slopes[k], strict=True):
            felt = np.flatnonzero(np.abs(row) * size > UNFELT)
            yield f"{name} = {_sum([], row[felt], DIGITS, [offsets[i] for i in felt])}"
        sides = (
            f"tanh({r:.{DIGITS}g} {sign} {z})" for r, z in zip(halves[k], names, strict=True) for sign in "+-"
        )
        yield f"{stem}{k} = (1 + tanh({p[k, 0]:.{DIGITS}g}*({' + '.join(sides)} - {2 * model.dim - 1})))/2"
    yield ""
    for name, offset, scale, heights in zip(
        problem.unknowns, chart.offset, chart.scale, model.heights.T, strict=True
    ):
        level = f"{offset:.{_digits(offset, 1 / scale)}g}"
        yield f"{name} = {_sum([level], scale * heights, DIGITS, [f'{stem}{k}' for k in range(len(model))])}"


def _digits(value: float, sensitivity: float) -> int:
    """More, for a value that is large beside the changes in it that matter."""
    return DIGITS + int(math.log10(max(1, abs(value) * sensitivity)))


def _sum(first: list[str], numbers: Iterable[float], digits: int, factors: list[str] | None = None) -> str:
    terms = [
        f"{'-' if number < 0 else '+'} {abs(number):.{digits}g}{f'*{factors[k]}' if factors else ''}"
        for k, number in enumerate(numbers)
    ]
    text = " ".join([*first, *terms])
    return text if first else text[0].strip("+") + text[2:]
