"""The figures printed in the paper (Chiu, Kevrekidis and Braga-Neto, arXiv 2512.17198)."""

# name: (model, method)
METHODS = {
    "Bump-PINN": ("bump", "pinn"),
    "Bump-SAPINN": ("bump", "sapinn"),
    "PINN": ("mlp", "pinn"),
    "SAPINN": ("mlp", "sapinn"),
    "SPINN": ("spinn", "pinn"),
}
# problem: (relative L1 error, parameters, seconds) for each of METHODS
TABLE1 = {
    "advection": [
        (2.30e-3, 154, 28),
        (8.04e-3, 154, 113),
        (7.78e-2, 83073, 48),
        (3.07e-4, 83073, 727),
        (6.33e-1, 481, 437),
    ],
    "heat": [
        (1.83e-3, 840, 12),
        (6.51e-3, 840, 111),
        (3.15e-2, 3421, 41),
        (4.56e-2, 3421, 144),
        (2.18, 1021, 291),
    ],
    "helmholtz": [
        (2.66e-2, 1575, 51),
        (7.92e-3, 1575, 406),
        (1.24e-1, 83073, 85),
        (5.04e-2, 83073, 1283),
        (9.83e-1, 1761, 2265),
    ],
    "poisson": [
        (8.66e-4, 252, 61),
        (7.45e-3, 252, 79),
        (2.73e-2, 83073, 112),
        (2.78e-2, 83073, 1600),
        (1.03e-4, 481, 1256),
    ],
}
TABLE1["advection_walls"] = TABLE1["advection"]
STEPS = {
    "advection": 60_000,
    "advection_walls": 60_000,
    "heat": 20_000,
    "helmholtz": 70_000,
    "poisson": 100_000,
}
ADVECTION_NOTE = (
    "The paper has one advection row, shown here beside both of our problems. Its text says that Bump-PINN "
    "fails there and gives 2.3e-3 to Bump-SAPINN; its Table 1, which is quoted, gives 2.3e-3 to Bump-PINN."
)
# name: (relative L2 error at t = 1, parameters, evolving parameters, seconds to fit, seconds to evolve)
TABLE3 = {"Bump-EDNN": (5e-4, 252, 36, 403, 6), "EDNN": (1.4e-3, 1341, 1341, 504, 1393)}
EDNN_STEPS = 40_000  # of the fit: its seconds, times the steps per second in a comment of the paper's source
DEEPONET_STEPS = 120_000  # Wang, Wang and Perdikaris's, whose setting it takes
# name: (test error, parameters of the trunk, seconds)
TABLE4 = {"Bump-DeepONet": (8.12e-6, 600, 86), "DeepONet": (5.42e-6, 25_600, 158)}
# with and without pruning: (relative L1 error, parameters), from rows commented out in the paper's source
PRUNING = {"on": (6.91e-3, 1470), "off": (1.64e-2, 2800)}
