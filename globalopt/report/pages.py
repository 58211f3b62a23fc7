"""Fills the HTML templates. Everything that goes into them is escaped."""

import base64
import hashlib
import json
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2

from ..results.ranges import ranges
from ..results.result import Result
from . import exploration, front, tables
from .sensitivities import constraints
from .wording import goal

_NOTEBOOK_ROWS = 20
_SHOW_EMBEDDED = """
new Explorer(document.getElementById("explorer")).show(JSON.parse(document.getElementById("data").textContent));
"""


@cache
def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


def _script(last: str) -> dict[str, str]:
    """With its digest, by which the page's security policy allows it and no other."""
    script = "".join(map(_asset, ("charts.js", "kriging.js", "evaluations.js", "explorer.js"))) + last
    return {"script": script, "digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}


@cache
def live_page() -> str:
    """It asks its own address, with `snapshot` or `evaluations` in the query, for what to draw."""
    return render("live.html", **_script(_asset("live.js")))


def report_page(evaluations: dict[str, Any], **values: Any) -> str:
    data = json.dumps(evaluations).replace("<", r"\u003c")  # so that no text can end the element
    return render("report.html", evaluations=data, **_script(_SHOW_EMBEDDED), **values)


def notebook_view(result: Result) -> str:
    """Without styles of its own, so that it follows the notebook's theme."""
    shown = [
        *tables.comparison(result, _NOTEBOOK_ROWS),
        constraints(result, _NOTEBOOK_ROWS),
        tables.optima(result, _NOTEBOOK_ROWS // 4),
    ]
    if result.formulation.explores:
        shown = [exploration.responses(ranges(result.evaluations), _NOTEBOOK_ROWS)]
    if result.formulation.several:
        shown = [*tables.comparison(result, _NOTEBOOK_ROWS), front.table(result, _NOTEBOOK_ROWS)]
    tiles = tables.tiles(result, result.failed)
    return render("notebook.html", goal=goal(result), state=tables.state(result), tiles=tiles, tables=shown)
