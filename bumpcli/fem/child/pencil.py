"""A linear evolution with constant coefficients, as two matrices. Its steps then need no quadrature."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from bumpcli.arrays import Array
from bumpcli.fem.child.forms import Forms


class Pencil:
    """The residual is Ku + Mu̇ + f, where only f and the held values depend on the forms' numbers."""

    def __init__(self, forms: Forms) -> None:
        self.forms, lead = forms, forms.lead.Get()
        self.stiffness = self._assembled(0.0)
        self.mass = self._assembled(lead)
        self.mass.data = (self.mass.data - self.stiffness.data) / lead
        self.numbers: list[float] | None = None

    def _assembled(self, lead: float) -> csr_array:
        self.forms.lead.Set(lead)
        self.forms.whole.AssembleLinearization(self.forms.u.vec)
        entries, columns, starts = (np.array(own) for own in self.forms.whole.mat.CSR())
        return csr_array((entries, columns, starts.astype(int)), shape=(len(starts) - 1,) * 2)

    def write_jacobian(self) -> None:
        entries = self.forms.whole.mat.AsVector().FV().NumPy()
        entries[:] = self.stiffness.data + self.forms.lead.Get() * self.mass.data

    def follow(self) -> None:
        """Find f and the held values again, if the numbers have changed."""
        forms, numbers = self.forms, [own.Get() for own in self.forms.numbers]
        if numbers != self.numbers:
            history = forms.history.vec.FV().NumPy()
            kept, history[:] = history.copy(), 0
            self.load, self.held = forms.applied(forms.whole.Apply, history), forms.held_values()
            history[:], self.numbers = kept, numbers

    def residual(self, values: Array) -> Array:
        rate = self.forms.lead.Get() * values + self.forms.history.vec.FV().NumPy()
        return self.stiffness @ values + self.mass @ rate + self.load
