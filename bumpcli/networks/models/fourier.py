"""An MLP on random Fourier features (Tancik et al., 2020). It is a plain PyTorch module, as a user's is."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn


class FourierMlp(nn.Module):
    waves: Tensor

    def __init__(
        self, inputs: int, outputs: int, frequencies: int, scale: float, layers: Sequence[int]
    ) -> None:
        super().__init__()
        if frequencies < 1 or min(layers, default=1) < 1:
            raise ValueError("frequencies and layers must be positive counts")
        self.register_buffer("waves", scale * torch.randn(inputs, frequencies))
        widths = [2 * frequencies, *layers, outputs]
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))

    def forward(self, x: Tensor) -> Tensor:
        *hidden, last = self.layers
        phases = x @ self.waves
        x = torch.cat([phases.sin(), phases.cos()], dim=1)
        for layer in hidden:
            x = layer(x).tanh()
        return last(x)
