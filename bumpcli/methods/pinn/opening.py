"""Open a window: choose its length, scale it, race its start and lay out its points."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bumpcli.collocation.points import Cloud
from bumpcli.collocation.scales import Scales, transport
from bumpcli.estimates.amplification import trusted_time
from bumpcli.methods import initial_guess
from bumpcli.methods.pinn.continuation import peclet
from bumpcli.methods.pinn.window import Window, collocation, point_counts
from bumpcli.methods.task import Task
from bumpcli.models.base import Design
from bumpcli.models.solutions import Piece, value_slots
from bumpcli.optimizers.descent import Descent
from bumpcli.optimizers.least_squares import ADAM_RIDGE, MOST_HEIGHTS
from bumpcli.problems.geometry.shapes import Box
from bumpcli.problems.problem import Problem

EASY = 2e-2  # a start with a smaller residual is one that training will finish
EASY_PECLET = 2.0
HALVINGS = 7
RIDGES = 48


def open_window(task: Task, earlier: Piece | None, scales: Scales) -> Window:
    problem, settings = task.problem, task.settings
    box, constants = problem.domain, np.array(list(problem.guesses.values()))
    if earlier is not None and (time := problem.time) is not None:
        box, scales = (
            box.between(time, earlier.chart.box.hi[time], box.hi[time]),
            replace(scales, transient=None),
        )
    design, easing = initial_guess.first_design(task, scales, box), 1.0
    if not settings.scaled:
        piece = initial_guess.literal(task, design)
    elif task.second_order or (settings.model.name != "mlp" and math.prod(design.counts) <= MOST_HEIGHTS):
        race, box, scales, easing = _initial_guess(task, earlier, scales, box)
        if settings.model.name != "mlp":
            _race(task, race, scales, box)
        piece, constants = race.best.piece, race.best.constants
    else:
        piece = initial_guess.build(task, design, scales, box)
    bits = settings.trainer.precision or task.optimizer.bits
    piece = replace(piece, model=piece.model.to(settings.device, bits))
    cloud = _cloud(task, scales, box, *point_counts(task, piece.model.n_parameters))
    descent = Descent(task.optimizer.of(settings))
    window = Window(task, scales.within(box), earlier, piece, constants, cloud, descent, easing=easing)
    window.descent.loss = window.objective.loss()
    window.look()
    return window


def _cloud(task: Task, scales: Scales, box: Box, interior: int, boundary: int) -> Cloud:
    settings = task.settings
    transient = scales.transient if settings.scaled else None
    return Cloud(
        box, task.problem.time, interior, boundary, settings.seed, 0, False, transient, task.second_order
    )


def _probe(
    task: Task, earlier: Piece | None, scales: Scales, box: Box, easing: float = 1
) -> initial_guess.Search:
    """A race with its first entry solved."""
    problem, scales = task.problem, scales.within(box)
    design, method = (
        initial_guess.first_design(task, scales, box),
        collocation(task, scales, earlier, easing),
    )
    count = max(500, 5 * math.prod(design.counts))
    cloud = _cloud(task, scales, box, count, round(2.5 * count ** (1 - 1 / problem.dim)))
    terms = method.terms(cloud)
    race = initial_guess.Search(
        lambda d: initial_guess.build(task, d, scales, box),
        terms,
        method.terms(replace(cloud, fresh=True)),
        0 if task.second_order else ADAM_RIDGE,
    )
    guess = [term for term in terms[len(problem.equations) :] if term.relation.linear and not term.fitted]
    if guess and problem.time is not None and not problem.data:  # the initial state, held still
        still = (problem.match((u, (problem.time,))) for u in range(len(problem.unknowns)))
        guess += [method.term(relation, cloud, relation.place) for relation in still]
    elif not problem.data:
        guess = []
    race.open(design, guess, np.array(list(problem.guesses.values())))
    return race


def _initial_guess(
    task: Task, earlier: Piece | None, scales: Scales, box: Box
) -> tuple[initial_guess.Search, Box, Scales, float]:
    problem, time, windows = task.problem, task.problem.time, task.settings.grow.windows
    if time is not None and windows and marches(problem):
        box = _leading(box, time, problem.domain.size[time] / windows)
    if time is not None and earlier is not None and not windows:
        box = _leading(box, time, 2 * earlier.chart.box.size[time])
    race = _probe(task, earlier, scales, box)
    easing = 1.0
    if task.settings.grow.enabled and earlier is None and race.best.loss > EASY**2:
        easing = max(1.0, peclet(problem, scales) / EASY_PECLET)
    if easing > 1:
        race = _probe(task, earlier, scales, box, easing)
    elif time is not None and task.settings.grow.enabled and not windows and marches(problem):
        race, box = _shorten(task, earlier, scales, box, race)
    if race.best.loss < 0.05**2 and problem.equations:  # the first solution knows the sizes better
        values = race.best.piece.jet(race.fresh[0].x, value_slots(problem))
        size = np.maximum(values.std(axis=1), scales.size / (2 if earlier else 10))
        if np.abs(np.log(size / scales.size)).max() > np.log(1.5):
            scales = replace(scales, size=size)
            race = _probe(task, earlier, scales, box, easing)
    return race, box, scales, easing


def marches(problem: Problem) -> bool:
    """Whether the past alone decides the future."""
    time = problem.time
    if time is None or problem.data or not problem.order(time):
        return False
    start = problem.domain.lo[time]
    return all(c.place.fixed.get(time, start) == start and c.periodic != time for c in problem.conditions)


def _leading(box: Box, time: int, length: float) -> Box:
    """The first part of a box; all of it, if little would be left."""
    return box if 1.3 * length >= box.size[time] else box.between(time, box.lo[time], box.lo[time] + length)


def _shorten(
    task: Task, earlier: Piece | None, scales: Scales, box: Box, race: initial_guess.Search
) -> tuple[initial_guess.Search, Box]:
    """The longest window whose start is easy, or nearly as good as that of the shortest.

    If halving does not help, the difficulty lies in space, and growth must deal with it.
    """
    time = task.problem.time
    assert time is not None
    if (short := _leading(box, time, trusted_time(task.problem, race.best.piece.jet, box))) is not box:
        race, box = _probe(task, earlier, scales, short), short
    tried = [(race, box)]
    easy = EASY if task.problem.space else EASY**2
    _align(task, race, scales, box)
    shortest = task.problem.domain.size[time] / 2**HALVINGS
    while race.best.loss > easy**2 and box.size[time] > 1.5 * shortest:
        box = _leading(box, time, box.size[time] / 2)
        tried.append((race := _probe(task, earlier, scales, box), box))
    bar = max(easy**2, 10 * min(race.best.loss for race, _ in tried))
    return next(pair for pair in tried if pair[0].best.loss <= bar)


def _along(task: Task, scales: Scales, box: Box) -> tuple[float, ...] | None:
    velocity = transport(task.problem, scales) if task.settings.model.name == "bump" else None
    return None if velocity is None else tuple(velocity / box.size)


def _align(task: Task, race: initial_guess.Search, scales: Scales, box: Box) -> None:
    if along := _along(task, scales, box):
        counts = task.settings.model.grid or [RIDGES, 1]
        width, overhang = (2.2, 2.0) if task.second_order else (1.0, 0.5)
        race.enter(
            Design(tuple(counts), (width, width), overhang, along=along, for_linear_solves=task.second_order)
        )


def _race(task: Task, race: initial_guess.Search, scales: Scales, box: Box) -> None:
    _align(task, race, scales, box)
    if not task.second_order:  # the best linear fit is not the shape from which Adam does best
        return
    design = race.best.design
    dim = 1 if design.along else task.problem.dim
    moves = list(initial_guess.moves(dim, task.settings.model.grid is None, bool(scales.transient)))
    race.climb(design, moves)
    if not design.along:
        race.climb(initial_guess.matched(task, design, scales.within(box), box), moves)
