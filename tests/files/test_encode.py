"""Protecting a Source: the same bytes on any number of cores, and never those of a torn file."""

import os
from pathlib import Path

import pytest

import hamstream
from hamstream.container import Options
from hamstream.disk.output import Output
from hamstream.disk.source import Source
from hamstream.files.encode import encode

from support import MIB, sample

pytestmark = pytest.mark.usefixtures("folder")
SIZES = [3 * MIB, 30 * MIB]  # one frame, and enough for workers


def protect(jobs, progress=lambda done: None, **options):
    with Source("a") as source, open("a.ham", "wb"), Output("a.ham", force=True) as output:
        try:
            encode(source, output, Options(**options), jobs, progress)
        finally:
            output.commit()  # as a pipe would, which cannot take back what it was given


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("size", [0, 2 * Options().full.capacity, *SIZES])
def test_jobs_change_nothing(size, jobs):
    Path("a").write_bytes(sample(size))
    protect(jobs)
    assert (Path("a.ham").read_bytes() == hamstream.protect(sample(size))) is True


def edit():
    with open("a", "r+b") as file:
        file.write(b"edit")


def append():
    with open("a", "ab") as file:
        file.write(b"more")


def replace():
    Path("new").write_bytes(b"new")
    os.replace("new", "a")


@pytest.mark.parametrize("change", [edit, append, replace, lambda: os.truncate("a", 9)])
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("sidecar", [False, True])
def test_a_file_that_changes_is_an_error(size, change, sidecar):
    Path("a").write_bytes(bytes(size))
    os.utime("a", (1e9, 1e9))
    patience = iter(range(50))

    def meanwhile(done):
        assert next(patience, None) is not None, "it follows a growing file for ever"
        change()

    with pytest.raises(hamstream.HamstreamError, match="changed"):
        protect(2, meanwhile, sidecar=sidecar)
    with pytest.raises(hamstream.HamstreamError):  # and what was written does not look whole
        hamstream.recover(Path("a.ham").read_bytes())


@pytest.mark.parametrize("change", [append, lambda: os.truncate("a", 29 * MIB)])
def test_a_change_of_size_that_the_times_do_not_show(monkeypatch, change):
    """As on a network file system, which answers `stat` from its cache."""
    Path("a").write_bytes(bytes(30 * MIB))
    monkeypatch.setattr(Source, "has_changed", lambda self: False)
    with pytest.raises(hamstream.HamstreamError, match="changed"):
        protect(1, lambda done: change())
