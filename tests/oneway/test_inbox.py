"""Names from the wire, and a disk that fails."""

import errno
import os
import re
import stat
from itertools import count
from pathlib import Path

import pytest
from oneway_support import STAMP

from hamstream.oneway import inbox as inbox_module
from hamstream.oneway.inbox import Inbox
from hamstream.oneway.reassembly.events import FileData, Incoming
from hamstream.oneway.wire.payloads import FileAttributes
from hamstream.report import Report

TURNS = count(10)


@pytest.fixture(autouse=True)
def places(folder):
    for name in ("inbox", "outside"):
        os.mkdir(name)
    Path("outside/precious").write_bytes(b"precious")
    yield
    assert sorted(os.listdir()) == ["inbox", "outside"]
    assert os.listdir("outside") == ["precious"]
    assert Path("outside/precious").read_bytes() == b"precious"
    assert not list(Path("inbox").glob(".hamstream-*"))


def deliver(inbox, name, data=b"new", *, stamp=STAMP, turn=None, report=None):
    file = Incoming("near:1", turn or next(TURNS), name, stamp, report=Report(len(data)))
    inbox.write(FileData(file, 0, memoryview(data)))
    file.report = report or file.report
    (receipt,) = [*inbox.end(file), *inbox.settle()]
    return receipt


def store(name, data=b"new", *, force=False, **options):
    with Inbox("inbox", force=force) as inbox:
        receipt = deliver(inbox, name, data, **options)
    assert not receipt.error
    return receipt.path


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize(
    "name, path",
    [
        (b"../outside/precious", "_../outside/precious"),
        (b"a/../../x", "a/_../_../x"),
        (b"//a/./b", "a/b"),
        (b"..", "_.."),
        (b"a\0b", "a_b"),
        (b".hamstream-1.tmp", "_.hamstream-1.tmp"),
        (b"\x1b[2J\xff\n", "\x1b[2J\udcff\n"),
        (b"x" * 300, "x" * 255),
    ],
)
def test_no_name_leads_outside(name, path, force):
    assert store(name, force=force) == f"inbox/{path}"
    assert Path("inbox", path).read_bytes() == b"new"


def test_an_absolute_name_stays_inside(folder):
    assert store(bytes(folder / "outside/precious"), force=True).startswith("inbox/")


@pytest.mark.parametrize("force", [False, True])
def test_no_link_is_followed(force):
    os.symlink("../outside", "inbox/tree")
    os.symlink("../outside/precious", "inbox/file")
    os.symlink("../outside/new", "inbox/dangling")
    assert store(b"tree/precious", force=force) == "inbox/tree.1/precious"
    assert store(b"tree/other", force=force) == "inbox/tree.1/other"
    assert store(b"tree/empty/", b"", force=force) == "inbox/tree.1/empty"
    for name in (b"file", b"dangling"):
        path = Path(store(name, force=force))
        assert not path.is_symlink() and path.name == name.decode() + ".1" * (not force)


@pytest.mark.parametrize("name", ["a", "a" * 255])
def test_a_taken_name_gets_a_number(name):
    paths = [store(name.encode(), b"%d" % n) for n in range(3)]
    assert paths == [f"inbox/{name}", f"inbox/{name[:253]}.1", f"inbox/{name[:253]}.2"]
    assert [Path(path).read_bytes() for path in paths] == [b"0", b"1", b"2"]


def test_a_name_that_is_taken_at_the_last_moment_is_not_replaced(monkeypatch):
    def too_early(name, *, dir_fd=None, lstat=os.lstat):
        if name == b"a":
            Path("inbox/a").write_bytes(b"old")
            raise FileNotFoundError
        return lstat(name, dir_fd=dir_fd)

    monkeypatch.setattr(os, "lstat", too_early)
    assert store(b"a") == "inbox/a.1" and Path("inbox/a").read_bytes() == b"old"


def test_a_file_system_without_links(monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "no links here")

    monkeypatch.setattr(os, "link", refuse)
    assert [store(b"a"), store(b"a")] == ["inbox/a", "inbox/a.1"]


def test_force_replaces_only_a_file_of_that_very_name():
    os.mkdir("inbox/folder")
    os.mkfifo("inbox/fifo")
    for name in ("file", "folder.1", "x" * 255):
        Path("inbox", name).write_bytes(b"old")
    stored = [store(name, force=True) for name in (b"file", b"folder", b"fifo", b"x" * 256)]
    assert stored == ["inbox/file", "inbox/folder.2", "inbox/fifo.1", f"inbox/{'x' * 253}.1"]
    assert Path("inbox/file").read_bytes() == b"new"


def test_force_spares_the_report_and_what_was_sent_later():
    Path("inbox/report").write_bytes(b"old")
    with Inbox("inbox", force=True, spared=["inbox/report"]) as inbox:
        assert deliver(inbox, b"report").path == "inbox/report.1"
        paths = [deliver(inbox, b"a", turn=turn).path for turn in (2, 1, 2, 3)]
    assert paths == ["inbox/a", "inbox/a.1", "inbox/a.2", "inbox/a"]


def test_nameless_files_are_named_by_the_time_and_replace_nothing():
    paths = {store(name, force=True, stamp=None) for name in (b"", b"", b"/.")}
    assert len(paths) == 3 and all(re.match(r"inbox/\d{8}T\d{6}Z", path) for path in paths)


def test_modes_and_times_arrive_without_special_bits():
    found = os.stat(store(b"a", stamp=FileAttributes(0o7751, 1234567890123456789)))
    assert (stat.S_IMODE(found.st_mode), found.st_mtime_ns) == (0o751, 1234567890123456789)
    assert store(b"b", stamp=FileAttributes(0o600, 1 << 92))


def test_a_folder_that_was_there_keeps_its_mode():
    os.mkdir("inbox/private", 0o700)
    os.chmod("inbox", 0o700)
    for name in (b"private/", b"/", b"new/"):
        store(name, b"", stamp=FileAttributes(0o777, 0))
    modes = [stat.S_IMODE(os.stat(f"inbox/{name}").st_mode) for name in ("private", "", "new")]
    assert modes == [0o700, 0o700, 0o777]


def test_a_lost_file_leaves_nothing_and_replaces_nothing():
    Path("inbox/a").write_bytes(b"old")
    store(b"a", force=True, report=Report(truncated=True))
    assert os.listdir("inbox") == ["a"] and Path("inbox/a").read_bytes() == b"old"


def test_a_file_that_cannot_be_synced_gets_no_name(monkeypatch):
    monkeypatch.setattr(inbox_module, "sync_files", lambda _: {0: OSError(errno.EIO, "I/O error")})
    with Inbox("inbox", force=False) as inbox:
        assert deliver(inbox, b"a").error
    assert not os.listdir("inbox")


def test_a_file_that_was_given_a_number_is_not_replaced_by_one_of_that_name():
    with Inbox("inbox", force=True) as inbox:
        deliver(inbox, b"log", turn=1)
        assert deliver(inbox, b"log", b"second", turn=1).path == "inbox/log.1"
        assert deliver(inbox, b"log.1", turn=2).path == "inbox/log.1.1"
    assert Path("inbox/log.1").read_bytes() == b"second"


def test_a_private_folder_stays_private_under_a_number():
    Path("inbox/d").touch()
    assert store(b"d/", b"", stamp=FileAttributes(0o700, 0)) == "inbox/d.1"
    assert stat.S_IMODE(os.stat("inbox/d.1").st_mode) == 0o700
