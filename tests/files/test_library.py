"""`hamstream.files`, as a program uses it."""

import os
import pickle
import pty
from pathlib import Path

import pytest
from set_support import flip_one, grow

from hamstream import FormatError, RefusedError, files
from hamstream.container import Options

from support import edit, overwrite, reports, rot, run, sample

DATA = sample(200_000)


@pytest.fixture(autouse=True)
def original(folder):
    Path("a").write_bytes(DATA)


def refused(call, *arguments, **options):
    with pytest.raises(RefusedError) as caught:
        call(*arguments, **options)
    return caught.value.reason


def test_the_life_of_a_ham_prints_nothing(capfd):
    assert files.protect(Path("a"), overhead=28).status == "protected"
    assert [(stream.code, stream.bytes) for stream in files.info("a.ham")] == [("64,50", len(DATA))]
    right, damaged = Path("a.ham").read_bytes(), rot("a.ham", flip_one)
    (found,) = files.verify("a.ham").files
    assert (found.path, found.status, found.report.corrected_bits) == ("a.ham", "corrected", 1)
    assert files.recover("a.ham", "b").status == "corrected" and Path("b").read_bytes() == DATA
    assert files.repair("a.ham").status == "corrected" and Path("a.ham").read_bytes() == right
    assert files.undo("a.ham").status == "undone" and Path("a.ham").read_bytes() == damaged
    assert capfd.readouterr() == ("", "")


def test_a_live_stream_there_and_back():
    files.protect("a", live=True)
    assert files.recover("a.ham", "b", live=True).status == "clean"
    assert Path("b").read_bytes() == DATA


def test_what_is_lost_is_not_written_unless_it_is_salvaged():
    files.protect("a")
    rot("a.ham", overwrite(20_000, bytes(90_000)))
    assert files.recover("a.ham", "b").status == "uncorrectable" and not os.path.exists("b")
    (salvaged,) = files.recover("a.ham", "b", salvage=True).files
    assert salvaged.report.uncorrectable and os.path.getsize("b") == len(DATA)


def test_the_guards_of_a_sidecar():
    files.protect("a", sidecar=True)
    assert refused(files.protect, "a", sidecar=True) == "exists"
    rot("a", flip_one)
    assert refused(files.protect, "a", sidecar=True, update=True, force=True) == "rotten"
    assert files.repair("a").status == "corrected"
    edit("a", meant := b"meant" + DATA[5:])
    assert refused(files.repair, "a") == "edited" and Path("a").read_bytes() == meant
    assert files.verify("a").files[0].edited
    assert files.protect("a", sidecar=True, update=True).status == "protected"


def test_a_file_that_rotted_under_a_new_name_is_not_taken_for_new():
    files.protect("a", sidecar=True)
    os.rename("a", "b")
    rot("b", flip_one)
    assert refused(files.protect, "b", sidecar=True) == "rotten"


def test_a_second_call_sees_sidecars_that_the_first_did_not():
    files.protect("a", sidecar=True)
    rot("a", flip_one)
    assert files.verify("a").files[0].renamed_from is None
    grow({"other": len(DATA)}, root=".")
    files.protect("other", sidecar=True)
    os.replace("other", "a")
    assert files.verify("a").files[0].renamed_from == "other"


def test_a_rotten_original_counts_though_its_ham_is_clean():
    files.protect(".", recursive=True)
    rot("a", flip_one)
    assert [file.status for file in files.verify(".", recursive=True).files] == ["corrected"]
    done = files.repair(".", recursive=True)
    assert (done.status, str(done.files[0].error)) == ("error", "./a: looks rotten")


def test_what_the_command_warns_of_is_in_the_result():
    files.protect(".", recursive=True)
    edit("a", bytes([DATA[0] ^ 1]) + DATA[1:])
    (unchecked,) = files.verify(".", recursive=True).warnings
    assert "./a has been edited" in unchecked
    (doubt,) = files.protect("a", update=True).warnings
    assert "a.ham.old" in doubt


def test_a_path_is_no_pattern_and_is_not_passed_over_in_silence():
    with pytest.raises(TypeError):
        files.repair(".", recursive=True, force=True, exclude=[Path("a")])


def test_an_error_from_progress_is_not_blamed_on_a_file():
    def give_up_once(progress):
        if progress.done and errors:
            raise errors.pop()

    errors = [TimeoutError()]
    with pytest.raises(TimeoutError):
        files.protect(["a", "a"], progress=give_up_once)
    assert os.listdir() == ["a"]


def test_one_path_raises_and_several_go_on():
    with pytest.raises(FileNotFoundError):
        files.protect("gone")
    with pytest.raises(FormatError):
        files.verify("a")
    done = files.protect(path for path in ["gone", "a"])
    assert (done.status, [file.status for file in done.files]) == ("error", ["error", "protected"])
    with pytest.raises(FileExistsError, match=r"^a\.ham: exists already$") as caught:
        files.protect("a")
    assert pickle.loads(pickle.dumps(caught.value)).reason == "exists"


def test_an_empty_folder_is_no_success():
    os.mkdir("mount")
    for call in files.protect, files.verify, files.repair, files.recover, files.undo:
        assert call("mount", recursive=True).status == "error"
        with pytest.raises(ValueError, match="no inputs"):
            call(Path("mount").glob("*"))


@pytest.mark.parametrize("call", [files.protect, files.recover, files.repair])
def test_one_output_never_takes_several_inputs(call):
    with pytest.raises(ValueError, match="several inputs"):
        call(["a", "a"], "out", force=True)


def test_a_path_that_is_named_like_stdin_is_a_file():
    os.rename("a", "-")
    assert files.protect(Path("-")).files[0].bytes == len(DATA)


def test_a_terminal_is_not_read():
    ours, theirs = pty.openpty()
    try:
        assert refused(files.verify, os.ttyname(theirs)) == "from-terminal"
    finally:
        os.close(ours)
        os.close(theirs)


def test_a_walk_with_workers_says_what_the_report_does():
    grow({f"d{number % 3}/{number}": 100 * number for number in range(20)})
    Path("tree/log").write_bytes(b"the caller's own")
    heard = []
    done = files.protect(
        "tree", recursive=True, sidecar=True, jobs=2, own_files="tree/log", progress=heard.append
    )
    assert [progress.file for progress in heard if progress.file] == list(done.files)
    assert len(done.files) == 20 and heard[-1].done == heard[-1].total
    run("verify", "-r", "tree", "--report", "report")
    found = files.verify("tree", recursive=True, jobs=2)
    assert [file.as_dict() for file in found.files] == reports("report")


def test_a_sidecar_of_two_versions_changes_nothing():
    def sidecar_of(data):
        edit("a", data)
        Path("a.hamp").unlink(missing_ok=True)
        files.protect("a", sidecar=True)
        return Path("a.hamp").read_bytes()

    frame = Options(sidecar=True).full
    ours = sample(3 * frame.capacity)
    other = bytearray(ours)
    other[frame.capacity + 5] ^= 1
    other[-5] ^= 1
    head, tail = sidecar_of(other)[: 2 * frame.stride], sidecar_of(ours)[2 * frame.stride :]
    Path("a.hamp").write_bytes(head + tail)
    (done,) = files.repair("a").files
    assert done.report.spliced and sorted(os.listdir()) == ["a", "a.hamp"]
    assert hash(Path("a").read_bytes()) == hash(ours)
