"""What `hamstream receive` shows and reports of its work."""

from contextlib import ExitStack

from hamstream.cli.exits import Exit
from hamstream.cli.files.recover import describe_delivery
from hamstream.cli.net.listening import announce
from hamstream.cli.output.messages import explain
from hamstream.cli.output.progress import Progress
from hamstream.cli.output.reporting import report_lines
from hamstream.container import Decoder
from hamstream.files.decoding import Delivery
from hamstream.net.address import Address
from hamstream.net.sockets import listen_tcp
from hamstream.net.transfer.receiving import store
from hamstream.net.transfer.tcp_receiver import TcpReceiver, tcp_receiver
from hamstream.net.transfer.verdict import Fate, Verdict
from hamstream.report import HamstreamError


def receive_file(
    listen: Address,
    path: str,
    delivery: Delivery,
    report_path: str | None,
    timeout: float | None,
    *,
    quiet: bool,
) -> Exit:
    with ExitStack() as held:
        # The port comes first, so that a second receiver started by mistake spares the report.
        listener = held.enter_context(listen_tcp(listen))
        write_line = held.enter_context(report_lines(report_path, [path]))
        progress = held.enter_context(Progress(delivery.output.name, lambda: None, quiet=quiet))
        announce(listener)
        decoder = Decoder()
        receiver: TcpReceiver | None = None
        try:
            receiver = held.enter_context(tcp_receiver(listener, timeout, progress.say))
            report = store(receiver, decoder, delivery, progress.advance)
        except (HamstreamError, OSError) as error:
            write_line({"path": path, "status": "error", "error": explain(error)})
            if receiver:  # the cause alone: the sender has no business with the path
                cause = getattr(error, "strerror", None) or str(error)
                receiver.answer(Verdict(Fate.NOT_STORED, reason=cause))
            raise
        write_line({"path": path, **report.as_dict()})
        if report.status == "uncorrectable":
            trouble = f"{receiver.trouble}: " if receiver.trouble else ""
            progress.say(f"hamstream: {trouble}{describe_delivery(report, delivery)}")
            receiver.answer(Verdict(Fate.LOST, report.bytes, reason=report.describe()))
            return Exit.LOST
        if not quiet:
            progress.say(f"received {describe_delivery(report, delivery)}")
        receiver.answer(Verdict(Fate.RIGHT, report.bytes, report.corrected_bits))
        return Exit.RIGHT
