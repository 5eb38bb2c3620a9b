"""The public names, and the incremental pair."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hamstream

from support import MIB, sample

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("package", "names"),
    [
        (
            hamstream,
            "Decoder Encoder FileResult FormatError HamstreamError Progress Range RefusedError"
            " Report Result UncorrectableError open protect recover",
        ),
        (hamstream.sets, "info protect repair scrub status sync undo verify"),
        (hamstream.files, "info protect recover repair undo verify"),
        (hamstream.net, "receive send"),
    ],
)
def test_the_public_names(package, names):
    assert package.__all__ == names.split()
    assert all(getattr(package, name).__name__ == name for name in package.__all__)
    manual = (ROOT / "docs" / "library.md").read_text()
    prefix = package.__name__.removeprefix("hamstream.")
    assert [name for name in package.__all__ if f"`{prefix}.{name}" not in manual] == []


def test_a_module_never_hides_the_function_of_its_name():
    code = "import hamstream.sets.repair, hamstream; print(type(hamstream.sets.repair).__name__)"
    assert subprocess.check_output([sys.executable, "-c", code]) == b"function\n"


def test_no_text_below_the_command_line_names_a_flag():
    named = []
    for path in set(ROOT.glob("hamstream/**/*.py")) - set(ROOT.glob("hamstream/cli/**/*.py")):
        tree = ast.parse(path.read_text())
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = (n for n in ast.walk(tree) if isinstance(n, ast.Constant) and n not in docstrings)
        named += [
            (path.name, text.value)
            for text in texts
            if re.search(r"(^|[ `])(--[a-z]{2}|-[a-z]\b)", str(text.value))
        ]
    assert named == []


def test_a_decoder_that_has_lost_data_stays_failed():
    data = sample(30 * MIB)
    protected = hamstream.protect(data)
    decoder = hamstream.Decoder()
    assert data.startswith(decoder.feed(protected[: 9 * MIB] + protected[12 * MIB :]))
    for call in (lambda: decoder.feed(b""), decoder.finish):
        with pytest.raises(hamstream.UncorrectableError):
            call()


def test_a_finished_pair_refuses_more():
    encoder, decoder = hamstream.Encoder(), hamstream.Decoder()
    decoder.feed(encoder.finish())
    assert decoder.finish() == b""
    for finished in (encoder, decoder):
        with pytest.raises(ValueError, match="finished"):
            finished.feed(b"more")
