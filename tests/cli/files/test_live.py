"""`protect --live` and `recover --live`, over pipes and a pair of ptys."""

import os
import select
import signal
import subprocess
import termios
import threading
from contextlib import contextmanager, suppress

import pytest
from net_support import PATIENCE, wait_for

from hamstream.container.live import LiveEncoder, Mark, MarkKind

from support import COMMAND, KIB, MIB, flip, refusal, reports, run, sample

PIPE = subprocess.PIPE


@contextmanager
def started(*arguments, **streams):
    streams = {"stdin": PIPE, "stdout": PIPE, "stderr": PIPE, **streams}
    with subprocess.Popen([*COMMAND, *arguments], bufsize=0, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def read(pipe, size):
    data = b""
    while len(data) < size:
        assert select.select([pipe], [], [], PATIENCE)[0], "nothing came"
        more = os.read(pipe.fileno(), size - len(data))
        assert more, "it ended"
        data += more
    return data


@pytest.fixture
def cable():
    """Two ptys in their usual cooked mode, joined as by a null-modem cable."""
    (left_master, left), (right_master, right) = os.openpty(), os.openpty()

    def carry():
        with suppress(OSError):
            while data := os.read(left_master, 4096):
                os.write(right_master, data)

    thread = threading.Thread(target=carry, daemon=True)
    thread.start()
    yield left, right
    os.close(left)
    os.close(right)
    thread.join(PATIENCE)
    os.close(left_master)
    os.close(right_master)


def await_raw(line):
    wait_for(lambda: not termios.tcgetattr(line)[3] & termios.ICANON)


def test_lines_cross_a_pty_pair_at_once(cable):
    left, right = cable
    before = [termios.tcgetattr(line) for line in cable]
    with started("recover", "--live", os.ttyname(right)) as reader:
        await_raw(right)
        with started("protect", "--live", "-o", os.ttyname(left)) as writer:
            for line in (b"hello\n", b"k", bytes(range(256)) * 80):
                writer.stdin.write(line)
                assert read(reader.stdout, len(line)) == line
            writer.stdin.close()
            assert (writer.wait(PATIENCE), reader.wait(PATIENCE)) == (0, 0)
        assert b"no damage" in reader.stderr.read()
    assert [termios.tcgetattr(line) for line in cable] == before


def test_a_reader_joins_late_and_outlives_a_writer(cable, folder):
    left, right = cable
    before = termios.tcgetattr(right)
    with (
        started("protect", "--live", stdout=left) as first,
        started("recover", "--live", "--report", "report", stdin=right) as reader,
    ):
        await_raw(right)
        first.stdin.write(b"one\n")
        assert read(reader.stdout, 4) == b"one\n"
        first.kill()
        with started("protect", "--live", stdout=left) as second:
            second.stdin.write(b"two\n")
            assert read(reader.stdout, 4) == b"two\n"
            reader.send_signal(signal.SIGINT)
            assert reader.wait(PATIENCE) == 130 and b"broke off at byte 4" in reader.stderr.read()
            assert termios.tcgetattr(right) == before and reports("report")[0]["bytes"] == 8
            with started("recover", "--live", stdin=right) as late:
                await_raw(right)
                second.stdin.write(b"three\n")
                assert read(late.stdout, 6) == b"three\n"
                second.stdin.close()
                assert late.wait(PATIENCE) == 1
                assert b"missed 4 bytes at byte 0" in late.stderr.read()


def test_a_line_that_hangs_up_is_an_early_end():
    master, line = os.openpty()
    with started("recover", "--live", stdin=line) as reader:
        await_raw(line)
        os.write(master, LiveEncoder().feed(b"half"))
        assert read(reader.stdout, 4) == b"half"
        os.close(master)
        os.close(line)
        assert reader.wait(PATIENCE) == 1 and b"ends early" in reader.stderr.read()


@pytest.mark.parametrize(("command", "stream"), [("protect", "stdout"), ("recover", "stdin")])
def test_the_users_own_terminal_is_refused(command, stream):
    master, terminal = os.openpty()
    with started(command, "--live", **{stream: terminal, "stderr": terminal}) as process:
        assert process.wait(PATIENCE) == 2
    assert b"your terminal" in os.read(master, 999)
    os.close(master)
    os.close(terminal)


def test_a_pause_is_marked_and_a_lost_last_frame_is_named():
    with started("protect", "--live") as writer, started("recover", "--live") as reader:
        writer.stdin.write(b"k")
        mark = read(writer.stdout, 106)[86:]
        assert mark == bytes(Mark(MarkKind.SENT, 1))
        reader.stdin.write(mark)
        assert b"is missing" in reader.stderr.readline()


@pytest.mark.parametrize("flags", [(), ("--overhead", 65), ("--code", "8,4")], ids=str)
def test_a_noisy_pipe(folder, flags):
    data = sample(2 * MIB)
    wire = bytearray(run("protect", "--live", *flags, stdin=data).stdout)
    flipped = flip(wire, 1e-5 if "--code" in flags else 1e-3)
    assert run("recover", "--live", "--report", "report", stdin=wire).stdout == data
    assert reports("report")[0]["corrected_bits"] == flipped
    assert (len(wire) > 1.6 * len(data)) == bool(flags)


def test_a_loss_is_named_and_the_rest_delivered(folder):
    data = sample(100 * KIB)
    wire = bytearray(run("protect", "--live", stdin=data).stdout)
    wire[20_000:22_000] = bytes(2000)
    recover = ("recover", "--live", "--report", "report")
    got, salvaged = (run(*recover, *f, stdin=wire, expect=1).stdout for f in ((), ("--salvage",)))
    ((start, length),) = (lost.values() for lost in reports("report")[0]["uncorrectable"])
    assert got == data[:start] + data[start + length :] and length <= 10 * KIB
    assert salvaged == data[:start] + bytes(length) + data[start + length :]


def test_a_log_file_grows_as_lines_come_and_survives_ctrl_c(folder):
    with started("recover", "--live", "-o", "log") as reader:
        reader.stdin.write(LiveEncoder().feed(b"line\n"))
        wait_for((folder / "log").exists)
        reader.send_signal(signal.SIGINT)
        assert reader.wait(PATIENCE) == 130
    assert os.listdir() == ["log"] and (folder / "log").read_bytes() == b"line\n"


def test_named_files_are_written_whole_or_not_at_all(folder):
    (folder / "a").write_bytes(sample(50_000))
    run("protect", "--live", "a")
    assert "exists already" in refusal("recover", "--live", "a.ham", expect=4)
    run("recover", "--live", "a.ham", "-o", "b")
    (folder / "a.ham").write_bytes((folder / "a.ham").read_bytes()[:-200])
    run("recover", "--live", "a.ham", "-f", expect=1)
    assert (folder / "a").read_bytes() == (folder / "b").read_bytes() == sample(50_000)
    assert sorted(os.listdir()) == ["a", "a.ham", "b"]


def test_bad_input_gets_one_line(folder):
    assert "not a live hamstream" in refusal("recover", "--live", stdin=sample(999), expect=4)
    assert "one input" in refusal("protect", "--live", "a", "b", expect=2)
    assert "--burst" in refusal("protect", "--live", "--burst", "1K", expect=2)
    assert "No such file" in refusal("recover", "--live", "missing.ham", expect=4)


def test_stop_at_loss_gives_nothing_after_a_gap():
    data = sample(100 * KIB)
    wire = bytearray(run("protect", "--live", stdin=data).stdout)
    assert run("recover", "--live", "--stop-at-loss", stdin=wire).stdout == data
    wire[20_000:22_000] = bytes(2000)
    got = run("recover", "--live", "--stop-at-loss", stdin=wire, expect=1).stdout
    assert 10_000 < len(got) < 20_000 and data.startswith(got)
    assert "--live" in refusal("recover", "--stop-at-loss", expect=2)


@pytest.mark.parametrize("loss", ["mark", "new writer"])
def test_stop_at_loss_does_not_wait_for_the_end_of_its_input(loss):
    with started("recover", "--live", "--stop-at-loss") as reader:
        following = bytes(Mark(MarkKind.SENT, 9)) if loss == "mark" else LiveEncoder().feed(b"two")
        reader.stdin.write(LiveEncoder().feed(b"one") + following)
        assert (reader.wait(PATIENCE), reader.stdout.read()) == (1, b"one")


@pytest.mark.parametrize("flags", [(), ("--live",)], ids=str)
def test_plain_recover_reads_a_serial_line_to_the_end_of_the_stream(cable, folder, flags):
    left, right = cable
    before = termios.tcgetattr(right)
    (folder / "a").write_bytes(sample(50_000))
    with started("recover", os.ttyname(right), "--baud", "9600", "-o", "b") as reader:
        wait_for(lambda: termios.tcgetattr(right)[4] == termios.B9600)
        run("protect", "a", *flags, "-o", os.ttyname(left))
        assert reader.wait(PATIENCE) == 0
    assert (folder / "b").read_bytes() == sample(50_000)
    assert termios.tcgetattr(right) == before


def test_a_line_that_falls_silent_is_a_loss(folder):
    master, line = os.openpty()
    with started("recover", os.ttyname(line), "--timeout", "0.5", "-o", "b") as reader:
        await_raw(line)
        os.write(master, run("protect", stdin=sample(5000)).stdout[:3000])
        assert reader.wait(PATIENCE) == 1
    assert os.listdir() == []
    os.close(master)
    os.close(line)
