"""An objective as PyTorch's optimizers see it: parameters, and a closure that fills in their gradients.

A parameter is a group of weights over their strides. Those are rounded to powers of two, so that nothing is
lost on the way there and back.
"""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn

from bumpcli.networks.collocation.objective import LeastSquares, ascend
from bumpcli.networks.collocation.tensors import TensorTerm
from bumpcli.networks.optimizers.objectives import Objective


class Link:
    """The gradient comes from the objective itself, and so from the fused kernels."""

    def __init__(
        self, objective: Objective, parameters: list[nn.Parameter] | None, device: str = "cpu"
    ) -> None:
        self.objective, groups = objective, objective.groups()
        self.strides = [2.0 ** np.log2(objective.strides[places]).round() for places in groups]
        self.places, self.factors = np.concatenate(groups, axis=None), np.concatenate(self.strides, axis=None)
        self.sizes, self.known = [places.size for places in groups], np.zeros(0)
        dtype = getattr(torch, objective.vector().dtype.name)
        self.parameters = parameters or [
            nn.Parameter(torch.empty(places.shape, dtype=dtype, device=device)) for places in groups
        ]

    def _shaped(self, flat: np.ndarray) -> list[Tensor]:
        parts = self.parameters[0].new_tensor(flat).split(self.sizes)
        return [part.view_as(own) for part, own in zip(parts, self.parameters, strict=True)]

    @torch.no_grad()
    def values(self) -> Tensor:
        return torch.cat([own.ravel() for own in self.parameters])

    @torch.no_grad()
    def pull(self) -> None:
        """From the objective, if anybody else has changed it."""
        if not np.array_equal(vector := self.objective.vector(), self.known):
            for own, values in zip(
                self.parameters, self._shaped(vector[self.places] / self.factors), strict=True
            ):
                own.copy_(values)

    def push(self) -> None:
        vector = self.objective.vector()
        vector[self.places] = self.values().cpu().numpy() * self.factors
        self.objective.assign(vector)
        self.known = self.objective.vector()

    def evaluate(self) -> Tensor:
        self.push()
        loss, gradient = self.objective.gradient()
        for own, slope in zip(
            self.parameters, self._shaped(gradient[self.places] * self.factors), strict=True
        ):
            own.grad = slope
        return torch.tensor(loss, dtype=torch.float64)

    def after_step(self) -> None:
        self.objective.after_step()


class DeviceLink(Link):
    """The points, the residuals and their weights are tensors too, so a step stays on the device."""

    objective: LeastSquares

    def __init__(self, objective: LeastSquares, parameters: list[nn.Parameter] | None) -> None:
        super().__init__(objective, parameters, objective.model.device)
        count, self.tensor = len(objective.model.groups()), self.parameters[0].new_tensor
        self.function = objective.model.function(self.parameters[:count], self.strides[:count])
        self.constants, self.units = self.parameters[count:], self.tensor(objective.units)
        self.terms = [TensorTerm(part, self.tensor) for part in objective.parts]
        self.point_weights: Tensor | None = None
        self.last = self.tensor(objective.last)

    def pull(self) -> None:
        super().pull()
        if self.objective.point_weights is not None:
            self.point_weights = self.tensor(self.objective.point_weights)
        if (ascent := self.objective.ascent) and ascent.mean is not None:
            ascent.mean, ascent.square = self.tensor(ascent.mean), self.tensor(ascent.square)

    def push(self) -> None:
        super().push()
        self.objective.last = self.last.double().cpu().numpy()
        if ascent := self.objective.ascent:
            assert self.point_weights is not None and self.objective.point_weights is not None
            self.objective.point_weights[:] = self.point_weights.cpu().numpy()
            ascent.mean, ascent.square = (own.double().cpu().numpy() for own in (ascent.mean, ascent.square))

    @torch.enable_grad()
    def evaluate(self) -> Tensor:
        for own in self.parameters:
            own.grad = None
        constants = self.constants[0] * self.units if self.constants else self.units
        with self.objective.model.running():
            residuals = torch.cat([term.residual(self.function, constants) for term in self.terms])
            weighted = residuals if self.point_weights is None else residuals * self.point_weights
            loss = weighted.square().sum()
            if loss.requires_grad:
                loss.backward(inputs=self.parameters)
        self.last = residuals.detach()
        return loss.detach()

    def after_step(self) -> None:
        if self.objective.ascent:
            ascend(self.objective.ascent, self.point_weights, self.last)


def link_to(objective: Objective, parameters: list[nn.Parameter] | None) -> Link:
    if isinstance(objective, LeastSquares) and not objective.model.has_kernels:
        return DeviceLink(objective, parameters)
    return Link(objective, parameters)
