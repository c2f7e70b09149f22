"""Split an expression into tokens, reading pasted typography as what it means."""

import re
import unicodedata

from bumpcli import limits
from bumpcli.errors import InputError

NAME = re.compile(r"[^\W\d_]\w*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{NUMBER.pattern}|{NAME.pattern}|\*\*|<=|>=|==|[-+*/^(),<>=&|]|(\S)")
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("\u200b\ufeff\u00ad", "")
    | {"÷": "/", "∕": "/", "≤": "<=", "≥": ">=", "√": " sqrt "}
)


def plain(text: str) -> str:
    """x² − 2π becomes x^(2) - 2*pi."""
    text = _SUPERSCRIPT.sub(r"^(\g<0>)", text)
    text = unicodedata.normalize("NFKC", text).translate(_PASTED)
    text = re.sub(r"(?<=[0-9)])π", "*π", text)
    return re.sub(r"π(?=[^\W_]|\()", "π*", text).replace("π", "pi")


def tokens(text: str) -> list[str]:
    limits.require(len(text), limits.EXPRESSION_CHARACTERS, "characters in one expression")
    found = []
    for match in _TOKEN.finditer(plain(text)):
        if match[1]:
            hint = " Write a derivative as u_x or u_t." if match[1] in "'′∂∇" else ""
            raise InputError(f"the character {match[1]!r} is not allowed in an expression.{hint}")
        found.append("^" if match[0] == "**" else match[0])
    return found
