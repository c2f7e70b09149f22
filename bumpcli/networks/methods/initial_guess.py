"""Choose where training starts, by comparing a few designs on the residual at fresh points."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.networks.collocation.terms import Term
from bumpcli.networks.models import layouts
from bumpcli.networks.models.base import Design, Model
from bumpcli.networks.models.charts import Chart, transport_axes
from bumpcli.networks.models.solutions import Piece
from bumpcli.networks.optimizers.projection import ridge_for, solve_heights
from bumpcli.plans.task import Task
from bumpcli.problems.scales import LEAST_WAVES, MOST_WAVES, Scales, transport
from bumpcli.system.clock import work_clock

UNITS = {1: 24, 2: 110, 3: 170, 4: 256, 5: 300}  # by dimension, where no grid is given
MOST_WAVY = 1.8  # the factor on those for data that oscillate
LINE_LAYOUT, LAYOUT = (2.2, 6), (1.5, 3)  # width and overhang, in spacings, that suit a linear solve
BREADTH, ADAM_BREADTH = 1.3, 0.8  # a matched unit's width, in radians of the data's waves
NARROW, WIDE = 0.8, 5  # its least width in spacings, and its greatest in breadths
OVERHANG = 1.5  # of matched units; Adam's get one row, and only if they are wider than this
MOST_CHOSEN = limits.GAUSS_NEWTON_PARAMETERS // 2  # a size that we choose stays well within the limit
TRIALS = 22  # in one climb
MARGIN = 0.7  # a design must beat the leader's loss by this factor: the comparison is noisy
GUESS_RIDGE = 1e-4  # for the initial state
RIDGES = 1e-3, 1e-4, 1e-5, 1e-6  # falling, for Newton's method
NEWTON_STEPS, LAST_NEWTON_STEPS = 8, 5
SEARCH_SHARE = 0.4  # of trainer.max_seconds
EXACT = 1e-22  # a loss that no other design could improve on
# The moves of the search: factors on all widths, on one axis's, on its count and on the time map;
# the jitter in the log widths; and steps in the overhang.
WIDEN, WIDEN_ONE, RESHAPE, STRETCH, JITTER, OVERHANGS = 1.4, 1.6, 1.8, 4, 0.25, (2, -1.5)
WIDTHS = 0.6, 12  # the least and the greatest, in spacings


Move = Callable[[Design], Design]


def first_design(task: Task, scales: Scales, box: Box) -> Design:
    problem = task.problem
    waves = np.sqrt(scales.waves * box.size / LEAST_WAVES)
    total = UNITS[problem.dim] * min(MOST_WAVY, float(np.prod(waves)))
    if problem.data and not problem.equations:
        total = min(total, problem.data.x.shape[1] / (3 * problem.dim + 1) / 2)
    counts = task.model.grid or _within_limit(task, layouts.split_counts(total, waves))
    stretch = scales.stretch(box, problem.time) if task.recipe.log_time else 0.0
    width, overhang = LINE_LAYOUT if problem.dim == 1 else LAYOUT
    design = Design(
        tuple(counts), (width,) * problem.dim, overhang, stretch=stretch, for_linear_solves=task.second_order
    )
    return design if task.second_order else matched(task, design, scales, box)


def fits(task: Task, counts: Sequence[int]) -> bool:
    """Whether a model with this grid is within the limit that its optimizer has."""
    if task.model.grid is not None or not task.model.has_units or not task.second_order:
        return True
    return task.model.size(len(counts), len(task.problem.unknowns), counts) <= MOST_CHOSEN


def _within_limit(task: Task, counts: list[int]) -> list[int]:
    while not fits(task, counts) and max(counts) > 1:
        counts[int(np.argmax(counts))] -= 1
    return counts


def matched(task: Task, design: Design, scales: Scales, box: Box) -> Design:
    """With units as wide as the data's own features, and narrow along a mapped time."""
    breadth = BREADTH if task.second_order else ADAM_BREADTH
    widths = np.clip(breadth * np.array(design.counts) / (scales.waves * box.size), NARROW, WIDE * breadth)
    if design.stretch:
        widths[task.problem.time] = NARROW
    overhang = OVERHANG if task.second_order else float(widths.max() > OVERHANG)
    return replace(design, widths=tuple(widths), overhang=overhang)


def allowance(task: Task) -> Callable[[Design], bool]:
    """Which further designs the search may try: those that fit, while it is within its share of the time."""
    seconds = task.settings.trainer.max_seconds
    deadline = math.inf if seconds is None else work_clock() + SEARCH_SHARE * seconds
    return lambda design: fits(task, design.counts) and work_clock() < deadline


def build(task: Task, design: Design, scales: Scales, box: Box) -> Piece:
    problem, recipe, count = task.problem, task.recipe, len(task.problem.unknowns)
    plain = "linear" if recipe.scale_coordinates else "raw"
    kinds = ["log" if design.stretch and k == problem.time else plain for k in range(problem.dim)]
    turn = transport_axes(design.along) if design.along and not task.model.turns else None
    offset, size = (
        (scales.offset, scales.size) if recipe.scale_unknowns else (np.zeros(count), np.ones(count))
    )
    waves, velocity = scales.waves, transport(problem, scales)
    if velocity is not None:  # a wave that is carried along turns in both coordinates
        waves = np.abs(velocity * waves).max() / np.abs(velocity)
    radians = np.minimum(waves * box.size, MOST_WAVES)
    design = replace(design, radians=(radians.sum(), 0) if design.along else tuple(radians))
    model = build_model(task, design, box, count)
    return Piece(Chart(box, kinds, offset, size, design.stretch, turn=turn), model)


def build_model(task: Task, design: Design, box: Box, outputs: int) -> Model:
    """For inputs in this box, or for their scaled form."""
    recipe, seed, ones = task.recipe, task.settings.seed, np.ones(len(box.lo))
    if not recipe.soft_start:
        return task.model.literal(
            design, Box(-ones, ones) if recipe.scale_coordinates else box, outputs, seed
        )
    if not recipe.overhang:
        design = replace(design, overhang=0.0, confined=True)
    return task.model.initial(design, len(ones), outputs, seed)


@dataclass
class Entry:
    design: Design
    piece: Piece
    constants: Array
    loss: float  # on fresh points


class Search:
    """Each design gets its heights from one linear solve, about the best solution so far."""

    def __init__(
        self,
        make: Callable[[Design], Piece],
        terms: list[Term],
        fresh: list[Term],
        ridge: float,
        allowed: Callable[[Design], bool],
    ) -> None:
        self.make, self.terms, self.fresh, self.ridge = make, terms, fresh, ridge
        self.allowed = allowed
        self.entries: dict[Design, Entry] = {}

    def open(self, design: Design, guess: list[Term], constants: Array) -> Entry:
        """The first entry is solved by Newton's method, from a fit to the terms `guess`."""
        piece, constants = self.make(design), constants.copy()
        objective = LeastSquares(self.terms, piece.chart, piece.model, constants)
        if guess and not objective.linear:
            solve_heights(LeastSquares(guess, piece.chart, piece.model, constants.copy()), GUESS_RIDGE)
            if not np.isfinite(objective.loss()):
                piece.model.assign(self.make(design).model.vector())
        for ridge in RIDGES[-1:] if objective.linear else RIDGES:  # smooth ones first
            loss = solve_heights(objective, ridge, steps=NEWTON_STEPS)
        solve_heights(objective, max(self.ridge, ridge_for(min(loss, 1))), steps=LAST_NEWTON_STEPS)
        self.best = self.entries[design] = self._scored(design, piece, constants)
        return self.best

    def _scored(self, design: Design, piece: Piece, constants: Array) -> Entry:
        loss = LeastSquares(self.fresh, piece.chart, piece.model, constants).loss()
        loss += self.ridge**2 * float(np.sum(piece.model.height_values() ** 2))
        return Entry(design, piece, constants, loss if np.isfinite(loss) else np.inf)

    def enter(self, design: Design) -> Entry:
        """It becomes the best only by a clear margin."""
        best = self.best
        if design not in self.entries and EXACT < best.loss < np.inf and self.allowed(design):
            piece = self.make(design)
            terms = [term.linearised(best.piece.jet, best.constants) for term in self.terms]
            objective = LeastSquares(terms, piece.chart, piece.model, best.constants.copy())
            solve_heights(objective, max(self.ridge, ridge_for(min(best.loss, 1))))
            self.entries[design] = self._scored(design, piece, objective.constants)
        entry = self.entries.get(design, best)
        if entry.loss < MARGIN * best.loss:
            self.best = entry
        return entry

    def climb(self, design: Design, moves: list[Move]) -> None:
        """From this design, repeat each move while it helps, until none does."""
        leader, before, limit = self.enter(design), None, len(self.entries) + TRIALS
        while leader is not before:
            before = leader
            for move in moves:
                while len(self.entries) < limit:
                    if not (entry := self.enter(move(leader.design))).loss < MARGIN * leader.loss:
                        break
                    leader = entry


def moves(dim: int, free_grid: bool, maps_time: bool) -> Iterator[Move]:
    def widen(factors: Array) -> Move:
        return lambda d: replace(d, widths=tuple(np.clip(d.widths * factors, *WIDTHS).round(3)))

    def reshape(factors: Array) -> Move:
        def move(d: Design) -> Design:
            counts = layouts.split_counts(math.prod(d.counts), np.multiply(d.counts, factors))
            return replace(d, counts=tuple(counts))

        return move

    def overhang(rows: float) -> Move:
        return lambda d: replace(d, overhang=max(0, d.overhang + rows))

    def stretch(factor: float) -> Move:
        return lambda d: replace(d, stretch=d.stretch * factor)

    axes = np.eye(dim) if dim > 1 else np.zeros((0, 1))
    yield from (widen(np.full(dim, factor)) for factor in (WIDEN, 1 / WIDEN))
    yield lambda d: replace(d, jitter=JITTER - d.jitter)
    yield from map(overhang, OVERHANGS)
    if maps_time:
        yield from map(stretch, (STRETCH, 1 / STRETCH, 0))
    if free_grid:
        yield from (
            reshape(f**axis) for axis in axes[: 1 if dim == 2 else dim] for f in (RESHAPE, 1 / RESHAPE)
        )
    yield from (widen(f**axis) for axis in axes for f in (WIDEN_ONE, 1 / WIDEN_ONE))
