"""`hamstream info`, for sets."""

import json
from collections.abc import Sequence
from typing import Any

from hamstream.cli.exits import Exit
from hamstream.cli.output.messages import counted, exact_size, printable
from hamstream.cli.sets.running import Run
from hamstream.sets.format.catalog import VERSION
from hamstream.sets.setfile import SetFile


def describe_sets(paths: Sequence[str], *, as_json: bool, quiet: bool) -> Exit:
    def job(path: str) -> None:
        with SetFile(path) as stored:
            facts = _facts(stored)
        if not quiet:
            print(json.dumps(facts) if as_json else _table(facts), flush=True)

    return Run(quiet=True).over(paths, job, ())


def _facts(stored: SetFile) -> dict[str, Any]:
    index, layout, shape = stored.catalog.index, stored.catalog.layout, stored.shape
    return {
        "path": stored.path,
        "format": VERSION,
        "set": True,
        "root": stored.root,
        "files": sum(entry.is_file for entry in index.entries),
        "folders": sum(entry.is_folder for entry in index.entries[1:]),
        "links": sum(entry.is_link for entry in index.entries),
        "excludes": list(index.excludes),
        "overhead": index.overhead / 10_000,
        "bytes": layout.data_bytes,
        "stored_bytes": shape.size,
        "data_rows": layout.data_rows,
        "parity_rows": shape.parity_rows,
        "row_bytes": shape.row_bytes,
        "burst": layout.longest_run,
    }


def _table(facts: dict[str, Any]) -> str:
    data, stored, run = facts["bytes"], facts["stored_bytes"], facts["burst"]
    counts = [
        counted(facts[f"{noun}s"], noun) for noun in ("file", "folder", "link") if facts[f"{noun}s"]
    ]
    share = f", {stored / data:.1%} of the data" if stored < 10 * data else ""
    rows = [
        ("holds", f"a recovery set, format {VERSION}, at --overhead {facts['overhead']:g}"),
        ("root", facts["root"]),
        *(("excludes", pattern) for pattern in facts["excludes"]),
        ("data", ", ".join([exact_size(data), *counts])),
        ("stored", exact_size(stored) + share),
    ]
    if data:
        code = " and ".join(
            counted(facts[f"{kind}_rows"], f"{kind} row") for kind in ("data", "parity")
        )
        rows += [
            ("code", f"{code} of {facts['row_bytes']:,} bytes"),
            ("survives", f"the loss of {exact_size(run)} in one run"),
            ("or", "nearly as much in a few large files"),
        ]
    return "\n".join(map(printable, [facts["path"], *(f"  {name:9}{text}" for name, text in rows)]))
