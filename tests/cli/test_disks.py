"""Disks that are no Unix file system: exFAT, SMB, a Mac's accents, and block devices."""

import os
import shutil
import subprocess
import unicodedata
from pathlib import Path

import pytest
from set_support import differing, edit, flip_one, grow, protected, snapshot

import hamstream
from hamstream import sets
from hamstream.oneway.inbox import place

from support import KIB, MIB, overwrite, refusal, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")
AWKWARD = {"big": 300 * KIB, "a.jpg": 900, "A.JPG": 901, "10:30": 902, "why?/x": 903, "dot.": 904}
AWKWARD |= {"d/one": 905, "D/one": 906, "\udcff": 907}


def system(*command):
    if os.geteuid() or not shutil.which(command[0]):
        pytest.skip(f"needs root and {command[0]}")
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        pytest.skip(done.stderr)
    return done.stdout.strip()


@pytest.fixture
def device(request):
    """Gives a block device of 4 MiB or more that starts with these bytes."""

    def attach(start, *flags, size=4 * MIB):
        Path("image").write_bytes(start.ljust(size, b"\0"))
        path = system("losetup", "--find", "--show", *flags, "image")
        request.addfinalizer(lambda: subprocess.run(["losetup", "-d", path], check=True))
        return path

    return attach


@pytest.fixture
def exfat(folder, device):
    os.mkdir("stick")
    system("mkfs.exfat", path := device(b"", size=8 * MIB))
    system("mount.exfat-fuse", path, "stick")
    yield
    subprocess.run(["umount", "--lazy", folder / "stick"], check=True)


def contents(root):
    return sorted(path.read_bytes() for path in Path(root).rglob("*") if path.is_file())


def test_a_rescue_to_exfat_loses_no_file_to_its_name(exfat):
    protected(AWKWARD)
    right = contents("tree")
    os.unlink("tree/10:30")
    said = run("repair", "-q", "tree", "-o", "stick/out").stderr
    assert contents("stick/out") == right and b"10:30: goes to stick/out/10%3A30" in said


@pytest.mark.parametrize("flags", [[], ["--force"]], ids=str)
def test_nor_does_a_rescue_with_sidecars(exfat, flags):
    grow(AWKWARD)
    run("protect", "-r", "--sidecar", "tree")
    run("repair", "-r", "tree", "-o", "stick/out", *flags)
    assert contents("stick/out") == contents("tree")


def test_a_rescue_that_fills_its_disk_keeps_what_fits(exfat):
    protected({"a": 9000, "b": 9 * MIB, "c": 9000})
    os.symlink("a", "tree/link")
    assert b"lacks 2 files" in run("repair", "tree", "-o", "stick/out", expect=4).stderr
    assert sorted(os.listdir("stick/out")) == ["a", "c"]


def test_a_repair_on_exfat_brings_back_what_a_copy_there_dropped(exfat):
    protected(AWKWARD)
    subprocess.run(["cp", "-a", "tree", "stick"], capture_output=True)
    shutil.rmtree("stick/tree/d")
    os.unlink("stick/tree/a.jpg")
    shutil.copy2("tree/a.jpg", "stick/tree")
    shutil.copytree("tree/d", "stick/tree/d")
    for _ in range(2):
        run("repair", "tree.hamset", "--root", "stick/tree")
        assert contents("stick/tree") == contents("tree")


@pytest.mark.parametrize("force", [False, True])
def test_an_inbox_on_exfat_loses_no_file_to_its_name(exfat, force):
    names = AWKWARD.keys() - {"D/one"} if force else AWKWARD
    for number, name in enumerate(names):
        Path("stick/draft").write_bytes(b"%d" % number)
        place(
            "stick/draft",
            "stick",
            os.fsencode(name).split(b"/"),
            lambda *_: force,
        )
    assert len(contents("stick")) == len(names)


def test_a_repair_that_is_killed_on_exfat_is_finished_by_a_rerun(exfat, faults):
    right = grow({"a": 2 * MIB}, "stick")
    run("protect", "--sidecar", "stick/a")
    for at in 9, MIB + 9:
        rot("stick/a", overwrite(at, b"rot"))
    faults.run("repair", "stick/a", MATCH=f"pwrite {os.getcwd()}/stick/a\n", AT=2, ACT="kill")
    assert snapshot("stick")["a"][2] != right["a"][2]
    run("repair", "stick/a")
    assert snapshot("stick")["a"] == right["a"] and not list(Path("stick").glob(".hamstream*"))


def test_verify_says_where_it_cannot_get_past_a_cache(exfat):
    grow({"a": 9}, "stick/tree")
    for kind, named in ("--set", "stick/tree"), ("--sidecar", "stick/tree/a"):
        run("protect", kind, named)
        assert "(fuseblk) may answer from its cache" in refusal("verify", "-q", named, expect=0)
        assert not run("verify", "-q", "--cached", named).stderr


@pytest.mark.parametrize(("kind", "named"), [("--set", "tree"), ("--sidecar", "tree/a")])
def test_a_mandatory_lock_does_not_lock_the_repair_out(faults, kind, named):
    right = grow({"a": 99 * KIB})["a"]
    run("protect", kind, named)
    rot("tree/a", flip_one)
    assert faults.run("repair", named, MANDATORY_LOCKS=1).returncode == 0
    assert snapshot()["a"] == right


def test_a_name_whose_accent_was_respelled_gets_no_twin():
    sizes = {"big": 300 * KIB, "é/lost": 900, "é/rötten": 900, "é/édited": 900, "é/u/lost": 900}
    right = grow({unicodedata.normalize("NFD", name): size for name, size in sizes.items()}, "mac")
    for name in sizes:
        os.makedirs(os.path.dirname(f"tree/{name}"), exist_ok=True)
        shutil.copy2(unicodedata.normalize("NFD", f"mac/{name}"), f"tree/{name}")
    sets.protect("tree")
    folder = unicodedata.normalize("NFD", "mac/é")
    os.unlink(f"{folder}/lost")
    shutil.rmtree(unicodedata.normalize("NFD", "mac/é/u"))
    rot(unicodedata.normalize("NFD", "mac/é/rötten"), flip_one)
    edit(edited := unicodedata.normalize("NFD", "mac/é/édited"))
    run("repair", "tree.hamset", "--root", "mac", expect=4)
    assert differing(snapshot("mac"), right) == [edited.removeprefix("mac/")]


@pytest.mark.parametrize("before", [b"", sample(MIB), hamstream.protect(sample(3 * MIB))], ids=len)
def test_a_device_holds_a_ham_whatever_it_held_before(device, before):
    Path("a").write_bytes(data := sample(500 * KIB))
    run("protect", "-f", "a", "-o", path := device(before))
    run("verify", path)
    with open(path, "r+b") as file:
        os.pwrite(file.fileno(), bytes(9000), 9000)
    run("verify", path, expect=3)
    run("repair", path)
    run("verify", path)
    assert run("recover", path, "-o", "-").stdout == data
    run("repair", path, "--undo")
    run("verify", path, expect=3)


@pytest.mark.parametrize("gap", [0, 9000])
def test_streams_that_are_joined_on_a_device_all_come_back(device, gap):
    path = device(hamstream.protect(sample(99 * KIB)) + bytes(gap) + hamstream.protect(b"more"))
    assert run("recover", path, "-o", "-").stdout == sample(99 * KIB) + b"more"


def disc_with(kind, device, change, *flags, **options):
    """The arguments that name a device, on which a changed copy of a protected image lies."""
    Path("disc.iso").write_bytes(image := sample(MIB))
    run("protect", kind, "disc.iso")
    change(burnt := bytearray(image))
    path = device(bytes(burnt), *flags, **options)
    os.unlink("disc.iso")
    if kind == "--set":
        return "disc.iso.hamset", "--root", path
    os.symlink(path, "disc.iso")
    return ("disc.iso",)


either_kind = pytest.mark.parametrize("kind", ["--set", "--sidecar"])


@either_kind
def test_a_disc_that_is_longer_than_its_image_is_clean(device, kind):
    run("verify", *disc_with(kind, device, len, "--read-only"))


@either_kind
@pytest.mark.parametrize("size", [4 * MIB, MIB - 8 * KIB], ids=["padded", "its end unread"])
def test_a_disc_is_checked_where_it_is_and_rescued_whole(device, kind, size):
    def harm(data):
        data[99:108] = b"scratched"
        del data[size:]

    named = disc_with(kind, device, harm, "--read-only", size=size)
    assert b"edited" not in run("verify", *named, expect=3).stderr
    run("repair", *named, "-o", "out.iso")
    assert Path("out.iso").read_bytes() == sample(MIB)


@either_kind
def test_a_device_is_mended_of_rot_but_what_may_be_an_edit_needs_force(device, kind):
    named = disc_with(kind, device, flip_one)
    run("repair", *named)
    run("verify", *named)
    with open(named[-1], "r+b") as file:
        file.write(b"written by a file system")
    run("repair", *named, expect=4)
    run("repair", *named, "-o", "out.iso")
    run("repair", *named, "--force")
    assert Path(named[-1]).read_bytes() == Path("out.iso").read_bytes().ljust(4 * MIB, b"\0")
    run("repair", *named, "--undo")
    assert Path(named[-1]).read_bytes().startswith(b"written")


def test_a_device_whose_bytes_have_slipped_is_written_to_and_not_replaced(device):
    *named, path = disc_with("--set", device, lambda data: data.pop(99))
    os.mknod("node", os.stat(path).st_mode, os.stat(path).st_rdev)
    run("repair", *named, "node", "--force")
    assert Path("node").is_block_device() and Path(path).read_bytes()[:MIB] == sample(MIB)


def test_a_set_is_made_of_a_device_but_not_beside_it(device):
    path = device(sample(MIB))
    assert "-o" in refusal("protect", "--set", path, expect=2)
    run("protect", "--set", path, "-o", "card.hamset")
    run("verify", "card.hamset")
    assert b"is current" in run("protect", "--set", "card.hamset").stderr
