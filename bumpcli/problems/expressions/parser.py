"""A recursive-descent parser from text to SymPy. It knows only arithmetic, so text never runs."""

from collections.abc import Callable
from functools import partial

import sympy
from sympy import Expr, Symbol

from bumpcli import limits
from bumpcli.errors import InputError, unknown
from bumpcli.problems.expressions import complexes, invariants, tensors
from bumpcli.problems.expressions.algebra import FUNCTIONS, FURTHER_FUNCTIONS, below, bounded, number
from bumpcli.problems.expressions.complexes import J, parts, power
from bumpcli.problems.expressions.notation import LOOK_AHEAD, Words, leibniz
from bumpcli.problems.expressions.scope import Aggregate, Scope
from bumpcli.problems.expressions.symbols import MAX_ORDER
from bumpcli.problems.expressions.tensors import Value, Vector, added, each, multiplied, scalar
from bumpcli.problems.expressions.tokens import IMAGINARY, NAME, NUMBER, tokens

COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": below,
    ">": lambda a, b: below(b, a),
    "<=": lambda a, b: 1 - below(b, a),
    ">=": lambda a, b: 1 - below(a, b),
    "==": lambda a, b: 1 - below(a, b) - below(b, a),
}
AGGREGATES = "integral", "mean", "maximum", "minimum"
PAIRED = "dot", "inner", "outer", "cross"
UNARY = {name: getattr(tensors, name) for name in ("transpose", "sym", "trace", "norm")}
UNARY |= {"sum": tensors.total, "prod": tensors.whole_product}
UNARY |= {name: getattr(invariants, name) for name in ("det", "inv", "mises", "principal")}
OPERATORS: tuple[str, ...] = "diff", "laplacian", "Δ", "grad", "div", "curl", "inside", "area", "jump"
OPERATORS += *PAIRED, *UNARY, *AGGREGATES
ELSEWHERE = {  # functions of other systems, and ours
    **dict.fromkeys(("Derivative", "D", "derivative", "d"), "diff(u, x)"),
    **dict.fromkeys(("Integral", "integrate", "int"), "integral(u, x)"),
    **dict.fromkeys(("Piecewise", "if", "heaviside", "Heaviside", "step"), "where(x < 0, a, b)"),
    **{f"arc{name}": f"a{name}(x)" for name in ("sin", "cos", "tan")},
    "Eq": "left = right",
    "pow": "a^b",
    "sech": "1/cosh(x)",
    "tr": "trace(A)",
    "inverse": "inv(A)",
    **dict.fromkeys(("eig", "eigenvalues", "eigvals"), "principal(A)"),
    **dict.fromkeys(("von_mises", "vonmises"), "mises(sigma)"),
}


class Parser:
    def __init__(self, words: list[str], scope: Scope) -> None:
        self.words, self.scope, self.depth = words[::-1], scope, 0

    def take(self, *options: str) -> str | None:
        return self.words.pop() if self.words and self.words[-1] in options else None

    def expect(self, word: str) -> None:
        if not self.take(word):
            raise self.unexpected(f"'{word}'")

    def unexpected(self, wanted: str) -> InputError:
        if not self.words:
            return InputError(f"the expression ends where {wanted} should follow.")
        word = self.words[-1]
        starts_value = word == "(" or word[0].isalnum()
        hint = "; write products with *" if starts_value else ""
        hint = "; a decimal mark is a point" if word == "," else hint
        hint = "; a comparison belongs in where(test, a, b)" if word in COMPARISONS else hint
        hint = "; write an imaginary number as 2j" if word == "i" else hint
        return InputError(f"found '{word}' where {wanted} should be{hint}.")

    def sum(self) -> Value:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            terms.append(self.product() if operator == "+" else _negated(self.product()))
        vectors = [term for term in terms if isinstance(term, Vector)]
        if vectors and self.scope.vectors:  # one number stands for every component
            terms = [term if isinstance(term, tuple) else Vector([term] * len(vectors[0])) for term in terms]
        return added(terms)

    def componentwise(self, value: Value, what: str, function: Callable[[Expr], Expr]) -> Value:
        """Only where the coordinates are a vector does a function of one number act on each component."""
        return each(
            function, value if self.scope.vectors and isinstance(value, Vector) else scalar(value, what)
        )

    def number(self, what: str) -> Expr:
        return bounded(scalar(self.sum(), what))

    def product(self) -> Value:
        factors = [self.signed()]
        while operator := self.take("*", "/"):
            factor = self.signed()
            factors.append(factor if operator == "*" else power(scalar(factor, "a divisor"), number(-1)))
        return multiplied(factors)

    def signed(self) -> Value:
        self.depth += 1
        limits.require(self.depth, limits.EXPRESSION_DEPTH, "levels of nesting")
        if sign := self.take("+", "-"):
            result = self.signed() if sign == "+" else _negated(self.signed())
        elif self.take("∇"):
            result = self.nabla()
        else:
            result = self.primed(self.indexed(self.atom()))
            if self.take("^"):
                exponent = scalar(self.signed(), "an exponent")
                result = self.componentwise(result, "the base of a power", lambda base: power(base, exponent))
        self.depth -= 1
        return result

    def nabla(self) -> Value:
        """∇u, ∇·v and ∇²u."""
        if self.take("^"):
            if self.atom() != number(2):
                raise InputError("the only power of ∇ is ∇², the Laplacian.")
            return self.scope.laplacian(self.signed())
        return self.scope.divergence(self.signed()) if self.take("*") else self.scope.gradient(self.signed())

    def indexed(self, value: Value) -> Value:
        while self.take("["):
            names = self.coordinates(counts=False)
            if isinstance(value, invariants.PrincipalValues) and len(names) == 1 and names[0].isdecimal():
                value = value.ranked(int(names[0]))
            else:
                value = self.scope.component(value, names)
            self.expect("]")
        return value

    def primed(self, value: Value) -> Value:
        symbols, count = self.scope.symbols, 0
        while self.take("'"):
            count += 1
        names = [name for k, name in enumerate(symbols.coordinate_names) if k not in symbols.parameters]
        if count and len(names) != 1:
            raise InputError("a prime needs a domain with one coordinate; here, write u_x or du/dx.")
        return self.scope.differentiate(value, names * count, "'" * count)

    def atom(self) -> Value:
        if self.take("("):
            inside = self.sum()
            self.expect(")")
            return inside
        if self.take("["):
            components = [each(bounded, self.sum())]
            while self.take(","):
                components.append(each(bounded, self.sum()))
            self.expect("]")
            return self.scope.stacked(components)
        word = self.words[-1] if self.words else ""
        if NUMBER.fullmatch(word):
            return number(float(self.words.pop()))
        if IMAGINARY.fullmatch(word):
            return J * number(float(self.words.pop()[:-1]))
        if word[:1] in ("d", "∂") and (found := leibniz(self.words[: -LOOK_AHEAD - 1 : -1], self.scope)):
            del self.words[-found[0] :]
            return self.scope.differentiate(
                self.scope.lookup(found[1]) if found[1] else self.signed(), found[2], word
            )
        if not NAME.fullmatch(word):
            raise self.unexpected("a number, a name or '('")
        return self.named(self.words.pop())

    def named(self, name: str) -> Value:
        if name == "Δ" and name not in self.scope.values:
            return self.scope.laplacian(self.signed())
        if name in FUNCTIONS or name == "diff":
            self.expect("(")
        elif not self.take("("):
            return self.scope.lookup(name)
        if name in self.scope.values:
            raise InputError(f"'{name}' takes no arguments; write {name} alone, or {name}*(...).")
        if name in ELSEWHERE:
            raise InputError(f"there is no function {name}; write {ELSEWHERE[name]}.")
        if name not in (known := [*FUNCTIONS, *FURTHER_FUNCTIONS, *OPERATORS]):
            if self.words[-2:] == [")", "t"]:
                raise InputError(f"{name}(t) is not declared: list it under unknowns, or define {name}.")
            raise unknown("function", name, known)
        result = self.operator(name) if name in OPERATORS else self.call(name)
        self.expect(")")
        return result

    def call(self, name: str) -> Value:
        function, count = (FUNCTIONS | FURTHER_FUNCTIONS)[name]
        first = each(bounded, self.either() if name == "where" else self.sum())
        others: list[Expr] = []
        while self.take(","):
            others.append(self.number(f"the argument of {name}"))
        if self.words[-1:] == [")"] and 1 + len(others) != (count or max(2, 1 + len(others))):
            raise InputError(f"{name} takes {count or '2 or more'} argument(s), not {1 + len(others)}.")
        if self.words[-1:] != [")"]:
            raise self.unexpected("')'")

        def applied(own: Expr) -> Expr:
            given = own, *others
            return complexes.call(name, *given) if any(a.has(J) for a in given) else function(*given)

        return self.componentwise(first, f"the argument of {name}", applied)

    def operator(self, name: str) -> Value:
        scope = self.scope
        if name == "inside":
            if (shape := self.words.pop() if self.words else "") not in scope.shapes:
                raise unknown("shape", shape, scope.shapes)
            return scope.shapes[shape]
        if name == "area":
            if (faces := self.words.pop() if self.words else "") not in scope.areas:
                if faces in scope.shapes:
                    raise InputError(
                        f"area() takes a name from faces. Write the area of {faces} as a formula."
                    )
                raise unknown("set of faces", faces, scope.areas)
            return number(scope.areas[faces])
        first = each(bounded, self.sum())
        if name == "diff":
            self.expect(",")
            return scope.differentiate(first, self.coordinates(), "diff")
        if name in (*AGGREGATES, "jump"):
            whole = (
                first if name in ("integral", "mean", "jump") else scalar(first, f"the argument of {name}")
            )
            return each(partial(self.aggregate, name, self.coordinates() if self.take(",") else []), whole)
        if name in PAIRED:
            self.expect(",")
            second = each(bounded, self.sum())
            if name in ("dot", "outer"):
                return getattr(tensors, name)(first, second, len(scope.chart.hidden))
            sign = scope.handedness if name == "cross" else 1
            return each(lambda part: sign * part, getattr(tensors, name)(first, second))
        calculus = {
            "grad": scope.gradient,
            "div": scope.divergence,
            "laplacian": scope.laplacian,
            "curl": scope.curl,
        }
        return (calculus | UNARY)[name](first)

    def coordinates(self, counts: bool = True) -> list[str]:
        """x, y; or x, 2 for x, x."""
        names: list[str] = []
        while self.words and (not names or self.take(",")):
            word = self.words.pop() if self.words else ""
            orders = [str(k) for k in range(1, MAX_ORDER + 1) if counts]
            names += names[-1:] * (int(word) - 1) if word in orders and names else [word]
        return names

    def aggregate(self, kind: str, names: list[str], integrand: Expr) -> Expr:
        known, aggregates = self.scope.symbols.coordinate_names, self.scope.aggregates
        for name in (name for name in names if name not in known):
            raise InputError(
                f"{unknown('coordinate', name, known)} Give limits as a place: {kind}(u, x) at x < 0.5."
            )
        if integrand.free_symbols & set(aggregates):
            raise InputError(f"{kind} cannot hold another integral, mean, maximum or minimum.")
        if integrand.has(J) and kind in ("maximum", "minimum"):
            raise InputError(f"a complex value has no {kind}; use abs(...) or real(...).")
        found = []
        for part in parts(integrand)[: 1 + integrand.has(J)]:
            found.append(Symbol(f"{kind}[{len(aggregates)}]"))
            aggregates[found[-1]] = Aggregate(kind, part, tuple(map(known.index, names)))
        return found[0] + J * sum(found[1:])

    def either(self) -> Expr:
        """A test is 1 where it holds and 0 elsewhere."""
        result = self.both()
        while self.take("or", "|"):
            result = 1 - (1 - result) * (1 - self.both())
        return result

    def both(self) -> Expr:
        result = self.comparison()
        while self.take("and", "&"):
            result *= self.comparison()
        return result

    def comparison(self) -> Expr:
        if self.encloses_test():
            self.expect("(")
            self.depth += 1
            limits.require(self.depth, limits.EXPRESSION_DEPTH, "levels of nesting")
            result = self.either()
            self.depth -= 1
            self.expect(")")
            return result
        if self.words[-2:] == ["(", "inside"] and "inside" not in self.scope.values:
            return scalar(self.atom(), "a test")
        left, links = self.real(), []
        while operator := self.take(*COMPARISONS):
            right = self.real()
            links.append(COMPARISONS[operator](left, right))
            left = right
        if not links:
            raise InputError("where needs a comparison first, such as where(x < 1, a, b), or inside(shape).")
        return sympy.Mul(*links)

    def real(self) -> Expr:
        if (value := scalar(self.sum(), "a side of a comparison")).has(J):
            raise InputError("complex values cannot be compared; use abs(...) or real(...).")
        return value

    def encloses_test(self) -> bool:
        """Whether a bracket opens here around a comparison, as in (x < 1), not (x + 1) < 2."""
        depth = 0
        for word in reversed(self.words):
            depth += (word == "(") - (word == ")")
            if depth == 0 or word == "where":
                return False
            if word in COMPARISONS or (word == "inside" and word not in self.scope.values):
                return True
        return False


def _negated(value: Value) -> Value:
    return each(lambda part: -part, value)


def parse_value(text: object, scope: Scope) -> Value:
    """`text` is a string, a number, a list of tokens, or a list of components."""
    if type(text) is list and text:
        return scope.stacked([parse_value(item, scope) for item in text])
    if isinstance(text, bool) or not isinstance(text, str | int | float | Words):
        raise InputError(f"expected a number or an expression, not {text!r:.60}.")
    parser = Parser(text if isinstance(text, Words) else tokens(str(text)), scope)
    result = parser.sum()
    if parser.words:
        raise parser.unexpected("an operator")
    return each(bounded, result)


def parse(text: object, scope: Scope) -> Expr:
    if type(text) is list:
        raise InputError(f"expected a number or an expression, not {text!r:.60}.")
    return scalar(parse_value(text, scope), "this")


def constant(text: object, scope: Scope) -> float:
    return as_float(parse(text, scope))


def as_float(value: Expr) -> float:
    if value.free_symbols:
        names = ", ".join(sorted(map(str, value.free_symbols)))
        raise InputError(f"this must be a number, but it depends on {names}.")
    return float(value)
