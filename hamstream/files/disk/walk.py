"""The names that hamstream gives to files, and the files in a folder."""

import os
from collections.abc import Iterator

from hamstream.files.disk.output import SCRATCH_PREFIX

PROTECTED_SUFFIX = ".ham"
SIDECAR_SUFFIX = ".hamp"


def walk(folder: str) -> Iterator[str | OSError]:
    """Every ordinary file below `folder` by name, and what went wrong. Links are not followed."""
    waiting = [folder]
    while waiting:
        parent, names, folders = waiting.pop(), [], []
        try:
            with os.scandir(parent) as entries:
                for entry in entries:
                    if entry.is_dir(follow_symlinks=False):
                        folders.append(entry.path)
                    elif entry.is_file(follow_symlinks=False):
                        names.append(entry.name)
        except OSError as error:
            yield error
        for name in sorted(names):
            if not name.startswith(SCRATCH_PREFIX):
                yield os.path.join(parent, name)
        waiting += sorted(folders, reverse=True)
