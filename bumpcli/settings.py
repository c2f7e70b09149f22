"""A run's settings as typed values. None stands for "derive it". Components declare their own."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace

from bumpcli import limits
from bumpcli.components import Component
from bumpcli.errors import InputError
from bumpcli.rules import AT_LEAST_0, COUNTS, POSITIVE, SWITCH, TEXT, among, listed, real, setting, whole

METHODS = {
    "pinn": "pinn.plan.PinnPlan",
    "sapinn": "sapinn.SapinnPlan",
    "ednn": "ednn.plan.EdnnPlan",
    "deeponet": "deeponet.plan.DeepOnetPlan",
    "fit": "fit.FitPlan",
    "distill": "distill.plan.DistillPlan",
}  # below networks/methods/
WEIGHTS = listed(POSITIVE, "a list of positive numbers, such as [1,10]", most=limits.ENTRIES)


@dataclass(frozen=True)
class MethodSettings:
    name: str = setting(among(*METHODS), "pinn")
    condition_weight: float | None = setting(POSITIVE)
    weight_rate: float | None = setting(POSITIVE)
    evolve: str | None = setting(among("heights", "all"))
    integrator: str | None = setting(among("auto", "rk3", "implicit"))
    step_tolerance: float | None = setting(real(lambda v: 1e-13 <= v < 1, "a number from 1e-13 to 1"))
    branch: list[int] | None = setting(COUNTS)
    features: int | None = setting(whole(1, 2_000))
    functions: int | None = setting(whole(1, 200_000))
    test_functions: int | None = setting(whole(1, 2_000))
    batch: int | None = setting(whole(1, 2_000))
    supervised: bool | None = setting(SWITCH)
    bumps: int | None = setting(whole(1, limits.DISTILLED_BUMPS))


@dataclass(frozen=True)
class PruneSettings:
    enabled: bool = setting(SWITCH, False)
    fraction: float = setting(real(lambda v: 0 <= v < 1, "a number from 0 to below 1"), 0.0)
    threshold: float = setting(AT_LEAST_0, 0.0)
    every: int | None = setting(whole(1))
    times: int = setting(whole(0), 0)


@dataclass(frozen=True)
class GrowSettings:
    enabled: bool | None = setting(SWITCH)
    max_parameters: int | None = setting(whole(20))
    windows: int | None = setting(whole(1, 1_000))
    form: str | None = setting(among("strong", "weak"))


@dataclass(frozen=True)
class PointSettings:
    interior: int | None = setting(whole(1, limits.POINTS))
    boundary: int | None = setting(whole(1, limits.POINTS))
    redraw: int | None = setting(whole(0))


@dataclass(frozen=True)
class AdaptSettings:
    """What one network may change as Gauss–Newton trains it."""

    stages: bool | None = setting(SWITCH)
    points: bool | None = setting(SWITCH)
    units: bool | None = setting(SWITCH)
    max_parameters: int | None = setting(whole(20, limits.GAUSS_NEWTON_PARAMETERS))


@dataclass(frozen=True)
class WeightSettings:
    """A factor on the loss of each entry of the problem's file."""

    equations: list[float] | None = setting(WEIGHTS)
    conditions: list[float] | None = setting(WEIGHTS)


@dataclass(frozen=True)
class Recipe:
    """A switch for each of our departures from the paper. docs/paper.md gives the reasons."""

    scale_coordinates: bool | None = setting(SWITCH)
    scale_unknowns: bool | None = setting(SWITCH)
    scale_residuals: bool | None = setting(SWITCH)
    soft_start: bool | None = setting(SWITCH)
    overhang: bool | None = setting(SWITCH)
    solve_heights: bool | None = setting(SWITCH)
    search: bool | None = setting(SWITCH)
    turn: bool | None = setting(SWITCH)
    log_time: bool | None = setting(SWITCH)
    redraw: bool | None = setting(SWITCH)
    momentum: bool | None = setting(SWITCH)
    refit: bool | None = setting(SWITCH)
    fit_forcing: bool | None = setting(SWITCH)
    light_ridge: bool | None = setting(SWITCH)
    staged: bool | None = setting(SWITCH)

    def completed(self, scaled: bool) -> Recipe:
        """An open switch follows `scaled`, as far as the switches that it rests on allow."""
        given = {own.name: getattr(self, own.name) for own in fields(self)}
        found = {name: scaled if value is None else value for name, value in given.items()}
        for name, needed in RESTS_ON:
            if given[name] and given[needed] is False:
                raise InputError(f"recipe.{name}=true needs recipe.{needed}=true.")
            if given[name]:
                given[needed] = found[needed] = True
        for name, needed in reversed(RESTS_ON):
            found[name] &= found[needed]
        return replace(self, **found)


RESTS_ON = [
    *((name, "solve_heights") for name in ("search", "turn")),  # designs are compared by that solve
    *((name, "soft_start") for name in ("overhang", "search", "turn")),
    *((name, "scale_coordinates") for name in ("soft_start", "log_time")),
]


@dataclass(frozen=True)
class TrainerSettings:
    steps: int | None = setting(whole(0))
    max_seconds: float | None = setting(AT_LEAST_0)
    tolerance: float | None = setting(AT_LEAST_0)
    patience: int | None = setting(whole(0))
    checkpoint_seconds: float = setting(AT_LEAST_0, 30)
    precision: int | None = setting(among(32, 64))
    max_gigabytes: float | None = setting(POSITIVE)


@dataclass(frozen=True)
class Settings:
    model: Component
    optimizer: Component
    scheduler: Component | None = None
    sampler: Component | None = None
    weighting: Component | None = None
    logger: tuple[Component, ...] = ()
    callbacks: tuple[Component, ...] = ()
    method: MethodSettings = field(default_factory=MethodSettings)
    prune: PruneSettings = field(default_factory=PruneSettings)
    grow: GrowSettings = field(default_factory=GrowSettings)
    points: PointSettings = field(default_factory=PointSettings)
    adapt: AdaptSettings = field(default_factory=AdaptSettings)
    weights: WeightSettings = field(default_factory=WeightSettings)
    recipe: Recipe = field(default_factory=Recipe)
    trainer: TrainerSettings = field(default_factory=TrainerSettings)
    seed: int = setting(whole(0), 0)
    device: str = setting(among("auto", "cpu", "cuda"), "cpu")
    scaled: bool = setting(SWITCH, True)
    init: str | None = setting(TEXT)
    figures: bool = setting(SWITCH, True)
    overwrite: bool = setting(SWITCH, False)

    @property
    def components(self) -> list[Component]:
        single = self.model, self.optimizer, self.scheduler, self.sampler, self.weighting
        return [*filter(None, single), *self.logger, *self.callbacks]
