"""Real folders: what a walk takes, what it leaves out, and what it says."""

import json
import os
import pty
import subprocess
from pathlib import Path

import pytest

from support import COMMAND, MIB, edit, overwrite, refusal, reports, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")


def make(*names):
    for name in names:
        os.makedirs(os.path.dirname(name) or ".", exist_ok=True)
        Path(name).write_bytes(sample(3000, name))


def with_sidecars():
    return sorted(str(path.with_suffix("")) for path in Path().rglob("*.hamp"))


def test_exclusions_follow_gitignore():
    make("d/a.tmp", "d/keep.tmp", "d/cache/x", "d/deep/cache", "d/top", "d/deep/top")
    patterns = [f"--exclude={pattern}" for pattern in ("*.tmp", "!keep.tmp", "cache/", "/top")]
    said = run("protect", "-r", "--sidecar", "d", *patterns).stderr.decode()
    assert with_sidecars() == ["d/deep/cache", "d/deep/top", "d/keep.tmp"]
    assert "left out (excluded): d/a.tmp and 2 more" in said
    os.remove("d/keep.tmp")
    run("verify", "-r", "d", "--exclude", "*.tmp")
    assert "--exclude" in refusal("verify", "-r", "d", "--exclude", "a\\", expect=2)


@pytest.mark.parametrize("start", [["d"], ["d/.git", "d/a"], ["d/.git/refs", "d/bare/HEAD", "d/a"]])
def test_no_parity_goes_where_it_would_break_something(start):
    make("d/a", "d/.git/refs/main", "d/bare/HEAD", "d/bare/refs/main", "d/bare/objects/1")
    make("d/mail/cur/1", "d/mail/new/2", "d/mail/tmp/3", "d/My.app/Contents/Info.plist")
    assert b"parity would break it" in run("protect", "-r", "--sidecar", *start).stderr
    assert with_sidecars() == ["d/a"]
    assert run("verify", "-r", "d").stderr.startswith(b"1 file: 1 clean\n")


def test_sidecars_that_are_in_such_a_place_already_are_checked():
    make("d/.git/config")
    run("protect", "--sidecar", "d/.git/config")
    rot("d/.git/config", overwrite(9, b"rot"))
    run("verify", "-r", "d", expect=3)


@pytest.mark.parametrize("kind", [("--sidecar",), ()], ids=str)
def test_a_glob_can_be_run_again(kind):
    make("a", "d/b")
    os.mkdir("empty")
    os.mkfifo("fifo")
    os.symlink("a", "link")
    os.symlink("nowhere", "dangling")
    run("protect", "-r", *kind, *os.listdir())
    rot("a.hamp" if kind else "a.ham", overwrite(9, b"rot"))
    run("repair", "a" if kind else "a.ham")
    before = sorted(os.listdir())
    assert b"3 files: 3 already current" in run("protect", "-r", *kind, *before).stderr
    assert sorted(os.listdir()) == before
    assert b"3 files: 3 clean" in run("verify", "-r", *before).stderr


def test_macos_attribute_files_are_no_sidecars():
    make("d/a", "d/._mine")
    for name in ("d/._a", "d/._a.hamp"):
        Path(name).write_bytes(b"\0\5\x16\7".ljust(4096, b"\0"))
    for command in (("protect", "--sidecar"), ("verify",)):
        assert run(*command, "-r", "d").stderr.startswith(b"2 files: 2 ")


def test_a_named_link_is_followed_and_a_walk_never_writes_through_one():
    make("outside/a", "d/b")
    os.symlink("../outside/a", "d/link")
    run("protect", "--sidecar", "d/link")
    run("verify", "-r", "d")
    rotten = rot("d/link", overwrite(9, b"rot"))
    assert b"is a link" in run("repair", "-r", "d", expect=4).stderr
    assert Path("outside/a").read_bytes() == rotten
    run("repair", "d/link")
    assert os.path.islink("d/link")
    run("protect", "--sidecar", "d/b")
    os.symlink("d/b", "to-b")
    run("verify", "to-b")


@pytest.mark.parametrize("mtime", [0, -2e9, 1.2e10])
def test_any_mtime_works(mtime):
    make("d/a")
    os.utime("d/a", (0, mtime))
    kept = os.stat("d/a").st_mtime_ns
    run("protect", "-r", "--sidecar", "d")
    assert b"1 already current" in run("protect", "-r", "--sidecar", "d").stderr
    rot("d/a", overwrite(9, b"rot"))
    run("repair", "d/a")
    assert os.stat("d/a").st_mtime_ns == kept


def test_the_summary_gives_the_size_of_the_parity():
    make(*(f"d/{number}" for number in range(20)))
    said = run("protect", "-r", "--sidecar", "d").stderr.decode()
    stored = sum(path.stat().st_size for path in Path("d").glob("*.hamp"))
    assert f"({stored / 60_000:.0%})" in said


def test_a_sidecar_is_not_executable_and_a_ham_carries_the_mode():
    make("a")
    os.chmod("a", 0o750)
    run("protect", "--sidecar", "a")
    run("protect", "a")
    assert [os.stat(name).st_mode & 0o777 for name in ("a.hamp", "a.ham")] == [0o640, 0o750]


@pytest.mark.parametrize("command", ["protect", "recover", "verify", "repair"])
def test_an_empty_mount_point_is_no_success(command):
    os.mkdir("mnt")
    assert "mnt: found no" in refusal(command, "-rq", "mnt", expect=4)


def test_one_empty_mount_point_among_others_is_named():
    make("d/a")
    os.mkdir("mnt")
    run("protect", "-r", "d")
    assert "mnt: " in refusal("verify", "-rq", "d", "mnt", expect=4)
    os.remove("d/a")
    run("protect", "-r", "d")


def test_a_walk_checks_the_original_beside_a_ham_too():
    make("d/a", "d/b")
    run("protect", "-r", "d")
    assert b"2 originals" in run("verify", "-r", "d").stderr
    edit("d/b", b"edited")
    assert b"d/b has been edited since, and was not checked" in run("verify", "-r", "d").stderr
    rotten = rot("d/a", overwrite(9, b"rot"))
    said = run("verify", "-rq", "d", "--report", "r", expect=3).stderr
    assert b"d/a: looks rotten" in said and b"not checked" in said
    assert [line["original"] for line in reports("r")] == ["rot", "edit"]
    run("repair", "-r", "d", expect=4)
    assert Path("d/a").read_bytes() == rotten


def test_verify_claims_to_have_corrected_nothing_and_names_a_ham_beside_a_file():
    make("a")
    run("protect", "a")
    assert "a.ham" in refusal("verify", "a", expect=4)
    rot("a.ham", overwrite(99, b"rot"))
    done = run("verify", "--map", "a.ham", "--report", "-", expect=3)
    assert b"corrected" not in done.stderr and b"flipped" in done.stderr
    assert json.loads(done.stdout)["status"] == "corrected"


@pytest.mark.parametrize(
    "text",
    [
        '{"name": "my only copy"}\n',
        '{"path": "/usr", "status": "ok"}\n',
        '{"path":"a","status":"error"}\n',
        '{"path": "a", "status": "unprotected"}\nmy notes on that\n',
    ],
)
def test_a_report_replaces_only_a_report(text):
    make("a")
    Path("mine.json").write_text(text)
    assert "not an earlier report" in refusal("protect", "--report", "mine.json", "a", expect=4)
    assert Path("mine.json").read_text() == text


def test_each_kind_of_report_can_be_replaced():
    make("d/a")
    for command, code in (
        ("verify -r d", 4),
        ("protect -r d", 0),
        ("protect -r d", 0),
        ("verify -r d", 0),
        ("damage d/a -o b --ber 1e-3", 0),
        ("verify absent", 4),
        ("verify -r d", 0),
    ):
        assert b"earlier" not in run(*command.split(), "--report", "r", expect=code).stderr


def test_a_report_that_fails_is_named():
    make("a")
    assert "/dev/full: No space" in refusal("protect", "a", "--report", "/dev/full", expect=4)


def test_a_job_goes_on_when_its_terminal_closes():
    master, terminal = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "protect", "-o", "a.ham"],
        stdin=subprocess.PIPE,
        stderr=terminal,
        start_new_session=True,
        env=os.environ | {"TERM": "xterm"},
    ) as job:
        os.close(terminal)
        os.set_blocking(master, False)
        while not _has_drawn(master):
            job.stdin.write(bytes(MIB))
        os.close(master)
        job.stdin.write(bytes(50 * MIB))
    assert job.returncode == 0 and os.path.exists("a.ham")


def _has_drawn(master):
    try:
        return bool(os.read(master, 999))
    except BlockingIOError:
        return False


def test_a_glob_of_unprotected_files_is_no_success():
    make("a", "b")
    assert "found no protected" in refusal("verify", "-rq", "a", "b", expect=4)


def test_a_walk_does_not_write_into_a_fifo():
    make("d/a")
    os.mkfifo("d/a.ham")
    assert "in the way" in refusal("protect", "-rq", "d", expect=4)


@pytest.mark.parametrize("flag", ["--report", "-fo"])
def test_a_log_that_is_open_already_is_added_to(flag):
    make("a")
    Path("log").write_bytes(b"earlier\n")
    os.symlink("/dev/fd/2", "stderr")
    with open("log", "ab") as log:
        target = "/dev/fd/2" if flag == "--report" else "stderr"
        subprocess.run([*COMMAND, "protect", "-q", "a", flag, target], stderr=log, check=True)
    assert Path("log").read_bytes().startswith(b"earlier\n") and os.path.getsize("log") > 50


def test_a_killed_worker_leaves_no_temporaries(faults):
    make(*(f"d/{number}" for number in range(300)))
    done = faults.run("protect", "-rj2", "d", MATCH="close ", AT=100, ACT="kill -9 $PPID")
    assert done.returncode == 4 and b"killed" in done.stderr
    assert not list(Path("d").glob(".hamstream-*"))
