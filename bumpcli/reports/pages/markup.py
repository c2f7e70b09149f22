"""The pieces of a page. Each takes plain text and escapes it."""

import base64
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from bumpcli.arrays import Array
from bumpcli.reports.tables import BEST
from bumpcli.runs.files import write_text

PAGE = "report.html"
POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
Plot = dict[str, Any]  # Plotly's traces and layout, and what each frame of the slider changes in the traces


def element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def section(title: str, *parts: str) -> str:
    return element("h2", title) + "".join(parts) if any(parts) else ""


def table(rows: Sequence[Mapping[str, str]]) -> str:
    if not rows:
        return ""
    names = list(dict.fromkeys(name for row in rows for name in row))
    head = "".join(element("th", name) for name in names)
    body = "".join(f"<tr>{''.join(_cell(row.get(name, '')) for name in names)}</tr>" for row in rows)
    return f'<div class="wide"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _cell(text: str) -> str:
    return f"<td>{element('strong', text)}</td>" if text.endswith(BEST) else element("td", text)


def link(text: str, relative: Path) -> str:
    return f'<a href="{quote(relative.as_posix())}">{escape(text)}</a>'


def pictures(paths: Iterable[Path]) -> str:
    return "".join(
        f'<img alt="{escape(path.stem)}" src="data:image/png;base64,{_base64(path.read_bytes())}">'
        for path in paths
        if path.is_file()
    )


def slider(labels: Sequence[str], start: int) -> str:
    attributes = f'max="{len(labels) - 1}" value="{start}" data-labels="{escape(json.dumps(labels))}"'
    return f'<label class="slider"><input type="range" min="0" {attributes}><output></output></label>'


def plots(each: Iterable[Plot]) -> str:
    boxes = "".join(f'<div data-plot="{escape(json.dumps(plot))}"></div>' for plot in each)
    return f'<div class="plots">{boxes}</div>' if boxes else ""


def label(text: str) -> str:
    """Plotly reads a little HTML in its labels."""
    return escape(text, quote=False)


def layout(title: str, x: str, y: str) -> Plot:
    axes = {"automargin": True, "exponentformat": "e", "zeroline": False, "constrain": "domain"}
    return {
        "title": {
            "text": label(title),
            "x": 0,
            "xref": "paper",
            "yref": "paper",
            "y": 1,
            "yanchor": "bottom",
            "pad": {"b": 8},
        },
        "xaxis": {"title": {"text": label(x)}, **axes},
        "yaxis": {"title": {"text": label(y), "standoff": 12}, **axes},
        "margin": {"t": 62, "b": 45, "l": 75, "r": 20},
    }


def packed(values: Array, kind: str = "f4") -> dict[str, str]:
    """Plotly's form for an array of numbers."""
    data = _base64(np.asarray(values, f"<{kind}").tobytes())
    return {"dtype": kind, "bdata": data, "shape": ",".join(map(str, values.shape))}


def write_page(folder: Path, title: str, *parts: str, name: str = PAGE) -> None:
    body, own = "\n".join(parts), Path(__file__).parent
    scripts = [
        (own / file).read_text("utf-8") for file in ("page.js", "solid.js")[: 1 + ('class="solid"' in body)]
    ]
    scripts = [_plotly(), *scripts] if re.search('class="(plots|solid)"', body) else scripts
    write_text(
        folder / name,
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{element("title", title)}\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<style>{(own / 'page.css').read_text('utf-8')}</style></head>\n"
        f"<body>{element('h1', title)}\n{body}\n"
        + "".join(f"<script>{script}</script>\n" for script in scripts)
        + "</body></html>\n",
    )


def _plotly() -> str:
    """The library's script alone: importing its Python half would take longer than writing the page."""
    found = find_spec("plotly")
    assert found and found.origin
    return (Path(found.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
