"""`send FILE... --udp` and `receive --into`, as processes."""

import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest
from net_support import PATIENCE, Listener, wait_for
from oneway_support import make_tree, snapshot

from support import COMMAND, KIB, MIB, refusal, reports, run, sample


def receiver(*flags, **options):
    return Listener("receive", "--udp", "--into", "inbox", "--report", "got", *flags, **options)


def send(port, *arguments, **options):
    return run("send", *arguments, "--udp", "--to", port, **options)


def told(count):
    wait_for(lambda: Path("got").read_text().count("\n") >= count)
    return {line["name"]: line for line in reports("got")}


def test_a_tree_arrives_with_its_names_modes_and_times(folder):
    files = make_tree("tree")
    noise = ("--loss", "4%", "--duplicate", "2%", "--reorder", "2%", "--ber", "1e-4", "--seed", 1)
    with receiver() as far, Listener("relay", "--udp", "--to", far.port, *noise) as near:
        send(near.port, "-r", "tree/")
        told(files)
        far.stop()
        assert "\x1b" not in far.said and "\\x1b" in far.said
    assert os.listdir("inbox") == ["tree"] and snapshot("inbox/tree") == snapshot("tree")
    assert len(reports("got")) == files and os.stat("inbox/tree/a/b").st_mode & 0o777 == 0o700


def test_what_is_excluded_or_no_file_stays_behind(folder):
    for path in ("tree/keep", "tree/a.log", "tree/cache/b", "tree/a.hamset"):
        Path(path).parent.mkdir(exist_ok=True)
        Path(path).touch()
    os.symlink("keep", "tree/link")
    os.mkfifo("tree/fifo")
    with receiver() as far:
        done = send(far.port, "-r", ".", "--exclude", "*.log", "--exclude", "cache/", cwd="tree")
        far.stop()
    assert list(snapshot("inbox/tree")) == ["keep"]
    assert all(b"%s: skipped" % name in done.stderr for name in (b"link", b"fifo", b"a.hamset"))


def test_senders_at_once_on_both_wires(folder):
    sent = {f"file{n}": sample(MIB, n) for n in range(4)}
    with receiver() as far:
        senders = []
        for number, (name, data) in enumerate(sent.items()):
            Path(name).write_bytes(data)
            flags = ["--udp", "--to", str(far.port), "--rate", "2M", *["-r"] * (number % 2)]
            senders.append(subprocess.Popen([*COMMAND, "send", name, *flags]))
        assert [sender.wait(PATIENCE) for sender in senders] == [0] * 4
        far.stop()
    assert snapshot("inbox") == {name: snapshot(".")[name] for name in sent}


@pytest.mark.parametrize("flags", [(), ("--survive", "5%")])
def test_slow_stdin_is_not_silence_and_has_no_name(folder, flags):
    with receiver("--timeout", 2) as far:
        command = [*COMMAND, "send", "--udp", "--to", str(far.port), *flags]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as sender:
            time.sleep(3)
            sender.communicate(b"data")
        assert told(1)[""]["status"] == "clean"
    assert Path(reports("got")[0]["path"]).read_bytes() == b"data"


def test_lost_files_are_named_and_the_receiver_goes_on(folder):
    for name in "abc":
        Path(name).write_bytes(sample(200 * KIB))
    with (
        receiver("--timeout", 1, "-q") as far,
        Listener("relay", "--udp", "--to", far.port, "--loss", "70%", "--seed", 1) as near,
    ):
        send(near.port, "a", "b")
        assert {line["status"] for line in told(2).values()} == {"uncorrectable"}
        send(far.port, "c")
        far.stop()
        assert "inbox/a: lost" in far.said and "inbox/b: lost" in far.said
    assert os.listdir("inbox") == ["c"]


def test_a_file_that_cannot_be_read_is_named_at_both_ends(folder):
    Path("b").write_bytes(b"data")
    with receiver() as far:
        said = send(far.port, "typo", ".", "/proc/self/mem", "b", expect=4).stderr.decode()
        assert "typo: No such" in said and "is a folder; -r" in said and "mem: Input/output" in said
        assert told(2)["mem"]["status"] == "uncorrectable"
    assert os.listdir("inbox") == ["b"]


@pytest.mark.parametrize("flags", [["-r"], []], ids=["batch", "cells"])
def test_a_file_that_changes_meanwhile_is_withdrawn(folder, flags):
    with open("a", "wb") as file:
        file.truncate(60 * MIB)
    with receiver() as far:
        command = [*COMMAND, "send", *flags, "a", "--udp", "--to", str(far.port), "--rate", "16M"]
        with subprocess.Popen(command) as sender:
            while sender.poll() is None:
                os.utime("a")
                time.sleep(0.01)
        far.stop()
    assert sender.returncode == 4 and told(1)["a"]["status"] == "uncorrectable"
    assert not os.listdir("inbox")


def test_a_full_disk_fails_one_file(folder):
    Path("big").write_bytes(sample(3 * MIB))
    Path("small").write_bytes(b"data")
    with receiver(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (MIB, MIB))) as far:
        send(far.port, "big", "small")
        far.stop()
        assert "inbox/big: not stored" in far.said
    assert told(2)["big"]["status"] == "error" and os.listdir("inbox") == ["small"]


def test_a_report_on_a_full_disk_stops_nothing(folder):
    with Listener("receive", "--udp", "--into", "inbox", "--report", "/dev/full") as far:
        for _ in range(2):
            send(far.port, "--survive", "5%", stdin=b"data")
        far.stop()
    assert len(os.listdir("inbox")) == 2


def test_a_signal_to_the_whole_group_names_what_is_unfinished(folder):
    with open("a", "wb") as file:
        file.truncate(60 * MIB)
    with receiver(start_new_session=True) as far:
        command = [*COMMAND, "send", "-r", "a", "--udp", "--to", str(far.port), "--rate", "12M"]
        with subprocess.Popen(command) as sender:
            wait_for(lambda: os.listdir("inbox"))
            sender.kill()
        os.killpg(far.process.pid, signal.SIGTERM)
        assert far.process.wait(PATIENCE) == 0 and "inbox/a: lost" in far.said
    assert not os.listdir("inbox")


@pytest.mark.parametrize(
    "line, words",
    [
        ("send a b --to 9", "needs --udp"),
        ("send a --survive 5% --to 9", "needs --udp"),
        ("send a --udp --two-way -r --to 9", "without --two-way"),
        ("send a --udp --survive 41% --to 9", "1% to 40%"),
        ("send a --udp --survive 0.5 --to 9", "1% to 40%"),
        ("send a b --udp --overhead 30 --to 9", "--overhead cannot"),
        ("send a b --udp --live --to 9", "cannot go with --live"),
        ("send a --udp --exclude x --to 9", "needs -r"),
        ("send - - --udp --to 9", "only once"),
        ("receive --into x --listen 0", "needs --udp"),
        ("receive --udp --listen 0", "-o"),
        ("receive --udp --into x -o y --listen 0", "cannot go with --into"),
        ("receive --udp --into x --salvage --listen 0", "cannot go with --into"),
    ],
)
def test_flags_that_do_not_go_together(folder, line, words):
    assert words in refusal(*line.split(), expect=2) and not os.listdir()


def test_an_inbox_that_is_a_file(folder):
    Path("a").touch()
    assert "a: Not a dir" in refusal("receive", "--udp", "--into", "a", "--listen", 0, expect=4)


def test_a_report_on_stdout_is_spared_in_the_inbox(folder):
    os.mkdir("inbox")
    Path("log.json").write_bytes(b"theirs")
    flags = "--udp", "--into", "inbox", "-f", "--report", "-"
    with open("inbox/log.json", "ab") as log, Listener("receive", *flags, stdout=log) as far:
        send(far.port, "log.json")
        far.stop()
    assert reports("inbox/log.json")[0]["path"] == "inbox/log.json.1"
