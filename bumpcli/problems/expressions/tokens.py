"""Split an expression into tokens, reading pasted typography as what it means."""

import re
import unicodedata

from bumpcli import limits
from bumpcli.errors import InputError

NAME = re.compile(r"[^\W\d_]\w*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
IMAGINARY = re.compile(rf"{NUMBER.pattern}[jJ](?!\w)")
_TOKEN = re.compile(
    rf"{IMAGINARY.pattern}|{NUMBER.pattern}|{NAME.pattern}|∂\w*|\*\*|<=|>=|==|[-+*/^(),<>=&|'\[\]∇]|(\S)"
)
HINTS = {
    "\\": " LaTeX is not read: write \\frac{a}{b} as a/b, \\sin as sin, and \\partial_x u as u_x.",
    "{": " Use round brackets, and write u_{xx} as u_xx.",
    ".": " Write sin and inf, not np.sin, np.inf or math.sin; and real(u), not u.real.",
    "∫": " Write integral(e) or integral(e, x).",
    "!": " There is no factorial and no !=.",
}
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("\u200b\ufeff\u00ad", "")
    | {
        "÷": "/",
        "∕": "/",
        "≤": "<=",
        "≥": ">=",
        "√": " sqrt ",
        "′": "'",
        "’": "'",
        "∆": "Δ",
        "∞": " inf ",
        '"': "''",
    }
)


def plain(text: str) -> str:
    """x² − 2π becomes x^(2) - 2*pi."""
    text = _SUPERSCRIPT.sub(r"^(\g<0>)", text)
    text = unicodedata.normalize("NFKC", text).translate(_PASTED)
    text = re.sub(r"(?<=[0-9)])π", "*π", text)
    return re.sub(r"π(?=[^\W_]|\()", "π*", text).replace("π", "pi")


def tokens(text: str, limit: int = limits.EXPRESSION_CHARACTERS) -> list[str]:
    limits.require(len(text), limit, "characters in one expression")
    found = []
    for match in _TOKEN.finditer(plain(text)):
        if match[1]:
            hint = HINTS.get(match[1], "")
            raise InputError(f"the character {match[1]!r} is not allowed in an expression.{hint}")
        found.append("^" if match[0] == "**" else match[0])
    return found
