import anyio
from net_support import PATIENCE

from hamstream.net.relay.datagrams import DatagramQueue
from hamstream.net.relay.line import QUEUE_BYTES, BadLine
from hamstream.noise import Channel, Noise


def test_a_blocked_socket_is_retried_and_a_full_queue_counts_what_it_turns_away():
    datagram, offered, sent, blocked = bytes(60_000), 200, [], True

    def send(datagram):
        if blocked:
            raise BlockingIOError
        sent.append(datagram)
        return True

    async def flood():
        nonlocal blocked
        lane = DatagramQueue(BadLine(Noise(), 1), Channel(Noise(), 1), send)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(lane.run)
            for _ in range(offered):
                lane.take(datagram)
            await anyio.sleep(0.01)
            blocked = False
            with anyio.fail_after(PATIENCE):
                while lane.busy:
                    await anyio.sleep(0.01)
            tasks.cancel_scope.cancel()
        return lane.finish()

    assert anyio.run(flood) == offered - len(sent)
    assert abs(len(sent) * len(datagram) - QUEUE_BYTES) <= len(datagram)
