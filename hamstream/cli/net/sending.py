"""What `hamstream send` shows of its work."""

from functools import partial

from hamstream.cli.output.messages import say
from hamstream.cli.output.progress import Progress
from hamstream.container import Options
from hamstream.files.disk.source import Source
from hamstream.net.address import Address
from hamstream.net.transfer.sending import send_over_tcp, wire_size
from hamstream.units import format_size


def send_file(
    path: str,
    to: Address,
    options: Options,
    rate: int | None,
    timeout: float | None,
    *,
    quiet: bool,
) -> None:
    with (
        Source(path) as source,
        Progress(source.name, partial(wire_size, source, options), quiet=quiet) as progress,
    ):
        verdict = send_over_tcp(source, to, options, rate, timeout, progress.advance)
    if not quiet:
        outcome = f"arrived right, with {verdict.corrected_bits:,} bits corrected"
        say(f"{source.name}: {format_size(verdict.size)} -> {to}; {outcome}")
