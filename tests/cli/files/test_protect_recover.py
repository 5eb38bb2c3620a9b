"""protect, recover, info and damage, as processes."""

import json
import os
import pty
import resource
import signal
import stat
import subprocess
import time
from pathlib import Path

import pytest

import hamstream

from support import (
    COMMAND,
    KIB,
    MIB,
    flip,
    overwrite,
    refusal,
    reports,
    right_outside,
    rot,
    run,
    sample,
)

pytestmark = pytest.mark.usefixtures("folder")
LARGE = sample(44 * MIB)


def test_a_file_comes_back_with_its_mode_and_mtime():
    Path("a").write_bytes(sample(5000))
    os.chmod("a", 0o640)
    os.utime("a", ns=(1, 1_234_567_890_123_456_789))
    run("protect", "a")
    os.rename("a", "kept")
    flipped = []
    rot("a.ham", lambda data: flipped.append(flip(data, 1e-3)))
    said = run("recover", "a.ham", "--report", "r").stderr.decode()
    assert said == f"a.ham: 4.88 KiB -> a; corrected {flipped[0]} bits\n"
    assert Path("a").read_bytes() == sample(5000)
    for name in ("a", "a.ham"):
        assert stat.S_IMODE(os.stat(name).st_mode) == 0o640
        assert os.stat(name).st_mtime_ns == 1_234_567_890_123_456_789
    wanted = {"path": "a.ham", "status": "corrected", "bytes": 5000, "uncorrectable": []}
    assert reports("r")[0].items() >= {**wanted, "corrected_bits": flipped[0]}.items()


def test_every_route_gives_the_same_bytes():
    Path("a").write_bytes(LARGE)
    expected = hamstream.protect(LARGE)
    assert run("protect", stdin=LARGE).stdout == expected
    for jobs in (1, 3):
        assert run("protect", "a", "-o", "-", "--jobs", jobs).stdout == expected


@pytest.mark.parametrize("harm", ["flips", "run", "slip", "lost"])
def test_jobs_change_neither_the_output_nor_the_report(harm):
    stored = bytearray(hamstream.protect(LARGE))
    if harm == "flips":
        flip(stored, 1e-5)
    elif harm == "slip":
        del stored[17 * MIB : 17 * MIB + 9]
    else:
        length = 400 * KIB if harm == "run" else 2 * MIB
        stored[17 * MIB : 17 * MIB + length] = bytes(length)
    Path("a.ham").write_bytes(stored)
    outputs = [
        run("recover", "a.ham", "-o-", "-j", n, "--report", n, expect=int(harm == "lost")).stdout
        for n in (1, 3)
    ]
    assert reports("1") == reports("3")
    piped = run("recover", "--report", "p", stdin=bytes(stored), expect=int(harm == "lost")).stdout
    assert reports("p")[0] | {"path": "a.ham"} == reports("1")[0]
    assert piped == outputs[0] == outputs[1] == LARGE[: len(outputs[0]) if harm == "lost" else None]


def test_beyond_repair_leaves_nothing_unless_salvaged():
    Path("a.ham").write_bytes(hamstream.protect(LARGE))
    rot("a.ham", overwrite(10 * MIB, sample(3 * MIB)))
    Path("a").write_bytes(b"the old one")
    line = refusal("recover", "a.ham", "-f", "--report", "r", expect=1)
    (lost,) = reports("r")[0]["uncorrectable"]
    assert f"{lost['offset']}-{lost['offset'] + lost['length'] - 1}" in line
    assert sorted(os.listdir()) == ["a", "a.ham", "r"]
    assert Path("a").read_bytes() == b"the old one"
    drawn = run("recover", "a.ham", "-f", "--salvage", "--map", expect=1).stderr.decode()
    assert drawn.splitlines()[1].strip("[].") == "X" * 7
    piped = run("recover", "a.ham", "-o", "-", "--salvage", expect=1).stdout
    assert piped == Path("a").read_bytes()
    assert right_outside([lost.values()], piped, LARGE)


def test_several_inputs_are_all_tried_and_the_worst_code_wins():
    protected = hamstream.protect(sample(5000))
    Path("good.ham").write_bytes(protected)
    Path("cut.ham").write_bytes(protected[:3000])
    run("recover", "absent.ham", "cut.ham", "good.ham", "--report", "r", expect=1)
    assert [line["status"] for line in reports("r")] == ["error", "uncorrectable", "clean"]
    run("recover", "absent.ham", "good.ham", "-f", expect=4)
    assert run("recover", "good.ham", "good.ham", "-o", "-").stdout == sample(5000) * 2
    piped = run("recover", "cut.ham", "good.ham", "-o", "-", expect=1).stdout
    assert sample(5000).startswith(piped)


@pytest.mark.parametrize(
    "name", ["a b", "-dash", os.fsdecode(b"\xff\xfe"), "[red]\x1b[2J\n", "n" * 251]
)
def test_awkward_names(name):
    Path(name).write_bytes(b"data")
    said = run("protect", "--", name).stderr
    os.remove(name)
    said += run("recover", "--report", "r", "--", f"{name}.ham").stderr
    assert Path(name).read_bytes() == b"data"
    assert reports("r")[0]["path"] == f"{name}.ham"
    assert said.decode().count("\n") == 2
    assert b"\x1b" not in said + run("info", "--", f"{name}.ham").stdout


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("protect a", 4, "a.ham: exists already"),
        ("protect a -o a -f", 4, "is the input"),
        ("protect a -o hard -f", 4, "is the input"),
        ("protect a -o soft -f", 4, "is the input"),
        ("protect a -o no/such/folder", 4, "no/such/folder: No such file"),
        ("protect a -o /dev/full", 4, "No space left"),
        ("protect .", 4, "is a folder; --set"),
        ("protect a hard -o b", 2, "several inputs"),
        ("protect a -o b --code 16,12", 2, "18,12"),
        ("protect a -o b --code 7", 2, "N,K"),
        ("protect a -o b --overhead 3", 2, "smallest overhead"),
        ("protect a -o b --overhead 20 --code 8,4", 2, "not both"),
        ("protect a -o b --burst 9M", 2, "8 MiB"),
        ("protect a -o b --burst lots", 2, "not a size"),
        ("protect --sidecar", 2, "stdin"),
        ("protect --bogus", 2, "--bogus"),
        ("recover a", 2, "-o"),
        ("recover a -o b", 4, "not a hamstream"),
        ("recover a.ham", 4, "a: exists already"),
        ("recover a.ham -f --report a", 2, "overwrite"),
        ("recover a.ham -o b --report b", 2, "overwrite"),
        ("recover a.ham -o b --report a.ham", 2, "overwrite"),
        ("verify --report a.ham a", 4, "not an earlier report"),
        ("recover --report -", 2, "stdout"),
        ("info a", 4, "not a hamstream"),
        ("damage a --ber 1e-3", 2, "-o"),
        ("damage a -o a -f --ber 1e-3", 4, "is the input"),
        ("damage a -o b --ber 2", 2, "probability"),
    ],
)
def test_refusals_cost_nothing(arguments, code, cause):
    Path("a").write_bytes(b"precious")
    Path("a.ham").write_bytes(hamstream.protect(b"older"))
    os.link("a", "hard")
    os.symlink("a", "soft")
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    assert cause in refusal(*arguments.split(), expect=code)
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


def test_stdin_or_stdout_redirected_to_the_other_side_is_refused():
    Path("a").write_bytes(b"precious")
    with open("a", "ab") as appended:
        done = subprocess.run([*COMMAND, "protect", "a", "-o", "-"], stdout=appended)
    assert (done.returncode, Path("a").read_bytes()) == (4, b"precious")


def test_fifos_are_read_and_written_not_replaced():
    os.mkfifo("in")
    os.mkfifo("out")
    with subprocess.Popen([*COMMAND, "protect", "in", "-o", "out"]) as process:
        Path("in").write_bytes(b"through")
        assert hamstream.recover(Path("out").read_bytes()) == b"through"
    assert process.returncode == 0
    assert stat.S_ISFIFO(os.stat("out").st_mode)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_full_disk_leaves_the_old_file(jobs):
    Path("a").write_bytes(LARGE)
    Path("a.ham").write_bytes(b"old")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20 * MIB, 20 * MIB))

    assert "a.ham: File too large" in refusal(
        "protect", "a", "-f", "-j", jobs, expect=4, preexec_fn=limit
    )
    assert sorted(os.listdir()) == ["a", "a.ham"]
    assert Path("a.ham").read_bytes() == b"old"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interruption_leaves_no_partial_file(ending):
    command = [*COMMAND, "protect", "-o", "a.ham"]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(ending, signal.SIG_DFL),
    ) as process:
        process.stdin.write(LARGE)
        assert len(os.listdir()) == 1
        process.send_signal(ending)
        assert (process.wait(30), process.stderr.read(), os.listdir()) == (130, b"", [])


def test_a_file_that_appears_meanwhile_is_not_replaced():
    with subprocess.Popen([*COMMAND, "protect", "-o", "a.ham"], stdin=subprocess.PIPE) as process:
        process.stdin.write(bytes(MIB))
        Path("a.ham").write_bytes(b"newcomer")
    assert (process.returncode, Path("a.ham").read_bytes()) == (4, b"newcomer")


@pytest.mark.parametrize("command", ["recover a.ham -o -", "code show 1024,1013"])
def test_a_pipe_closed_part_way_ends_quietly(command):
    Path("a.ham").write_bytes(hamstream.protect(LARGE))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, *command.split()], **pipes) as process:
        process.stdout.read(10)
        process.stdout.close()
        said = process.stderr.read().decode()
    assert (process.returncode, said) == (4, "")


def test_protected_bytes_never_reach_a_terminal():
    master, terminal = pty.openpty()
    done = subprocess.run([*COMMAND, "protect"], input=b"x", stdout=terminal, stderr=terminal)
    assert done.returncode == 2
    assert os.read(master, 999).startswith(b"hamstream: will not write to a terminal")


def test_progress_shows_on_a_terminal_and_honours_no_color():
    master, terminal = pty.openpty()
    command, settings = [*COMMAND, "protect", "-o", "a.ham"], {"NO_COLOR": "1", "TERM": "xterm"}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=terminal, env=os.environ | settings
    ) as process:
        for _ in range(3):
            process.stdin.write(bytes(MIB))
            time.sleep(0.15)
    shown = os.read(master, 65536)
    assert b"MiB" in shown.split(b"stdin: 3 MiB -> a.ham")[0]
    assert b"\x1b[3" not in shown


def test_info_states_a_run_that_is_survived():
    Path("a").write_bytes(sample(300 * KIB))
    assert run("protect", "a", "--burst", "64k", "-q").stderr == b""
    facts = json.loads(run("info", "a.ham", "--json").stdout)
    assert (facts["bytes"], facts["stored_bytes"]) == (300 * KIB, os.path.getsize("a.ham"))
    assert facts["burst"] >= 64 * KIB
    shown = run("info", "a.ham").stdout
    assert f"{facts['burst']:,} bytes".encode() in shown
    rot("a.ham", overwrite(1, bytes(facts["burst"])))
    assert run("info", "a.ham").stdout == shown
    assert run("recover", "a.ham", "-o", "-").stdout == sample(300 * KIB)


def test_damage_is_seeded_and_counted():
    flags = ("damage", "--ber", "0.1%", "--seed", 3, "--report", "r")
    once, again = (run(*flags, stdin=bytes(MIB)).stdout for _ in range(2))
    assert once == again
    (line,) = reports("r")
    assert (line["flipped_bits"], line["seed"]) == (int.from_bytes(once).bit_count(), 3)


def test_help_version_and_completion():
    listed = run("--help").stdout.decode()
    assert all(word in listed for word in ("protect", "tunnel", "simulate", "--install-completion"))
    assert run("--version").stdout.decode() == f"hamstream {hamstream.__version__}\n"
    asking = {
        "_HAMSTREAM_COMPLETE": "complete_bash",
        "COMP_WORDS": "hamstream rec",
        "COMP_CWORD": "1",
    }
    assert run(env=os.environ | asking).stdout.split() == [b"recover", b"receive"]
