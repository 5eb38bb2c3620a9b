"""What `hamstream receive` shows and reports of its work."""

from contextlib import ExitStack

from hamstream.cli.exits import Exit
from hamstream.cli.files.recover import describe_delivery
from hamstream.cli.net.gauges import describe_link
from hamstream.cli.net.listening import announce
from hamstream.cli.output.messages import explain
from hamstream.cli.output.progress import Progress
from hamstream.cli.output.reporting import error_facts, report_lines
from hamstream.files.decode import Delivery
from hamstream.net.carriers import listen_on
from hamstream.net.receive import Receiver, receiver_on
from hamstream.net.transfer.link import LinkReceiver
from hamstream.net.transfer.wire import Fate, Verdict
from hamstream.report import HamstreamError
from hamstream.sockets.address import Address, Device


def receive_file(
    listen: Address | Device,
    delivery: Delivery,
    report_path: str | None,
    timeout: float | None,
    *,
    udp: bool,
    baud: int | None,
    quiet: bool,
) -> Exit:
    path = delivery.output.path
    receiver: Receiver | None = None

    def expected() -> int | None:
        return receiver.parcel.expected if isinstance(receiver, LinkReceiver) else None

    def counts() -> dict[str, int]:
        if not isinstance(receiver, LinkReceiver):
            return {"resent_bytes": 0, "wire_bytes": progress.done}
        channel = receiver.channel
        return {"resent_bytes": channel.resent_bytes, "wire_bytes": channel.session.wire_bytes}

    def advance(size: int) -> None:
        if isinstance(receiver, LinkReceiver):
            channel = receiver.channel
            progress.note = describe_link(channel.session.peer_code, channel.resent_bytes)
        progress.advance(size)

    with ExitStack() as held:
        # The port comes first, so that a second receiver started by mistake spares the report.
        place, way = held.enter_context(listen_on(listen, udp=udp, baud=baud))
        write_line = held.enter_context(report_lines(report_path, [path]))
        progress = held.enter_context(Progress(delivery.output.name, expected, quiet=quiet))
        announce(place)
        try:
            receiver = held.enter_context(receiver_on(way, timeout, progress.say, datagrams=udp))
            report = receiver.store(delivery, advance)
        except (HamstreamError, OSError) as error:
            write_line(error_facts(explain(error)), path)
            if receiver:  # the cause alone: the sender has no business with the path
                cause = getattr(error, "strerror", None) or str(error)
                receiver.answer(Verdict(Fate.NOT_STORED, reason=cause))
            raise
        is_lost = report.status == "uncorrectable"
        try:
            write_line(report.as_dict() | counts(), path)
            if is_lost:
                trouble = f"{receiver.trouble}: " if receiver.trouble else ""
                progress.say(f"hamstream: {trouble}{describe_delivery(report, delivery)}")
            elif not quiet:
                progress.say(f"received {describe_delivery(report, delivery)}")
        finally:  # a report that cannot be written changes nothing about the file
            if is_lost:
                receiver.answer(Verdict(Fate.LOST, report.bytes, reason=report.describe()))
            else:
                receiver.answer(Verdict(Fate.RIGHT, report.bytes, report.corrected_bits))
        return Exit.LOST if is_lost else Exit.RIGHT
