import compileall
import gc
import os
import signal
import uuid

import pytest
from hypothesis import settings

import hamstream

from faulting import Faults

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# A suite that is started with `&` or `nohup` ignores these, and its children would too.
for ending in signal.SIGINT, signal.SIGHUP:
    if signal.getsignal(ending) == signal.SIG_IGN:
        signal.signal(ending, lambda *_: None)

gc.set_threshold(50_000)  # as the command does
# For the processes that follow. In huge pages, their frames cost far fewer page faults.
os.environ.setdefault("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1")
compileall.compile_dir(hamstream.__path__[0], quiet=2)  # even with PYTHONDONTWRITEBYTECODE


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder that is also the working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def faults(tmp_path_factory):
    return Faults(tmp_path_factory.mktemp("faults"))


@pytest.fixture(autouse=True)
def state(tmp_path_factory, monkeypatch):
    """Where undo records go that cannot lie beside their parity, in place of the user's own."""
    path = tmp_path_factory.getbasetemp() / f"state-{uuid.uuid4()}"
    monkeypatch.setenv("XDG_STATE_HOME", str(path))
    return path / "hamstream"
