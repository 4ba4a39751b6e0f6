"""The manual's commands and examples run as written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import INSTANCES, ROOT, python

BLOCK = re.compile(r"(?:^`([^`\n]+)`\n)?^```(\w+)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize(
    "page", ["README.md", "docs/data.md", "docs/depots.md", "docs/files.md", "docs/api.md"]
)
def test_examples(page, tmp_path):
    (tmp_path / "instances").symlink_to(INSTANCES)
    blocks = BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))
    for name, _, text in blocks:
        if name:
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text, encoding="utf-8")
    shell, code, shown = (
        "".join(text for _, kind, text in blocks if kind == each)
        for each in ("sh", "python", "text")
    )
    assert shell or code
    # Installing and testing are what brought us here; .ci/run runs scripts/run itself.
    shell = re.sub(
        r"^(scripts/test|pip install).*", "", shell.replace("scripts/run", "distsolve"), flags=re.M
    )
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", shell], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert all(line in done.stdout for line in shown.splitlines() if not line.startswith("Method"))
    python(code, cwd=tmp_path)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
