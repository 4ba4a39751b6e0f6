"""Run the manual's examples, and write what they print into the pages.

A fenced block under a file name is saved as that file. Each `sh` and `python` block is run in turn,
and a `text` block straight after it holds its output.
"""

import io
import os
import re
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
TUTORIALS = ("data", "depots", "duties", "solar", "live", "studies", "unserved", "files", "api")
PAGES = [ROOT / "README.md", *(ROOT / "docs" / f"{name}.md" for name in TUTORIALS)]
BLOCK = re.compile(r"(?:^`([^`\n]+)`\n)?^```(\w+)\n(.*?)^```", re.M | re.S)
INSTALLING = re.compile(r"^(scripts/test|pip install|distsolve compile).*", re.M)
PROGRESS = re.compile(r"^( *\d+\.\d s|\d+/\d+)  .*\n", re.M)
SECONDS = re.compile(r"\d+\.\d s\b")


def run_shell(commands: str) -> str:
    """What a user would see, less the progress. Exit code 3 is a plan with vehicles unserved."""
    commands = INSTALLING.sub("", commands).replace("scripts/run", "distsolve")
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", commands],
        env=variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode not in (0, 3):
        raise RuntimeError(f"{commands}failed:\n{done.stdout}")
    return PROGRESS.sub("", done.stdout)


def run_python(code: str, names: dict[str, Any]) -> str:
    with redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def with_real_output(page: str) -> str:
    names: dict[str, Any] = {}
    printed = ""

    def run(block: re.Match[str]) -> str:
        nonlocal printed
        file, kind, text = block.groups()
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(text, encoding="utf-8")
        elif kind in ("sh", "python"):
            printed = run_shell(text) if kind == "sh" else run_python(text, names)
        elif kind == "text" and SECONDS.sub("", text) != SECONDS.sub("", printed):
            return f"```text\n{printed}```"
        return block[0]

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("instances").symlink_to(ROOT / "instances")
        return BLOCK.sub(run, page)


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        each.write_text(with_real_output(each.read_text(encoding="utf-8")), encoding="utf-8")
