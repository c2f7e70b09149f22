"""Legendre polynomials: the control for BumpNet on a tree of patches. There is no single network of them."""

from dataclasses import dataclass

from bumpcli.plans.parts import Architecture
from bumpcli.rules import COUNTS, setting


@dataclass(frozen=True)
class LegendreArchitecture(Architecture):
    on_patches = polynomial = True

    grid: list[int] | None = setting(COUNTS)
