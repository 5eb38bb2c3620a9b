import re
from pathlib import Path

import pytest
from set_support import grow

import hamstream
from hamstream.cli.errors import ADVICE
from hamstream.cli.flags import options_from

from support import run


@pytest.mark.parametrize("text", ["28", " 28 % ", "28.", "28\x1d"])
def test_an_overhead_may_have_any_space_around_it(text):
    assert options_from(text, None).overhead == 28


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("protect --set d --baud 9600", "--baud"),
        ("protect --set d -rq", "-r"),
        ("protect d/a --exclude x", "--exclude"),
        ("protect d/a --live --update", "--update"),
        ("recover b.ham -f --timeout 5", "--timeout"),
        ("recover b.ham -f --exclude x", "--exclude"),
        ("verify b.ham --memory 1G", "--memory"),
        ("verify b.ham --exclude x", "--exclude"),
        ("repair b.ham -o c --no-undo", "--no-undo"),
        ("simulate --frames 1 --ber 1e-3 --code none -f", "--force"),
        ("protect --set d --exclude x -j 1 --memory 1G", None),
        ("protect -r d --exclude x", None),
        ("verify -r . --exclude x", None),
    ],
)
def test_a_flag_that_does_not_apply_is_named_and_the_job_is_done(folder, line, flag):
    grow({"a": 10}, root="d")
    Path("b.ham").write_bytes(hamstream.protect(b"b"))
    said = run(*line.split()).stderr.decode()
    assert re.findall(r"hamstream: (\S+) has no effect", said) == ([flag] if flag else [])


def test_every_piece_of_advice_is_for_a_reason_that_is_given():
    package = Path(hamstream.__file__).parent
    library = set(package.rglob("*.py")) - set(package.glob("cli/**/*.py"))
    source = "".join(path.read_text() for path in library)
    assert [reason for reason in ADVICE if f'"{reason}"' not in source] == []
