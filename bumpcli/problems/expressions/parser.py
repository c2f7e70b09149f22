"""A recursive-descent parser from text to SymPy. It knows only arithmetic, so text never runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import sympy
from sympy import Expr

from bumpcli import limits
from bumpcli.errors import InputError, unknown
from bumpcli.problems.expressions.algebra import FUNCTIONS, below, bounded, number, power
from bumpcli.problems.expressions.symbols import Switch, Symbols
from bumpcli.problems.expressions.tokens import NAME, NUMBER, plain, tokens

RESERVED = {*FUNCTIONS, "pi", "diff", "and", "or", "at", "on"}
COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": below,
    ">": lambda a, b: below(b, a),
    "<=": lambda a, b: 1 - below(b, a),
    ">=": lambda a, b: 1 - below(a, b),
    "==": lambda a, b: 1 - below(a, b) - below(b, a),
}


@dataclass
class Scope:
    """The names that an expression may use."""

    symbols: Symbols = field(default_factory=lambda: Symbols((), ()))
    values: dict[str, Expr] = field(default_factory=dict)
    inputs: set[Expr] = field(default_factory=set)
    # Called with each piecewise expression that is differentiated, and the axis.
    on_switch: Callable[[Expr, int], None] = lambda expression, axis: None

    def declare(self, name: object, value: Expr) -> None:
        name = checked_name(name)
        stem, _, letters = name.rpartition("_")
        if name in self.values:
            raise InputError(f"the name '{name}' is already in use.")
        if stem in self.symbols.unknowns and set(letters) <= {*self.symbols.coordinate_names, "n"}:
            raise InputError(f"'{name}' reads as a derivative of {stem}; choose another name.")
        self.values[name] = value

    def lookup(self, name: str) -> Expr:
        if name == "pi":
            return number(math.pi)
        if name in self.values:
            return self.values[name]
        stem, _, letters = name.rpartition("_")
        if stem not in self.values or self.values[stem].is_Number or not letters.isalpha():
            raise unknown("name", name, self.values)
        result = self.values[stem]
        for letter in letters:
            result = self.differentiate(result, letter, name)
        return result

    def differentiate(self, expression: Expr, letter: str, written: str) -> Expr:
        names = self.symbols.coordinate_names
        if letter == "n" and self.symbols.normals:
            parts = self.symbols.normals.items()
            return sum(n * self.differentiate(expression, names[k], written) for k, n in parts)
        if letter not in names:
            raise InputError(f"'{written}' needs a coordinate {letter}; the domain has {', '.join(names)}.")
        if expression.free_symbols & self.inputs:
            raise InputError("an input function cannot be differentiated; declare its derivative.")
        if expression.has(Switch):
            self.on_switch(expression, names.index(letter))
        return bounded(self.symbols.derivative(expression, names.index(letter)))


def checked_name(name: object) -> str:
    text = plain(str(name))
    if not NAME.fullmatch(text) or len(text) > 64:
        raise InputError(f"'{name}' is not a name; use a letter, then letters, digits or _.")
    if text in RESERVED:
        raise InputError(f"'{name}' has a built-in meaning; choose another name.")
    return text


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
        return InputError(f"found '{word}' where {wanted} should be{hint}.")

    def sum(self) -> Expr:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            terms.append(self.product() if operator == "+" else -self.product())
        return sympy.Add(*terms)

    def product(self) -> Expr:
        factors = [self.signed()]
        while operator := self.take("*", "/"):
            factors.append(self.signed() if operator == "*" else power(self.signed(), number(-1)))
        return sympy.Mul(*factors)

    def signed(self) -> Expr:
        self.depth += 1
        limits.require(self.depth, limits.EXPRESSION_DEPTH, "levels of nesting")
        if sign := self.take("+", "-"):
            result = self.signed() if sign == "+" else -self.signed()
        else:
            result = self.atom()
            if self.take("^"):
                result = power(result, self.signed())
        self.depth -= 1
        return result

    def atom(self) -> Expr:
        if self.take("("):
            inside = self.sum()
            self.expect(")")
            return inside
        if self.words and NUMBER.fullmatch(self.words[-1]):
            return number(float(self.words.pop()))
        if not self.words or not NAME.fullmatch(self.words[-1]):
            raise self.unexpected("a number, a name or '('")
        name = self.words.pop()
        if name in FUNCTIONS or name == "diff":
            self.expect("(")
            return self.derivative() if name == "diff" else self.call(name)
        if self.words[-1:] == ["("]:
            if name in self.scope.values:
                raise InputError(f"'{name}' takes no arguments; write {name} alone, or {name}*(...).")
            raise unknown("function", name, [*FUNCTIONS, "diff"])
        return self.scope.lookup(name)

    def call(self, name: str) -> Expr:
        function, count = FUNCTIONS[name]
        arguments = [self.either() if name == "where" else self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if len(arguments) != (count or max(2, len(arguments))):
            raise InputError(f"{name} takes {count or '2 or more'} argument(s), not {len(arguments)}.")
        return function(*map(bounded, arguments))

    def derivative(self) -> Expr:
        result = bounded(self.sum())
        self.expect(",")
        while self.words:
            letter = self.words.pop()
            result = self.scope.differentiate(result, letter, f"diff(..., {letter})")
            if not self.take(","):
                break
        self.expect(")")
        return result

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
        left, links = self.sum(), []
        while operator := self.take(*COMPARISONS):
            right = self.sum()
            links.append(COMPARISONS[operator](left, right))
            left = right
        if not links:
            raise InputError("where needs a comparison first, such as where(x < 1, a, b).")
        return sympy.Mul(*links)

    def encloses_test(self) -> bool:
        """Whether a bracket opens here around a comparison, as in (x < 1), not (x + 1) < 2."""
        depth = 0
        for word in reversed(self.words):
            depth += (word == "(") - (word == ")")
            if depth == 0 or word == "where":
                return False
            if word in COMPARISONS:
                return True
        return False


def parse(text: object, scope: Scope) -> Expr:
    """`text` is a string, a number or a list of tokens."""
    if isinstance(text, bool) or not isinstance(text, str | int | float | Words):
        raise InputError(f"expected a number or an expression, not {text!r:.60}.")
    parser = Parser(text if isinstance(text, Words) else tokens(str(text)), scope)
    result = parser.sum()
    if parser.words:
        raise parser.unexpected("an operator")
    return bounded(result)


class Words(list[str]):
    """Tokens, as opposed to a list in the user's file."""


def split(words: list[str], *separators: str) -> list[Words]:
    """Split at the separators that stand outside all brackets."""
    parts, depth = [Words()], 0
    for word in words:
        depth += (word == "(") - (word == ")")
        if depth <= 0 and word in separators:
            parts.append(Words())
        else:
            parts[-1].append(word)
    return parts


def constant(text: object, scope: Scope) -> float:
    value = parse(text, scope)
    if value.free_symbols:
        names = ", ".join(sorted(map(str, value.free_symbols)))
        raise InputError(f"this must be a number, but it depends on {names}.")
    return float(value)
