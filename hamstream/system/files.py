"""Opening, reading, locking and owning files."""

import fcntl
import os
import select
import signal
import struct
import sys
from contextlib import suppress

from hamstream.system.serial_port import open_any

_FLOCK = struct.Struct("hhqqi0q")  # Linux's `struct flock`
_PAST_ANY_DATA = 1 << 60


def open_input(path: str, *, follow: bool = True) -> int:
    """Open for reading. Without `follow`, a link is refused, and a FIFO is not waited for."""
    if follow:
        return open_any(path, os.O_RDONLY)
    return os.open(path, os.O_RDONLY | os.O_NOCTTY | os.O_NOFOLLOW | os.O_NONBLOCK)


def open_device(path: str) -> int:
    """Open for writing, so that a terminal does not become the controlling one."""
    return open_any(path, os.O_WRONLY)


def open_folder(path: str | bytes, *, follow: bool = True, within: int | None = None) -> int:
    """Open a folder, whose `path` starts at the open folder `within` if that is given."""
    flags = os.O_RDONLY | os.O_DIRECTORY
    return os.open(path, flags if follow else flags | os.O_NOFOLLOW, dir_fd=within)


def list_folder(path: str) -> list[tuple[str, os.stat_result | OSError]]:
    """Each name in order, with what it is, or why that is not known. No link is followed."""
    fd, found = open_folder(path), list[tuple[str, os.stat_result | OSError]]()
    try:
        for name in sorted(os.listdir(fd)):
            try:
                found.append((name, os.lstat(name, dir_fd=fd)))
            except FileNotFoundError:  # it has gone since it was listed
                pass
            except OSError as error:
                found.append((name, OSError(error.errno, error.strerror, os.path.join(path, name))))
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
    finally:
        os.close(fd)
    return found


def open_log(path: str, mode: int) -> int:
    """Open or create a file to add to. A link is refused, and a FIFO is not waited for."""
    return os.open(
        path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK, mode
    )


def append_from_now(fd: int) -> None:
    fcntl.fcntl(fd, fcntl.F_SETFL, os.O_APPEND)


def read_at(fd: int, offset: int, length: int) -> bytes:
    """Read once. The descriptor's position, which forked workers share, does not move."""
    return os.pread(fd, length, offset)


def write_some_at(fd: int, offset: int, data: memoryview) -> int:
    """Write once, and return how much was written."""
    return os.pwrite(fd, data, offset)


def write_at(fd: int, offset: int, data: bytes | bytearray | memoryview, name: str) -> None:
    """Write all of `data`. An error is said to concern `name`."""
    done, view = 0, memoryview(data)
    try:
        while done < len(view):
            done += write_some_at(fd, offset + done, view[done:])
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None


def write_all(fd: int, rest: memoryview) -> None:
    while rest:
        try:
            rest = rest[os.write(fd, rest) :]
        except BlockingIOError:  # whoever shares the pipe made it non-blocking
            select.select([], [fd], [])


def wait_readable(fd: int, seconds: float | None = None) -> bool:
    """Wait until a read would not block. Returns False if the time runs out first."""
    return bool(select.select([fd], [], [], seconds)[0])


def lock(fd: int, *, wait: bool) -> bool:
    """Take the file's lock. Returns False if another program holds it."""
    try:
        fcntl.flock(fd, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # the file system has no locks
        pass
    return True


def claim(fd: int) -> bool:
    """Like `lock` with no wait, for a file that is open only for reading, and is read by others.

    On SMB a lock bars all other descriptors from its range, so this one lies past any data. On NFS
    a reader may take only a shared lock, so it takes that, and then looks for anyone else's.
    """
    if sys.platform != "linux":
        return lock(fd, wait=False)

    def ask(command: int, kind: int) -> int:
        request = _FLOCK.pack(kind, os.SEEK_SET, _PAST_ANY_DATA, 1, 0)
        return int(_FLOCK.unpack(fcntl.fcntl(fd, command, request))[0])

    try:
        ask(fcntl.F_OFD_SETLK, fcntl.F_RDLCK)
        return ask(fcntl.F_OFD_GETLK, fcntl.F_WRLCK) == fcntl.F_UNLCK
    except OSError as error:  # any other error means that the file system has no locks
        return not isinstance(error, BlockingIOError)


def unlock(fd: int) -> None:
    with suppress(OSError):
        fcntl.flock(fd, fcntl.LOCK_UN)


def has_writers(fd: int) -> bool:
    """Whether any program has this file open for writing. Only Linux tells, and only its owner."""
    try:
        fcntl.fcntl(fd, fcntl.F_SETSIG, signal.SIGURG)  # for a broken lease; SIGIO would kill
        fcntl.fcntl(fd, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(fd, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except (AttributeError, OSError) as error:
        return isinstance(error, BlockingIOError)
    return False


def room_taken(found: os.stat_result) -> int:
    """How many bytes of the disk a file takes, in whole blocks."""
    return 512 * found.st_blocks


def room_left(folder: str) -> int | None:
    """How many bytes can still be written in a folder, if its file system tells."""
    try:
        found = os.statvfs(folder)
    except OSError:
        return None
    free = found.f_bavail if user_id() else found.f_bfree
    return free * found.f_frsize if found.f_blocks else None


def user_id() -> int:
    return os.geteuid()


def set_mode(fd: int, mode: int) -> None:
    os.fchmod(fd, mode)


def set_owner(file: int | str, uid: int, gid: int) -> None:
    """Give an open file, or a link itself, to another owner. An id of -1 stays as it is."""
    if isinstance(file, int):
        os.fchown(file, uid, gid)
    else:
        os.lchown(file, uid, gid)


def copy_metadata(fd: int, like: os.stat_result, mode: int) -> None:
    """Give a file this mode and the owner and times of `like`, as far as the user may."""
    mine = os.fstat(fd)
    if mine.st_gid != like.st_gid:
        try:
            os.fchown(fd, -1, like.st_gid)
        except OSError:  # another group gets no more than everyone had
            mode &= ~0o070 | (mode & 0o007) << 3
    if mine.st_uid != like.st_uid:
        with suppress(OSError):
            os.fchown(fd, like.st_uid, -1)
    with suppress(OSError):
        os.fchmod(fd, mode)
    with suppress(OSError, OverflowError):
        os.utime(fd, ns=(like.st_atime_ns, like.st_mtime_ns))


def copy_attributes(path: str, fd: int) -> None:
    """Give an open file the extended attributes of another, where the system has those."""
    if hasattr(os, "listxattr"):
        with suppress(OSError):
            for name in os.listxattr(path):
                with suppress(OSError):
                    os.setxattr(fd, name, os.getxattr(path, name))


def read_attribute(fd: int, name: str) -> bytes:
    """An extended attribute, or nothing if it or such attributes are not there."""
    with suppress(AttributeError, OSError):
        return os.getxattr(fd, name)
    return b""


def write_attribute(path: str, name: str, value: bytes) -> None:
    with suppress(AttributeError, OSError):
        os.setxattr(path, name, value)


def is_read_only(device: os.stat_result) -> bool:
    """Whether a block device cannot be written to, as a burnt disc cannot. Only Linux tells."""
    path = f"/sys/dev/block/{os.major(device.st_rdev)}:{os.minor(device.st_rdev)}"
    with suppress(OSError), open(f"{path}/ro") as flag:
        return flag.read().strip() == "1" or os.path.basename(os.readlink(path)).startswith("sr")
    return False
