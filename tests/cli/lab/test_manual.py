"""Every example in the lab's pages and docstrings prints what it shows."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

import hamstream.codes
from hamstream.cli.app import run

DOCS = Path(__file__).parents[3] / "docs"
PAGES = [DOCS / "hamming.md", DOCS / "lab.md"]
COMMANDS = [
    found
    for page in PAGES
    for found in re.findall(
        r"^\$ hamstream (code .*)\n((?:(?!\$ |```).*\n)*)", page.read_text(), re.MULTILINE
    )
]


@pytest.mark.parametrize(("command", "shown"), COMMANDS, ids=[command for command, _ in COMMANDS])
def test_commands(capsys, command, shown):
    run(shlex.split(command))
    printed = "".join(reversed(capsys.readouterr()))  # notes and working come first
    assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_python_examples(page):
    text = page.read_text().replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted
    assert not failed


def test_docstrings():
    modules = pkgutil.walk_packages(hamstream.codes.__path__, "hamstream.codes.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(result.attempted for result in results)
    assert not any(result.failed for result in results)
