"""Sidecars and folders, as processes."""

import os
import shutil
from pathlib import Path

import pytest

from support import KIB, MIB, edit, flip, overwrite, refusal, reports, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")


def with_sidecar(name, data, *flags):
    Path(name).write_bytes(data)
    run("protect", "--sidecar", name, *flags)
    return Path(f"{name}.hamp").read_bytes()


def nothing(data):
    pass


def contents():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("to_file", "to_sidecar"),
    [
        (lambda data: flip(data, 1e-3), lambda data: flip(data, 1e-3)),
        (overwrite(7 * MIB + 1, sample(400 * KIB)), overwrite(0, bytes(20 * KIB))),
        (lambda data: data.__delitem__(slice(-400 * KIB, None)), nothing),
        (nothing, lambda data: data.__delitem__(slice(5000, 5003))),
        (nothing, lambda data: data.__delitem__(slice(-900 * KIB, None))),
        (nothing, overwrite(99, b"?")),
    ],
)
def test_repair_restores_both_files(to_file, to_sidecar):
    data = sample(30 * MIB + 123)
    assert len(with_sidecar("a", data)) <= 0.155 * len(data)
    before, times = contents(), (os.stat("a").st_mtime_ns, os.stat("a.hamp").st_mtime_ns)
    run("verify", "a.hamp")
    rot("a", to_file)
    rot("a.hamp", to_sidecar)
    damaged = contents()
    run("verify", "a", expect=3)
    run("repair", "a")
    assert (contents().items() > before.items()) is True
    assert (os.stat("a").st_mtime_ns, os.stat("a.hamp").st_mtime_ns) == times
    run("repair", "--undo", "a")
    assert (contents() == damaged) is True
    assert (os.stat("a").st_mtime_ns, os.stat("a.hamp").st_mtime_ns) == times


@pytest.mark.parametrize("size", [1, 700, 10 * KIB, 300 * KIB])
def test_small_files(size):
    with_sidecar("a", sample(size))
    rot("a", overwrite(size // 2, bytes([sample(size)[size // 2] ^ 1])))
    run("repair", "a", "--report", "r")
    assert (Path("a").read_bytes(), reports("r")[0]["corrected_bits"]) == (sample(size), 1)


def test_frames_beyond_repair_are_named_and_the_others_mended():
    with_sidecar("a", sample(22 * MIB))
    expected = rot("a", overwrite(8 * MIB, bytes(2 * MIB)))
    rot("a", overwrite(20 * MIB, bytes(5000)))
    run("repair", "a", "--report", "r", expect=1)
    assert reports("r")[0]["uncorrectable"] == [{"offset": 8 * MIB, "length": 2 * MIB}]
    assert (Path("a").read_bytes() == expected) is True


def test_a_sidecar_cut_short_does_not_shorten_the_file():
    with_sidecar("a", sample(22 * MIB))
    rot("a.hamp", lambda data: data.__delitem__(slice(len(data) // 4, None)))
    run("repair", "a", "--report", "r", expect=1)
    assert sum(reports("r")[0]["uncorrectable"][-1].values()) == os.path.getsize("a") == 22 * MIB


@pytest.mark.parametrize("edited", [b"edited" + sample(MIB)[6:], sample(MIB) + b"more"], ids=len)
def test_an_edit_is_not_rot(edited):
    with_sidecar("a", sample(MIB))
    edit("a", edited)
    assert "looks edited" in refusal("verify", "a", expect=3)
    assert "looks edited" in refusal("repair", "a", expect=4)
    assert Path("a").read_bytes() == edited
    run("repair", "a", "--force")
    assert Path("a").read_bytes() == sample(MIB)


def test_growth_is_not_rot_whatever_the_mtime():
    with_sidecar("a", sample(MIB))
    grown = rot("a", lambda data: data.extend(b"more"))
    assert "has grown by 4 bytes" in refusal("repair", "a", expect=4)
    assert Path("a").read_bytes() == grown
    run("repair", "a", "--force")
    assert Path("a").read_bytes() == sample(MIB)


def test_a_new_or_rounded_mtime_alone_is_no_edit():
    with_sidecar("a", sample(MIB))
    for copied in (os.stat("a").st_mtime, int(os.stat("a").st_mtime)):
        os.utime("a", (0, copied))
        rot("a", overwrite(5, b"rot"))
        run("repair", "a")
    os.utime("a", (2e9, 2e9))
    run("verify", "a")


@pytest.mark.parametrize("size", [0, 8, 100, 5000, MIB])
@pytest.mark.parametrize("other_size", [None, 3000])
def test_another_files_sidecar_changes_nothing(size, other_size):
    with_sidecar("a", sample(size))
    Path("b").write_bytes(sample(other_size or size or 1, seed=1))
    shutil.copystat("a", "b")
    shutil.copy2("a.hamp", "b.hamp")
    before = contents()
    tiny = size <= 100
    assert "another file" in refusal("repair", "b", "--force", expect=4 if tiny else 1)
    assert contents() == before


def test_a_sidecars_cells_over_the_start_of_a_ham_are_strays():
    cells = with_sidecar("a", sample(30 * MIB))[: 64 * KIB]
    run("protect", "a")
    rot("a.ham", overwrite(0, cells))
    run("verify", "a.ham", expect=3)


def test_a_sidecar_is_not_for_recover():
    with_sidecar("a", b"data")
    assert "sidecar" in refusal("recover", "a.hamp", "-o", "b", expect=4)


@pytest.fixture
def tree():
    Path("tree/deep").mkdir(parents=True)
    for number in range(40):
        Path(f"tree/deep/{number:02}").write_bytes(sample(number * 900))
    Path("tree/large").write_bytes(sample(25 * MIB))
    Path("outside").mkdir()
    Path("outside/secret").write_bytes(b"not ours")
    os.symlink("../outside", "tree/link")
    os.symlink("../outside/secret", "tree/file-link")
    os.mkfifo("tree/fifo")


def test_a_rerun_protects_what_is_new_and_blesses_no_rot(tree):
    assert run("protect", "-r", "--sidecar", "tree").stderr.startswith(b"41 files: 41 protected\n")
    assert os.listdir("outside") == ["secret"]
    rot("tree/deep/07", overwrite(9, b"rot"))
    Path("tree/new").write_bytes(b"new")
    said = run("protect", "-r", "--sidecar", "tree").stderr
    assert said.startswith(b"42 files: 41 already current, 1 protected\n")
    assert b"repair it first" in run("protect", "-rf", "--sidecar", "tree", expect=4).stderr
    said = run("verify", "-r", "tree", "--report", "r", expect=3).stderr.decode().splitlines()
    assert said[1] == "42 files: 41 clean, 1 repairable"
    assert [line["path"] for line in reports("r") if line["status"] != "clean"] == ["tree/deep/07"]
    run("repair", "-r", "tree")
    assert run("verify", "-rq", "tree").stderr == b""


def test_an_edited_file_gets_a_new_sidecar_only_by_force(tree):
    run("protect", "-r", "--sidecar", "tree/deep")
    edit("tree/deep/09", b"rewritten")
    assert b"looks edited" in run("protect", "-r", "--sidecar", "tree/deep", expect=4).stderr
    run("protect", "-rf", "--sidecar", "tree/deep")
    run("verify", "-r", "tree/deep")


def test_odd_ones_are_listed_and_stop_nothing(tree):
    run("protect", "-r", "--sidecar", "tree")
    os.remove("tree/deep/01")
    os.remove("tree/deep/02.hamp")
    Path("tree/deep/03.hamp").write_bytes(b"garbage")
    said = run("verify", "-r", "tree", "--report", "r", expect=4).stderr.decode()
    assert "01.hamp: a sidecar with no file" in said
    assert "02: no sidecar" in said
    assert "03: its sidecar is not a hamstream" in said
    assert [line["status"] for line in reports("r")].count("clean") == 38


def test_forcing_a_folder_does_not_replace_a_good_ham_with_rot(tree):
    run("protect", "-r", "tree/deep")
    rot("tree/deep/07", overwrite(9, b"rot"))
    edit("tree/deep/08", b"rewritten")
    assert b"07: differs from its .ham" in run("protect", "-rf", "tree/deep", expect=4).stderr
    assert run("recover", "tree/deep/07.ham", "-o-").stdout == sample(7 * 900)
    assert run("recover", "tree/deep/08.ham", "-o-").stdout == b"rewritten"


def test_checking_nothing_is_not_silent(tree):
    said = refusal("verify", "-rq", "tree", expect=4)
    assert said == "hamstream: tree: found no protected file to check"


def test_folders_of_ham_files(tree):
    before = contents()
    run("protect", "-r", "tree")
    assert run("protect", "-r", "tree").stderr.startswith(b"41 files: 41 already current\n")
    assert run("verify", "-r", "tree").stderr.startswith(b"41 files: 41 clean\n")
    for path in Path("tree").rglob("*.ham"):
        path.with_suffix("").unlink()
    run("recover", "-r", "tree")
    assert (contents().items() >= before.items()) is True


def test_rot_in_a_later_frame_is_not_taken_for_another_file():
    data = sample(9 * MIB)  # two frames, each with parity for half the file or more
    Path("two").write_bytes(data)
    run("protect", "--sidecar", "--code", "8,4", "two")
    rot("two", overwrite(8 * MIB, sample(100)))
    run("repair", "two")
    is_same = Path("two").read_bytes() == data
    assert is_same
