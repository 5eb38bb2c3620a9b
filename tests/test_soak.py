import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parent.parent / "scripts"


@pytest.mark.parametrize("trials", [25, pytest.param(200, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("kind", sorted(path.stem for path in SCRIPTS.glob("soaking/[a-z]*.py")))
def test_a_slice_of_the_soak_finds_no_wrong_byte(kind, trials):
    trials //= 5 if kind in ("nights", "seasons") else 1  # each of those plays many jobs
    command = [sys.executable, SCRIPTS / "soak.py", kind, "--trials", str(trials)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"{kind}: {trials} trials" in done.stdout


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        pytest.param("sidecars", 14895, id="a cut file grew past a gap that was not mended"),
        pytest.param("nested", 21990, id="a fragment passed for the stream around it"),
        pytest.param("files", 31026, id="early cells of another version were salvaged"),
        pytest.param("joined", 63568, id="a stream's head over the last tail passed as joined"),
        pytest.param("joined", 359218, id="a stream between a stray head and its tail was junk"),
        pytest.param("joined", 394375, id="three streams between a stray head and its tail"),
        pytest.param("joined", 396682, id="a stream was dropped with its stray head"),
        pytest.param("joined", 429015, id="a stream's remains were dropped with its strays"),
        pytest.param("joined", 550732, id="two strays were enough to rebuild a tiny stream"),
        pytest.param("nested", 769116, id="a stream gave way to three cells inside it"),
        pytest.param("files", 588488, id="another version's last frame outnumbered ours"),
        pytest.param("files", 648838, id="strays made a stream's rest pass for a second copy"),
        pytest.param("repairs", 702232, id="one stray split a tiny stream in two"),
        pytest.param("files", 946762, id="its own strays and a stranger's split a stream"),
        pytest.param("links", 831297, id="six lost probes ended a session as it began"),
        pytest.param("seasons", 3944, id="a longer keep offered an update that had expired"),
        pytest.param("seasons", 3937, id="a moved file was left with no copy"),
    ],
)
def test_a_trial_that_once_failed(kind, seed):
    assert not import_module(f"soaking.{kind}").trial(seed).ending.is_failure
