"""Exclusions, which mean what they do in a .gitignore.

A set stores its patterns for years, so they are matched here. Libraries for this differ from Git,
and from one version to the next.
"""

import os
import re
from collections.abc import Container, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from hamstream.disk.census import folders_above

Patterns = str | Iterable[str]

_CLASSES = {
    b"alnum": rb"0-9A-Za-z",
    b"alpha": rb"A-Za-z",
    b"blank": rb" \t",
    b"cntrl": rb"\0-\x1f\x7f",
    b"digit": rb"0-9",
    b"graph": rb"!-~",
    b"lower": rb"a-z",
    b"print": rb" -~",
    b"punct": rb"!-/:-@\[-`{-~",
    b"space": rb" \t\n\r",
    b"upper": rb"A-Z",
    b"xdigit": rb"0-9A-Fa-f",
}
_NOTHING = rb"(?!)"
_MEMBER = rb"\[:([^\]]*):\]|(\\.|[^\\])(?:-(\\.|[^\]\\]))?"
# A `]` that comes first between brackets does not close them.
_TOKEN = rb"\*+/?|\[[!^]?+(?:%s)(?:(?!\])(?:%s))*+\]|\\?." % (_MEMBER, _MEMBER)


class _Rule(NamedTuple):
    regex: re.Pattern[bytes]
    excludes: bool
    is_for_folders: bool
    has_path: bool
    """It is matched against the whole path, and not the last name."""


class Exclusions:
    """Raises ValueError for a pattern that is cut off. No name in `spared` is ever excluded."""

    def __init__(self, patterns: Patterns = (), spared: Container[str] = ()) -> None:
        self.patterns = (patterns,) if isinstance(patterns, str) else tuple(patterns)
        if not all(isinstance(pattern, str) for pattern in self.patterns):
            raise TypeError("an exclusion is a pattern, given as a str, and not a path")
        self.spared = spared
        self._prefix: str = patterns._prefix if isinstance(patterns, Exclusions) else ""
        self._rules = [_rule(one) for one in reversed(self.patterns) if not one.startswith("#")]
        self._matches_folder = lru_cache(maxsize=256)(self._is_excluded)

    def __iter__(self) -> Iterator[str]:
        return iter(self.patterns)

    def below(self, folder: str) -> "Exclusions":
        """The same patterns, for names that start in this folder below their own."""
        inner = Exclusions(self.patterns)
        inner._prefix = "" if folder == "." else f"{folder}/"
        return inner

    def verdict(self, relative: str, *, is_folder: bool = False) -> bool | None:
        """True if a pattern leaves this name out, False if one takes it back, and else None."""
        path = os.fsencode(self._prefix + relative)
        name = path.rpartition(b"/")[2]
        for regex, excludes, is_for_folders, has_path in self._rules:
            if (is_folder or not is_for_folders) and regex.fullmatch(path if has_path else name):
                return excludes
        return None

    def matches(self, relative: str, *, is_folder: bool = False) -> bool:
        """Whether this is left out, by its own name or with a folder above it."""
        if not self._rules or relative in self.spared:
            return False
        folder = relative.rpartition("/")[0]
        return bool(self.verdict(relative, is_folder=is_folder)) or self._matches_folder(folder)

    def _is_excluded(self, folder: str) -> bool:
        return any(
            self.verdict(one, is_folder=True) for one in (folder, *folders_above(folder)) if one
        )


def without_repeats(patterns: Iterable[str]) -> list[str]:
    """Of a pattern that is given twice, the later one decides."""
    return list(reversed(dict.fromkeys(reversed(list(patterns)))))


def _rule(pattern: str) -> _Rule:
    if pattern == "!" or (len(pattern) - len(pattern.rstrip("\\"))) % 2:
        raise ValueError(f"the pattern {pattern[:80]!r} is cut off")
    units = re.findall(rb"(?s)\\?.", os.fsencode(pattern).removesuffix(b"\r"))
    while units[-1:] == [b" "]:
        units.pop()
    line = b"".join(units)
    glob = line.removeprefix(b"!").removesuffix(b"/")
    regex = re.compile(_translate(glob.removeprefix(b"/")), re.DOTALL)
    return _Rule(regex, not line.startswith(b"!"), line.endswith(b"/"), b"/" in glob)


def _translate(glob: bytes) -> bytes:
    parts = []
    for found in re.finditer(_TOKEN, glob, re.DOTALL):
        token, start = found[0], found.start()
        spans_folders = token.startswith(b"**") and (not start or glob[start - 1] == ord("/"))
        if spans_folders and token.endswith(b"/"):
            parts.append(rb"(?:.*/)?")
        elif spans_folders and found.end() == len(glob):
            parts.append(rb".*")
        elif token.startswith(b"*"):
            parts.append(rb"[^/]*" + token.lstrip(b"*"))
        elif token.startswith(b"["):
            parts.append(_bracket(token))
        else:
            parts.append(rb"[^/]" if token == b"?" else re.escape(token[-1:]))
    return b"".join(parts)


def _bracket(token: bytes) -> bytes:
    """One that is not closed, or names an unknown class, matches nothing."""
    is_negated, members = token[1:2] in (b"!", b"^"), b""
    for found in re.finditer(_MEMBER, token[1 + is_negated : -1], re.DOTALL):
        name, low, high = found.groups()
        if name is None:
            members += rb"\x%02x-\x%02x" % (low[-1], max(low[-1], (high or low)[-1]))
        elif name in _CLASSES:
            members += _CLASSES[name]
        else:
            return _NOTHING
    return rb"(?!/)[%s%s]" % (b"^" * is_negated, members) if members else _NOTHING
