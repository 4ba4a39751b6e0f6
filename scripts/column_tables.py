"""Rewrite the tables of columns in docs/formats.md from their declarations."""

import re
from pathlib import Path

from distsolve.data.columns import CLOCK_FORM

PAGE = Path(__file__).parent.parent / "docs" / "formats.md"
MARKED_TABLE = re.compile(r"^<!-- columns of (\w+) -->\n(?:\|.*\n)*", re.M)


def table_of(name: str) -> str:
    lines = [f"<!-- columns of {name} -->", "| Column | Unit | If blank | Meaning |"]
    lines.append("| --- | --- | --- | --- |")
    for column in CLOCK_FORM[name]:
        meaning = column.meaning.replace("|", "\\|")
        lines.append(f"| `{column.name}` | {column.unit} | {column.default} | {meaning} |")
    return "\n".join(lines) + "\n"


def updated(page: str) -> str:
    return MARKED_TABLE.sub(lambda found: table_of(found[1]), page)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
