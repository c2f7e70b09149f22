"""A relation as MathML, in the form in which its author wrote it."""

import re
import unicodedata
from collections import deque
from collections.abc import Collection
from html import escape
from typing import NamedTuple

from bumpcli.problems.expressions.tokens import NAME, NUMBER, tokens

GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
)
SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "'": "′"}
WORDS = {"at", "on", "in", "and", "or", "periodic"}
OPERATORS = {"laplacian": "Δ", "grad": "∇", "div": "∇·", "integral": "∫"}
CLOSING = {"(": ")", "[": "]"}


def typeset(text: str, derivable: Collection[str] = ()) -> str:
    """`derivable` are the names that may follow the d of a derivative."""
    return f"<math>{Typesetter(text, derivable).row(None)}</math>"


def _tag(name: str, *parts: str) -> str:
    return f"<{name}>{''.join(parts)}</{name}>"


def _name(word: str) -> str:
    stem, _, index = ("∞" if word == "inf" else word).partition("_")
    if stem.lower() in GREEK.split():
        case = "SMALL" if stem.islower() else "CAPITAL"
        stem = unicodedata.lookup(f"GREEK {case} LETTER {stem.upper().replace('LAMBDA', 'LAMDA')}")
    if not index:
        return _tag("mi", escape(stem))
    return _tag("msub", _tag("mi", escape(stem)), _tag("mi", escape(index)))


class Operand(NamedTuple):
    """An operand with its brackets, and without them, as a fraction or an exponent shows it."""

    whole: str
    bare: str

    @staticmethod
    def of(markup: str) -> "Operand":
        return Operand(markup, markup)


class Typesetter:
    def __init__(self, text: str, derivable: Collection[str]) -> None:
        self.words = deque(tokens(text))
        self.differential = re.compile(rf"([d∂])(\d?)({'|'.join(map(re.escape, derivable))})(\d?)")

    def _take(self, word: str | None) -> bool:
        return bool(self.words and self.words[0] == word and self.words.popleft())

    def row(self, end: str | None) -> str:
        parts = []
        while self.words and not self._take(end):
            parts.append(self._product() if self._operand_follows() else self._sign(self.words.popleft()))
        return _tag("mrow", *parts)

    def _operand_follows(self) -> bool:
        word = self.words[0]
        return word not in WORDS and bool(word in CLOSING or re.match(r"[\w.∂]", word))

    def _sign(self, word: str) -> str:
        return (
            _tag("mtext", f"&ensp;{word}&ensp;")
            if word in WORDS
            else _tag("mo", escape(SIGNS.get(word, word)))
        )

    def _product(self) -> str:
        factors = [self._power()]
        while self.words and self.words[0] in ("*", "/"):
            if self.words.popleft() == "*":
                factors += [Operand.of('<mo lspace="0.15em" rspace="0.15em">·</mo>'), self._power()]
            else:
                factors[-1] = Operand.of(_tag("mfrac", factors[-1].bare, self._power().bare))
        return _tag("mrow", *(factor.whole for factor in factors))

    def _power(self) -> Operand:
        if not self.words:
            return Operand.of(_tag("mrow"))
        if not self._operand_follows():
            return Operand.of(_tag("mrow", self._sign(self.words.popleft()), self._power().whole))
        base = self._atom()
        while self._take("'"):
            base = Operand.of(_tag("msup", base.whole, self._sign("'")))
        return Operand.of(_tag("msup", base.whole, self._power().bare)) if self._take("^") else base

    def _atom(self) -> Operand:
        word = self.words.popleft()
        if word in CLOSING:
            inside = self.row(CLOSING[word])
            tall = str("<mfrac>" in inside).lower()
            left, right = (f'<mo stretchy="{tall}">{mark}</mo>' for mark in (word, CLOSING[word]))
            whole = _tag("mrow", left, inside, right)
            return Operand(whole, whole if word == "[" else inside)  # a vector keeps its brackets
        if NUMBER.match(word):
            whole = _tag("mn", escape(word))
        elif match := self.differential.fullmatch(word):
            mark, name = (
                _tag("msup", _name(base), _tag("mn", order)) if order else _name(base)
                for base, order in (match.group(1, 2), match.group(3, 4))
            )
            whole = _tag("mrow", mark, name)
        elif NAME.match(word) and self.words and self.words[0] == "(":
            bracketed, inside = self._atom()
            head = _name(OPERATORS.get(word, word))
            whole = _tag("msqrt", inside) if word == "sqrt" else _tag("mrow", head, bracketed)
        else:
            whole = _name(word)
        return Operand.of(whole)
