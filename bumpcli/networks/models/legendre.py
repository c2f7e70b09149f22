"""Legendre polynomials: the control for BumpNet on a tree of patches. There is no single network of them."""

from bumpcli.networks.models.base import Model
from bumpcli.settings import ModelSettings


class Legendre(Model):
    on_patches, alone = True, False

    @classmethod
    def size(cls, settings: ModelSettings, dim: int, outputs: int) -> int:
        return 0
