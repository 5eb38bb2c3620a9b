"""Reading and seeking with `hamstream.open`."""

import errno
import io
import os
import random
import tarfile
import zipfile
from pathlib import Path

import pytest

import hamstream

from support import KIB, MIB, flip, overwrite, rot, sample

DATA = sample(30 * MIB)


@pytest.fixture(scope="module")
def protected():
    return hamstream.protect(DATA)


class Counting(io.BytesIO):
    taken = 0

    def read(self, size):
        chunk = super().read(size)
        self.taken += len(chunk)
        return chunk


def test_a_seek_decodes_only_the_frame_it_needs(protected):
    source = Counting(protected)
    with hamstream.open(source) as file:
        file.seek(15 * MIB)
        assert file.read(100) == DATA[15 * MIB :][:100]
        assert file.seek(0, os.SEEK_END) == len(DATA)
        assert file.read() == b""
    assert source.taken < 11 * MIB  # one frame of 8 MiB, and a look at each end


@pytest.mark.parametrize("kind", ["clean", "flipped", "slipped", "joined", "zeroed ends"])
def test_random_access(protected, kind):
    stored, data = bytearray(protected), DATA
    if kind == "flipped":
        flip(stored, 1e-5)
    elif kind == "slipped":
        stored = b"junk" + stored[: 9 * MIB] + stored[9 * MIB + 77 :]
    elif kind == "joined":
        stored, data = hamstream.protect(b"head") + stored, b"head" + data
    elif kind == "zeroed ends":
        stored[: 400 * KIB] = stored[-400 * KIB :] = bytes(400 * KIB)
    chance = random.Random(0)
    with hamstream.open(io.BytesIO(stored)) as file:
        for at in [7 * MIB - 60_000, len(data) - 5, 0, *chance.sample(range(len(data)), 6)]:
            file.seek(at)
            assert file.read(70_000) == data[at : at + 70_000]
        assert (file.report.status == "clean") == (kind in ("clean", "joined"))


def test_a_lost_range_raises_and_the_rest_can_be_read(folder, protected):
    Path("a.ham").write_bytes(protected)
    rot("a.ham", overwrite(9 * MIB, bytes(3 * MIB)))
    with hamstream.open("a.ham") as file:
        with pytest.raises(hamstream.UncorrectableError) as raised:
            file.read()
        (lost,) = raised.value.report.uncorrectable
        file.seek(sum(lost))
        assert file.read() == DATA[sum(lost) :]
        file.seek(lost.offset + 5)
        with pytest.raises(hamstream.UncorrectableError):
            file.read(1)
    with hamstream.open("a.ham", salvage=True) as file:
        assert file.read() == DATA[: lost.offset] + bytes(lost.length) + DATA[sum(lost) :]


def test_a_truncated_file_has_no_clean_end(protected):
    with hamstream.open(io.BytesIO(protected[: 16 * MIB])) as file:
        for attempt in (file.read, file.read, lambda: file.seek(0, os.SEEK_END)):
            with pytest.raises(hamstream.UncorrectableError):
                attempt()


def test_no_hamstream_raises_every_time():
    with hamstream.open(io.BytesIO(b"plain")) as file:
        for _ in range(2):
            with pytest.raises(hamstream.FormatError):
                file.read()


def test_tarfile_and_zipfile(folder):
    Path("big").write_bytes(DATA)
    Path("small").write_bytes(b"needle")
    with hamstream.open("a.tar.ham", "w") as file, tarfile.open(fileobj=file, mode="w") as tar:
        tar.add("big")
        tar.add("small")
    with hamstream.open("a.zip.ham", "w") as file, zipfile.ZipFile(file, "w") as archive:
        archive.write("big")
        archive.write("small")
    for name in ("a.tar.ham", "a.zip.ham"):
        rot(name, overwrite(20 * MIB, bytes(100 * KIB)))
    with hamstream.open("a.tar.ham") as file, tarfile.open(fileobj=file) as tar:
        assert tar.extractfile("small").read() == b"needle"
    with hamstream.open("a.zip.ham") as file, zipfile.ZipFile(file) as archive:
        assert archive.read("small") == b"needle"
        assert archive.testzip() is None


def test_it_has_what_a_gzip_file_has(folder):
    Path("a.ham").write_bytes(hamstream.protect(b"one\ntwo\n"))
    with hamstream.open("a.ham") as file:
        assert (file.name, file.mode, file.report.path) == ("a.ham", "rb", "a.ham")
        assert os.path.samestat(os.fstat(file.fileno()), os.stat("a.ham"))
        assert (file.peek(1)[:1], file.read1(2), list(file)) == (b"o", b"on", [b"e\n", b"two\n"])
        file.rewind()
        assert file.readinto(buffer := bytearray(3)) == file.tell() == 3
        assert buffer == b"one"
        # NumPy reads these kinds through their descriptor, and would get the cells.
        assert not isinstance(file, io.BufferedReader | io.FileIO)
    with pytest.raises(ValueError, match="closed"):
        file.fileno()
    with open("a.ham", "rb") as raw, hamstream.open(raw, "rt") as file:
        assert (file.name, file.fileno()) == ("a.ham", raw.fileno())
    with pytest.raises(io.UnsupportedOperation):
        hamstream.open(io.BytesIO()).fileno()
    with pytest.raises(TypeError, match="path"):
        hamstream.open(3)


def test_a_pipe_with_nothing_ready_has_not_ended():
    reading, writing = os.pipe()
    os.write(writing, hamstream.protect(b"the first of several streams"))
    os.set_blocking(reading, False)
    with open(reading, "rb", buffering=0) as pipe, pytest.raises(BlockingIOError):
        hamstream.open(pipe).read()
    os.close(writing)


def test_unreadable_bytes_are_counted(folder, protected, monkeypatch):
    Path("a.ham").write_bytes(protected)
    pread = os.pread

    def failing(fd, length, at):
        if at < 9 * MIB + 512 and at + length > 9 * MIB:
            raise OSError(errno.EIO, "bad sector")
        return pread(fd, length, at)

    monkeypatch.setattr(os, "pread", failing)
    for start in (0, 8 * MIB):
        with hamstream.open("a.ham") as file:
            file.seek(start)
            assert (file.read() == DATA[start:], file.report.unreadable_bytes) == (True, 512)


@pytest.fixture(scope="module")
def other():
    """Another version, which shares its first frame and so its stream's name."""
    return hamstream.protect(DATA[: 8 * MIB] + sample(22 * MIB + 5, seed=1))


@pytest.mark.parametrize("seam", [16 * MIB, 16 * MIB + 100_000, 24 * MIB])
@pytest.mark.parametrize("first", [0, 9 * MIB])
def test_seeking_never_mixes_two_versions(protected, other, seam, first):
    with hamstream.open(io.BytesIO(protected[:seam] + other[seam:])) as file:
        file.seek(first)
        assert file.read(9) == DATA[first : first + 9]
        file.seek(29 * MIB)
        with pytest.raises(hamstream.UncorrectableError, match="spliced"):
            file.read(9)


def test_the_length_is_not_taken_from_another_version(protected, other):
    spliced = protected[: 16 * MIB] + other[16 * MIB :]
    with hamstream.open(io.BytesIO(spliced)) as file, pytest.raises(hamstream.UncorrectableError):
        file.seek(0, os.SEEK_END)
    with hamstream.open(io.BytesIO(spliced)) as file, pytest.raises(hamstream.UncorrectableError):
        file.seek(31 * MIB)
        file.read()


def test_a_splice_costs_a_joined_stream_nothing(protected, other):
    stored = protected[: 16 * MIB] + other[16 * MIB :] + protected
    with hamstream.open(io.BytesIO(stored), salvage=True) as file:
        file.seek(-9, os.SEEK_END)
        assert file.read() == DATA[-9:]
        file.seek(9 * MIB)
        assert file.read(9) == bytes(9)


@pytest.mark.parametrize("how", ["in sequence", "in place", "by index"])
@pytest.mark.parametrize("then", [8 * MIB, 29 * MIB])
def test_a_file_that_is_overwritten_between_reads(protected, how, then):
    prefix = b"junk" * (how == "by index")
    changed = hamstream.protect(DATA[: 8 * MIB - 9] + sample(22 * MIB + 9, seed=1))
    with hamstream.open(stored := io.BytesIO(prefix + protected)) as file:
        file.read(15 * MIB) if how == "in sequence" else file.seek(15 * MIB)
        file.read(9)
        stored.getbuffer()[len(prefix) :] = changed
        with pytest.raises(hamstream.HamstreamError, match="changed"):
            file.seek(then)
            file.read(9)


def test_no_seek_lands_past_a_loss_of_unknown_length():
    one, two = (hamstream.protect(sample(3000, seed)) for seed in (1, 2))
    with hamstream.open(io.BytesIO(one[:-300] + two[300:])) as file:
        file.seek(4000)
        with pytest.raises(hamstream.UncorrectableError):
            file.read(1)


def test_salvage_gives_no_zeros_that_the_report_does_not_name(protected):
    with hamstream.open(stored := io.BytesIO(b"junk" + protected), salvage=True) as file:
        file.seek(8 * MIB)
        stored.getbuffer()[9 * MIB : 12 * MIB] = bytes(3 * MIB)
        with pytest.raises(hamstream.HamstreamError, match="changed"):
            file.read(9)
