"""Where something is sent: a name that may not be known yet, or may come to mean another host."""

import threading
from contextlib import suppress

import anyio

from hamstream.sockets.address import Address
from hamstream.sockets.endpoint import Endpoint, UnknownHostError, Warn, resolve
from hamstream.system.signals import endings_held

_LOOK_UP_POLL = 0.005


class Target:
    """The first look-up blocks. A service gives `warn`, and so outlives an unknown name."""

    def __init__(self, address: Address, warn: Warn | None = None) -> None:
        self.address = address
        self._looking: threading.Thread | None = None
        self._found: Endpoint | OSError
        try:
            self._found = resolve(address)
        except UnknownHostError as error:
            if not warn:
                raise
            self._found = error
            warn(f"{error.strerror}; nothing can be sent there until it is found")

    @property
    def is_known(self) -> bool:
        return isinstance(self._found, Endpoint)

    @property
    def endpoint(self) -> Endpoint:
        """Raises OSError if the name has never been found."""
        if isinstance(found := self._found, OSError):
            raise OSError(*found.args)
        return found

    async def look_up_again(self) -> None:
        """If that fails, the old answer stands. If it is cancelled, it goes on unseen."""
        looking = self.start_looking()
        while looking.is_alive():
            await anyio.sleep(_LOOK_UP_POLL)

    def start_looking(self) -> threading.Thread:
        if not (self._looking and self._looking.is_alive()):
            # A daemon, unlike anyio's threads: a dead name server must not hold up our exit.
            self._looking = threading.Thread(target=self._look_up, daemon=True)
            with endings_held():  # or the thread would take a signal that its caller is holding
                self._looking.start()
        return self._looking

    def _look_up(self) -> None:
        with suppress(OSError):
            self._found = resolve(self.address)
