"""Training by collocation on one box: the whole domain, or one window of its time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.collocation import candidates
from bumpcli.networks.collocation.formulation import Collocation
from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.networks.collocation.points import Cloud
from bumpcli.networks.collocation.samplers import sampled
from bumpcli.networks.collocation.terms import Term
from bumpcli.networks.collocation.weightings import weighed
from bumpcli.networks.methods import pruning
from bumpcli.networks.methods.pinn.estimate import Estimate, estimate
from bumpcli.networks.models.base import Model
from bumpcli.networks.models.bump import Bumps
from bumpcli.networks.models.expansion import Expansion
from bumpcli.networks.models.solutions import Piece
from bumpcli.networks.optimizers.adam import Adam
from bumpcli.networks.optimizers.descent import Descent
from bumpcli.networks.optimizers.gauss_newton import GaussNewton
from bumpcli.networks.optimizers.projection import ADAM_RIDGE, MOST_HEIGHTS, ridge_for, solve_heights
from bumpcli.plans.task import Task
from bumpcli.problems.scales import Scales
from bumpcli.problems.solutions import Field
from bumpcli.states import Live

OVERFIT = 6.0  # the loss on fresh points over that on the training points
ROWS_PER_PARAMETER, ROWS_PER_PARAMETER_FIRST_ORDER = 2.2, 4  # a second-order step costs more per row
COUNTED_PARAMETERS, LEAST_POINTS = 3_000, 400  # a larger model gets no more points by default
WALL_DENSITY = 2.5  # points along a wall, over those along a line inside
MORE_POINTS = 1.15  # the factor after overfitting
PROGRESS = 0.05  # of the loss: a smaller fall does not count
ROUNDED_LOSS = 1e-26
FIRST_ERROR_PER_RESIDUAL = 0.05  # optimistic, until an estimate has been made
MOST_POINTS, SPARE_POINTS = 40, 5_000  # per parameter, and beyond that
REFIT_STEPS = 3  # of Newton's method, for the heights after the units or the points have changed


def wall_points(interior: int, dim: int) -> int:
    return round(WALL_DENSITY * interior ** (1 - 1 / dim))


def point_counts(task: Task, parameters: int) -> tuple[int, int]:
    problem, points = task.problem, task.settings.points
    rows = ROWS_PER_PARAMETER if task.second_order else ROWS_PER_PARAMETER_FIRST_ORDER
    rows *= min(parameters, COUNTED_PARAMETERS)
    interior = points.interior or round(max(rows / max(1, len(problem.equations)), LEAST_POINTS))
    return interior, points.boundary or wall_points(interior, problem.dim)


@dataclass
class Window:
    task: Task
    scales: Scales
    earlier: Piece | None
    piece: Piece
    constants: Array
    cloud: Cloud
    descent: Descent
    point_weights: Array | None = None  # on the residuals: self-adaptive, or from a weighting
    ascent: Adam | None = None
    steps: int = 0
    prunings: int = 0
    fresh_loss: float = np.nan
    error_per_residual: float = FIRST_ERROR_PER_RESIDUAL
    sampler: Live | None = None
    weighting: Live | None = None
    gain: ClassVar[float] = PROGRESS  # the share of the loss that counts as progress

    @cached_property
    def method(self) -> Collocation:
        return collocation(self.task, self.scales, self.earlier)

    @cached_property
    def objective(self) -> LeastSquares:
        self.piece.model.device = self.task.settings.device
        objective = self._objective(self.cloud, self.piece.model)
        objective.point_weights, objective.ascent = self.point_weights, self.ascent
        return objective

    @cached_property
    def fresh(self) -> LeastSquares:
        return self._objective(replace(self.cloud, fresh=True, draw=0), self.piece.model)

    def _objective(self, cloud: Cloud, model: Model) -> LeastSquares:
        return LeastSquares(self.method.terms(cloud), self.piece.chart, model, self.constants)

    def _forget(self, *cached: str) -> None:
        for name in cached:
            vars(self).pop(name, None)

    def step(self, count: int = 1) -> None:
        """New points or weights may be due before the first of these steps, but not before the others."""
        if self._redraws(self.steps):
            self._redraw()
        if self.weighting and self._weighs(self.steps):
            self.point_weights = self.objective.point_weights = weighed(self.weighting, self.objective)
            self._loss_changed()
        self.descent.step(self.objective, count)
        self.steps += count

    def _weighs(self, step: int) -> bool:
        every = min(self.task.look_every, self.task.optimizer.schedule.renew_every)
        return step == 0 or step % every == every - 1 or self._redraws(step)

    def _redraws(self, step: int) -> bool:
        every = self.task.redraw_every
        return (bool(every) and step % every == every - 1) or (step == 0 and self.sampler is not None)

    def undisturbed(self, most: int) -> int:
        """How many of the next steps can be taken in one go."""
        for count in range(1, most):
            step = self.steps + count
            if self._redraws(step) or (self.weighting and self._weighs(step)):
                return count
        return most

    def _redraw(self) -> None:
        self.cloud = replace(self.cloud, draw=self.cloud.draw + 1)
        if self.sampler:
            chosen = sampled(self.sampler, self.method, self.cloud, self.piece, self.constants, self.steps)
            self.cloud = replace(self.cloud, chosen=chosen)
        self._forget("objective")
        self._loss_changed()

    def _loss_changed(self) -> None:
        """A quasi-Newton method's memory is of the old loss."""
        if not self.task.optimizer.stochastic and not self.task.second_order:
            self.descent.optimizer.restart()

    def term_losses(self) -> dict[str, float]:
        """They add up to the last step's loss."""
        if not (self.task.optimizer.stochastic and self.objective.last.any()):
            self.objective.residual()
        return self.objective.term_losses()

    def look(self) -> None:
        self.fresh_loss = self.fresh.loss()
        self.descent.note(self.objective, self.fresh_loss, self.gain)

    @property
    def overfits(self) -> bool:
        """Whether the model fits its points but not the places between them."""
        return self.point_weights is None and self.fresh_loss > OVERFIT * self.descent.loss + ROUNDED_LOSS

    @property
    def may_add_points(self) -> bool:
        task = self.task
        room = self.objective.count < MOST_POINTS * self.piece.model.n_parameters + SPARE_POINTS
        return room and task.second_order and task.problem.determined and not task.settings.points.interior

    @property
    def pruning(self) -> bool:
        prune = self.task.settings.prune
        return prune.enabled and self.prunings < prune.times

    @property
    def eased(self) -> bool:
        """Whether it is still at an easier problem than the one set."""
        return False

    def review(self) -> str | None:
        """After a look. Gives the reason to stop, if there is one."""
        if self.overfits and self.may_add_points:
            self.resample()
        elif not self.pruning and self.descent.idle >= self.task.patience:
            return "overfit" if self.overfits else "stagnation"
        return None

    def renew(self) -> None:
        self.descent.idle = 0

    def result(self) -> tuple[Piece, Array]:
        """A copy of the network in the paper's own form, and of the constants."""
        model = self.piece.model.snapshot().measured_by_peak(False)
        return replace(self.piece, model=model), self.constants.copy()

    @property
    def result_loss(self) -> float:
        return self.fresh_loss

    @property
    def predicted_error(self) -> float:
        return self.error_per_residual * float(np.sqrt(self.result_loss))

    def estimate(self) -> Estimate:
        method = replace(self.method, scales=self.scales, condition_weight=1.0, factors={}, so_far=None)
        piece, constants = self.result()
        found = estimate(method, replace(self.cloud, chosen=None), piece.jet, constants, piece)
        self.error_per_residual = found.strict / max(float(np.sqrt(self.result_loss)), 1e-300)
        return found

    def _linearised(self, terms: Sequence[Term], model: Model, around: Field) -> LeastSquares:
        terms = [term.linearised(around, self.constants) for term in terms]
        return LeastSquares(terms, self.piece.chart, model, self.constants)

    def _ridge(self, loss: float) -> float:
        assert isinstance(self.descent.optimizer, GaussNewton)
        return ridge_for(min(np.nan_to_num(loss, nan=1), 1), self.descent.optimizer.ridge)

    def _change(self, model: Model, cloud: Cloud, around: Field | None = None) -> None:
        """Take other units or points, and solve for the heights that suit them, by Newton from `around`."""
        self.piece, self.cloud = replace(self.piece, model=model), cloud
        self._forget("objective", "fresh")
        self.descent.restart()
        if self.task.second_order:
            ridge = self._ridge(self.descent.loss)
            if around and not self.objective.linear:
                solve_heights(self._linearised(self.objective.terms, model, around), ridge)
            solve_heights(self.objective, ridge, steps=REFIT_STEPS)
            self.descent.loss = self.objective.loss()
        elif self.task.recipe.refit and model.device == "cpu" and model.height_places().size <= MOST_HEIGHTS:
            solve_heights(self.objective, ADAM_RIDGE)
        self.look()

    def prune(self) -> None:
        model = self.piece.model
        assert isinstance(model, Expansion)
        self.prunings += 1
        kept = pruning.survivors(model, self.piece.chart.scale, self.task.settings.prune)
        self._change(model.only(kept), self.cloud, self.piece.jet)

    def _cloud_for(self, model: Model, factor: float = 1.0) -> Cloud:
        """New points, with more around each narrow bump, unless the user has fixed their number."""
        cloud, points = self.cloud, self.task.settings.points
        interior, boundary = point_counts(self.task, model.n_parameters)
        interior = points.interior or max(interior, round(factor * cloud.interior))
        boundary = points.boundary or max(boundary, round(factor * cloud.boundary))
        spots = None
        if isinstance(model, Bumps) and not points.interior and self.task.recipe.soft_start:
            each = round(factor * (cloud.spots.points if cloud.spots else 4 * model.dim + 8))
            spots = candidates.spots(self.piece.chart, model, interior, each)
        return replace(
            cloud, interior=interior, boundary=boundary, spots=spots, draw=cloud.draw + 1, chosen=None
        )

    def resample(self) -> None:
        self.descent.rewind(self.objective)
        self._change(self.piece.model, self._cloud_for(self.piece.model, MORE_POINTS))

    def retreat(self) -> None:
        """Go back to the best state so far, as judged on fresh points."""
        self.descent.rewind(self.objective)
        self.descent.loss = self.objective.loss()
        self.look()


def collocation(task: Task, scales: Scales | None, earlier: Piece | None = None) -> Collocation:
    settings = task.settings
    given = vars(settings.weights).items()
    return Collocation(
        task.problem,
        scales if task.recipe.scale_residuals else None,
        settings.method.condition_weight or 1.0,
        earlier.jet if earlier else None,
        factors={f"{key}[{k}]": factor for key, own in given for k, factor in enumerate(own or ())},
    )
