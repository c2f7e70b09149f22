"""A problem with a known answer for any set of the language's features.

The field θ = X(x)·G(y, z, t, m) is made to meet every interface exactly, and SymPy then works out the sources
and the walls' values. X is a cubic in each layer. Nothing here comes from bump's code.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from closed_forms import Case
from manufactured import Rng
from sympy import Expr, I, Rational, cos, exp, pi

FEATURES = (
    "plane", "time", "layers", "inclusion", "jump", "periodic", "hole", "slit", "mesh", "part of a wall",
    "round", "unbounded", "moving end", "lump", "inner integral", "integral condition", "data", "parameter",
    "table", "input", "complex", "system", "tensor", "fourth order", "nonlinear", "guess", "eigenvalue",
    "quantity",
)  # fmt: skip
IN_THE_PLANE = {"plane", "inclusion", "hole", "slit", "mesh", "part of a wall", "tensor"}
x, y, z, t, m = sympy.symbols("x y z t m", real=True)
INTERFACE = Rational(263, 512)  # off the grid on which runs are scored
STRIP = Rational(1, 5)  # up to this x, there is no shape
END = Rational(1, 2)  # of time
CENTRE, RADIUS = (Rational(3, 4), Rational(3, 10)), Rational(3, 20)  # of the inclusion
CONTACT = 4
PRISM = [(0, 0), (1, 0), (1, 0.5), (0, 1)]  # the mesh's section in y and z


NOT_SELF_ADJOINT = {"inner integral", "complex", "system", "fourth order"}

# The pairs that are refused, by the words that name them.
REFUSED = {
    "an end may move only where there is just one spatial": [("moving end", own) for own in IN_THE_PLANE],
    "cannot be combined with an end that moves": [
        ("moving end", own) for own in ("layers", "jump", "periodic", "unbounded")
    ],
    "an end that moves cannot be combined with": [
        ("moving end", own) for own in ("data", "input", "eigenvalue")
    ],
    "an unbounded axis cannot be combined with": [("unbounded", "data"), ("unbounded", "input")],
    "integral inside a relation cannot be combined with shapes": [
        ("inner integral", own) for own in ("hole", "slit", "mesh")
    ],
    "a slit cannot be combined with a mesh": [("slit", "mesh")],
    "a cylindrical body has the spatial coordinates r, or r and z": [("round", "mesh")],
    "this integral is still a function of m": [("integral condition", "parameter")],
    "with an eigenvalue, every term must be linear": [("eigenvalue", "nonlinear")],
    "eigenvalue: it cannot be combined with": [
        ("eigenvalue", own)
        for own in ("time", "lump", "integral condition", "data", "parameter", "input", "quantity")
    ],
}


def with_what_they_imply(features: Collection[str]) -> set[str]:
    has = set(features)
    if has & {"lump", "moving end"}:
        has.add("time")
    sideways = ("periodic" in has and has & {"round", "unbounded"}) or {"table", "unbounded"} <= has
    if has & IN_THE_PLANE or sideways:
        has.add("plane")
    return has


def text(value: Any) -> str:
    return f"({sympy.N(value, 16)})".replace("I", "1j")


class Combination:
    def __init__(self, features: Collection[str], rng: Rng, folder: Path) -> None:
        self.has, self.rng, self.folder = with_what_they_imply(features), rng, folder
        self.space = [x, y, z][: 1 + ("plane" in self.has) + ("mesh" in self.has)]
        self.around = (y if self.has & {"round", "unbounded"} else x) if "periodic" in self.has else None
        self.length = 1 + t / 2 if "moving end" in self.has else sympy.oo if "unbounded" in self.has else 1
        self.stiffer = self._drawn(2, 9) if "layers" in self.has else 1
        self.core = self._drawn(2, 9)
        self.document: dict[str, Any] = {"define": {}, "shapes": {}, "equations": [], "conditions": []}
        self.numbers: dict[str, float] = {}
        self.phase = 1 + I / 4 if "complex" in self.has else 1  # of every conductivity
        self.decay = exp(-x) if "unbounded" in self.has else 1
        self.profile, self.across = self._profile(), self._across()
        self.fields = self._fields()

    def _drawn(self, lo: float, hi: float) -> Expr:
        return Rational(round(10 * self.rng.uniform(lo, hi)), 10)

    # The solution

    def _profile(self) -> list[Expr]:
        """X in each layer, from a value and a flux at each of their ends."""
        ends = [0, INTERFACE, 1] if self.has & {"layers", "jump"} else [0, 1]
        values, fluxes = [self._drawn(1.5, 2) for _ in ends], [self._drawn(0.3, 0.8) for _ in ends]
        if self.around == x:
            values[-1], fluxes[-1] = values[0], fluxes[0]
        if "round" in self.has:
            fluxes[0] = 0
        found = []
        for k, (a, b) in enumerate(pairwise(ends)):
            conductivity, s = self.stiffer if k else 1, (x - a) / (b - a)
            start = values[k] + (fluxes[k] / CONTACT if k and self._jumps_at_the_plane else 0)
            if b == 1 and "unbounded" in self.has:
                found.append(
                    (start + (start + fluxes[k] / conductivity) * (x - a)) * Rational(math.exp(a)) * exp(-x)
                )
                continue
            slopes = [flux * (b - a) / conductivity for flux in fluxes[k : k + 2]]
            bends = s * (1 - s) * ((1 - s) * slopes[0] - s * slopes[1])
            found.append(sympy.expand(start + (values[k + 1] - start) * s**2 * (3 - 2 * s) + bends))
        return found

    @property
    def _jumps_at_the_plane(self) -> bool:
        return "jump" in self.has and "inclusion" not in self.has

    def _across(self) -> Expr:
        factors = {
            "plane": 1 + cos(2 * pi * y) / 5 if self.around == y else 1 + cos(self._drawn(1, 2) * y + 1) / 4,
            "mesh": 1 + z / 4,
            "time": exp(-self._drawn(0.5, 1.5) * t),
            "parameter": 1 + m / 5,
            "complex": 1 + I / 2,
        }
        return sympy.Mul(*(factor for name, factor in factors.items() if name in self.has))

    def _fields(self) -> list[tuple[Expr, Expr]]:
        """θ and the conductivity in each material: the layers, and then the inclusion."""
        found = [(own * self.across, self.stiffer if k else 1) for k, own in enumerate(self.profile)]
        if "inclusion" in self.has:
            (outside, conductivity), (dx, dy) = found[-1], (x - CENTRE[0], y - CENTRE[1])

            def radial(field: Expr) -> Expr:
                return dx * field.diff(x) + dy * field.diff(y)

            inside = outside - conductivity * radial(outside) / (RADIUS * CONTACT) * int("jump" in self.has)
            lacking = radial(outside) / self.core - radial(inside)
            inside += (dx**2 + dy**2 - RADIUS**2) * lacking / (2 * RADIUS**2)
            found.append((inside, conductivity * self.core))
        return found

    def pieced(self, values: list[Any]) -> str:
        """One value for each material."""
        if "inclusion" in self.has and not isinstance(values[-1], str):  # it must be finite on the axis too
            values = [*values[:-1], sympy.S(values[-1]).xreplace({1 / x: 1 / sympy.Function("max")(x, 0.5)})]
        own = [value if isinstance(value, str) else text(value) for value in values]
        layers = own[0] if len(self.profile) == 1 else f"where(x < {INTERFACE}, {own[0]}, {own[1]})"
        return f"inside(core)*{own[-1]} + (1 - inside(core))*{layers}" if "inclusion" in self.has else layers

    def divergence(self, field: Expr, sideways: float = 1) -> Expr:
        """Of the gradient."""
        found = field.diff(x, 2) + (sympy.expand(field.diff(x) / x) if "round" in self.has else 0)
        return found + sideways * sum(field.diff(axis, 2) for axis in self.space[1:])

    def integral(self, upper: Any) -> Expr:
        """Of X, from 0, over the true body."""
        ends = [0, INTERFACE, upper] if len(self.profile) > 1 and upper != STRIP else [0, upper]
        weight = 2 * pi * x if "round" in self.has else 1
        spans = zip(self.profile, pairwise(ends), strict=False)
        return sum(sympy.integrate(sympy.expand(own * weight), (x, *span)) for own, span in spans)

    @property
    def smooth(self) -> Expr:
        """A field with no interface, for the further unknowns."""
        along = 2 + cos(2 * pi * x) / 4 if self.around == x else 2 + x**2 / 4
        return ((2 + 2 * x) * exp(-x) if "unbounded" in self.has else along) * self.across

    # The file

    def define(self, name: str, value: str) -> str:
        self.document["define"][name] = value
        return name

    def given(self, values: list[Expr] | Expr) -> str:
        """A known term, for each material. An eigenproblem has no source, so there it is a multiple of θ."""
        values = values if isinstance(values, list) else [values] * len(self.fields)
        name = f"given{len(self.document['define'])}"
        if "eigenvalue" not in self.has:
            return self.define(name, self.pieced(values))
        shares = [
            sympy.S(own / field).subs(exp(-x), 1) for own, (field, _) in zip(values, self.fields, strict=True)
        ]
        return f"{self.define(name, self.pieced(shares))}*theta"

    def each(self, formula: Callable[[Expr, Expr], Expr]) -> list[Expr]:
        """From θ and the conductivity."""
        return [formula(field, conductivity) for field, conductivity in self.fields]

    def case(self) -> Case:
        self._frame()
        self._equation()
        factors = [self.phase * (1 if axis == x else self._sideways) for axis in self.space]
        fluxes = [
            self.each(lambda f, k, a=a, c=c: c * k * f.diff(a))
            for a, c in zip(self.space, factors, strict=True)
        ]
        self._walls("theta", "dot(flux, n)", self.each(lambda field, _: field), fluxes)
        for feature, add in (
            ("jump", self._jump),
            ("system", self._system),
            ("fourth order", self._beam),
            ("lump", self._lump),
            ("integral condition", self._integral_condition),
            ("data", self._data),
            ("quantity", self._quantities),
        ):
            if feature in self.has:
                add()
        return Case({key: value for key, value in self.document.items() if value}, self.numbers)

    def _frame(self) -> None:
        document, has = self.document, self.has
        end = "inf" if "unbounded" in has else "1 + t/2" if "moving end" in has else 1
        document["domain"] = {str(axis): [0, end if axis == x else 1] for axis in self.space}
        document["domain"]["x"][0] = "t/2" if {"unbounded", "moving end"} <= has else 0
        document["domain"] |= {"t": [0, float(END)]} if "time" in has else {}
        document["parameters"] = {"m": [1, 2]} if "parameter" in has else {}
        document["coordinates"] = "cylindrical" if "round" in has else None
        document["unknowns"] = ["u"]
        document["region"] = self._region()
        self.define("theta", "u + u^2/4" if "nonlinear" in has else "u")
        self.define("known", self.pieced([field for field, _ in self.fields]))
        self.define("exact_u", "2*sqrt(1 + known) - 2" if "nonlinear" in has else "known")
        document["exact"] = {} if "eigenvalue" in has else {"u": "exact_u"}
        document["guess"] = {"u": "1"} if "guess" in has else None
        if self.around is not None:
            document["conditions"].append(f"periodic in {self.around}")

    def _region(self) -> str:
        shapes, region = self.document["shapes"], "box"
        drawn_out = {"axes": ["x", "y"]} if "mesh" in self.has else {}
        if "inclusion" in self.has:
            shapes["core"] = {"center": [float(c) for c in CENTRE], "radius": float(RADIUS), **drawn_out}
        if "mesh" in self.has:
            corners = np.array([(along, *section) for along in (0, 1) for section in PRISM])
            corners = corners / 5 + [0.25, 0.4, 0.4] if "unbounded" in self.has else corners  # a cavity
            lines = ["v {} {} {}".format(*corner) for corner in corners]
            lines += ["f 1 2 3 4", "f 5 6 7 8", "f 1 2 6 5", "f 2 3 7 6", "f 3 4 8 7", "f 4 1 5 8"]
            (self.folder / "part.obj").write_text("\n".join(lines))
            shapes["part"] = {"mesh": str(self.folder / "part.obj")}
            region = "box - part" if "unbounded" in self.has else "part"
        if "hole" in self.has:
            shapes["hole"], region = {"center": [0.5, 0.72], "radius": 0.14, **drawn_out}, f"{region} - hole"
        if "slit" in self.has:
            shapes["cut"], region = {"line": [[0.25, 0.2], [0.4, 0.2]], **drawn_out}, f"{region} - cut"
        return region if region != "box" else ""

    @property
    def _sideways(self) -> int:
        """The conductivity along y, over that along x."""
        return 2 if "tensor" in self.has and "inclusion" not in self.has else 1

    def _equation(self) -> None:
        has, sideways = self.has, self._sideways
        self.define("k", self.pieced(self.each(lambda _, k: self.phase * k)))
        flux = "k*grad(theta)"
        if "tensor" in has:
            along = f"[{', '.join(str(int(axis == x)) for axis in self.space)}]"
            self.define("K", f"k*({sideways}*identity - {sideways - 1}*outer({along}, {along}))")
            flux = "dot(K, grad(theta))"
        self.define("flux", flux)
        name, reaction = self._reaction()
        left, shared = ["-div(flux)", f"{name}*theta"], sympy.S.Zero
        if "time" in has:
            left.append("diff(theta, t)")
            self.document["conditions"].append(f"u = {0 if 'eigenvalue' in has else 'exact_u'} at t = 0")
        if "inner integral" in has:
            integrand, upper = (
                ("where(x < 0.2, theta, 0)", STRIP) if "inclusion" in has else ("theta", self.length)
            )
            left.append(f"{text(self.decay)}*integral({integrand}, x)/4")
            shared += self.decay * self.integral(upper) * self.across / 4
        if "lump" in has:
            left.append(f"{text(self.decay)}*b")
            shared += self.decay * cos(t)
        if "input" in has:
            self.document["inputs"] = {"f": {"of": "x", "length": 2, "scale": 0.1, "sensors": 4}}
            left.append("f*(theta - known)")
        if "eigenvalue" in has:
            self.document["eigenvalue"] = {"name": "E"} | ({"near": 3} if has & NOT_SELF_ADJOINT else {})
            left.append("(3 - E)*theta")
            self.numbers["0"] = 3.0
        source = self.each(
            lambda f, k: f.diff(t) - self.phase * k * self.divergence(f, sideways) + reaction * f + shared
        )
        self.document["equations"].append(f"{' + '.join(left)} = {self.given(source)}")

    def _reaction(self) -> tuple[str, Expr]:
        """As the file has it, and its true value."""
        name, value = "2", sympy.S(2)
        if self.has & {"data", "integral condition"}:
            self.document["fit"], name = {"c": 1.5}, "c"
            self.numbers |= {"c": 2.0} if "data" in self.has else {}
        if "parameter" in self.has:
            name, value = f"{name}*m", value * m
        if "table" in self.has:
            axis = t if "moving end" in self.has else y if "unbounded" in self.has else x
            factor, at = 1 + axis * (1 - axis), np.linspace(0, 1, 15)
            path = self.folder / "table.csv"
            np.savetxt(path, np.c_[at, 1 + at * (1 - at)], delimiter=",", header=f"{axis},rate", comments="")
            self.document["tables"], name, value = {"rate": str(path)}, f"{name}*rate", value * factor
        return name, value

    def _places(self) -> list[str]:
        """The walls, but for one at infinity. A part of one comes first."""
        ends = self.around != x and not {"round", "unbounded"} <= self.has
        sides = "plane" in self.has and self.around != y
        places = ["on rest"] if ends or sides or self.has & {"hole", "slit", "mesh"} else []
        if self._has_a_driven_lump:  # its condition would take its wall out of `rest`
            places = ["at x = 0" if "unbounded" in self.has else "on boundary"]
        if "part of a wall" in self.has:
            places.insert(0, "at y = 0, x < 0.4" if sides else f"at x = {int('round' in self.has)}, y < 0.4")
        return places

    def _normal(self, fluxes: list[list[Expr]] | list[Expr]) -> str:
        return " + ".join(
            f"{self.given(own)}*n[{axis}]" for own, axis in zip(fluxes, self.space, strict=True)
        )

    def _walls(self, field: str, flux: str, known: Any, fluxes: Any) -> None:
        """Robin laws. A part of a wall holds the value instead."""
        conditions, value, through = self.document["conditions"], self.given(known), self._normal(fluxes)
        for place in self._places():
            held = "<" in place and "eigenvalue" not in self.has
            law = f"{field} = {value}" if held else f"{flux} + {field} = {through} + {value}"
            conditions.append(f"{law} {place}")
        conditions += [f"{field} = 0 at x = inf"] if "unbounded" in self.has else []

    @property
    def _joint(self) -> str:
        return f"at x = {INTERFACE}" if self._jumps_at_the_plane else "on core"

    def _jump(self) -> None:
        self.document["conditions"].append(
            f"dot(flux, n) = {text(CONTACT * self.phase)}*jump(theta) {self._joint}"
        )

    def _further(self, name: str, exact: str) -> None:
        self.document["unknowns"].append(name)
        self.document["exact"] |= {} if "eigenvalue" in self.has else {name: exact}

    def _system(self) -> None:
        """v is carried down the gradient of θ, so its own slope jumps where that does."""
        whole = self.smooth
        self._further("v", f"{text(whole)} - known/2")
        self.define("drift", "grad(v) + grad(theta)/2")
        source = self.given(self.each(lambda field, _: whole - field / 2 - self.divergence(whole)))
        self.document["equations"].append(f"v - div(drift) = {source}")
        known = self.each(lambda field, _: whole - field / 2)
        self._walls("v", "dot(drift, n)", known, [whole.diff(axis) for axis in self.space])
        self.document["conditions"] += [f"jump(v + theta/2) = 0 {self._joint}"] if "jump" in self.has else []

    def _beam(self) -> None:
        """θ loads it. On a plain line, its stiffness jumps with the conductivity."""
        stepped = "layers" in self.has and not self.has & {"plane", "periodic", "round", "unbounded"}
        shapes = [self.smooth] * len(self.fields)
        if stepped:
            shapes[1] += (1 / self.stiffer - 1) * (x - INTERFACE) ** 2 / 4 * self.across
        self._further("w", self.pieced(shapes))
        stiffness = f"where(x < {INTERFACE}, 1, {text(self.stiffer)})" if stepped else "1"
        bending = self.divergence(self.divergence(self.smooth))
        load = [bending + w - field for w, (field, _) in zip(shapes, self.fields, strict=True)]
        self.document["equations"].append(
            f"laplacian({stiffness}*laplacian(w)) + w - theta = {self.given(load)}"
        )
        value = self.given(shapes)
        slope = self._normal([[w.diff(axis) for w in shapes] for axis in self.space])
        for place in self._places():
            self.document["conditions"] += [f"w = {value} {place}", f"w_n = {slope} {place}"]
        self.document["conditions"] += ["w = 0 at x = inf", "w_x = 0 at x = inf"] * ("unbounded" in self.has)

    @property
    def _has_a_driven_lump(self) -> bool:
        return "lump" in self.has and not self.has & {"plane", "periodic", "round", "parameter", "eigenvalue"}

    def _lump(self) -> None:
        """On a line with a wall, θ there drives it."""
        self._further("b(t)", "")
        self.document["exact"] = {name: own for name, own in self.document["exact"].items() if own}
        self.document["exact"] |= {} if "eigenvalue" in self.has else {"b": "cos(t)"}
        self.document["conditions"].append(f"b = {int('eigenvalue' not in self.has)} at t = 0")
        if not self._has_a_driven_lump:
            self.document["equations"].append(f"b_t + b = {self.given(cos(t) - sympy.sin(t))}")
        else:
            self.document["conditions"].append("b_t + b = cos(t) - sin(t) + theta - known at x = 0")

    def _content(self, when: Expr) -> tuple[str, Expr]:
        """The integral of θ over a part that has no shape in it: its text, and its value."""
        moving = "moving end" in self.has
        value = self.integral(self.length if moving else STRIP) * self.across
        if "mesh" in self.has:
            value = sympy.integrate(value, (z, 0, 1 if "unbounded" in self.has else 1 - y / 2))
        value = (sympy.integrate(sympy.expand(value), (y, 0, 1)) if "plane" in self.has else value).subs(
            t, when
        )
        place = ["x < 0.2"] * (not moving) + [f"t = {float(when)}"] * ("time" in self.has)
        return ", ".join(place), value

    def _integral_condition(self) -> None:
        place, value = self._content(END)
        self.document["conditions"].append(
            f"integral(real(theta)) = {text(sympy.re(value.subs(m, 1)))} at {place}"
        )

    def _data(self) -> None:
        names = [*self.document["domain"], *self.document["parameters"]]
        points = self.rng.uniform(0.02, 0.18, (len(names), 30)) + np.array([[name == "m"] for name in names])
        values = sympy.lambdify(sympy.symbols(names, real=True), self.fields[0][0])(*points)
        values = 2 * np.sqrt(1 + values) - 2 if "nonlinear" in self.has else values
        header = ",".join([*names, "u.real" if "complex" in self.has else "u"])
        np.savetxt(
            self.folder / "data.csv", np.c_[points.T, values.real], delimiter=",", header=header, comments=""
        )
        self.document["data"] = str(self.folder / "data.csv")

    def _quantities(self) -> None:
        place, value = self._content(END / 2)
        place += ", m = 1.5" if "parameter" in self.has else ""
        self.document["quantities"] = {"content": f"integral(real(theta)) at {place}"}
        self.numbers["content"] = float(sympy.re(value.subs(m, 1.5)))


def combined(rng: Rng, folder: Path) -> Case:
    """Two or three features that go together, in up to three coordinates. An input has no number to check."""
    refused = [set(pair) for pairs in REFUSED.values() for pair in pairs]
    refused.append({"round", "unbounded", "fourth order"})  # its load would be infinite on the axis
    while True:
        features = with_what_they_imply(rng.choice(FEATURES, rng.integers(2, 4), replace=False).tolist())
        coordinates = 1 + len(features & {"plane", "mesh", "time", "parameter"})
        if coordinates <= 3 and not any(pair <= features for pair in refused):
            return Combination(features, rng, folder).case()


KINDS: list[Callable[[Rng, Path], Case]] = [combined] * 12
