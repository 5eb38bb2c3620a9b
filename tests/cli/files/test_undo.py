"""Whatever repair replaces can be put back, and no other writer's work is lost."""

import fcntl
import os
import resource
import shutil
import subprocess
from pathlib import Path

import pytest

import hamstream

from support import (
    COMMAND,
    KIB,
    MIB,
    edit,
    overwrite,
    refusal,
    reports,
    rot,
    run,
    salvage,
    sample,
    snapshot,
)

pytestmark = pytest.mark.usefixtures("folder")
DATA = sample(300 * KIB)


def with_sidecar(data=DATA, name="a"):
    Path(name).write_bytes(data)
    os.utime(name, (1e9, 1e9))
    run("protect", "--sidecar", name)


def holds(name, data):
    return Path(name).read_bytes() == data


def within(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def test_an_edit_that_kept_its_mtime_is_put_back():
    with_sidecar()
    edited = rot("a", lambda data: data.__setitem__(slice(-3000, None), b"a shorter ending"))
    assert "a.hamp.undo" in run("repair", "a", "--report", "r").stderr.decode()
    assert holds("a", DATA) and reports("r")[0]["undo"] == "a.hamp.undo"
    assert os.stat("a.hamp.undo").st_mode & 0o077 == 0
    run("repair", "a")  # which finds nothing to do, and so keeps the record
    run("repair", "--undo", "a")
    assert holds("a", edited) and os.stat("a").st_mtime == 1e9
    assert "no repair to undo" in refusal("repair", "--undo", "a", expect=4)


@pytest.mark.parametrize(
    "change",
    [overwrite(6, b"X"), overwrite(200_000, b"X"), bytearray.pop, lambda data: data.append(0)],
    ids=["where it was mended", "elsewhere", "cut", "grown"],
)
@pytest.mark.parametrize("name", ["a", "slipped.ham"])
def test_undo_spares_a_file_that_has_changed_since(name, change):
    with_sidecar()
    Path("slipped.ham").write_bytes(hamstream.protect(DATA)[1:])
    rot("a", overwrite(5, b"rot"))
    rot("a.hamp", overwrite(5, b"rot"))
    run("repair", name)
    rot(name, change)
    before = snapshot()
    assert "has changed since" in refusal("repair", "--undo", name, expect=4)
    assert snapshot() == before


def test_a_damaged_record_changes_nothing():
    with_sidecar()
    rot("a", overwrite(5, b"rot"))
    run("repair", "a")
    rot("a.hamp.undo", overwrite(30, b"?"))
    assert "damaged" in refusal("repair", "--undo", "a", expect=4)
    assert holds("a", DATA)


def test_a_file_in_the_records_place_is_spared(state):
    with_sidecar()
    rotten = rot("a", overwrite(5, b"rot"))
    Path("a.hamp.undo").write_bytes(b"mine")
    assert str(state) in run("repair", "a").stderr.decode()
    run("repair", "--undo", "a")
    assert holds("a", rotten) and holds("a.hamp.undo", b"mine") and not os.listdir(state)


def test_with_no_room_for_a_record_nothing_is_changed(monkeypatch):
    with_sidecar()
    rotten = rot("a", overwrite(5, b"rot"))
    os.mkdir("a.hamp.undo")
    monkeypatch.setenv("XDG_STATE_HOME", "/dev/null/state")
    said = refusal("repair", "a", expect=4)
    assert "--no-undo" in said and "-o" in said and holds("a", rotten)
    os.rmdir("a.hamp.undo")
    run("repair", "--no-undo", "a")
    assert holds("a", DATA) and sorted(os.listdir()) == ["a", "a.hamp"]


def test_a_folder_is_undone():
    os.mkdir("d")
    for name in "abc":
        with_sidecar(sample(5000, name), f"d/{name}")
    assert "no repair to undo" in refusal("repair", "-rq", "--undo", "d", expect=4)
    for name in "ac":
        rot(f"d/{name}", overwrite(5, b"rot"))
    before = snapshot()
    run("repair", "-r", "d")
    assert run("verify", "-r", "d").stderr == b"3 files: 3 clean\n"
    run("repair", "-r", "--undo", "d")
    assert snapshot() == before


@pytest.mark.parametrize("name", ["a", "a.ham"])
def test_a_repaired_copy_changes_nothing_else(name):
    with_sidecar()
    run("protect", "a")
    right = snapshot()[name]
    rot(name, overwrite(5, b"rot"))
    before = snapshot()
    run("repair", name, "-o", "copy")
    assert snapshot() == before | {"copy": right}
    assert "exists already" in refusal("repair", name, "-o", "copy", expect=4)
    for taken in {name, "a.hamp" if name == "a" else name}:
        assert "the output is the" in refusal("repair", name, "-fo", taken, expect=4)
    rot(name, overwrite(0, bytes(100 * KIB)))
    assert "no copy" in refusal("repair", name, "-qo", "second", expect=1)
    assert not os.path.exists("second")


def test_a_folder_is_copied_and_repaired():
    os.makedirs("d/deep")
    with_sidecar(name="d/deep/a")
    Path("d/b").write_bytes(b"with a .ham")
    run("protect", "d/b")
    Path("d/c").write_bytes(b"with no parity")
    right = snapshot("d")
    for name in ("d/deep/a", "d/deep/a.hamp", "d/b.ham"):
        rot(name, overwrite(50, b"rot"))
    before = snapshot("d")
    run("repair", "-r", "d", "-o", "copy")
    assert (snapshot("copy"), snapshot("d")) == (right, before)
    for inside in ("d", "d/copy", "."):
        assert "overlaps" in refusal("repair", "-rf", "d", "-o", inside, expect=4)


@pytest.mark.parametrize("at", [1, 2])
@pytest.mark.parametrize("place", [2000, 100_000, len(DATA)], ids=["mended", "elsewhere", "end"])
def test_a_write_just_before_one_of_ours_is_kept_and_not_hidden(faults, at, place):
    with_sidecar()
    rot("a", overwrite(1000, b"rot"))
    wanted = bytearray(rot("a", overwrite(200_000, b"rot")))
    wanted[place : place + 4] = b"EDIT"
    write = f"printf EDIT | dd of=a bs=1 seek={place} conv=notrunc status=none"
    done = faults.meddle("repair", "a", before=("pwrite", "a\n"), at=at, do=write)
    assert done.returncode == 4 and b"changed while" in done.stderr
    assert Path("a").read_bytes()[1003:] == wanted[1003:]
    assert place == 2000 or holds("a", wanted)
    assert "looks edited" in refusal("repair", "a", expect=4)


@pytest.mark.parametrize("writer", ["cp -p new a", "cp -p new b && mv b a"])
@pytest.mark.parametrize("before", [("read", "a\n"), ("rename", "a.hamp.undo")], ids=str)
def test_a_file_that_is_replaced_meanwhile_is_left_alone(faults, writer, before):
    with_sidecar()
    rot("a", overwrite(1000, b"rot"))
    shutil.copy2("a", "new")
    new = rot("new", overwrite(2000, b"an edit that keeps the mtime"))
    done = faults.meddle("repair", "a", before=before, do=f"sleep 0.02 && {writer}")
    assert done.returncode == 4 and holds("a", new)


def test_a_stream_that_is_appended_to_is_not_replaced_by_its_rewrite(faults):
    Path("a.ham").write_bytes(slipped := hamstream.protect(DATA)[1:])
    done = faults.meddle("repair", "a.ham", before=("rename", "a.ham.undo"), do="echo >> a.ham")
    assert done.returncode == 4 and holds("a.ham", slipped + b"\n")


def test_a_file_that_another_repair_holds_is_left_alone():
    with_sidecar()
    rotten = rot("a", overwrite(1000, b"rot"))
    with open("a") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert "locked" in refusal("repair", "a", expect=4)
    assert holds("a", rotten)


def test_an_edit_is_undone_wholly_or_not_at_all():
    with_sidecar(sample(22 * MIB))
    edited = b"edit" + sample(22 * MIB)[4 : 19 * MIB] + sample(3 * MIB)
    edit("a", edited)
    assert "nothing was changed" in refusal("repair", "-f", "a", expect=1)
    assert holds("a", edited)


def test_a_full_disk_leaves_an_edit_as_it_was():
    with_sidecar()
    edit("a", edited := b"edit" + DATA[4:200_000] + b"edit" + DATA[200_004:])
    refusal("repair", "-f", "a", expect=4, preexec_fn=within(100_000))
    assert holds("a", edited) and os.stat("a").st_mtime == 2e9


def test_a_rescued_copy_that_is_beyond_repair_is_still_mended_where_it_can_be():
    with_sidecar(sample(22 * MIB))
    wanted = rot("a", overwrite(19 * MIB, bytes(3 * MIB)))
    edit("a", bytes(4096) + wanted[4096:])
    run("repair", "-f", "a", expect=1)
    assert holds("a", wanted)


def test_repair_leaves_no_less_to_salvage():
    stored = bytearray(hamstream.protect(sample(20_000_000)))
    stored[15_000_000:19_000_000] = bytes(4_000_000)
    del stored[8_000_000:8_300_000]
    Path("a.ham").write_bytes(stored)
    run("repair", "a.ham", expect=1)
    after = salvage(Path("a.ham").read_bytes())[1]
    assert after.uncorrectable == salvage(stored)[1].uncorrectable and not after.rebuilt_bytes


def test_a_cell_of_a_lost_frame_that_lies_in_another_is_not_dropped():
    stored, join = bytearray(hamstream.protect(sample(20_000_000))), 8 * MIB
    stored[15_000_000:19_000_000] = bytes(4_000_000)
    stored[join - 8192 : join + 4096] = stored[join : join + 4096] + stored[join - 8192 : join]
    del stored[MIB]
    Path("a.ham").write_bytes(stored)
    run("repair", "a.ham", expect=1)
    assert salvage(Path("a.ham").read_bytes())[1].uncorrectable == salvage(stored)[1].uncorrectable


def test_parity_that_cannot_mend_its_frame_yet_is_not_overwritten():
    with_sidecar(sample(20_000_000))
    right = Path("a.hamp").read_bytes()
    rot("a", overwrite(15_000_000, bytes(4_000_000)))
    rot("a.hamp", lambda data: data.__delitem__(slice(900_000, 1_000_000)))
    run("repair", "a", expect=1)
    assert holds("a.hamp", right)


def test_an_earlier_repair_can_be_undone_after_a_later_one():
    with_sidecar()
    edited = rot("a", overwrite(5, b"an edit that kept the mtime"))
    run("repair", "a")
    rot("a.hamp", overwrite(500, b"rot"))
    run("repair", "a")
    run("repair", "--undo", "a")
    assert holds("a", DATA)
    run("repair", "--undo", "a")
    assert holds("a", edited) and sorted(os.listdir()) == ["a", "a.hamp"]


@pytest.mark.skipif(os.geteuid() or not shutil.which("setpriv"), reason="needs root and setpriv")
def test_a_repair_that_may_not_put_the_mtime_back_does_not_pass_for_an_edit():
    with_sidecar()
    rot("a", overwrite(5, b"rot"))
    os.chmod("a", 0o666)
    os.chown("a", 1234, 1234)
    powerless = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    subprocess.run([*powerless, *COMMAND, "repair", "a"], check=True)
    assert os.stat("a").st_mtime != 1e9
    rot("a", overwrite(9000, b"rot"))
    assert "looks rotten" in refusal("protect", "--update", "--sidecar", "a", expect=4)
    os.utime("a")
    run("protect", "--update", "--sidecar", "a")
