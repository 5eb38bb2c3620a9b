"""hamstream and its peers. Each protects the data once, then is asked to get it back."""

import ctypes
import ctypes.util
import shutil
import subprocess
import tempfile
from abc import ABC, abstractmethod
from pathlib import Path

from benchmarks.limits.damage import Files

import hamstream


class AbsentError(Exception):
    """This peer is not installed."""


class Contender(ABC):
    files: Files

    @abstractmethod
    def restores(self, damaged: Files) -> bool:
        """Whether exactly the original bytes come back."""

    def may_restore(self, damaged: Files) -> bool:
        """What the search asks; a contender that is slow to restore gives a forecast."""
        return self.restores(damaged)


class Hamstream(Contender):
    def __init__(self, data: bytes, burst: int = 0) -> None:
        self._data, self.files = data, [hamstream.protect(data, burst=burst)]

    def restores(self, damaged: Files) -> bool:
        decoder, step = hamstream.Decoder(), 1 << 20
        try:  # a piece at a time, to stop at the first frame that is lost
            starts = range(0, len(damaged[0]), step)
            pieces = [decoder.feed(damaged[0][at : at + step]) for at in starts]
            return b"".join([*pieces, decoder.finish()]) == self._data
        except hamstream.HamstreamError:
            return False


class Par2(Contender):
    _REPAIRABLE = 1

    def __init__(self, data: bytes, *options: str) -> None:
        if not shutil.which("par2"):
            raise AbsentError("par2 is not installed")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "data").write_bytes(data)
            self._par2(folder, "create", "-r14", *options, "data.par2", "data").check_returncode()
            paths = sorted(Path(folder).iterdir())
            self._names = [path.name for path in paths]
            self.files = [path.read_bytes() for path in paths]

    def restores(self, damaged: Files) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            self._lay_out(folder, damaged)
            self._par2(folder, "repair", "data.par2")
            restored = Path(folder, "data")
            return restored.exists() and restored.read_bytes() == self.files[0]

    def may_restore(self, damaged: Files) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            self._lay_out(folder, damaged)
            return self._par2(folder, "verify", "data.par2").returncode in (0, self._REPAIRABLE)

    def _lay_out(self, folder: str, files: Files) -> None:
        for name, content in zip(self._names, files, strict=True):
            Path(folder, name).write_bytes(content)

    @staticmethod
    def _par2(folder: str, verb: str, *arguments: str) -> subprocess.CompletedProcess[bytes]:
        command = ["par2", verb, "-q", "-q", "-t1", "-T1", *arguments]
        return subprocess.run(command, cwd=folder, capture_output=True)


class ReedSolomon(Contender):
    """Consecutive codewords of 223 bytes of data and 32 of parity; the last is shortened."""

    _LENGTH, _PARITY = 255, 32

    def __init__(self, data: bytes) -> None:
        if not (library := ctypes.util.find_library("fec")):
            raise AbsentError("libfec is not installed")
        self._fec = ctypes.CDLL(library)
        step, parity = self._LENGTH - self._PARITY, ctypes.create_string_buffer(self._PARITY)
        words = []
        for at in range(0, len(data), step):
            message = data[at : at + step]
            self._fec.encode_rs_8(message, parity, step - len(message))
            words.append(message + parity.raw)
        self.files = [b"".join(words)]

    def restores(self, damaged: Files) -> bool:
        for at in range(0, len(self.files[0]), self._LENGTH):
            sent = self.files[0][at : at + self._LENGTH]
            arrived = damaged[0][at : at + len(sent)]
            if arrived != sent and self._decode(arrived, len(sent)) != sent[: -self._PARITY]:
                return False
        return True

    def _decode(self, arrived: bytes, length: int) -> bytes | None:
        """The message. It is told the true length, so that bytes cut off count as erasures."""
        padding, missing = self._LENGTH - length, length - len(arrived)
        if missing > self._PARITY:
            return None
        word = ctypes.create_string_buffer(arrived, length)
        erasures = (ctypes.c_int * self._PARITY)(*range(len(arrived), length))
        self._fec.decode_rs_8(word, erasures, missing, padding)
        return word.raw[: -self._PARITY]
