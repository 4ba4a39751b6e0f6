"""A built wheel, the public names, and the direction of imports."""

import ast
import inspect
import os
import subprocess
import sys
import zipfile

from helpers import INSTANCES, ROOT, build_wheel, python

import distsolve

LAYERS = [
    {"__main__", "__init__"},
    {"cli"},
    {"report", "generate", "batch_folder"},
    {"batch"},
    {"api"},
    {"solver"},
    {"answer"},
    {"replan"},
    {"methods"},
    {"runtime"},
    {"engines"},
    {"io"},
    {"checker"},
    {"instance", "plan", "options", "jit", "words"},
    {"arrays", "budget", "errors"},
]
# The contract puts these two on the classes; each is one call, imported when it is made.
UPWARD = {("instance", "distsolve.io.instance.reading"), ("plan", "distsolve.io.plans")}
ONLY_IN = {"ray": "runtime", "highspy": "engines", "gurobipy": "engines", "numba": "jit"}


def imports():
    for file in (ROOT / "distsolve").rglob("*.py"):
        part = file.relative_to(ROOT / "distsolve").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((part, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module == "distsolve":
                yield from (
                    (part, f"distsolve.{a.name}") for a in node.names if a.name != "__version__"
                )
            elif isinstance(node, ast.ImportFrom):
                yield part, node.module


def test_imports_point_downwards():
    depth = {part: level for level, parts in enumerate(LAYERS) for part in parts}
    for part, module in set(imports()) - UPWARD:
        top, *below = module.split(".")
        assert ONLY_IN.get(top, part) == part, f"{part} imports {module}"
        if top == "distsolve" and below[0] != part:
            assert depth[below[0]] > depth[part], f"{part} imports {module}"


def test_the_released_names_and_arguments():
    """Add to these freely; take nothing away."""
    assert all(getattr(distsolve, name).__doc__ for name in distsolve.__all__)
    errors = {"InputError", "InvalidPlanError", "SolveError"}
    assert set(distsolve.__all__) == {
        "Instance",
        "Plan",
        "check",
        "read",
        "solve",
        "solve_many",
        *errors,
    }
    options = ["method", "engine", "time_limit", "gap", "alpha", "seed", "ray", "workers"]
    assert list(inspect.signature(distsolve.solve).parameters) == [
        "instance",
        *options,
        "previous",
        "now",
    ]
    assert list(inspect.signature(distsolve.solve_many).parameters) == ["instances", *options]


def test_the_wheel_solves_and_reports_away_from_the_checkout(tmp_path):
    wheel, site = build_wheel(tmp_path / "dist"), tmp_path / "site"
    names = zipfile.ZipFile(wheel).namelist()
    assert "distsolve/py.typed" in names and not [name for name in names if "__pycache__" in name]
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "-q",
            "--no-deps",
            "--no-index",
            "--no-compile",
            "--target",
            site,
            wheel,
        ],
        check=True,
    )
    (site / "distsolve" / "__pycache__").touch()  # unwritable as a folder, even for root
    variables = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    variables.pop("DISTSOLVE_CACHE", None)
    how = {"cwd": tmp_path, "env": variables}
    assert python("import distsolve; print(distsolve.__file__)", **how).startswith(str(site))
    for words in (["solve", INSTANCES / "city"], ["report", INSTANCES / "city", "plan"]):
        subprocess.run([site / "bin" / "distsolve", *words], check=True, **how)
    assert "Chart.js v" in (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")

    one_kernel = (
        "import sys, distsolve; from distsolve.methods import nearest; nearest.book_nearest.prepare();"
        "print(distsolve.solve(sys.argv[1]).status)"
    )
    assert python(one_kernel, INSTANCES / "depot", **how) == "optimal\n"
    assert list((tmp_path / "cache" / "distsolve").rglob("*.nbi"))
