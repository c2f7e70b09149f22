"""A quick estimate of one network's error, which tells its training when to stop. The verdict is not its.

A residual is not an error. The error e solves the linearised problem L e = -r, so we solve that, by
linear least squares, in a basis richer than the model's and on points that training never saw.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bumpcli.arrays import Array, rms, stream
from bumpcli.geometry.places import lattice
from bumpcli.networks.collocation import candidates
from bumpcli.networks.collocation.formulation import Collocation
from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.networks.collocation.points import Cloud
from bumpcli.networks.models import layouts
from bumpcli.networks.models.bump import Bumps
from bumpcli.networks.models.charts import Chart
from bumpcli.networks.models.solutions import Piece
from bumpcli.networks.optimizers.least_squares import NormalEquations, solve
from bumpcli.networks.optimizers.projection import MOST_HEIGHTS
from bumpcli.problems.scales import Scales
from bumpcli.problems.solutions import Field, value_slots

GRID_COLUMNS = {1: 120, 2: 620, 3: 900, 4: 1_300, 5: 1_500}
SURVEY_POINTS = {1: 4_000, 2: 12_000}
MANY_SURVEY_POINTS, NORM_POINTS = 20_000, 4_000
LEAST_SPREAD, ZERO = 0.02, 1e-4  # of an unknown's expected size: its least variation, and what counts as none
MOST_CANDIDATES, CANDIDATE_COLUMNS, CANDIDATES_IN_A_LINE = 250, 600, 60  # further bumps; the last times dim³
LEAST_ROWS, ROWS_PER_BUMP, WALL_DENSITY = 600, 2.5, 3
SURVEY_SPOT, SOLVER_SPOT = 40, 14  # points for each narrow bump
FIRST_DRAW = 10**6  # far from any that training uses
LEAST_EXPLAINED = 0.25  # of the squared residual: the correction is scaled up for the rest, by 2 at most
WIDTH, OVERHANG, LINE_OVERHANG = 1.5, 4, 8  # of the grid of bumps, in spacings
UNEXPLAINED = 0.3  # error per unit of residual that the richer basis cannot account for


@dataclass(frozen=True)
class Estimate:
    """Per unknown: the root mean square of the error, of the solution, and of its variation."""

    error: Array
    norm: Array
    spread: Array

    @property
    def strict(self) -> float:
        """Relative to the variation where that is smaller, so kelvin and Celsius stop alike."""
        return float(np.max(self.error / np.minimum(self.norm, self.spread)))


def estimate(
    method: Collocation, cloud: Cloud, field: Field, constants: Array, own: Piece | None = None
) -> Estimate:
    """`own` is the field's model, if it is made of bumps: the richer basis then includes those."""
    problem, scales, box = method.problem, method.scales, cloud.box
    assert scales is not None
    x = problem.interior.scatter(lambda count: box.at(lattice(problem.dim, count)), NORM_POINTS)[0]
    values = field(x, value_slots(problem))
    norm = np.sqrt(np.mean(values**2, axis=1))
    spread = np.maximum(values.std(axis=1), LEAST_SPREAD * scales.size)
    norm = np.where(norm > ZERO * scales.size, norm, scales.size)  # a field that is zero throughout
    if not problem.equations:
        terms = method.measurements(fresh=True)
        misfit = [rms(t.jet(field)[0] - t.target) for t in sorted(terms, key=lambda t: t.relation.slots)]
        return Estimate(np.array(misfit), norm, spread)

    def objective(points: Cloud, chart: Chart, basis: Bumps) -> LeastSquares:
        terms = [term.correction(field, constants) for term in replace(method, all_rows=True).terms(points)]
        return LeastSquares(terms, chart, basis, np.zeros(len(constants)))

    chart, basis = _richer(method, cloud, scales, own)
    count = SURVEY_POINTS.get(problem.dim, MANY_SURVEY_POINTS)
    wide = replace(
        cloud, interior=count, boundary=_side(count, problem.dim), draw=FIRST_DRAW, fresh=True, crowded=True
    )
    wide = replace(wide, spots=candidates.spots(chart, basis, count, SURVEY_SPOT))
    survey = objective(wide, chart, basis.only(np.arange(1)))
    before = survey.loss()
    if not np.isfinite(before):
        return Estimate(np.full(len(norm), np.inf), norm, spread)
    extra = min(MOST_CANDIDATES, CANDIDATE_COLUMNS // len(norm), CANDIDATES_IN_A_LINE * problem.dim**3)
    centres, widths, slopes = candidates.near_the_residual(survey, extra, stream(cloud.seed, "estimate"))
    basis = basis.joined(Bumps.bells(centres, widths, len(norm), layouts.DEEP, slopes))
    count = max(LEAST_ROWS, round(ROWS_PER_BUMP * len(basis)))
    near = replace(wide, interior=count, boundary=_side(count, problem.dim), draw=FIRST_DRAW + 1)
    solver = objective(replace(near, spots=candidates.spots(chart, basis, count, SOLVER_SPOT)), chart, basis)
    _solve(solver)
    left = LeastSquares(survey.terms, chart, basis, solver.constants).loss()
    correction = Piece(chart, basis)
    found = np.sqrt(np.mean(correction.jet(x, value_slots(problem)) ** 2, axis=1))
    explained = np.sqrt(np.clip(1 - left / max(before, 1e-300), LEAST_EXPLAINED, 1))  # of the residual
    error = found / explained + UNEXPLAINED * np.sqrt(min(left, before)) * scales.size + 1e-15 * norm
    return Estimate(error, norm, spread)


def _side(interior: int, dim: int) -> int:
    return round(WALL_DENSITY * interior ** (1 - 1 / dim))


def _richer(method: Collocation, cloud: Cloud, scales: Scales, own: Piece | None) -> tuple[Chart, Bumps]:
    problem, count = method.problem, len(method.problem.unknowns)
    stretch = scales.stretch(cloud.box, problem.time)
    kinds = ["log" if stretch and k == problem.time else "linear" for k in range(problem.dim)]
    chart = Chart(cloud.box, kinds, np.zeros(count), scales.size, stretch)
    total = GRID_COLUMNS[problem.dim] / max(1, count / 2)
    counts = layouts.split_counts(total, np.sqrt(scales.waves * cloud.box.size), least=3)
    basis = Bumps.bell_grid(
        counts,
        layouts.extents(counts, LINE_OVERHANG if problem.dim == 1 else OVERHANG),
        WIDTH,
        count,
        layouts.DEEP,
    )
    usable = own is not None and set(own.chart.kinds) <= {"linear", "log"}
    if (
        own
        and usable
        and isinstance(own.model, Bumps)
        and own.model.sigmoid == basis.sigmoid
        and len(own.model) * count <= MOST_HEIGHTS
    ):
        chart = replace(own.chart, offset=np.zeros(count))
        basis = basis.joined(own.model.snapshot().with_heights(np.zeros((len(own.model), count))))
    return chart, basis


def _solve(objective: LeastSquares) -> None:
    places, vector = objective.linear_places(), objective.vector()
    system = NormalEquations(objective.blocks(heights_only=True), len(places))
    for ridge in 10.0 ** np.arange(-16, 2, 2):
        if (factor := system.factor(ridge * (1 + 100 * system.gram.diagonal()))) is not None:
            vector[places] = -solve(factor, system.slope)
            objective.assign(vector)
            return
