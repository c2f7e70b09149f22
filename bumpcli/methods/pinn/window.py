"""Training by collocation on one box: the whole domain, or one window of its time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.collocation.formulation import Collocation
from bumpcli.collocation.objective import LeastSquares
from bumpcli.collocation.points import Cloud
from bumpcli.collocation.scales import Scales
from bumpcli.estimates import growth
from bumpcli.estimates.network import Estimate, estimate
from bumpcli.methods import pruning
from bumpcli.methods.pinn.continuation import eased
from bumpcli.methods.task import Task
from bumpcli.models.base import Model
from bumpcli.models.bump import Bumps
from bumpcli.models.expansion import Expansion
from bumpcli.models.solutions import Piece
from bumpcli.optimizers.adam import Adam
from bumpcli.optimizers.descent import Descent
from bumpcli.optimizers.least_squares import ADAM_RIDGE, MOST_HEIGHTS, ridge_for, solve_heights

OVERFIT = 6.0  # the loss on fresh points over that on the training points
GROWTH = 0.25
HARDEN = 1.7


def point_counts(task: Task, parameters: int) -> tuple[int, int]:
    problem, points = task.problem, task.settings.points
    rows = (2.2 if task.second_order else 4) * min(parameters, 3_000)
    interior = points.interior or round(max(rows / max(1, len(problem.equations)), 400))
    return interior, points.boundary or round(2.5 * interior ** (1 - 1 / problem.dim))


@dataclass
class Champion:
    """The best state before any growth, in case growth makes things worse."""

    model: Model
    constants: Array
    cloud: Cloud
    loss: float


@dataclass
class Window:
    task: Task
    scales: Scales
    earlier: Piece | None
    piece: Piece
    constants: Array
    cloud: Cloud
    descent: Descent
    point_weights: Array | None = None  # the self-adaptive weights
    ascent: Adam | None = None
    steps: int = 0
    prunings: int = 0
    fresh_loss: float = np.nan
    error_per_residual: float = 0.05  # optimistic until an estimate has been made
    work: float = 0.0
    so_far: Piece | None = None
    easing: float = 1.0  # the factor on the viscosity
    champion: Champion | None = None

    @cached_property
    def method(self) -> Collocation:
        method = collocation(self.task, self.scales, self.earlier, self.easing)
        return replace(method, so_far=self.so_far.jet) if self.so_far else method

    @cached_property
    def objective(self) -> LeastSquares:
        objective = self._objective(self.cloud, self.piece.model)
        objective.model.device = self.task.settings.device
        objective.point_weights = self.point_weights
        return objective

    @cached_property
    def fresh(self) -> LeastSquares:
        return self._objective(replace(self.cloud, fresh=True, draw=0), self.piece.model)

    def _objective(self, cloud: Cloud, model: Model) -> LeastSquares:
        return LeastSquares(self.method.terms(cloud), self.piece.chart, model, self.constants)

    def step(self) -> None:
        if (every := self.task.redraw_every) and self.steps % every == every - 1:
            self.cloud = replace(self.cloud, draw=self.cloud.draw + 1)
            self.__dict__.pop("objective", None)
        objective = self.objective
        self.descent.step(objective)
        self.steps += 1
        if self.task.second_order:
            size, qr = objective.model.weights.size, getattr(self.descent.optimizer, "by_qr", False)
            entry = size * (4.5e-11 if qr else 1.8e-11) + 2.5e-8  # of the Jacobian
            coupling = 0.85 + 0.15 * objective.model.outputs  # a system's steps measure slower
            self.work += coupling * objective.count * size * entry + 0.01

    def look(self) -> None:
        self.fresh_loss = self.fresh.loss()
        self.descent.note(self.objective, self.fresh_loss, 0.45 if self.task.settings.grow.enabled else 0.05)

    @property
    def overfits(self) -> bool:
        """Whether the model fits its points but not the places between them."""
        return self.point_weights is None and self.fresh_loss > OVERFIT * self.descent.loss + 1e-26

    @property
    def predicted_error(self) -> float:
        return self.error_per_residual * float(np.sqrt(self.fresh_loss))

    def estimate(self) -> Estimate:
        method = replace(self.method, scales=self.scales, condition_weight=1.0)
        piece = replace(self.piece, model=self.piece.model.snapshot())
        found = estimate(method, self.cloud, piece.jet, self.constants, piece)
        self.error_per_residual = found.strict / max(float(np.sqrt(self.fresh_loss)), 1e-300)
        self.work += 0.3 * self.task.problem.dim * len(self.task.problem.unknowns)
        return found

    def _replace(self, model: Model, cloud: Cloud) -> None:
        if self.task.settings.grow.enabled:
            self.so_far = replace(self.piece, model=self.piece.model.snapshot())
        self.piece, self.cloud = replace(self.piece, model=model), cloud
        for name in ("method", "objective", "fresh"):
            self.__dict__.pop(name, None)
        self.descent.restart()

    def _change(self, model: Model, cloud: Cloud) -> None:
        """Take other units or points, and solve for the heights that suit them."""
        before = self.piece
        self._replace(model, cloud)
        if self.task.second_order:
            ridge = ridge_for(min(np.nan_to_num(self.descent.loss, nan=1), 1))
            if model is not before.model and not self.objective.linear:  # Newton starts from the old solution
                terms = [term.linearised(before.jet, self.constants) for term in self.objective.terms]
                solve_heights(LeastSquares(terms, before.chart, model, self.constants), ridge)
            solve_heights(self.objective, ridge, steps=3)
            self.descent.loss = self.objective.loss()
        elif (
            self.task.settings.scaled and model.device == "cpu" and model.height_places().size <= MOST_HEIGHTS
        ):
            solve_heights(self.objective, ADAM_RIDGE)
        self.look()

    def prune(self) -> None:
        model = self.piece.model
        assert isinstance(model, Expansion)
        self.prunings += 1
        self._change(
            model.only(pruning.survivors(model, self.piece.chart.scale, self.task.settings.prune)), self.cloud
        )

    def _cloud_for(self, model: Model, factor: float = 1.0, parameters: int = 0) -> Cloud:
        """New points, with more around each narrow bump, unless the user has fixed their number."""
        cloud, points = self.cloud, self.task.settings.points
        interior, boundary = point_counts(self.task, parameters or model.n_parameters)
        interior = points.interior or max(interior, round(factor * cloud.interior))
        boundary = points.boundary or max(boundary, round(factor * cloud.boundary))
        spots = None
        if isinstance(model, Bumps) and not points.interior and self.task.settings.scaled:
            each = round(factor * (cloud.spots.points if cloud.spots else 4 * model.dim + 8))
            spots = growth.spots(self.piece.chart, model, interior, each)
        return replace(cloud, interior=interior, boundary=boundary, spots=spots, draw=cloud.draw + 1)

    def resample(self) -> None:
        self.descent.rewind(self.objective)
        self._change(self.piece.model, self._cloud_for(self.piece.model, 1.15))

    def retreat(self) -> None:
        """Go back to the best state so far, as judged on fresh points."""
        self.descent.rewind(self.objective)
        if (champion := self.champion) and champion.loss < 0.4 * self.descent.best_loss:
            self._replace(champion.model, champion.cloud)
            self.constants[:], self.champion = champion.constants, None
        self.descent.loss = self.objective.loss()
        self.look()

    def harden(self) -> None:
        self.descent.rewind(self.objective)
        self.easing, self.champion = max(1.0, self.easing / HARDEN), None
        self._change(self.piece.model, self._cloud_for(self.piece.model))

    def grow(self) -> None:
        """Offer many new bumps, and keep the most useful of old and new."""
        self.descent.rewind(self.objective)
        model, settings = self.piece.model, self.task.settings
        assert isinstance(model, Bumps)
        if self.champion is None or self.descent.best_loss < self.champion.loss:
            self.champion = Champion(
                model.snapshot(), self.constants.copy(), self.cloud, self.descent.best_loss
            )
        count = min(
            len(model) + max(6, round(GROWTH * len(model))),
            settings.grow.max_parameters // model.weights.shape[1],
        )
        wide = replace(self._cloud_for(model, 3), draw=2 * 10**6 + self.cloud.draw)
        rng = stream(settings.seed, "growth", self.cloud.draw)
        offered = min(2 * len(model), max(450 // model.outputs, len(model) // 2))
        survey = self._objective(wide, model)
        pool = model.joined(growth.candidates(survey, offered, rng))
        pool = pool.joined(
            growth.graded(model, self.piece.chart.inputs(survey.terms[0].x), round(1.3 * offered))
        )
        cloud = self._cloud_for(pool, parameters=max(model.n_parameters, 2 * len(pool) * model.outputs))
        trial, ridge = self._objective(cloud, pool), ridge_for(min(self.descent.best_loss, 1))
        chosen = pool.only(growth.choose(trial, count, ridge))
        self._change(chosen, self._cloud_for(chosen))
        self.work += 1e-10 * trial.count * (len(pool) * model.outputs) ** 2 + 0.1


def collocation(task: Task, scales: Scales, earlier: Piece | None, easing: float) -> Collocation:
    settings = task.settings
    weight = settings.method.condition_weight or 1.0
    return Collocation(
        eased(task.problem, easing),
        scales if settings.scaled else None,
        weight,
        earlier.jet if earlier else None,
    )
