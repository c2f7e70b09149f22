"""Make a user's module, check it, and put it in the form that training needs."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel

from bumpcli.components import Component
from bumpcli.errors import InputError

TRIAL_POINTS = 11  # unlike any likely width, so that a wrong shape cannot pass by chance
ROUNDING = 1e-8  # between a point's value among others and alone, in double precision


@contextmanager
def calling(dtype: torch.dtype) -> Iterator[None]:
    """A tensor that `forward` makes must match the weights; and only the plain attention has
    second derivatives."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(dtype)
    try:
        with sdpa_kernel(SDPBackend.MATH):
            yield
    finally:
        torch.set_default_dtype(before)


class PlainLayerNorm(nn.LayerNorm):
    """PyTorch's own has wrong third derivatives, and a second-order equation's gradient is one of those."""

    def forward(self, input: Tensor) -> Tensor:
        axes = tuple(range(-len(self.normalized_shape), 0))
        centred = input - input.mean(axes, keepdim=True)
        normal = centred * (centred.square().mean(axes, keepdim=True) + self.eps).rsqrt()
        normal = normal if self.weight is None else normal * self.weight
        return normal if self.bias is None else normal + self.bias


def copied(module: nn.Module, memo: dict[int, Any] | None = None) -> nn.Module:
    """A tensor that a hook has derived from the weights cannot be copied with its graph."""
    attributes = (
        own for owner in module.modules() for own in vars(owner).values() if isinstance(own, Tensor)
    )
    return copy.deepcopy(
        module, {id(own): own.detach() for own in attributes if not own.is_leaf} | (memo or {})
    )


def made(source: Component, inputs: int, outputs: int, seed: int, as_trunk: bool) -> nn.Module:
    """In double precision and in evaluation mode. A trunk gets a last layer of ours, for its heights."""
    with torch.random.fork_rng(devices=[]):
        torch.random.default_generator.manual_seed(seed)
        module = source.make(inputs=inputs, outputs=outputs)
        if not isinstance(module, nn.Module):
            raise InputError(f"{source} must give a torch.nn.Module, not {module!r:.60}.")
        with source.blamed("could not be copied", InputError):
            module = copied(module).cpu().eval()
        for owner in module.modules():
            if isinstance(owner, torch.jit.ScriptModule):
                raise InputError(
                    f"{source} is compiled by TorchScript. Give the module that it was made from."
                )
            if type(owner) is nn.LayerNorm:
                owner.__class__ = PlainLayerNorm
            _register_tensors(owner)
        if any(tensor.is_complex() for tensor in module.parameters()):
            raise InputError(f"{source} has complex parameters. Keep their real and imaginary parts apart.")
        with source.blamed("could not be put in double precision", InputError):
            module.double()
        count = _checked_outputs(source, module, inputs, None if as_trunk else outputs)
        if not any(parameter.requires_grad for parameter in module.parameters()):
            raise InputError(f"{source} has no parameters to train.")
        return nn.Sequential(module, nn.Linear(count, 1).double()) if as_trunk else module


def _register_tensors(owner: nn.Module) -> None:
    """A tensor that is a plain attribute becomes a buffer, so that it is saved and moved with the rest."""
    for name, value in list(vars(owner).items()):
        if isinstance(value, Tensor) and not owner._forward_pre_hooks:  # such a hook may set it anew
            delattr(owner, name)
            owner.register_buffer(name, value.detach())


def trial_points(inputs: int) -> Tensor:
    return torch.tensor(np.random.default_rng(0).uniform(0.1, 0.9, (TRIAL_POINTS, inputs)))


@torch.no_grad()
def _checked_outputs(source: Component, module: nn.Module, inputs: int, wanted: int | None) -> int:
    x = trial_points(inputs)
    with source.blamed(f"failed on points of the shape {tuple(x.shape)}", InputError), calling(x.dtype):
        values, some = module(x.clone()), module(x[:2].clone())
    shape = tuple(values.shape) if isinstance(values, Tensor) else type(values).__name__
    if not isinstance(shape, tuple) or len(shape) != 2 or shape != (len(x), wanted or shape[1]):
        raise InputError(
            f"{source} gave {shape} for points of the shape {tuple(x.shape)}. It must give a tensor of the "
            f"shape {(len(x), wanted or 'features')}: a row for each point, and a column for each output."
        )
    if some.shape != values[:2].shape or not torch.allclose(some, values[:2], ROUNDING, ROUNDING, True):
        raise InputError(
            f"{source} is random, or mixes the points of a batch. Each row must be a function of "
            f"its own point."
        )
    return shape[1]
