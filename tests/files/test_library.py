"""The library's file objects and incremental pair."""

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


def test_the_public_names():
    assert all(getattr(hamstream, name).__name__ == name for name in hamstream.__all__)
    assert hamstream.__all__ == [
        "Decoder",
        "Encoder",
        "FormatError",
        "HamstreamError",
        "Range",
        "Report",
        "UncorrectableError",
        "open",
        "protect",
        "recover",
    ]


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


def test_a_decoder_that_has_lost_data_stays_failed(protected):
    decoder = hamstream.Decoder()
    assert DATA.startswith(decoder.feed(protected[: 9 * MIB] + protected[12 * MIB :]))
    for call in (lambda: decoder.feed(b""), decoder.finish):
        with pytest.raises(hamstream.UncorrectableError):
            call()


def test_a_finished_pair_refuses_more():
    encoder, decoder = hamstream.Encoder(), hamstream.Decoder()
    decoder.feed(encoder.finish())
    assert decoder.finish() == b""
    for finished in (encoder, decoder):
        with pytest.raises(ValueError, match="finished"):
            finished.feed(b"more")
