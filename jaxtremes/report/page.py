"""The report as files: one HTML page that needs no other, its JSON, and its tables as CSV."""

import base64
import csv
import io
import json
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from jaxtremes.core.wording import spelled_parts
from jaxtremes.report.document import Picture, Report

# Text stays text, so the browser finds a font for any script. The salt makes the same report the same file.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxtremes", "font.size": 9}


def _svg(picture: Picture) -> str:
    from matplotlib import style  # slow to import, and only a page needs it
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure, buffer = Figure(picture.size, layout="constrained"), io.BytesIO()
        picture.draw(figure.subplots())
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return base64.b64encode(buffer.getvalue()).decode()


def _prose(text: str) -> Markup:
    """Escaped, with each option kept in one piece."""
    parts = enumerate(spelled_parts(text))
    return Markup().join(Markup("<code>{}</code>").format(part) if i % 2 else part for i, part in parts)


def render(report: Report, framed: bool = False) -> str:
    environment = Environment(loader=PackageLoader("jaxtremes.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters["prose"] = _prose
    return environment.get_template("page.html").render(report=report, svg=_svg, framed=framed)


def in_frame(report: Report) -> str:
    """For a notebook: a document of its own, so that neither's style reaches the other."""
    return (
        f'<iframe title="{escape(report.title)}" sandbox="" srcdoc="{escape(render(report, framed=True))}" '
        'style="width: 100%; height: 42rem; border: 0; resize: vertical; background: white"></iframe>'
    )


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.map(_as_text).rename(index=_as_text, columns=_as_text)
    safe.to_csv(path, quoting=csv.QUOTE_NONNUMERIC)


def write(report: Report, folder: Path) -> None:
    (folder / "report.json").write_text(json.dumps(report.json, indent=2) + "\n", encoding="utf-8")
    for name, table in report.tables.items():
        write_csv(table, folder / f"{name}.csv")
    (folder / "report.html").write_text(render(report), encoding="utf-8")
