"""`hamstream simulate` as a user meets it."""

import json
import re
import shlex
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from hamstream.cli.app import run

SMALL = ["--frames", "3", "--frame-size", "16K"]


@pytest.fixture
def simulate(capsys, folder):
    def call(*arguments, expect=0):
        status = run(["simulate", *SMALL, *arguments])
        captured = capsys.readouterr()
        assert status == expect, captured
        if expect:
            assert (captured.out, captured.err.count("\n")) == ("", 1)
        return captured.err if expect else captured.out

    return call


def points(text):
    return [json.loads(line) for line in text.splitlines()]


def test_no_failure_is_a_bound_and_never_zero(simulate):
    found = points(simulate("--json"))
    assert {point["code"] for point in found} == {
        "no code",
        "(8,4)",
        "(72,64)",
        "crossed (128,112)",
    }
    clean = [point for point in found if not point["wrong_bits"]]
    assert 0 < len(clean) < len(found)
    for point, share in ((point, key) for point in found for key in ("errors_left", "frame_loss")):
        given, absent = (f"{share}_bound", share) if point in clean else (share, f"{share}_bound")
        assert point[given] > 0
        assert point[absent] is None
    rows = simulate("-q").splitlines()[1:]
    assert [row.count("<") for row in rows] == [point in clean for point in found]


def test_the_table_gives_what_was_delivered_and_the_overhead(simulate):
    asked = ("--code", "72,64", "--code", "crossed", "--ber", "1e-3")
    row = simulate(*asked, "-q").splitlines()[1]
    assert row.split()[:4] == ["(72,64)", "12.5%", "0.001", "0%"]
    plain, crossed = points(simulate(*asked, "--json"))
    assert (plain["delivered"], plain["overhead"], crossed["delivered"]) == (0, 0.125, 1)


def test_the_widest_table_fits_unfolded(simulate):
    asked = ("--code", "2048,2036", "--burst", "8", "--ber", "1.2345e-14,0.1", "-q")
    assert len(simulate(*asked).splitlines()) == 5


def test_a_seed_fixes_each_point_whatever_else_is_run(simulate):
    alone = simulate("--json", "--code", "8,4", "--ber", "2%", "--seed", "5")
    assert alone in simulate("--json", "--ber", "1e-3,0.02", "--seed", "5")
    other = simulate("--json", "--code", "8,4", "--ber", "2%", "--seed", "6")
    assert points(alone)[0]["wrong_bits"] != points(other)[0]["wrong_bits"]


def test_burst_runs_plain_codes_with_and_without_interleaving(simulate):
    codes = ["--code", "8,4", "--code", "crossed:32"]
    found = points(simulate("--json", *codes, "--ber", "1e-2", "--burst", "8"))
    names = [point["code"] for point in found]
    assert names == ["(8,4) not interleaved", "(8,4)", "crossed (32,20)"]
    assert found[0]["wrong_bits"] > 5 * found[1]["wrong_bits"]


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        ("--code 7,4", "8,4"),
        ("--code crossed:100", "crossed:128"),
        ("--code 9000,8000", "2036"),
        ("--ber 0", "0.5"),
        ("--ber 0.6", "0.5"),
        ("--ber 1e-3,often", "often"),
        ("--frames 0", "--frames"),
        ("--frame-size 1T", "64M"),
        ("--frame-size 1K", "needs a --frame-size"),
        ("--burst 1M", "--frame-size"),
        ("--plot out.pdf", ".svg"),
    ],
)
def test_wrong_usage(simulate, arguments, hint):
    assert hint in simulate(*arguments.split(), expect=2)


def test_plots(simulate):
    pytest.importorskip("matplotlib")
    assert simulate("--ber", "1e-5,1e-2", "--plot", "a.svg", "-q") == ""
    words = "".join(ElementTree.parse("a.svg").getroot().itertext())
    labels = ("delivered right", "crossed (128,112): 14.3% overhead", "(8,4): 100%", "none seen")
    assert all(label in words for label in labels)
    assert "errors left" in simulate("--ber", "0.5", "--burst", "4", "--plot", "a.PNG")
    assert Path("a.PNG").read_bytes().startswith(b"\x89PNG")


def test_a_plot_replaces_a_file_only_by_force(simulate):
    pytest.importorskip("matplotlib")
    Path("a.svg").write_text("mine")
    assert "--force" in simulate("--plot", "a.svg", expect=4)
    assert Path("a.svg").read_text() == "mine"
    simulate("--ber", "1e-3", "--plot", "a.svg", "-f")
    assert "<svg" in Path("a.svg").read_text()


def test_without_matplotlib_nothing_is_run(simulate, monkeypatch, folder):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "hamstream.cli.lab.plot", raising=False)
    monkeypatch.setattr("hamstream.cli.lab.simulation.measure", pytest.fail)
    assert 'pip install ".[plot]"' in simulate("--plot", "a.svg", expect=4)
    assert not list(folder.iterdir())


def test_the_manual_shows_what_is_printed(capsys):
    page = (Path(__file__).parents[3] / "docs" / "lab.md").read_text()
    examples = re.findall(r"^\$ hamstream (simulate .*)\n([^`]*)", page, re.MULTILINE)
    assert examples
    for command, shown in examples:
        assert run(shlex.split(command)) == 0
        assert capsys.readouterr().out == shown
