"""Opening a serial device, on ptys."""

import os
import termios
import tty

import pytest

from hamstream.system.serial_port import serial_port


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
