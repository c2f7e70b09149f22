"""Modules and other parts as users write them, well and badly."""

import torch
from torch import nn


def small(inputs, outputs):
    return nn.Sequential(
        nn.Linear(inputs, 10), nn.Tanh(), nn.Linear(10, 10), nn.Tanh(), nn.Linear(10, outputs)
    )


class Cube(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        context.save_for_backward(x)
        return x**3

    @staticmethod
    def backward(context, slope):
        return 3 * context.saved_tensors[0] ** 2 * slope


class Awkward(nn.Module):
    """Plain tensors, a tensor made on the way, shared and frozen weights, dropout, and no linear
    last layer."""

    def __init__(self, inputs, outputs, own_function=False):
        super().__init__()
        self.waves, self.own_function = torch.randn(inputs, 6), own_function
        self.middle, self.last, self.drop = nn.Linear(6, 6), nn.Linear(6, outputs), nn.Dropout(0.5)
        self.again, self.norm = self.middle, nn.BatchNorm1d(6)
        self.gain, self.frozen = nn.Parameter(torch.tensor(0.7)), nn.Parameter(torch.rand(6), False)

    def forward(self, x):
        x *= 0.9
        x = torch.sin(x @ self.waves + self.frozen) @ torch.eye(6)
        x = self.drop(self.again(self.norm(self.middle(x)).tanh()).tanh())
        return self.gain * self.last(Cube.apply(x) if self.own_function else x)


class Flat(nn.Linear):
    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs)

    def forward(self, x):
        return super().forward(x).sum(dim=1)


class Mixing(Flat):
    def forward(self, x):
        return nn.Linear.forward(self, x - x.mean(dim=0))


class Tiring(nn.Module):
    calls, most = 0, 200

    def __init__(self, inputs, outputs):
        super().__init__()
        self.net = small(inputs, outputs)

    def forward(self, x):
        Tiring.calls += 1
        return self.net(x) * (1 / (Tiring.calls < Tiring.most))


class Langevin(torch.optim.Optimizer):
    """It draws noise, takes no closure, and rebinds its parameters' data."""

    def __init__(self, parameters):
        super().__init__(parameters, {"lr": 1e-3})

    def step(self):
        for weights in self.param_groups[0]["params"]:
            weights.data = weights.data - 1e-3 * weights.grad + 1e-4 * torch.randn_like(weights)


class Sharpness(torch.optim.SGD):
    """It expects the gradient to be there, and calls its closure elsewhere."""

    def step(self, closure=None):
        moves = [(own, 0.01 * own.grad) for own in self.param_groups[0]["params"]]
        for own, move in moves:
            own.data += move
        closure()
        for own, move in moves:
            own.data -= move
        super().step()


class LeftHalf:
    def __call__(self, draw):
        points = draw.rng.uniform(*draw.bounds, (draw.count, 1))
        return points[points[:, 0] < 0.5]


class Constant:
    def __init__(self, value):
        self.value = value

    def __call__(self, _):
        return self.value


def twice_and_no_more(step):
    return float(step < 2)
