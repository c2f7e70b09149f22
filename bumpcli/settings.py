"""A run's settings as typed values. None stands for "derive it"; conf/ holds the defaults."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelSettings:
    name: str
    grid: list[int] | None = None
    layers: list[int] | None = None
    sides: float | None = None
    sharpness: float | None = None


@dataclass(frozen=True)
class MethodSettings:
    name: str
    condition_weight: float | None = None
    weight_rate: float | None = None
    evolve: str | None = None
    integrator: str | None = None
    step_tolerance: float | None = None
    branch: list[int] | None = None
    functions: int | None = None
    test_functions: int | None = None
    batch: int | None = None
    supervised: bool | None = None
    bumps: int | None = None


@dataclass(frozen=True)
class OptimizerSettings:
    name: str
    rate: float | None = None
    decay: float | None = None
    decay_steps: int | None = None
    memory: int | None = None
    momentum: float | None = None


@dataclass(frozen=True)
class PruneSettings:
    enabled: bool
    fraction: float = 0.0
    threshold: float = 0.0
    every: int | None = None
    times: int = 0


@dataclass(frozen=True)
class GrowSettings:
    enabled: bool | None
    max_parameters: int | None = None
    windows: int | None = None
    form: str | None = None


@dataclass(frozen=True)
class PointSettings:
    interior: int | None
    boundary: int | None
    redraw: int | None = None


@dataclass(frozen=True)
class TrainerSettings:
    steps: int | None
    max_seconds: float | None
    tolerance: float | None
    patience: int | None
    checkpoint_seconds: float
    precision: int | None
    max_gigabytes: float | None = None


@dataclass(frozen=True)
class Settings:
    model: ModelSettings
    method: MethodSettings
    optimizer: OptimizerSettings
    prune: PruneSettings
    grow: GrowSettings
    points: PointSettings
    trainer: TrainerSettings
    seed: int
    device: str
    scaled: bool
