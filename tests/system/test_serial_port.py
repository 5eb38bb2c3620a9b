"""Opening a serial device, on ptys."""

import fcntl
import os
import struct
import subprocess
import sys
import termios
import tty
from types import SimpleNamespace

import pytest

from hamstream.system import line_settings, port_locks
from hamstream.system.files import open_device, open_input
from hamstream.system.line_settings import read_settings
from hamstream.system.serial_port import serial_port
from hamstream.system.terminal import raw_line

from support import refusal, run

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ioctls")


@pytest.fixture
def pty():
    master, slave = os.openpty()
    yield master, slave, os.ttyname(slave)
    os.close(master)
    os.close(slave)


@pytest.mark.parametrize("baud", [None, 115200, 250_000])
def test_it_is_raw_and_then_as_it_was(pty, baud):
    master, slave, path = pty
    before = termios.tcgetattr(slave)
    with pytest.raises(KeyError), serial_port(path, baud) as fd:
        speed = termios.tcgetattr(fd)[5]
        assert (speed == before[5]) == (baud is None)
        with pytest.raises(BlockingIOError):
            os.read(fd, 1)
        os.write(master, bytes(range(256)))
        os.set_blocking(fd, True)
        with open(fd, "rb", closefd=False) as reader:
            assert reader.read(256) == bytes(range(256))
        raise KeyError
    assert termios.tcgetattr(slave) == before


def test_what_came_before_it_was_opened_is_kept(pty):
    master, slave, path = pty
    tty.setraw(slave)
    os.write(master, b"early")
    with serial_port(path) as fd:
        os.set_blocking(fd, True)
        os.write(master, b"!")
        assert os.read(fd, 1) == b"e"


def test_a_second_user_is_refused_and_changes_nothing(pty):
    _, slave, path = pty
    with serial_port(path, 9600):
        during = termios.tcgetattr(slave)
        with pytest.raises(OSError, match="is busy"), serial_port(path, 1200):
            pass
        assert termios.tcgetattr(slave) == during


def test_what_is_no_device_is_named(tmp_path):
    (tmp_path / "file").touch()
    for name, said in (("gone", "no such device"), ("file", "not a serial device")):
        with pytest.raises(OSError, match=said) as raised, serial_port(str(tmp_path / name)):
            pass
        assert raised.value.filename == str(tmp_path / name)


def driver(monkeypatch, takes):
    """Stand in for a driver, which gives `takes` the speed's code and sets what that returns."""
    real = termios.tcsetattr

    def tcsetattr(fd, when, fields):
        real(fd, when, [*fields[:4], *[takes(fields[5])] * 2, fields[6]])

    monkeypatch.setattr(termios, "tcsetattr", tcsetattr)


def only_standard(code):
    if code not in line_settings._BAUDS:
        raise termios.error(22, "Invalid argument")
    return code


def test_a_speed_that_was_not_taken_is_an_error(pty, monkeypatch):
    _, slave, path = pty
    before = termios.tcgetattr(slave)
    driver(monkeypatch, lambda code: min(code, termios.B115200))
    with pytest.raises(OSError, match="230400 baud, and took 115200"), serial_port(path, 230400):
        pass
    assert termios.tcgetattr(slave) == before


@on_linux
def test_an_odd_speed_is_set_and_kept_where_tcsetattr_refuses_it(pty, monkeypatch):
    _, slave, path = pty
    driver(monkeypatch, only_standard)
    with serial_port(path, 250_000):
        with raw_line(slave):
            assert read_settings(slave).baud == 250_000
        assert read_settings(slave).baud == 250_000
    assert read_settings(slave).baud == 38400


def test_on_macos_an_odd_speed_is_set_after_each_change(pty, monkeypatch):
    calls = []
    monkeypatch.setattr(line_settings, "_SYSTEM", "darwin")
    monkeypatch.setattr(fcntl, "ioctl", lambda fd, *call: calls.append(call))
    driver(monkeypatch, lambda code: calls.append("tcsetattr") or only_standard(code))
    line_settings.set_framing(pty[1], 250_000)
    assert calls == ["tcsetattr", (0x80045402, struct.pack("I", 250_000))]


@pytest.mark.parametrize("opener", [open_input, open_device])
def test_nothing_waits_for_a_carrier(pty, monkeypatch, opener):
    flags, real = [], os.open
    monkeypatch.setattr(os, "open", lambda path, how: flags.append(how) or real(path, how))
    fd = opener(pty[2])
    with raw_line(fd):
        assert flags[0] & os.O_NONBLOCK and termios.tcgetattr(fd)[2] & termios.CLOCAL
    assert os.get_blocking(fd)
    os.close(fd)


@pytest.mark.parametrize(
    "lock",
    [
        lambda fd: fcntl.flock(fd, fcntl.LOCK_EX),
        pytest.param(lambda fd: fcntl.ioctl(fd, termios.TIOCEXCL), marks=on_linux),
    ],
    ids=["flock", "TIOCEXCL"],
)
def test_every_command_leaves_a_locked_port_alone(pty, folder, lock):
    _, slave, path = pty
    lock(slave)
    before = termios.tcgetattr(slave)
    for line in (
        "protect -o {}",
        "protect --live -o {} --baud 9600",
        "recover --live {} -o out",
        "receive --listen {} -o out",
        "send {} --udp --live --to 9",
    ):
        assert f"{path}: is busy" in refusal(*line.format(path).split(), expect=4)
    assert termios.tcgetattr(slave) == before and not os.listdir()


def test_a_port_that_is_being_read_is_locked(pty):
    fd = open_input(pty[2])
    assert "is busy" in refusal("protect", "-o", pty[2], expect=4)
    os.close(fd)
    run("protect", "--live", "-o", pty[2])


@pytest.mark.parametrize(
    "form", [b"%10d\n".__mod__, b"%d cu root\n".__mod__, struct.Struct("i").pack]
)
def test_a_uucp_lock_counts_while_its_owner_lives(pty, tmp_path, monkeypatch, form):
    monkeypatch.setattr(port_locks, "LOCK_FOLDERS", [tmp_path])
    (link := tmp_path / "by-id").symlink_to(pty[2])
    lock = tmp_path / f"LCK..{os.path.basename(pty[2])}"
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as owner:
        lock.write_bytes(form(owner.pid))
        with pytest.raises(OSError, match=f"is busy.*{lock}"):
            open_input(str(link))
    with serial_port(str(link)):
        assert lock.exists()


def test_a_device_that_is_not_there_names_the_adapters_that_are(monkeypatch):
    ports = [SimpleNamespace(device="/dev/ttyUSB1", vid=1), SimpleNamespace(device="S0", vid=None)]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)
    with pytest.raises(OSError, match="are plugged in: /dev/ttyUSB1:"), serial_port("/dev/gone"):
        pass
