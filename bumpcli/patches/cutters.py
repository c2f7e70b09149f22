"""The quadrature that suits each zone of a problem."""

from collections.abc import Sequence

from bumpcli.geometry.cuts import Cutter
from bumpcli.geometry.faceted import FacetCutter
from bumpcli.geometry.shapes import Mesh, Shape
from bumpcli.problems.problem import Problem


def cutter_of(problem: Problem, outlines: Sequence[Shape] = (), pattern: int = 0) -> Cutter:
    shapes = (*problem.region.shapes.values(), *outlines, *problem.pickers)
    kind = FacetCutter if any(isinstance(shape, Mesh) for shape in shapes) else Cutter
    return kind(problem.region, problem.space, outlines, pattern, problem.pickers)


def cutters_of(problem: Problem) -> list[Cutter]:
    """One for each zone."""
    if (materials := problem.materials) is None:
        return [cutter_of(problem)]
    return [cutter_of(problem, materials.outlines, own) for own in materials.patterns]
