"""The link to a Rockwell Logix or Micro800 controller, over EtherNet/IP. It never looks for controllers."""

import math
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from pylogix import PLC, lgx_comm
from pylogix.lgx_response import Response

from plantloop.live.links.connection import Connection
from plantloop.live.links.link import LinkError, LinkLost, NotConnected, Reading, Storage, WriteUnknown
from plantloop.live.links.logix_tags import LogixTag
from plantloop.live.links.stream import GARBLED, Stream, StreamFault, StreamLink

# Command, length of the rest, session, status, the sender's context and options.
HEADER = struct.Struct("<HHII8sI")
# Where a request on an open connection and its answer have their number and their service; and the answer's fields.
SEQUENCE = slice(44, 46)
SERVICE = 46
_STATUS = 48
_TYPE = 50
IS_REPLY = 0x80

# By CIP's codes for the types. An array of BOOL comes in words of 32 bits.
_BOOL_ARRAY = 0xD3
KINDS = {
    0xC1: "bool",
    0xC2: "int8",
    0xC3: "int16",
    0xC4: "int32",
    0xC5: "int64",
    0xC6: "uint8",
    0xC7: "uint16",
    0xC8: "uint32",
    0xCA: "float32",
    0xCB: "float64",
    _BOOL_ARRAY: "bool",
}
_SUCCESS = 0x00
_PARTIAL = 0x06
_CONNECTION_GONE = (0x01, 0x07)
_NO_SUCH_TAG = "the controller has no such tag, or its External Access is None. A program's tag begins Program:NAME."
# The statuses that mean a plain no. After any other, a write may have been carried out.
_REFUSALS = {
    0x02: "the controller is out of resources",
    0x03: "the controller does not allow that value",
    0x04: _NO_SUCH_TAG,
    0x05: _NO_SUCH_TAG,
    0x08: "the controller does not offer this for that tag",
    0x0C: "the controller does not allow this in its present state",
    0x0E: "the tag cannot be set",
    0x0F: "the tag is a constant, or its External Access does not allow this",
    0x10: "the controller does not allow this in its present state",
    0x13: "the value does not fit the tag",
    0x15: "the value does not fit the tag",
    0x20: "the controller does not allow that value",
    0x26: "the controller cannot follow the tag's name",
    0xFF: "an index is past the end of its array, or the tag's type is another",
}
# Every controller takes a connection of so many bytes, which is ample for one tag.
_CONNECTION_SIZE = 504
# pylogix asks for a connection that the controller drops after 67 s without a request.
_LONGEST_IDLE = 45.0
# The share of the time-out, and the seconds at most, for which closing waits for the controller's answer.
_FAREWELL_SHARE = 0.1
_LONGEST_FAREWELL = 0.3


class _CipError(Exception):
    def __init__(self, status: int) -> None:
        meaning = _REFUSALS.get(status) or f"the controller reports '{Response.get_error_code(status)}'"
        super().__init__(f"{meaning.removesuffix('.')} (CIP status 0x{status:02X})")
        self.status = status


class _NoNumber(Exception):
    """The answer is not the single number that was expected."""


class _CipSession(lgx_comm.Connection):
    """The library's connection, on the link's socket. It never reconnects unseen, and checks each answer."""

    def __init__(self, plc: PLC, stream: Stream) -> None:
        super().__init__(plc)
        for unused in (self.Socket, self.msg_socket):  # type: ignore[has-type]
            unused.close()
        self.Socket = stream
        self.ConnectionSize = _CONNECTION_SIZE
        self.request = self.answer = b""
        stream.sendall(self._build_register_session())
        _, _, self._session_handle, *_ = HEADER.unpack_from(self.receive_data())
        self._registered = True
        is_open, _ = self._forward_open()
        if not is_open:
            raise StreamFault("refused a connection to the controller")

    def connect(self, connected: bool = True) -> tuple[bool, str]:
        return True, "Success"

    def receive_data(self) -> bytes:
        header = self.Socket.recv(HEADER.size)
        _, length, _, status, *_ = HEADER.unpack(header)
        if status:
            raise StreamFault(f"ended the session (EtherNet/IP status 0x{status:02X})")
        return header + self.Socket.recv(length)

    def send(self, request: bytes, connected: bool = True, slot: int | None = None) -> tuple[int, bytes]:
        self.request = self._build_eip_header(request)
        self.Socket.sendall(self.request)
        self.answer = self.receive_data()
        status = self.status_in(self.answer)
        is_read = len(self.answer) > _TYPE
        if status == _PARTIAL and is_read:
            raise _NoNumber
        if status != _SUCCESS:
            raise _CipError(status)
        return status, self.answer

    def status_in(self, answer: bytes) -> int:
        if answer[SEQUENCE] != self.request[SEQUENCE] or answer[SERVICE] != self.request[SERVICE] | IS_REPLY:
            raise ValueError("It answers another request.")
        return answer[_STATUS]

    def settles(self, heard: bytes) -> bool:
        with suppress(*GARBLED):
            return self.status_in(heard) in (_SUCCESS, *_REFUSALS)
        return False


class LogixLink(StreamLink):
    """The protocol has no login and no certificates, so `password` and `home` go unused.

    A tag keeps the type that it first had, so a download that changes it gives a bad reading and a refused write.
    """

    _advice = "Check the controller's `slot`, and that `micro800` is set for a Micro800 and for nothing else."

    def __init__(self, connection: Connection, password: str = "", home: Path | None = None) -> None:
        super().__init__(connection)
        self._slot = connection.slot or 0
        self._is_micro800 = connection.micro800
        if self._slot:
            self.address += f", slot {self._slot}"
        self._tags: dict[str, LogixTag] = {}
        self._types: dict[str, int] = {}
        self._last_used = 0.0

    def _open_session(self, stream: Stream) -> None:
        self._plc = PLC(self._host, self._slot, Micro800=self._is_micro800, port=self._port)
        self._plc.conn.Socket.close()
        self._plc.conn.msg_socket.close()
        self._plc.conn = self._session = _CipSession(self._plc, stream)
        self._last_used = time.monotonic()

    def close(self) -> None:
        # A controller has few connections, and would keep this one for a minute.
        if self._stream:
            self._stream.allow(min(_FAREWELL_SHARE * self._timeout, _LONGEST_FAREWELL))
            self._plc.Close()
        super().close()

    def _renew_if_idle(self) -> None:
        if self._stream and time.monotonic() - self._last_used > _LONGEST_IDLE:
            try:
                self.connect()
            except LinkLost as error:
                raise NotConnected(str(error)) from None
        self._last_used = time.monotonic()

    def _tag(self, text: str) -> LogixTag:
        if text not in self._tags:
            self._tags[text] = LogixTag.parse(text)
        return self._tags[text]

    def places(self, tag: str) -> set[str]:
        return self._tag(tag).places

    def storage(self, tag: str) -> Storage:
        place = self._tag(tag)
        if tag not in self._types and (fault := self._read([tag])[0].fault):
            raise LinkError(f"Cannot read {tag}: {fault}.")
        return Storage("bool" if place.bit is not None else KINDS[self._types[tag]], place.scale, place.offset)

    def _read(self, tags: Sequence[str]) -> list[Reading]:
        (tag,) = tags
        self._tag(tag)
        self._renew_if_idle()
        try:
            with self._exchange():
                raw = self._number(tag)
        except _CipError as error:
            return [Reading(math.nan, fault=str(error))]
        except _NoNumber as error:
            whole = "it is no single number. Name a member or an element, as in Loop.PV or Flows[3]"
            return [Reading(math.nan, fault=str(error) or whole)]
        except LinkLost as error:
            if tag in self._types or isinstance(error, NotConnected):
                raise
            raise LinkLost(f"{error} That was on first reading {tag}, so check that it exists.") from None
        return [Reading(self.storage(tag).scaled(raw))]

    def _number(self, tag: str) -> float:
        place = self._tag(tag)
        try:
            code = self._types[tag] if tag in self._types else self._type_of(place)
            value = self._plc.Read(place.name, datatype=code).Value
        except _CipError as error:
            if error.status in _CONNECTION_GONE:
                raise StreamFault("has lost its connection to the controller") from None
            raise
        if self._session.answer[_TYPE] != code:
            raise _NoNumber("its type has changed since it was first read")
        if not isinstance(value, int | float):
            raise _NoNumber("the controller's answer has the wrong length")
        self._types[tag] = code
        return float(value)

    def _type_of(self, place: LogixTag) -> int:
        """From the first element, since an index into an array of BOOL counts words, and not bits."""
        array = place.word.rpartition("[")[0] if place.word.endswith("]") else place.word
        self._session.send(self._plc._add_read_service(self._plc._build_ioi(array, _BOOL_ARRAY), 1))
        code = self._session.answer[_TYPE]
        if code not in KINDS or (code == _BOOL_ARRAY and array == place.word):
            raise _NoNumber
        kind = np.dtype(KINDS[code])
        if place.bit is not None and not (np.issubdtype(kind, np.integer) and place.bit < 8 * kind.itemsize):
            raise _NoNumber(f"{place.word} has no bit {place.bit}")
        return code

    def _write(self, tag: str, value: float) -> None:
        self._renew_if_idle()
        try:
            raw = self.storage(tag).raw(value)
        except LinkLost as error:
            raise NotConnected(str(error)) from None
        try:
            with self._exchange(self._session.settles):
                self._plc.Write(self._tag(tag).name, raw, datatype=self._types[tag])
        except _CipError as error:
            if error.status in _REFUSALS:
                raise LinkError(f"It was refused: {error}.") from None
            raise WriteUnknown(f"The answer was that {error}.") from None
        except _NoNumber:
            raise WriteUnknown("The answer was that only a part was written.") from None
