"""Files that each have parity of their own: a `.ham` that holds the data too, or a sidecar.

Each function has the file of its name, and `undo` lies with `repair`. All but `info` take one path
or several. With one path and no `recursive`, a failure raises. Otherwise it gives that file the
status "error", and the others go on.
"""

from typing import TYPE_CHECKING

from hamstream.lazy import export_lazily

__all__ = ["info", "protect", "recover", "repair", "undo", "verify"]

LINE_TIMEOUT = 30.0
"""The seconds of silence that end a stream on a serial line, unless told otherwise."""

if TYPE_CHECKING:
    from hamstream.files.info import info
    from hamstream.files.protect import protect
    from hamstream.files.recover import recover
    from hamstream.files.repair import repair, undo
    from hamstream.files.verify import verify

export_lazily(__name__, {name: name for name in __all__} | {"undo": "repair"})
