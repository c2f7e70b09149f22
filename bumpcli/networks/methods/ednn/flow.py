"""The ordinary differential equation that EDNN's weights follow."""

from __future__ import annotations

import numpy as np
import sympy
from scipy.linalg import cho_factor, cho_solve

from bumpcli.arrays import Array
from bumpcli.networks.collocation.points import Sites
from bumpcli.networks.methods.ednn.trajectory import lifted
from bumpcli.networks.models.charts import Probe
from bumpcli.networks.models.solutions import Piece
from bumpcli.problems.evolution import Evolution
from bumpcli.problems.expressions.symbols import Formula, Slots
from bumpcli.problems.scales import Scales, residual_size
from bumpcli.problems.solutions import value_slots

WALL_WEIGHT = 1e3  # of conditions on derivatives, relative to the equation
WALL_RETURN = 10  # κ times the whole time: drift dies away quickly, yet the system is not made stiff
ROUNDING = 1e-13  # of the Gram matrix's diagonal: adding this keeps it positive definite
RANK = 1e-9  # singular values below this fraction of the largest carry no digits
# The ridge when every weight evolves. With less, weights that hardly matter race, and the steps must be tiny.
REGULARISATION = 1e-5
PAPER_REGULARISATION = 1e-4  # it solves for the rates only to this tolerance


class Rows:
    """Some rows of the least-squares problem: weight · (Σ c ∂(jet)/∂θ · γ - wanted)."""

    def __init__(
        self, form: Evolution, piece: Piece, sites: Sites, wanted: sympy.Expr, slots: Slots, c: Array
    ) -> None:
        problem = form.problem
        self.time, self.weight = problem.symbols.coordinates[form.time], sites.weight
        self.known = problem.known(sites.x, sites.normal)
        self.left = Probe(piece.chart, sites.x, slots)
        self.c = self.left.pull(c * sites.weight)
        reads = problem.symbols.slots_in(wanted) or slots
        self.right = Probe(piece.chart, sites.x, reads)
        self.symbols = [problem.symbols.jet(s) for s in reads]
        self.value, self.slopes = Formula(wanted), Formula(*(wanted.diff(s) for s in self.symbols))

    def apply(self, formula: Formula, t: float, raw: Array) -> Array:
        values = self.known | dict(zip(self.symbols, self.right.push(raw), strict=True))
        return formula(values | {self.time: np.float64(t)}, len(self.weight)) * self.weight


def make_rows(form: Evolution, piece: Piece, scales: Scales, inside: Sites, walls: list[Sites]) -> list[Rows]:
    """A wall condition B = 0 enters as dB/dt = -κB, which also pulls it back when it drifts."""
    problem, rows = form.problem, []
    t, ones = problem.symbols.coordinates[form.time], np.ones((1, len(inside.weight)))
    for u, slot in enumerate(value_slots(problem)):
        wanted = lifted(form, scales.offset, form.rates[u]) - form.lift(u, scales.offset[u]).diff(t)
        sites = Sites(inside.x, inside.normal, inside.weight / scales.size[u])
        rows.append(Rows(form, piece, sites, wanted, (slot,), ones))
    for condition, sites in zip(form.others, walls, strict=True):
        residual = lifted(form, scales.offset, condition.residual)
        wanted = -residual.diff(t) - WALL_RETURN / problem.domain.size[form.time] * residual
        c = Formula(*condition.slopes)(problem.known(sites.x, sites.normal), len(sites.weight))
        weight = WALL_WEIGHT * sites.weight / residual_size(problem, condition, sites.x, sites.normal, scales)
        rows.append(Rows(form, piece, Sites(sites.x, sites.normal, weight), wanted, condition.slots, c))
    return rows


class Flow:
    """Every weight that is not frozen evolves, so J is made and factored anew at each evaluation."""

    def __init__(self, piece: Piece, rows: list[Rows], regularisation: float = REGULARISATION) -> None:
        self.model, self.rows, self.regularisation = piece.model.snapshot(), rows, regularisation
        self.places = np.flatnonzero(self.model.strides())
        self.inside = sum(len(row.weight) for row in rows[: self.model.outputs])

    def encode(self, weights: Array) -> Array:
        """To the variables that are integrated."""
        return weights

    def decode(self, state: Array) -> Array:
        return state

    def _raw(self, state: Array) -> list[Array]:
        vector = self.model.vector()
        vector[self.places] = state
        self.model.assign(vector)
        return [self.model.jet(row.right.inputs, row.right.slots) for row in self.rows]

    def _tangent(self, probe: Probe, c: Array) -> Array:
        rows = self.model.jacobian(probe.inputs, probe.slots, c)
        return rows if len(rows) == len(self.places) else rows[self.places]

    def _left(self) -> Array:
        return np.hstack([self._tangent(row.left, row.c) for row in self.rows])

    def _project(self, wanted: Array) -> Array:
        left = self._left()
        wide = left.shape[0] > left.shape[1]
        gram = left.T @ left if wide else left @ left.T
        ridge = self.regularisation**2 * np.sum(left[:, : self.inside] ** 2)
        gram[np.diag_indices_from(gram)] += ridge + ROUNDING * gram.diagonal()
        factor = cho_factor(gram, overwrite_a=True, check_finite=False)
        if wide:
            return left @ cho_solve(factor, wanted, check_finite=False)
        return cho_solve(factor, left @ wanted, check_finite=False)

    def _wanted(self, t: float, state: Array) -> Array:
        pairs = zip(self.rows, self._raw(state), strict=True)
        return np.concatenate([row.apply(row.value, t, raw)[0] for row, raw in pairs])

    def rate(self, t: float, state: Array) -> Array:
        return self._project(self._wanted(t, state))

    def jacobian(self, t: float, state: Array) -> Array:
        """Of `rate`, leaving out the change in J itself."""
        pairs = zip(self.rows, self._raw(state), strict=True)
        parts = [self._tangent(r.right, r.right.pull(r.apply(r.slopes, t, raw))) for r, raw in pairs]
        return self._project(np.hstack(parts).T)

    def shortfall(self, t: float, state: Array) -> tuple[float, float]:
        """The part of N[u] that the model cannot follow, and the size of N[u]."""
        wanted = self._wanted(t, state)
        missed = self._project(wanted) @ self._left() - wanted
        return float(np.linalg.norm(missed[: self.inside])), float(np.linalg.norm(wanted[: self.inside]))


class HeightFlow(Flow):
    """Only the heights evolve, so J is factored once. The state is in orthonormal coordinates, where
    an integrator's error control measures the function and not the heights, which cancel."""

    def __init__(self, piece: Piece, rows: list[Rows]) -> None:
        super().__init__(piece, rows)
        self.places = self.model.height_places().ravel()
        left = np.hstack([self.model.basis(row.left.inputs, row.left.slots, row.c) for row in rows])
        vectors, values, _ = np.linalg.svd(left[:, : self.inside], full_matrices=False)
        keep = values > RANK * values[0]
        self.to_state = vectors[:, keep] * values[keep]
        self.to_heights = (vectors[:, keep] / values[keep]).T
        self.left = self.to_heights @ left
        self.inverse = np.linalg.pinv(self.left.T)
        self.jets = [
            np.stack([self._slot(row.right, k) for k in range(len(row.right.slots))]) for row in rows
        ]

    def _slot(self, probe: Probe, k: int) -> Array:
        ones = np.ones((1, probe.inputs.shape[1]))
        return self.to_heights @ self.model.basis(probe.inputs, probe.slots[k : k + 1], ones)

    def encode(self, weights: Array) -> Array:
        return weights @ self.to_state

    def decode(self, state: Array) -> Array:
        return state @ self.to_heights

    def _raw(self, state: Array) -> list[Array]:
        return [state @ jets for jets in self.jets]

    def _tangent(self, probe: Probe, c: Array) -> Array:
        return self.to_heights @ self.model.basis(probe.inputs, probe.slots, c)

    def _left(self) -> Array:
        return self.left

    def _project(self, wanted: Array) -> Array:
        return self.inverse @ wanted
