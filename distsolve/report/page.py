"""The page: its template, with the figures, the script and the plotting library inside."""

from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from distsolve import __version__, words
from distsolve.instance import Facts, Instance
from distsolve.plan import Plan
from distsolve.report.figures import figures


def _text(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text(encoding="utf-8")


def render(instance: Instance, plan: Plan, title: str) -> str:
    facts, summary = Facts(instance), plan.summary
    templates = Environment(autoescape=True, undefined=StrictUndefined)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.from_string(_text("distsolve.report", "page.html")).render(
        title=title,
        facts=facts,
        summary=dict(summary),
        words=words,
        version=__version__,
        figures=figures(facts, plan),
        style=_text("distsolve.report", "page.css"),
        scripts=[
            _text("plotly", "package_data/plotly.min.js"),
            *(_text("distsolve.report", name) for name in ("charts.js", "page.js")),
        ],
    )
