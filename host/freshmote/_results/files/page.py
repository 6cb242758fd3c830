"""A self-contained HTML page. Text is escaped, and data reaches scripts only as packed JSON."""

import base64
import gzip
import json
from functools import cache
from html import escape
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import Any

from ..._design.presentation.describe import Topic
from ..._errors import FreshmoteError
from ..._jsonable import jsonable

_ASSETS = Path(__file__).parent / "assets"


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text("utf-8")


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()


@cache
def _plotly() -> str:
    """Packed, since at 4.8 MB it alone would be too large to mail."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise FreshmoteError("plotly is not installed; install freshmote again")
    return _packed((Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes())


def html_list(lines: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>" if lines else ""


def html_table(rows: list[list[str]]) -> str:
    def row(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    if not rows:
        return ""
    body = "".join(row(cells, "td") for cells in rows[1:])
    return f'<div class="scroll"><table>{row(rows[0], "th")}{body}</table></div>'


def html_topics(topics: list[Topic], tag: str) -> str:
    return "".join(
        f"<{tag}>{escape(topic.title)}</{tag}>{html_table(topic.table)}{html_list(topic.lines)}"
        for topic in topics
    )


def page(kind: str, title: str, data: dict[str, Any], *scripts: str, **html: str) -> str:
    """assets/KIND.html with `html` filled in, run by `scripts` and assets/KIND.js on `data`."""
    return Template(_asset("page.html")).substitute(
        title=escape(title),
        style=_asset("page.css"),
        body=Template(_asset(f"{kind}.html")).substitute(html, title=escape(title)),
        data=_packed(json.dumps(jsonable(data), separators=(",", ":")).encode()),
        plotly=_plotly(),
        script="".join(_asset(f"{name}.js") for name in ("page", *scripts, kind)),
    )
