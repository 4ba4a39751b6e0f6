"""The pages: each is a template, with the figures, the script and the plotting library inside."""

import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import pyarrow as pa
from jinja2 import Environment, StrictUndefined, Template

from distsolve import __version__
from distsolve.data import words
from distsolve.objects.instance import Instance
from distsolve.objects.plan import Plan
from distsolve.report.figures import figures

SCRIPTS = (
    "vendor/chart.umd.min.js",
    "drawing.js",
    "moves.js",
    "charts.js",
    "site.js",
    "duties.js",
    "page.js",
)
STUDY_MARK = re.compile(rb"<!doctype html>.{0,600}img-src data:.{0,99}<title>Charging study", re.S)


def _text(name: str) -> str:
    text = files("distsolve.report").joinpath(name).read_text(encoding="utf-8")
    return text.partition("//# sourceMappingURL")[0]  # the map is not bundled


@cache
def _template(name: str) -> Template:
    templates = Environment(autoescape=True, undefined=StrictUndefined)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.from_string(_text(name))


def render(instance: Instance, plan: Plan, title: str, faults: Sequence[str] = ()) -> str:
    """`faults` are what the check holds against a plan from an earlier release."""
    tables = instance._tables
    summary = plan.summary
    return _template("page.html").render(
        title=title,
        faults=faults,
        tables=tables,
        has_stays=plan._has_stays,
        summary=dict(summary),
        words=words,
        version=__version__,
        figures=figures(tables, plan),
        style=_text("page.css"),
        scripts=map(_text, SCRIPTS),
    )


def render_study(
    results: pa.Table,
    varied: list[str],
    least: str | None,
    title: str,
    currency: str | None,
    progress: tuple[int, int],
) -> str:
    """It leads to the report in each combination's folder. `progress` is how many of them this run
    has finished, and how many there are."""
    rows = [row | {"serves_all": words.serves_all(row)} for row in results.to_pylist()]
    figures = {
        "rows": rows,
        "varied": varied,
        "least": least,
        "currency": currency or "",
    }
    return _template("study.html").render(
        **figures,
        finished=progress[0],
        wanted=progress[1],
        title=title,
        words=words,
        version=__version__,
        figures=figures,
        style=_text("page.css"),
        scripts=map(_text, (SCRIPTS[0], "study.js")),
    )


def is_study(data: bytes) -> bool:
    return STUDY_MARK.match(data) is not None
