"""Writing and appending with `hamstream.open`."""

import errno
import fcntl
import gc
import io
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pytest

import hamstream
from hamstream.container import FrameEncoder, Options

from support import KIB, MIB, sample


def test_write_append_and_read(folder):
    with hamstream.open("a.ham", "wb") as file:
        assert file.write(b"one ") == file.tell() == 4
        assert os.listdir() != ["a.ham"]
    assert Path("a.ham").read_bytes() == hamstream.protect(b"one ")
    with hamstream.open(folder / "a.ham", "at", encoding="utf-8") as file:
        print("twö", file=file)
    with hamstream.open(b"a.ham", "rt", encoding="utf-8") as file:
        assert list(file) == ["one twö\n"]
    with pytest.raises(FileExistsError):
        hamstream.open("a.ham", "x")


@pytest.mark.parametrize("mode", ["wb", "ab", "wt", "at"])
def test_an_exception_abandons_the_write(folder, mode):
    Path("a.ham").write_bytes(before := hamstream.protect(b"kept"))
    with pytest.raises(KeyError), hamstream.open("a.ham", mode) as file:
        file.write("x" * 15 * MIB if "t" in mode else bytes(15 * MIB))
        raise KeyError
    assert os.listdir() == ["a.ham"]
    assert Path("a.ham").read_bytes() == before


def test_append_spares_a_file_that_is_no_hamstream(folder):
    Path("notes").write_text("plain")
    with pytest.raises(hamstream.FormatError):
        hamstream.open("notes", "a")
    assert Path("notes").read_text() == "plain"


def test_a_callers_file_object_stays_open():
    target = io.BytesIO()
    with hamstream.open(target, "w", code=(8, 4)) as file:
        file.write(memoryview(b"abcd").cast("I"))
    assert target.getvalue() == hamstream.protect(b"abcd", code=(8, 4))


@pytest.mark.parametrize(
    ("mode", "options"), [("r+", {}), ("rb", {"encoding": "ascii"}), ("w", {"overhead": 1})]
)
def test_bad_arguments(folder, mode, options):
    with pytest.raises(ValueError, match=r"mode|overhead"):
        hamstream.open("a.ham", mode, **options)
    assert os.listdir() == []


NOBODY = 65534
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")


def write(name, data, mode="w"):
    with hamstream.open(name, mode) as file:
        file.write(data)


def read(name):
    with hamstream.open(name) as file:
        return file.read()


@pytest.mark.parametrize("mode", ["w", "a"])
@pytest.mark.parametrize("exists", [True, False])
def test_it_writes_through_a_symbolic_link(folder, mode, exists):
    os.mkdir("far")
    os.symlink("far/a.ham", "link")
    if exists:
        write("far/a.ham", b"")
    write("link", b"new", mode)
    assert (os.readlink("link"), os.listdir("far")) == ("far/a.ham", ["a.ham"])
    assert read("far/a.ham") == b"new"


def test_a_file_keeps_its_mode_and_gets_a_new_time(folder):
    write("a.ham", b"old")
    os.chmod("a.ham", 0o666)  # which no usual umask gives
    os.utime("a.ham", (1e9, 1e9))
    write("a.ham", b"new")
    assert os.stat("a.ham").st_mode & 0o777 == 0o666
    assert os.stat("a.ham").st_mtime > 1e9


@as_root
def test_a_file_keeps_its_owner(folder):
    write("a.ham", b"old")
    os.chown("a.ham", NOBODY, NOBODY)
    write("a.ham", b"new")
    assert (os.stat("a.ham").st_uid, os.stat("a.ham").st_gid) == (NOBODY, NOBODY)


@as_root
@pytest.mark.parametrize("folder_mode", [0o777, 0o755])
@pytest.mark.parametrize(("file_mode", "wanted"), [(0o666, b"new"), (0o644, b"older")])
def test_another_user_may_do_just_what_the_mode_says(folder_mode, file_mode, wanted):
    with tempfile.TemporaryDirectory() as shared:  # pytest's own folders are private
        write(path := f"{shared}/a.ham", b"older")
        os.chmod(path, file_mode)
        os.chmod(shared, folder_mode)
        os.seteuid(NOBODY)
        try:
            write(path, b"new")
        except PermissionError:
            assert file_mode == 0o644
        finally:
            os.seteuid(0)
        assert (read(path), os.stat(path).st_uid, os.listdir(shared)) == (wanted, 0, ["a.ham"])


def test_a_file_that_may_not_be_written_is_not_replaced(folder, monkeypatch):
    write("a.ham", b"old")
    real_open = os.open

    def as_if_read_only(path, flags, *rest):
        if path.endswith("a.ham") and flags & os.O_WRONLY:
            raise PermissionError(errno.EACCES, "read-only")
        return real_open(path, flags, *rest)

    monkeypatch.setattr(os, "open", as_if_read_only)
    with pytest.raises(PermissionError):
        write("a.ham", b"new")
    assert read("a.ham") == b"old"


@pytest.mark.parametrize("mode", ["wb", "ab", "xt"])
def test_it_has_a_name_and_a_descriptor(folder, mode):
    with hamstream.open(Path("a.ham"), mode) as file:
        opened = os.fstat(file.fileno())
        assert file.name == "a.ham"
    assert os.path.samestat(opened, os.stat("a.ham"))
    with pytest.raises(ValueError, match="closed"):
        file.fileno()


@pytest.mark.parametrize("mode", ["w", "a"])
def test_a_pipe_by_its_name(mode):
    reading, writing = os.pipe()
    write(f"/dev/fd/{writing}", b"data", mode)
    os.close(writing)
    with open(reading, "rb") as pipe:
        assert read(pipe) == b"data"


class Sipping(io.RawIOBase):
    def __init__(self, room, then):
        self.taken, self.room, self.then = b"", room, then

    def write(self, data):
        self.taken += (sip := bytes(data[: min(1000, self.room - len(self.taken))]))
        return len(sip) or self.then


def test_short_writes_are_completed():
    write(target := Sipping(MIB, 0), sample(9000))
    assert target.taken == hamstream.protect(sample(9000))


@pytest.mark.parametrize("then", [0, None])
def test_a_file_that_takes_no_more_is_an_error(then):
    with pytest.raises(BlockingIOError):
        write(Sipping(1500, then), sample(9000))


def test_a_write_method_need_not_count():
    class Simple(list):
        write = list.append

    write(target := Simple(), b"data")
    assert b"".join(target) == hamstream.protect(b"data")


def test_a_write_that_failed_is_never_committed():
    target = Sipping(1500, 0)
    file = hamstream.open(target, "w")
    with pytest.raises(BlockingIOError):
        file.write(bytes(15 * MIB))
    target.room = 99 * MIB
    with pytest.raises(OSError, match="earlier write failed"):
        file.close()


def test_an_append_reads_little(folder, monkeypatch):
    Path("a.ham").write_bytes(hamstream.protect(bytes(3 * MIB)) + hamstream.protect(b"more"))
    pread, taken = os.pread, []
    monkeypatch.setattr(os, "pread", lambda *how: taken.append(pread(*how)) or taken[-1])
    write("a.ham", b"line", "a")
    assert 0 < sum(map(len, taken)) < 64 * KIB


def test_an_abandoned_append_cuts_off_nothing(folder):
    write("a.ham", b"one ")
    with pytest.raises(KeyError), hamstream.open("a.ham", "a") as slow:
        slow.write(bytes(15 * MIB))
        write("a.ham", b"two", "a")
        raise KeyError
    assert read("a.ham") == b"one two"


def test_appends_never_interleave(folder):
    with hamstream.open("a.ham", "a") as slow:
        slow.write(data := sample(15 * MIB))
        write("a.ham", b"quick", "a")
    assert (read("a.ham") == b"quick" + data, os.listdir()) == (True, ["a.ham"])


def test_an_append_waits_for_another_writers_lock(folder):
    one, two = hamstream.protect(b"one "), threading.Thread(target=write, args=("a.ham", b"2", "a"))
    with open("a.ham", "ab", buffering=0) as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        holder.write(one[:500])
        two.start()
        two.join(0.5)
        holder.write(one[500:])
    two.join()
    assert read("a.ham") == b"one 2"


@pytest.mark.parametrize("newcomer", [b"", hamstream.protect(b"other")], ids=["alone", "joined"])
def test_an_append_that_fails_takes_back_only_its_own_bytes(folder, monkeypatch, newcomer):
    write("a.ham", b"kept ")

    def failing_sync(fd):
        os.write(fd, newcomer)
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr("hamstream.files.fileobj.writer.sync", failing_sync)
    with pytest.raises(OSError, match="full"):
        write("a.ham", b"mine ", "a")
    assert read("a.ham") == (b"kept mine other" if newcomer else b"kept ")


def test_an_append_follows_a_file_that_was_replaced(folder):
    write("a.ham", b"old ")
    with hamstream.open("a.ham", "a") as file:
        file.write(b"more")
        write("a.ham", b"new ")
    assert read("a.ham") == b"new more"


@pytest.mark.parametrize("mode", ["wb", "ab", "wt", "at"])
@pytest.mark.parametrize("in_a_cycle", [False, True])
def test_the_garbage_collector_commits(folder, mode, in_a_cycle):
    holder = [hamstream.open("a.ham", mode)]
    holder[0].write("data" if "t" in mode else b"data")
    holder.append(holder if in_a_cycle else None)
    del holder
    gc.collect()
    assert (os.listdir(), read("a.ham")) == (["a.ham"], b"data")


@pytest.mark.parametrize("mode", ["wt", "at"])
def test_a_file_left_open_at_exit_commits(folder, mode):
    program = f"import hamstream; file = hamstream.open('a.ham', {mode!r}); file.write('data')"
    subprocess.run([sys.executable, "-c", program], check=True)
    assert (os.listdir(), read("a.ham")) == (["a.ham"], b"data")


def test_append_spares_a_sidecar(folder):
    encoder = FrameEncoder(Options(sidecar=True))
    Path("a.hamp").write_bytes(b"".join([*encoder.feed(b"data"), *encoder.finish()]))
    with pytest.raises(hamstream.FormatError, match="sidecar"):
        hamstream.open("a.hamp", "a")


def test_an_append_that_makes_a_file_syncs_its_folder(folder, monkeypatch):
    monkeypatch.setattr("hamstream.files.fileobj.writer.sync_folder", (synced := []).append)
    write("a.ham", b"new", "a")
    assert synced == [os.path.realpath(folder)]


@pytest.mark.parametrize("mode", ["wb", "ab", "wt", "at"])
@pytest.mark.parametrize("block", ["if file := {}:", "with {} as file:"])
def test_a_forked_child_that_exits_leaves_the_file_to_its_parent(folder, mode, block):
    program = f"""import hamstream, os, sys
{block.format(f"hamstream.open('a.ham', {mode!r})")}
    file.write({"once" if "t" in mode else b"once"!r})
    os.wait() if os.fork() else sys.exit()
"""
    subprocess.run([sys.executable, "-c", program], check=True)
    assert (os.listdir(), read("a.ham")) == (["a.ham"], b"once")


def test_a_file_keeps_its_extended_attributes(folder):
    write("a.ham", b"old")
    try:
        os.setxattr("a.ham", "user.note", b"kept")
    except (AttributeError, OSError):
        pytest.skip("no extended attributes here")
    write("a.ham", b"new")
    assert os.getxattr("a.ham", "user.note") == b"kept"
