"""The public BumpNet's fused derivatives, against PyTorch's own autograd on its `forward`."""

import pytest
import torch

from bumpcli import BumpNet

WANTED = [(), (0,), (1, 0), (1, 1)]


def network(outputs=1, dtype=torch.float64):
    torch.manual_seed(0)
    net = BumpNet([(0, 1), (-1, 2)], [3, 4], outputs).to(dtype)
    with torch.no_grad():
        net.weights += 0.4 * torch.randn_like(net.weights)
    return net


def plain(net, x, wanted):
    def one(u, axes):
        for k in axes:
            u = torch.autograd.grad(u.sum(), x, create_graph=True)[0][:, k]
        return u

    return torch.stack([torch.stack([one(u, axes) for u in net(x).T], dim=1) for axes in wanted])


def assert_near(got, want):
    torch.testing.assert_close(got, want, rtol=0, atol=1e-10 * want.abs().max().item())


@pytest.mark.parametrize("outputs", [1, 2])
def test_a_nonlinear_loss_has_autograds_gradients_in_the_weights_and_the_points(outputs):
    net, found = network(outputs), []
    x = torch.rand(41, 2, dtype=torch.float64, requires_grad=True)
    for u, u_x, u_xy, u_yy in (net.derivatives(x, WANTED), plain(net, x, WANTED)):
        loss = (u * u_x + u_xy - u_yy[:, :1]).square().mean()
        found.append([u, u_xy, *torch.autograd.grad(loss, [net.weights, x])])
    for got, want in zip(*found, strict=True):
        assert_near(got, want)


def test_a_gradient_can_be_differentiated_again():
    net, found = network(), []
    x = torch.rand(9, 2, dtype=torch.float64, requires_grad=True)
    for jet in (net.derivatives(x, WANTED), plain(net, x, WANTED)):
        first = torch.autograd.grad(jet.square().sum(), [net.weights, x], create_graph=True)
        found.append(torch.autograd.grad(sum(part.square().sum() for part in first), net.weights)[0])
    assert_near(*found)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_other_precisions_no_points_and_no_gradients(dtype):
    net, x = network(dtype=dtype), torch.rand(5, 2)
    with torch.no_grad():
        jet = net.derivatives(x, WANTED)
        assert (jet.dtype, jet.shape, jet.requires_grad) == (dtype, (4, 5, 1), False)
        torch.testing.assert_close(jet[0], net(x.to(dtype)), rtol=1e-4, atol=1e-5)
        assert net.derivatives(x[:0], WANTED).shape == (4, 0, 1)


@pytest.mark.parametrize("wanted", [[], [(2,)], [(-1,)], [(0,) * 5], (0, 0), ["xx"]])
def test_a_wrong_derivative_is_refused_with_an_example(wanted):
    with pytest.raises(ValueError, match="name each derivative"):
        network().derivatives(torch.rand(3, 2), wanted)
