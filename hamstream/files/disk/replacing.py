"""Puts a whole new copy in the place of a file, unless someone has written to that meanwhile."""

import os
from contextlib import suppress

from hamstream.files.disk.output import Output
from hamstream.files.disk.source import changed_error, has_changed


def replacement_for(path: str, seen: os.stat_result) -> Output:
    """An output that will take the place of this file, and not of a link that leads to it."""
    is_sparse = 512 * seen.st_blocks < seen.st_size
    output = Output(os.path.realpath(path), force=True, private=True, sparse=is_sparse)
    output.name = path
    if hasattr(os, "listxattr"):
        with suppress(OSError):
            for name in os.listxattr(path):
                with suppress(OSError):
                    os.setxattr(output.fd, name, os.getxattr(path, name))
    return output


def replace_unchanged(finished: Output, seen: os.stat_result) -> None:
    if has_changed(finished.path, seen):
        raise changed_error(finished.name)
    finished.commit()
