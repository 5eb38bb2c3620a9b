"""The examples in docstrings and docs run, and the docs' links hold."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import hamstream

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [found.name for found in pkgutil.walk_packages(hamstream.__path__, "hamstream.")]


def test_docstring_examples():
    modules = [importlib.import_module(name) for name in MODULES if "__main__" not in name]
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.failed for result in results) == 0 < sum(r.attempted for r in results)


@pytest.mark.parametrize("page", ["README.md", "docs/library.md"])
def test_page_examples(page, folder):
    result = doctest.testfile(str(ROOT / page), module_relative=False)
    assert result.failed == 0 < result.attempted


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / (target or page.name)).read_text()
        titles = [re.sub(r"[^\w -]", "", title) for title in re.findall(r"(?m)^#+ (.*)", text)]
        assert not anchor or anchor in [title.lower().replace(" ", "-") for title in titles]
