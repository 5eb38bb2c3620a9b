"""Starts the command in a fork of a server that has loaded it, as loading takes most of a run.

The fork is a true child of the test, with its own descriptors, folder, environment and signals.
"""

import atexit
import ctypes
import gc
import inspect
import os
import pickle
import pkgutil
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module

COMMAND = [sys.executable, "-m", "hamstream"]
ENABLED = sys.platform == "linux"
PR_SET_CHILD_SUBREAPER = 36
_turn = threading.Lock()


def start(command, **options):
    """Like `subprocess.Popen`. Whatever a fork cannot imitate gets a fresh interpreter."""
    known = {"stdin", "stdout", "stderr", "bufsize", "cwd", "env", "start_new_session"}
    forks = ENABLED and command[: len(COMMAND)] == COMMAND and options.keys() <= known
    return (_Fork if forks else subprocess.Popen)(command, **options)


class _Fork(subprocess.Popen):
    def _execute_child(self, *values):
        given = inspect.signature(super()._execute_child).bind(*values).arguments
        ends = [given[name] for name in ("p2cread", "c2pwrite", "errwrite")]
        streams = [number if end == -1 else end for number, end in enumerate(ends)]
        folder, env = os.path.abspath(given["cwd"] or "."), dict(given["env"] or os.environ)
        request = self.args[len(COMMAND) :], folder, env, given["start_new_session"]
        with _turn:
            server = _server(env.get("LD_PRELOAD", ""))
            socket.send_fds(server, [pickle.dumps(request)], streams)
            self.pid, self._child_created = int(server.recv(20)), True
        pipes = "p2cread", "p2cwrite", "c2pread", "c2pwrite", "errread", "errwrite"
        self._close_pipe_fds(*(given[name] for name in pipes))


@cache
def _server(preload):
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # adopt the forks that it orphans
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        env = os.environ | {"LD_PRELOAD": preload}
        server = subprocess.Popen([sys.executable, "-P", __file__], stdin=theirs, env=env)
    atexit.register(lambda: (ours.close(), server.wait()))
    return ours


def _serve():
    """Returns only in a fork, with the request and the descriptors that are meant for it."""
    with socket.socket(fileno=os.dup(0)) as tests:
        while True:
            request, streams, *_ = socket.recv_fds(tests, 1 << 20, 3)
            if not request:
                sys.exit()
            reader, writer = os.pipe()
            if not (between := os.fork()):
                if pid := os.fork():
                    os.write(writer, b"%d" % pid)
                    os._exit(0)
                os.close(reader)
                os.close(writer)
                return pickle.loads(request), streams
            os.waitpid(between, 0)  # only now can the test wait for the fork
            pid = os.read(reader, 20)
            for descriptor in reader, writer, *streams:
                os.close(descriptor)
            tests.send(pid)


def _become(request, streams):
    arguments, folder, env, new_session = request
    sys.argv[1:] = map(os.fspath, arguments)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    if new_session:
        os.setsid()
    if "WITHIN" in env:
        ctypes.CDLL(None).count_afresh()  # in faults.c
    for number, name in enumerate(["stdin", "stdout", "stderr"]):
        os.dup2(streams[number], number)
        os.close(streams[number])
        # The old object remembers whether its file could seek, and whether it was a terminal.
        old, buffering = getattr(sys, name), 1 if name == "stderr" else -1
        new = open(number, old.mode, buffering, old.encoding, old.errors, "\n", closefd=False)  # noqa: SIM115
        setattr(sys, name, new)
        setattr(sys, f"__{name}__", new)


if __name__ == "__main__":
    import hamstream
    from hamstream.__main__ import main

    sys.modules["matplotlib"] = None  # seldom needed, and large enough to slow every fork
    for module in pkgutil.walk_packages(hamstream.__path__, "hamstream."):
        with suppress(ImportError):
            import_module(module.name)
    del sys.modules["matplotlib"]
    gc.freeze()
    _become(*_serve())
    try:
        main()
    except SystemExit as ending:
        # Ends after its threads, but spares taking the modules apart, which copies every page.
        atexit.register(os._exit, ending.code)
        sys.stdout.flush()
