"""A window that adapts as it trains, in rounds of a few steps.

A hard problem is reached by stages. After each round the points
are drawn afresh, with more where the residual is large, and the network gets more units where they help.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.networks.collocation import candidates
from bumpcli.networks.collocation.formulation import Collocation
from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.networks.collocation.points import Cloud, Spots
from bumpcli.networks.methods.pinn import growth
from bumpcli.networks.methods.pinn.stages import Stage
from bumpcli.networks.methods.pinn.window import MORE_POINTS, PROGRESS, Window, collocation, point_counts
from bumpcli.networks.models.base import Model
from bumpcli.networks.models.expansion import Expansion, GridArchitecture
from bumpcli.networks.models.solutions import Piece
from bumpcli.networks.optimizers.descent import Descent
from bumpcli.networks.optimizers.gauss_newton import GaussNewton
from bumpcli.problems.solutions import value_slots

GAIN, PATIENCE = 0.45, 4  # a round ends once so many steps have not taken this share off the loss
SOLVED = 3e-3  # the residual at which an easier problem has served its purpose
STAGE_ROUNDS = 5  # or it has had this many rounds
FIRST_UNITS = 40  # a hard problem starts small: it is cheaper to add units where needed than to move them
GROWTH = 0.1  # of the units, in each round
UNITS_RIDGE, LAYERS_RIDGE = 3e-3, 3e-2  # per unit of residual; a deep network's features overlap far more
USUAL_PEAK = 3.0  # of a solution, in units of its standard deviation
SPOT = 12  # points for each narrow unit, and for each place with a large residual
AT_THE_RESIDUAL = 0.15  # further points at such places, as a share of the even ones


def moving_ridge(model: Model) -> float:
    """Shapes that must move far need small heights: large, cancelling ones allow only tiny steps."""
    return UNITS_RIDGE if isinstance(model, Expansion) else LAYERS_RIDGE


@dataclass(frozen=True)
class Best:
    """The best network so far for the problem itself. A round may end worse than it began."""

    piece: Piece
    constants: Array
    loss: float


@dataclass
class AdaptiveWindow(Window):
    stage: Stage = field(default_factory=Stage)
    mobile: bool = False  # whether it started far from a solution
    recent: Piece | None = None  # the network at the end of the last round
    rounds: int = 0  # in this stage
    density: float = 1.0  # the factor on the number of points
    best: Best | None = None
    milestone: float = np.inf  # the loss when a round last made progress
    milestone_step: int = 0
    gain = GAIN

    @cached_property
    def method(self) -> Collocation:
        method = self.stage.applied(collocation(self.task, self.scales, self.earlier))
        return replace(method, so_far=self.recent.jet if self.recent else None)

    @property
    def eased(self) -> bool:
        return not self.stage.last

    def look(self) -> None:
        super().look()
        if not self.eased and self.fresh_loss < (self.best.loss if self.best else np.inf):
            self.best = Best(*super().result(), self.fresh_loss)
            if self.fresh_loss < (1 - PROGRESS) * self.milestone:
                self.milestone, self.milestone_step = self.fresh_loss, self.steps

    def result(self) -> tuple[Piece, Array]:
        return (self.best.piece, self.best.constants.copy()) if self.best else super().result()

    @property
    def result_loss(self) -> float:
        return self.best.loss if self.best else self.fresh_loss

    def renew(self) -> None:
        self.milestone_step = self.steps

    def prune(self) -> None:
        self.best, self.milestone = None, np.inf
        super().prune()

    def review(self) -> str | None:
        descent = self.descent
        if self.best and self.steps - self.milestone_step >= self.task.patience and not self.pruning:
            return "overfit" if self.overfits else "stagnation"
        if self.overfits and self.may_add_points:
            self.density *= MORE_POINTS
            self._redraw_for(self._end_round())
        elif self.eased and (descent.best_loss < SOLVED**2 or self.rounds >= STAGE_ROUNDS):
            survey = self._end_round()
            self.stage, self.rounds = self.stage.next(), 0
            self._redraw_for(survey)
        elif descent.idle >= PATIENCE:
            self.rounds += 1
            self.next_round()
        return None

    def mobilise(self, anew: bool) -> None:
        """Where the start is far from a solution, or too large, its shapes are made ready to travel."""
        model, adapt = self.piece.model, self.task.adapt
        too_large = adapt.units and model.n_parameters > (adapt.max_parameters or np.inf)
        if not (self.eased or self.fresh_loss > SOLVED**2 or too_large):
            return
        self.piece = replace(self.piece, model=model.measured_by_peak())
        self.descent = Descent(GaussNewton(ridge=moving_ridge(model)))
        self.mobile = True
        self._forget("objective", "fresh")
        self.descent.note(self.objective, self.fresh_loss, self.gain)
        if anew:
            self.best, self.milestone = None, np.inf
            self.next_round()
        self.descent.loss = self.objective.loss()

    def next_round(self) -> None:
        if self.task.adapt.units:
            self._grow()
        else:
            self._redraw_for(self._end_round())

    def _redraw_for(self, survey: LeastSquares) -> None:
        self._change(self.piece.model, self._cloud(self.piece.model, survey))

    def _end_round(self) -> LeastSquares:
        """Go back to the round's best step. Gives its residual on fresh points."""
        self.descent.rewind(self.objective)
        survey = self.fresh
        self.recent = replace(self.piece, model=self.piece.model.snapshot())
        self._forget("method")
        if self.mobile and isinstance(optimizer := self.descent.optimizer, GaussNewton):
            optimizer.ridge = moving_ridge(self.piece.model) / self._size(survey.terms[0].x)
        return survey

    def _size(self, x: Array) -> float:
        """How far the solution has outgrown its scale. Its heights must be free to follow."""
        chart, values = self.piece.chart, self.piece.jet(x, value_slots(self.task.problem))
        return max(1.0, float(np.max(np.abs(values.T - chart.offset) / chart.scale)) / USUAL_PEAK)

    def _grow(self) -> None:
        """Offer new units, and keep the most useful of old and new."""
        survey, architecture = self._end_round(), self.task.model
        model, most = self.piece.model, self.task.adapt.max_parameters
        assert isinstance(architecture, GridArchitecture) and isinstance(model, Expansion) and most
        offered = growth.offers(survey, architecture, self._rng("units"))
        count = round((1 + GROWTH) * len(model)) + 2 if self.steps else FIRST_UNITS
        count, pool = min(count, most // model.weights.shape[1]), model.joined(offered)
        cloud = self._cloud(pool, survey, max(model.n_parameters, 2 * pool.heights.size), SPOT // 2)
        trial = self._linearised(self.method.terms(cloud), pool, self.piece.jet)
        chosen = pool.only(growth.most_useful(trial, count, self._ridge(self.descent.best_loss)))
        self._change(chosen, self._cloud(chosen, survey), self.piece.jet)

    def _cloud(self, model: Model, survey: LeastSquares, parameters: int = 0, each: int = SPOT) -> Cloud:
        counts = point_counts(self.task, parameters or model.n_parameters)
        given = self.task.settings.points.interior, self.task.settings.points.boundary
        interior, boundary = (own or round(self.density * n) for own, n in zip(given, counts, strict=True))
        each, chart, spots = round(self.density * each), self.piece.chart, None
        if self.task.adapt.points:
            count = round(AT_THE_RESIDUAL * interior / each)
            spots = candidates.at_the_residual(survey, count, each, self._rng("points"))
            if isinstance(model, Expansion) and (narrow := candidates.spots(chart, model, interior, each)):
                centres = np.vstack([spots.centres, narrow.centres])
                spots = Spots(centres, np.vstack([spots.spreads, narrow.spreads]), each)
        elif (interior, boundary) == (self.cloud.interior, self.cloud.boundary):
            return self.cloud
        return replace(
            self.cloud, interior=interior, boundary=boundary, spots=spots, draw=self.cloud.draw + 1
        )

    def _rng(self, purpose: str) -> np.random.Generator:
        return stream(self.task.settings.seed, purpose, self.steps)
