"""Every kind of damage that a set promises to survive, and what happens beyond that."""

import json
import os
import random
import shutil
from pathlib import Path

import pytest
from set_support import (
    comes_back,
    differing,
    flip_one,
    grow,
    lines_by_name,
    mixed,
    protected,
    snapshot,
)

from support import KIB, MIB, flip, overwrite, rot, run, sample

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize(
    ("size", "percent"), [(5000, 15), (MIB, 1), (3 * MIB, 7.5), (6 * MIB, 100)]
)
def test_one_run_as_long_as_info_promises(size, percent):
    Path("one").write_bytes(data := sample(size))
    run("protect", "--set", "one", "--overhead", percent)
    assert os.path.getsize("one.hamset") <= size * (percent + 0.5) / 100 + 200 + 64 * KIB
    length = json.loads(run("info", "one.hamset", "--json").stdout)["burst"]
    assert length >= 0.95 * size * percent / 100
    rot("one", overwrite(min(4095, size - length), sample(length, 1)))
    run("verify", "one", expect=3)
    run("repair", "one")
    assert Path("one").read_bytes() == data


def test_everything_comes_back_with_its_mode_and_time():
    grow(mixed(large=10, size=100 * KIB) | {"odd/\udcff\n": 9, "odd/empty": 0, "odd/.git/x.ham": 5})
    os.makedirs("tree/odd/bare/barer")
    os.symlink("../nowhere", "tree/odd/link")
    shutil.copy2("tree/d1/f1", "tree/odd/twin")
    Path("tree/odd/other.hamset").write_bytes(b"someone else's")
    os.chmod("tree/big2", 0o4751)
    os.chmod("tree/odd/.git", 0o500)
    os.utime("tree/big2", (0, -86400))
    before = snapshot(folder_times=True)
    run("protect", "--set", "tree")
    os.chmod("tree/odd/.git", 0o700)
    shutil.rmtree("tree/odd")
    os.unlink("tree/big2")
    os.unlink("tree/d3/f3")
    comes_back(
        {name: (*rest, time * (rest[0] is not None)) for name, (*rest, time) in before.items()}
    )
    assert not differing(snapshot(folder_times=True), before)


def test_a_folder_with_no_data():
    grow({"empty": 0, "a/empty": 0})
    os.symlink("a", "tree/link")
    before = snapshot()
    run("protect", "--set", "tree")
    shutil.rmtree("tree/a")
    os.unlink("tree/link")
    comes_back(before)


def lose_sectors(data):
    draw = random.Random(len(data))
    for at in range(0, len(data), 4096):
        if draw.random() < 0.1:
            data[at : at + 4096] = bytes(len(data[at : at + 4096]))


@pytest.mark.parametrize("sizes", [mixed(size=2 * MIB), mixed(0, small=20)], ids=["large", "tiny"])
@pytest.mark.parametrize("change", [lose_sectors, lambda data: flip(data, 5e-4, len(data))])
def test_scattered_damage_to_the_data_and_the_set(sizes, change):
    before, parity = protected(sizes), Path("tree.hamset").read_bytes()
    for path in ["tree.hamset", *(f"tree/{name}" for name in sizes)]:
        rot(path, change)
    comes_back(before)
    assert Path("tree.hamset").read_bytes() == parity


@pytest.mark.parametrize(
    "cut",
    [
        lambda data: data[len(data) // 5 :],
        lambda data: data[: -len(data) // 5],
        lambda data: bytes(len(data) // 5) + data[len(data) // 5 :],
        lambda data: data[:50_001] + data[50_003:150_000] + b"put in" + data[150_000:],
    ],
    ids=["head cut", "tail cut", "head wiped", "slips"],
)
def test_part_of_the_set_and_a_file(cut):
    before, parity = protected(mixed(large=15, size=100 * KIB)), Path("tree.hamset").read_bytes()
    Path("tree.hamset").write_bytes(cut(parity))
    os.unlink("tree/big7")
    comes_back(before)
    assert Path("tree.hamset").read_bytes() == parity


def test_a_set_in_the_data_is_not_taken_for_the_set():
    grow({"inner/file": 3000})
    run("protect", "--set", "tree/inner")
    with open("tree/sparse", "wb") as file:
        file.truncate(40 * MIB)  # so that the parity holds the inner set's pages as they are
    run("protect", "--set", "tree")
    before = snapshot()
    rot("tree.hamset", lambda data: data.__delitem__(slice(5000)))
    os.unlink("tree/inner/file")
    comes_back(before)


@pytest.mark.parametrize(
    "slips",
    [
        pytest.param([(5, 1, b"")], marks=pytest.mark.exhaustive),
        pytest.param([(5, 0, b"more")], marks=pytest.mark.exhaustive),
        [(3 * MIB, 70_000, b""), (2 * MIB, 0, bytes(200_000)), (MIB, 1, b""), (100, 0, b"x")],
        [(4 * MIB - 9, 0, b"late")],
        [(2 * MIB, 5, b""), (MIB, 0, sample(2 * MIB))],
    ],
)
def test_a_slip_costs_about_what_it_touched(slips):
    before = protected({"film": 4 * MIB}, "--overhead", 3)

    def change(data):
        for at, dropped, added in slips:
            data[at : at + dropped] = added

    rot("tree/film", change)
    damaged = snapshot()
    if len(damaged["film"][0]) > 4 * MIB:  # what has grown may have been edited
        run("repair", "tree", expect=4)
        assert not differing(snapshot(), damaged)
        run("repair", "tree", "--force")
        assert not differing(snapshot(), before)
    else:
        comes_back(before)
    run("repair", "tree.hamset", "--undo")
    assert not differing(snapshot(), damaged)


def test_a_twin_stands_in_for_more_than_the_parity():
    grow({"one": MIB})
    for name in "two", "three":
        shutil.copy2("tree/one", f"tree/{name}")
    before = snapshot()
    run("protect", "--set", "tree")
    os.unlink("tree/one")
    rot("tree/three", overwrite(0, bytes(MIB)))
    comes_back(before)


def test_hard_links_are_mended_once_and_stay_linked():
    grow(mixed())
    os.link("tree/big0", "tree/again")
    before = snapshot()
    run("protect", "--set", "tree")
    rot("tree/big0", flip_one)
    comes_back(before)
    assert os.path.samefile("tree/big0", "tree/again")


def test_beyond_repair_what_can_be_proved_is_mended_and_nothing_gets_worse():
    before = protected(mixed())
    os.unlink("tree/big0")
    rot("tree/big1", overwrite(4096, bytes(200 * KIB)))
    rot("tree/big2", flip_one)
    damaged, parity = snapshot(), rot("tree.hamset", flip_one)
    assert b" short" in run("verify", "tree", expect=1).stderr
    lines = lines_by_name("repair", "tree", expect=1)
    assert [name for name, line in lines.items() if line["status"] == "uncorrectable"] == [
        "big0",
        "big1",
    ]
    assert "takes all its files" in lines["tree.hamset"]["error"]
    assert lines["big0"]["missing"] and not lines["big1"]["missing"]
    assert lines["big1"]["uncorrectable"] == [{"offset": 4096, "length": 200 * KIB}]
    assert not differing(snapshot(), damaged | {"big2": before["big2"]})
    assert Path("tree.hamset").read_bytes() == parity


def test_the_margin_counts_an_edited_file_and_the_map_shows_where():
    protected()
    whole = lines_by_name("verify", "tree")["big0"]["margin"]
    Path("tree/big9").write_bytes(b"edited")
    assert lines_by_name("verify", "tree", expect=3)["big0"]["margin"] < 0.6 < whole
    said = run("verify", "tree", "--map", expect=3).stderr.decode()
    strip = next(line for line in said.splitlines() if line.startswith("["))
    assert "more could be lost" in said and set(strip[1:55]) == {"."} and "+++" in strip


def test_jobs_and_memory_do_not_change_the_bytes():
    before = protected(mixed(size=8 * MIB), "--jobs", 1)
    for flags in ("--jobs", 3), ("--memory", "1M"):
        run("protect", "--set", "tree", "-o", "other.hamset", *flags)
        assert Path("other.hamset").read_bytes() == Path("tree.hamset").read_bytes()
        os.unlink("other.hamset")
        rot("tree/big1", overwrite(12345, bytes(4 * MIB)))
        rot("tree/d1/f1", flip_one)
        run("repair", "tree", *flags)
        assert not differing(snapshot(), before)


@pytest.mark.parametrize("offset", [100, 3580, 3600, 4095])
def test_one_flip_in_the_last_page_of_the_set_is_found_and_mended(offset):
    grow({"a": 200 * KIB})
    run("protect", "--set", "tree")
    stored = Path("tree.hamset").read_bytes()
    damaged = bytearray(stored)
    damaged[offset - 4096] ^= 1
    Path("tree.hamset").write_bytes(damaged)
    run("verify", "tree.hamset", expect=3)
    run("repair", "tree.hamset")
    assert Path("tree.hamset").read_bytes() == stored
