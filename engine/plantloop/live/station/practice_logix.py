"""As much of a Logix controller as the practice plant needs: it reads and writes single tags on an open connection.

cpppo's simulator is under the GPL, so it cannot be shipped. The tests hold the link to that one.
"""

import asyncio
import struct
from collections.abc import Callable, Mapping
from contextlib import closing, suppress

from plantloop.live.links.logix import HEADER, IS_REPLY, SEQUENCE, SERVICE

REAL = 0xCA
DINT = 0xC4
_FORMATS = {REAL: "<f", DINT: "<i"}
# EtherNet/IP's commands, and the items of their messages.
_REGISTER, _UNCONNECTED, _CONNECTED = 0x65, 0x6F, 0x70
_NO_ADDRESS, _CONNECTION_ID, _CONNECTED_DATA, _UNCONNECTED_DATA = 0x00, 0xA1, 0xB1, 0xB2
_UNCONNECTED_SERVICE = 40
_SESSION = 1
# CIP's services and statuses.
_READ, _WRITE, _CLOSE, _OPEN = 0x4C, 0x4D, 0x4E, 0x54
_SUCCESS, _BAD_VALUE, _NO_SUCH_TAG, _NOT_SUPPORTED = 0x00, 0x03, 0x04, 0x08
# In a request to open: the two connection ids, and the numbers that name the connection.
_IDS_AND_NAME = slice(8, 24)
_CLIENT_ID = slice(12, 16)
_SYMBOL = 0x91


class PracticeLogixServer:
    """`types` gives each signal's type by its name, which is its tag. `take` says whether a write was taken."""

    def __init__(
        self, types: Mapping[str, int], values: Mapping[str, float], take: Callable[[str, float], bool]
    ) -> None:
        self._types = types
        self._values = values
        self._take = take
        self._names = {_path(name): name for name in types}
        self._clients: set[asyncio.StreamWriter] = set()

    def hang_up(self) -> None:
        for client in self._clients:
            client.close()

    async def attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.add(writer)
        client_id = b""
        ends = (OSError, EOFError, struct.error, ValueError, asyncio.CancelledError)
        with closing(writer), suppress(*ends):
            while True:
                frame = await reader.readexactly(HEADER.size)
                command, length, _, _, context, _ = HEADER.unpack(frame)
                frame += await reader.readexactly(length)
                if command == _REGISTER:
                    body = frame[HEADER.size :]
                elif command == _UNCONNECTED:
                    request = frame[_UNCONNECTED_SERVICE:]
                    client_id = request[_CLIENT_ID]
                    body = _items((_NO_ADDRESS, b""), (_UNCONNECTED_DATA, _open_or_close(request)))
                elif command == _CONNECTED:
                    answer = frame[SEQUENCE] + self._answer(frame[SERVICE:])
                    body = _items((_CONNECTION_ID, client_id), (_CONNECTED_DATA, answer))
                else:
                    break
                writer.write(HEADER.pack(command, len(body), _SESSION, _SUCCESS, context, 0) + body)
                await writer.drain()
        self._clients.discard(writer)

    def _answer(self, request: bytes) -> bytes:
        service, words, *_ = request
        path, data = request[2 : 2 + 2 * words], request[2 + 2 * words :]
        if service not in (_READ, _WRITE):
            return _reply(service, _NOT_SUPPORTED)
        if not (name := self._names.get(_folded(path))):
            return _reply(service, _NO_SUCH_TAG)
        code = self._types[name]
        if service == _READ:
            value = self._values[name] if code == REAL else round(self._values[name])
            return _reply(service, _SUCCESS, struct.pack("<H", code) + struct.pack(_FORMATS[code], value))
        one_of_its_type = struct.pack("<HH", code, 1)
        if not data.startswith(one_of_its_type):
            return _reply(service, _BAD_VALUE)
        (value,) = struct.unpack(_FORMATS[code], data.removeprefix(one_of_its_type))
        return _reply(service, _SUCCESS if self._take(name, value) else _BAD_VALUE)


def _path(name: str) -> bytes:
    return _folded(bytes([_SYMBOL, len(name)]) + name.encode())


def _folded(path: bytes) -> bytes:
    """Without its padding, and in one case, since Logix ignores that."""
    return path.removesuffix(b"\0").lower()


def _open_or_close(request: bytes) -> bytes:
    service, *_ = request
    if service == _OPEN:
        # The packet intervals and the size of the application's reply are left at 0.
        return _reply(service, _SUCCESS, request[_IDS_AND_NAME] + struct.pack("<IIH", 0, 0, 0))
    return _reply(service, _SUCCESS if service == _CLOSE else _NOT_SUPPORTED)


def _reply(service: int, status: int, data: bytes = b"") -> bytes:
    return bytes([service | IS_REPLY, 0, status, 0]) + data


def _items(*items: tuple[int, bytes]) -> bytes:
    packed = (struct.pack("<HH", kind, len(data)) + data for kind, data in items)
    return struct.pack("<IHH", 0, 0, len(items)) + b"".join(packed)
