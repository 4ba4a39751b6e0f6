"""The page: its template, with the figures, the script and the plotting library inside."""

from collections.abc import Sequence
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from distsolve import __version__
from distsolve.data import words
from distsolve.data.instance import Instance
from distsolve.data.plan import Plan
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


def _text(name: str) -> str:
    text = files("distsolve.report").joinpath(name).read_text(encoding="utf-8")
    return text.partition("//# sourceMappingURL")[0]  # the map is not bundled


def render(instance: Instance, plan: Plan, title: str, faults: Sequence[str] = ()) -> str:
    """`faults` are what the check holds against a plan from an earlier release."""
    tables = instance._tables
    summary = plan.summary
    templates = Environment(autoescape=True, undefined=StrictUndefined)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.from_string(_text("page.html")).render(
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
