"""Fuzzes hamstream's parsers with atheris, under a memory cap.

    pip install atheris
    python scripts/fuzz.py [TARGET ...] [--inputs N] [--seed N]

Each target in scripts/fuzzing/ runs in a process of its own. An exception, a hang or too much
memory is a find: its input is saved in the current folder, and `--again FILE` runs it once more.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

from fuzzing import TARGETS, Recipe

# The largest frame that format 1 allows is 288 MiB, and repairing one takes a few copies.
_LIMITS = ["-rss_limit_mb=1536", "-malloc_limit_mb=512", "-timeout=60"]
# The arithmetic parses nothing, and tracing it would take most of the time.
_UNTRACED = ["hamstream.codec", "hamstream.codes.gf2"]


def main() -> int:
    asked = _arguments()
    if asked.again:
        _skip_last_resort()
        import_module(f"fuzzing.{asked.targets[0]}").feed(Recipe(asked.again.read_bytes()))
        return 0
    if asked.corpus:
        _fuzz(asked.targets[0], asked.inputs, asked.seed, asked.corpus)
    print("| target | inputs | seconds | peak MiB | finds |\n|---|---:|---:|---:|---:|")
    finds = [_run(target, asked.inputs, asked.seed) for target in asked.targets or TARGETS]
    return int(any(finds))


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--inputs", type=int, default=1_000_000, help="for each (1000000)")
    parser.add_argument("--seed", type=int, default=1, help="of the mutations (1)")
    parser.add_argument("--again", type=Path, metavar="FILE", help="run one saved input")
    parser.add_argument("--corpus", type=Path, help=argparse.SUPPRESS)  # marks the child
    asked = parser.parse_args()
    if unknown := set(asked.targets).difference(TARGETS):
        parser.error(f"no such target: {', '.join(unknown)}")
    if asked.again and len(asked.targets) != 1:
        parser.error("--again needs one target")
    return asked


def _run(target: str, inputs: int, seed: int) -> bool:
    """Print the target's row, and return whether something was found."""
    began = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="hamstream-corpus-") as corpus:
        flags = [f"--inputs={inputs}", f"--seed={seed}", f"--corpus={corpus}"]
        command = [sys.executable, __file__, target, *flags]
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    log, found = done.stdout.decode(errors="replace"), done.returncode != 0
    if found:
        print(*log.splitlines()[-40:], sep="\n", file=sys.stderr)
    stats = dict(re.findall(r"stat::(\w+): +(\d+)", log))
    count, peak = int(stats.get("number_of_executed_units", 0)), stats.get("peak_rss_mb", "")
    seconds = time.monotonic() - began
    print(f"| {target} | {count:,} | {seconds:.0f} | {peak} | {found:d} |", flush=True)
    return found


def _skip_last_resort() -> None:
    """The codec's last search parses nothing, and would take nine tenths of the time."""
    from hamstream.codec.nearest import NearestSearch

    NearestSearch.weigh = lambda *_: False


def _fuzz(target: str, inputs: int, seed: int, corpus: Path) -> None:
    """Never returns: libFuzzer ends the process."""
    import atheris

    with atheris.instrument_imports(["hamstream"], exclude=_UNTRACED):
        module = import_module(f"fuzzing.{target}")
    _skip_last_resort()
    for number, sample in enumerate(getattr(module, "SEEDS", [])):
        (corpus / str(number)).write_bytes(sample)
    flags = [
        f"-runs={inputs // getattr(module, 'COST', 1)}",
        f"-seed={seed}",
        f"-max_len={getattr(module, 'MAX_LENGTH', 256)}",
        f"-artifact_prefix={target}-",
        "-print_final_stats=1",
    ]
    atheris.Setup([sys.argv[0], *flags, *_LIMITS, str(corpus)], lambda d: module.feed(Recipe(d)))
    atheris.Fuzz()


if __name__ == "__main__":
    sys.exit(main())
