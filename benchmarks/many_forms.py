"""Problems in many coordinates whose solutions are known, for `trust.py`."""

import numpy as np
from manufactured import between

from bumpcli.problems.documents import Document

Known = tuple[Document, dict[str, float]]
BALL = {"shapes": {"ball": {"center": 0, "radius": 1}}, "region": "ball"}


def _cube(rng: np.random.Generator, timed: bool = False) -> tuple[int, Document]:
    n = int(rng.integers(6, 21))
    return n, {"domain": {"x": {"count": n, "range": [-1, 1]}} | ({"t": [0, 1]} if timed else {})}


def nonlinear_source(rng: np.random.Generator) -> Known:
    (n, frame), k = _cube(rng), between(rng, 0.5, 1.5)
    define = {"g": f"1 + sum(cos({k}*x))/{n}"}
    equation = f"-laplacian(u) + u^3 = {k**2}*(g - 1) + g^3"
    numbers = {"quantities": {"centre": "u at x = 0", "average": "mean(u)"}, "exact": "g"}
    found = frame | {"define": define, "equations": [equation], "conditions": ["u = g on boundary"]} | numbers
    return found, {"centre": 2.0, "average": 1 + np.sin(k) / k}


def exit_time(rng: np.random.Generator) -> Known:
    """Of Brownian motion from a ball, with a price on the time that rises outwards."""
    (n, frame), a = _cube(rng), between(rng, 0.2, 3)
    exact = f"(1 - dot(x, x))/{n} + {a}*(1 - dot(x, x)^2)/{2 * n + 4}"
    relations = {"equations": [f"laplacian(u)/2 = -1 - {a}*dot(x, x)"], "conditions": ["u = 0 on boundary"]}
    found = frame | BALL | relations | {"exact": exact, "quantities": {"centre": "u at x = 0"}}
    return found, {"centre": 1 / n + a / (2 * n + 4)}


def control(rng: np.random.Generator) -> Known:
    """Hamilton, Jacobi and Bellman's equation for a quadratic cost, backwards from the last time."""
    (n, frame), a = _cube(rng, timed=True), between(rng, 0.1, 0.4)
    define = {"s": f"1 + {4 * a}*(1 - t)", "g": f"{a}*dot(x, x)/s + log(s)/2"}
    equation = f"u_t + laplacian(u)/{n} = dot(grad(u), grad(u))"
    relations = {"equations": [equation], "conditions": ["u = g at t = 1", "u = g on boundary"], "exact": "g"}
    found = frame | {"define": define} | relations | {"quantities": {"value": "u at x = 0, t = 0"}}
    return found, {"value": np.log(1 + 4 * a) / 2}


def heated_ball(rng: np.random.Generator) -> Known:
    """Through a film at its surface."""
    (n, frame), a, h = _cube(rng, timed=True), between(rng, 0.2, 0.6), between(rng, 0.5, 3)
    equation = f"u_t = laplacian(u)/{n} + ({1 - 2 * a} - {4 * a * a / n}*dot(x, x))*g"
    conditions = ["u = g at t = 0", f"du/dn + {h}*u = {2 * a + h}*g on boundary"]
    relations = {
        "define": {"g": f"exp({a}*dot(x, x) + t)"},
        "equations": [equation],
        "conditions": conditions,
    }
    return frame | BALL | relations | {"exact": "g", "quantities": {"last": "u at x = 0, t = 1"}}, {
        "last": np.e
    }


def basket(rng: np.random.Generator) -> Known:
    """An option on several assets that move together, in the logarithms of their prices."""
    n, rho = int(rng.integers(5, 10)), between(rng, 0.2, 0.9)
    growth = 0.1 * (rho + (1 - rho) / n)
    define = {"g": f"exp(sum(x)/{n} + {growth}*(1 - t)) + sin(x1 - x2)*exp({0.2 * (1 - rho)}*(t - 1))"}
    equation = f"u_t + {0.1 * (1 - rho)}*laplacian(u) + {0.1 * rho}*sum(grad(sum(grad(u)))) = 0"
    relations = {"equations": [equation], "conditions": ["u = g at t = 1", "u = g on boundary"], "exact": "g"}
    frame = {"domain": {"x": {"count": n, "range": [-1, 1]}, "t": [0, 1]}, "define": define}
    return frame | relations | {"quantities": {"price": "u at x = 0, t = 0"}}, {"price": np.exp(growth)}


KINDS = [nonlinear_source, exit_time, control, heated_ball, basket]
