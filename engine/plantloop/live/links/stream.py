"""What the S7 and Logix links share: one request at a time on a TCP connection, each with a deadline.

Their libraries limit each piece of an answer and not the whole, close the socket on which a late answer would come, and
do not say whether a request that failed was sent. So the link owns the socket, and lends it to the library.
"""

import queue
import socket
import struct
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from plantloop.core.numbers import show
from plantloop.live.links.connection import Connection, drop_unsent, joined
from plantloop.live.links.link import LateAnswer, Link, LinkLost, NotConnected, WriteUnknown

# More than any answer that these links ask for.
_CHUNK = 4096
# What a library raises when it takes apart bytes that are not its protocol's.
GARBLED = (struct.error, LookupError, ValueError)


class StreamFault(Exception):
    """Its text follows the PLC's address. It is no `OSError`, which the libraries would swallow."""


class Stream:
    """It has a socket's methods, as far as the libraries use them. `heard` is all that came since the last request."""

    def __init__(self, host: str, port: int, timeout: float) -> None:
        self.allow(timeout)
        self.heard = b""
        self._taken = 0
        self._socket = self._connected(host, port)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def allow(self, seconds: float) -> None:
        """Begin an exchange, all of which must end within that time."""
        self._allowed = seconds
        self._deadline = time.monotonic() + seconds
        self.has_sent = False

    @property
    def _left(self) -> float:
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise TimeoutError
        return left

    def _connected(self, host: str, port: int) -> socket.socket:
        # Looking a name up has no time-out of its own.
        found: queue.SimpleQueue[Sequence[Any]] = queue.SimpleQueue()

        def look_up() -> None:
            try:
                found.put(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
            except OSError:
                found.put(())

        threading.Thread(target=look_up, daemon=True).start()
        with suppress(queue.Empty):
            for family, kind, _, _, address in found.get(timeout=self._left):
                attempt = socket.socket(family, kind)
                try:
                    attempt.settimeout(self._left)
                    attempt.connect(address)
                    return attempt
                except OSError:
                    attempt.close()
        raise ConnectionError

    @contextmanager
    def _in_time(self) -> Iterator[None]:
        try:
            self._socket.settimeout(self._left)
            yield
        except TimeoutError:
            raise StreamFault(f"did not answer within {show(self._allowed, 's')}") from None
        except OSError:
            raise StreamFault("closed the connection") from None

    def sendall(self, request: bytes) -> None:
        with self._in_time():
            self.heard, self._taken, self.has_sent = b"", 0, True
            self._socket.sendall(request)

    def send(self, request: bytes) -> None:
        self.sendall(request)

    def recv(self, size: int) -> bytes:
        """Just so many bytes."""
        while len(self.heard) < self._taken + size:
            with self._in_time():
                if not (piece := self._socket.recv(_CHUNK)):
                    raise ConnectionError
                self.heard += piece
        start, self._taken = self._taken, self._taken + size
        return self.heard[start : self._taken]

    def listen(self) -> None:
        """Add to `heard` without waiting."""
        with suppress(OSError):
            self._socket.setblocking(False)
            self.heard += self._socket.recv(_CHUNK)

    def abort(self) -> None:
        drop_unsent(self._socket)
        self.close()

    def close(self) -> None:
        self._socket.close()


class _LateStreamAnswer(LateAnswer):
    def __init__(self, stream: Stream, settles: Callable[[bytes], bool]) -> None:
        self._stream = stream
        self._settles = settles

    def has_come(self) -> bool:
        if not self._settles(self._stream.heard):
            self._stream.listen()
        return self._settles(self._stream.heard)

    def give_up(self) -> None:
        self._stream.abort()


class StreamLink(Link):
    """`_advice` says what to check if the PLC takes the connection and then refuses the session."""

    _advice: str

    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self._timeout = connection.timeout
        self._host, self._port = connection.endpoint()
        self.address = joined(self._host, self._port)
        self._stream: Stream | None = None

    @abstractmethod
    def _open_session(self, stream: Stream) -> None:
        """Raises `StreamFault` if it is refused."""

    def connect(self) -> None:
        self.close()
        try:
            stream = Stream(self._host, self._port, self._timeout)
        except OSError:
            raise LinkLost(
                f"Cannot connect to {self.address}. Check the address, and that the PLC is running."
            ) from None
        try:
            self._open_session(stream)
        except (StreamFault, *GARBLED) as error:
            stream.close()
            raise LinkLost(f"Cannot connect to {self.address}: it {_fault(error)}. {self._advice}") from None
        self._stream = stream

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = None

    def _requests(self, tags: Sequence[str]) -> Sequence[Sequence[str]]:
        return [[tag] for tag in tags]

    @contextmanager
    def _exchange(self, settles: Callable[[bytes], bool] | None = None) -> Iterator[None]:
        """Around a request. A write gives `settles`, which says if some bytes are the PLC's last word on it."""
        if (stream := self._stream) is None:
            raise NotConnected(f"There is no connection to {self.address}.")
        stream.allow(self._timeout)
        try:
            yield
        except (StreamFault, *GARBLED) as error:
            message = f"{self.address} {_fault(error)}."
            # A late answer on this connection could be taken for that of the next request.
            self._stream = None
            if settles and stream.has_sent:
                raise WriteUnknown(message, _LateStreamAnswer(stream, settles)) from None
            stream.close()
            raise (LinkLost if stream.has_sent else NotConnected)(message) from None
        except KeyboardInterrupt:
            self._stream = None
            stream.close()
            raise


def _fault(error: Exception) -> str:
    return str(error) if isinstance(error, StreamFault) else "gave an answer that makes no sense"
