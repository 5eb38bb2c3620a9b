"""Runs the command over faults.c: to log its steps, and to kill, fail or disturb one of them."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from support import attempt


class Faults:
    """Only what is done in the working directory counts."""

    def __init__(self, home):
        if sys.platform != "linux" or not shutil.which("cc"):
            pytest.skip("needs Linux and a C compiler")
        self._home, self._library, self._log = home, home / "faults.so", home / "log"
        source = Path(__file__).with_name("faults.c")
        subprocess.run(["cc", "-shared", "-fPIC", "-o", self._library, source, "-ldl"], check=True)

    def environment(self, **settings):
        settings |= {"LD_PRELOAD": self._library, "WITHIN": os.getcwd(), "LOG": self._log}
        return os.environ | {key: str(value) for key, value in settings.items()}

    def unreadable(self, name, start, length):
        inode = os.stat(name).st_ino
        return self.environment(BAD_INODE=inode, BAD_START=start, BAD_STOP=start + length)

    def run(self, *arguments, **settings):
        """Give the finished process, with its `steps` as pairs of a call and a relative path."""
        self._log.write_bytes(b"")
        done = attempt(*arguments, env=self.environment(**settings), start_new_session=True)
        lines = (line.split(" ", 1) for line in os.fsdecode(self._log.read_bytes()).splitlines())
        done.steps = [(call, os.path.relpath(path)) for call, path in lines]
        return done

    def meddle(self, *arguments, before, do, at=1):
        """Run the shell command `do` just before a step: `before` is a call and a name."""
        call, name = before
        flag = self._home / "meddled"
        flag.unlink(missing_ok=True)
        settings = {"MATCH": f"{call} {os.getcwd()}/{name}", "ACT": f"{do} && touch {flag}"}
        done = self.run(*arguments, AT=at, READS=1, **settings)
        assert flag.exists(), done.steps
        return done

    def at_every_step(self, act, *arguments):
        """Run the command once for each of its steps, from the same start, and yield after each.

        `act` is "kill" or "fail". The folder is left as that run left it, until the next.
        """
        start = self._home / "start"
        shutil.rmtree(start, ignore_errors=True)
        subprocess.run(["cp", "-a", ".", start], check=True)
        whole = self.run(*arguments)
        assert whole.returncode == 0 and whole.steps, whole.stderr
        for at in range(1, len(whole.steps) + 1):
            for path in Path().iterdir():
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
            shutil.rmtree(os.environ["XDG_STATE_HOME"], ignore_errors=True)
            subprocess.run(["cp", "-a", f"{start}/.", "."], check=True)
            done = self.run(*arguments, AT=at, ACT=act)
            assert len(done.steps) >= at, "the step was never reached"
            assert done.returncode in ((-signal.SIGKILL,) if act == "kill" else (0, 4)), done.stderr
            yield done
