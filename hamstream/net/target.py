"""An address that is looked up again when it stops answering, as under dynamic DNS."""

import threading
from contextlib import suppress

import anyio

from hamstream.net.address import Address
from hamstream.net.connection import Connection, connect
from hamstream.net.sockets import resolve

_LOOK_UP_POLL = 0.005


class Target:
    """An address whose name may come to mean another host. The first look-up blocks."""

    def __init__(self, address: Address) -> None:
        self.endpoint = resolve(address)
        self._looking: threading.Thread | None = None

    async def look_up_again(self) -> None:
        """If that fails, the old answer stands. If it is cancelled, it goes on unseen."""
        looking = self.start_looking()
        while looking.is_alive():
            await anyio.sleep(_LOOK_UP_POLL)

    def start_looking(self) -> threading.Thread:
        if not (self._looking and self._looking.is_alive()):
            # A daemon, unlike anyio's threads: a dead name server must not hold up our exit.
            self._looking = threading.Thread(target=self._look_up, daemon=True)
            self._looking.start()
        return self._looking

    def _look_up(self) -> None:
        with suppress(OSError):
            self.endpoint = resolve(self.endpoint.address)


async def reach(target: Target) -> Connection:
    """As `connect`, but an address that fails is looked up again, in case the host has moved."""
    tried = target.endpoint
    try:
        return await connect(tried)
    except OSError:
        await target.look_up_again()
        if target.endpoint == tried:
            raise
    except anyio.get_cancelled_exc_class():  # our caller's patience was shorter than ours
        target.start_looking()
        raise
    return await connect(target.endpoint)
