"""A file that is ill-posed, or not what was meant, is named before any work."""

import pytest
from helpers import saved, solved

ROD = "domain: {x: [0, 1], t: [0, 0.001]}\n"
PLATE = "domain: {x: [0, 0.1], y: [0, 0.1]}\nequations: [Δu = 1]\n"
HELD = "conditions: [u = 0 on boundary]\n"
BACKWARD = ROD + "equations: [u_t + u_xx = 0]\nconditions: [u = sin(pi*x) at t = 0, u = 0 on boundary]"
SUSPECT = {
    "wrong sign": BACKWARD,
    "too many conditions": PLATE + "conditions: [u = 0 on boundary, u_x = 0 at x = 0]",
    "cannot hold the value": PLATE + "conditions: [u = 0 on boundary, 'u = 1 at x = 0.05, y = 0.05']",
    "removes nothing": PLATE + HELD + "shapes: {hole: {center: [50, 50], radius: 10}}\nregion: box - hole",
    "is not used": PLATE + HELD + "shapes: {hole: {center: [0.05, 0.05], radius: 0.01}}",
}
SOUND = {
    "final data": BACKWARD.replace("t = 0,", "t = 0.001,"),
    "a step at a corner": ROD + "equations: [u_t = u_xx]\nconditions: [u = 0 at t = 0, u = 1 on boundary]",
    "a point that fixes a level": PLATE + "conditions: [u_n = 0.025 on boundary, 'u = 0 at x = 0, y = 0']",
}


@pytest.mark.parametrize("cause", SUSPECT)
def test_a_suspect_file_draws_a_warning(bump, cause):
    saved(SUSPECT[cause])
    result = bump("check", "p.yaml")
    assert cause in " ".join(result.err.split())


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_file_draws_none(bump, name):
    saved(SOUND[name])
    result = bump("check", "p.yaml")
    assert (result.status, result.err) == (0, "")


def test_diffusion_backwards_is_never_called_converged():
    with pytest.warns(UserWarning, match="wrong sign"):
        assert solved(BACKWARD).metrics["verdict"] != "converged"
