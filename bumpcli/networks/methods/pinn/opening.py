"""Open a window: choose its length, scale it, search for its initial guess and lay out its points."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.networks.collocation.points import Cloud
from bumpcli.networks.methods import initial_guess
from bumpcli.networks.methods.pinn.adaptive import SOLVED, AdaptiveWindow
from bumpcli.networks.methods.pinn.stages import Stage
from bumpcli.networks.methods.pinn.window import Window, collocation, point_counts, wall_points
from bumpcli.networks.models.base import Design
from bumpcli.networks.models.solutions import Piece, Windows
from bumpcli.networks.optimizers.descent import Descent
from bumpcli.networks.optimizers.projection import ADAM_RIDGE, MOST_HEIGHTS
from bumpcli.plans.task import Task
from bumpcli.problems.marches import marches
from bumpcli.problems.scales import Scales, transport
from bumpcli.problems.solutions import value_slots
from bumpcli.states import Live

RIDGES = 48  # along a transport, where no grid is given
RIDGE_LAYOUT, ADAM_RIDGE_LAYOUT = (2.2, 2.0), (1.0, 0.5)  # their width and overhang, in spacings
CROWDED = 3  # the factor on that width where there are many more units than waves
LEAST_POINTS, POINTS_PER_UNIT = 500, 5  # for the linear solves of the search
TRUSTED_RESIDUAL = 0.05  # a first solution this good knows the unknowns' sizes better than the data do
RESIZED = 1.5  # and if they differ by this factor, the search starts again
SHRINK, SHRINK_LATER = 10, 2  # the most that a size may fall, in the first window and in the others
SLIVER = 1.3  # a window takes all the remaining time, if that is within this factor of its length


@dataclass(frozen=True)
class Start:
    piece: Piece
    constants: Array
    scales: Scales  # which a first solution may have corrected
    stage: Stage = field(default_factory=Stage)


def open_window(task: Task, earlier: Piece | None, scales: Scales, given: Windows | None = None) -> Window:
    """`given` is a solution whose weights and constants to start from."""
    problem, time, box = task.problem, task.problem.time, task.problem.domain
    if earlier is not None and time is not None:
        box = box.between(time, earlier.chart.box.hi[time], box.hi[time])
        scales = replace(scales, transient=None)
    if time is not None and (windows := task.settings.grow.windows) and marches(problem):
        box = _leading(box, time, problem.domain.size[time] / windows)
    if given is None:
        start = _start(task, earlier, scales, box)
    else:
        (piece,) = given.parts
        piece = Piece(replace(piece.chart, box=box), task.model.adopted(piece.model))
        start = Start(piece, given.constants.copy(), scales)
    piece = replace(start.piece, model=start.piece.model.to(task.settings.device, task.bits))
    cloud = _cloud(task, start.scales, box, *point_counts(task, piece.model.n_parameters))
    descent = Descent(task.optimizer.start(task.tuning))
    parts = task, start.scales.within(box), earlier, piece, start.constants, cloud, descent
    window = AdaptiveWindow(*parts, stage=start.stage) if task.adapts else Window(*parts)
    window.sampler = Live(task.settings.sampler) if task.settings.sampler else None
    window.weighting = Live(task.settings.weighting) if task.settings.weighting else None
    window.descent.loss = window.objective.loss()
    window.look()
    if isinstance(window, AdaptiveWindow) and (task.adapt.units or not task.model.has_units):
        window.mobilise(anew=given is None)
    return window


def _start(task: Task, earlier: Piece | None, scales: Scales, box: Box) -> Start:
    recipe, has_units = task.recipe, task.model.has_units
    design = initial_guess.first_design(task, scales, box)
    heights = math.prod(design.counts) if has_units else task.features
    if not (recipe.solve_heights and heights and (task.second_order or heights <= MOST_HEIGHTS)):
        guesses = np.array(list(task.problem.guesses.values()))
        return Start(initial_guess.build(task, design, scales, box), guesses, scales)
    search, scales = _initial_guess(task, earlier, scales, box)
    if recipe.turn:
        _align(task, search, scales, box)
    if task.adapt.stages and search.best.loss > SOLVED**2:
        stage = Stage.first(task.problem, scales, search.best.piece)
        if not stage.last:
            best = _probe(task, earlier, scales, box, stage).best
            return Start(best.piece, best.constants, scales, stage)
    if recipe.search and has_units and task.second_order:  # Adam does not do best from the best fit
        _improve(task, search, scales, box)
    best = search.best
    if not has_units and not task.second_order:  # solved heights cost a deep network a factor of 3
        return Start(initial_guess.build(task, best.design, scales, box), best.constants, scales)
    return Start(best.piece, best.constants, scales)


def _cloud(task: Task, scales: Scales, box: Box, interior: int, boundary: int) -> Cloud:
    transient = scales.transient if task.recipe.log_time else None
    time, seed = task.problem.time, task.settings.seed
    return Cloud(box, time, interior, boundary, seed, transient=transient, crowded=task.second_order)


def _probe(
    task: Task, earlier: Piece | None, scales: Scales, box: Box, stage: Stage | None = None
) -> initial_guess.Search:
    """A search with its first entry solved."""
    problem, scales = task.problem, scales.within(box)
    design = initial_guess.first_design(task, scales, box)
    method = (stage or Stage()).applied(collocation(task, scales, earlier))
    count = max(LEAST_POINTS, POINTS_PER_UNIT * math.prod(design.counts))
    cloud = _cloud(task, scales, box, count, wall_points(count, problem.dim))
    terms = method.terms(cloud)
    search = initial_guess.Search(
        lambda d: initial_guess.build(task, d, scales, box),
        terms,
        method.terms(replace(cloud, fresh=True)),
        0 if task.second_order else ADAM_RIDGE,
        initial_guess.allowance(task),
    )
    guess = [term for term in terms[len(problem.equations) :] if term.relation.linear and not term.fitted]
    if guess and problem.time is not None and not problem.data:  # the initial state, held still
        still = (problem.match((u, (problem.time,))) for u in range(len(problem.unknowns)))
        guess += [method.term(relation, cloud, relation.place) for relation in still]
    elif not problem.data:
        guess = []
    search.open(design, guess, np.array(list(problem.guesses.values())))
    return search


def _initial_guess(
    task: Task, earlier: Piece | None, scales: Scales, box: Box
) -> tuple[initial_guess.Search, Scales]:
    problem = task.problem
    search = _probe(task, earlier, scales, box)
    if search.best.loss < TRUSTED_RESIDUAL**2 and problem.equations:
        values = search.best.piece.jet(search.fresh[0].x, value_slots(problem))
        size = np.maximum(values.std(axis=1), scales.size / (SHRINK_LATER if earlier else SHRINK))
        if np.abs(np.log(size / scales.size)).max() > np.log(RESIZED) and search.allowed(search.best.design):
            scales = replace(scales, size=size)
            search = _probe(task, earlier, scales, box)
    return search, scales


def _leading(box: Box, time: int, length: float) -> Box:
    """The first part of a box; all of it, if little would be left."""
    return (
        box if SLIVER * length >= box.size[time] else box.between(time, box.lo[time], box.lo[time] + length)
    )


def _align(task: Task, search: initial_guess.Search, scales: Scales, box: Box) -> None:
    """Try units that are constant along the equation's transport, if it has one."""
    if (velocity := transport(task.problem, scales)) is not None:
        along = tuple(velocity / box.size)
        counts = task.model.grid or [RIDGES, 1]
        width, overhang = RIDGE_LAYOUT if task.second_order else ADAM_RIDGE_LAYOUT
        for w in (width, width * CROWDED):
            search.enter(
                Design(tuple(counts), (w, w), overhang, along=along, for_linear_solves=task.second_order)
            )


def _improve(task: Task, search: initial_guess.Search, scales: Scales, box: Box) -> None:
    design = search.best.design
    dim = 1 if design.along else task.problem.dim
    moves = list(
        initial_guess.moves(dim, task.model.grid is None, bool(scales.transient and task.recipe.log_time))
    )
    search.climb(design, moves)
    if not design.along:
        search.climb(initial_guess.matched(task, design, scales.within(box), box), moves)
