"""The manual's examples print what it says, and its tables follow the code."""

import re

import column_tables
import doc_examples
import pytest
from helpers import ROOT

from distsolve.data.columns import CLOCK_FORM
from distsolve.io.settings import KEYS

ALL_PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", doc_examples.PAGES, ids=lambda page: page.name)
def test_examples(page):
    """If this fails after a wanted change, run scripts/doc_examples.py."""
    text = page.read_text(encoding="utf-8")
    assert "```text" in text
    assert doc_examples.with_real_output(text) == text


def test_the_tables_of_columns_are_as_declared():
    """If this fails, run scripts/column_tables.py."""
    text = column_tables.PAGE.read_text(encoding="utf-8")
    assert column_tables.MARKED_TABLE.findall(text) == list(CLOCK_FORM)
    assert column_tables.updated(text) == text


def test_every_setting_is_in_the_manual():
    text = "".join(page.read_text(encoding="utf-8") for page in ALL_PAGES)
    assert [key for key in KEYS if not re.search(rf"`\[?{key}\b", text)] == []


@pytest.mark.parametrize("page", ALL_PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
