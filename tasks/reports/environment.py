"""The templates, with escaping always on, and the files that pages load."""

from __future__ import annotations

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from ident.tuning.forms import describe
from tasks.reports import formatting, vocabulary
from tasks.reports.changes import outcome, signed
from tasks.reports.model_text import structure_name
from tasks.reports.names import page_name
from tasks.reports.verdict import seen
from tasks.runtime.console import counted

_HERE = Path(__file__).parent
ASSETS = _HERE / "assets"


def plotly_script() -> Path:
    """Plotly's JavaScript, found in the installed package without importing it."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("The report's charts need the plotly package. Install loopsift again.")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


def macros(template: str) -> Any:
    return _environment().get_template(template).module


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(
        seen=seen,
        number=formatting.number,
        percent=formatting.percent,
        duration=formatting.duration,
        counted=counted,
        capital=formatting.capital,
        first_sentence=formatting.first_sentence,
        sentence=formatting.sentence,
        thousands="{:,}".format,
        amount=vocabulary.amount,
        page_name=page_name,
        structure=structure_name,
        describe=describe,
        outcome=outcome,
        signed=signed,
    )
    environment.tests["elapsed"] = formatting.is_elapsed
    environment.globals.update(
        ACTIONS=vocabulary.ACTIONS,
        FINDINGS=vocabulary.FINDINGS,
        KINDS=vocabulary.KINDS,
        METHODS=vocabulary.METHODS,
        SUITES=vocabulary.SUITES,
        MISSING=formatting.MISSING,
        op_unit=vocabulary.op_unit,
        pv_unit=vocabulary.pv_unit,
    )
    return environment
