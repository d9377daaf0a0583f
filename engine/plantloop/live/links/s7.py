"""The link to a Siemens S7 PLC, by the classic S7 protocol that PUT and GET use."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from snap7.connection import ISOTCPConnection
from snap7.datatypes import S7Area, S7WordLen
from snap7.error import S7Error, S7ProtocolError
from snap7.s7protocol import S7Protocol

from plantloop.live.links.connection import Connection, silence
from plantloop.live.links.link import LinkError, Reading, Storage, WriteUnknown
from plantloop.live.links.s7_tags import S7Tag
from plantloop.live.links.stream import GARBLED, Stream, StreamFault, StreamLink

AREAS = {"DB": S7Area.DB, "M": S7Area.MK, "I": S7Area.PE, "Q": S7Area.PA}
_USUAL_SLOT = 1
# The high byte of the address that is called: 1 is a programming device's connection, which every CPU keeps free.
_PG_CONNECTION = 0x0100
# The bytes of TPKT and COTP before an S7 message, and where in that the number of its request is.
_ENVELOPE = 7
_REFERENCE = slice(4, 6)
_SUCCESS = 0xFF
_OPTIMISED = "or the DB has optimised block access"
# The codes of an item, and then those of a whole message, that mean a plain no. After any other, a write may have
# been carried out.
_REFUSALS = {
    0x03: f"the PLC does not allow access there, {_OPTIMISED}",
    0x05: f"the PLC has no such address: it is past the end of its area, {_OPTIMISED}",
    0x06: "the PLC does not support that type there",
    0x07: "the type does not agree with the address",
    0x0A: "the PLC has no such DB",
    0x8104: "the PLC does not offer this. Permit access with PUT/GET in the CPU's Protection & Security",
    0x8404: "the PLC cannot carry the request out",
    0x8500: "the PLC does not take a request of that size",
    0xD241: "the PLC's access level asks for a password",
}
# The bits of a DINT of up to 500 million make a REAL below this, and those of a small negative one make no number.
_SMALLEST_LIKELY_REAL = 1e-20


class _S7Answer(NamedTuple):
    code: int
    content: dict[str, Any]

    @property
    def is_final(self) -> bool:
        return self.code == _SUCCESS or self.code in _REFUSALS

    @property
    def explanation(self) -> str:
        return f"{_REFUSALS.get(self.code, 'the PLC reports a fault')} (S7 error 0x{self.code:02X})"


class _IsoSession(ISOTCPConnection):
    """The library's transport, on the link's socket."""

    def __init__(self, stream: Stream, rack: int, slot: int) -> None:
        super().__init__("", remote_tsap=_PG_CONNECTION | rack << 5 | slot)
        lent: Any = stream
        self.socket = lent
        self._iso_connect()
        self.connected = True


class S7Link(StreamLink):
    """The protocol has no login and no certificates, so `password` and `home` go unused."""

    _advice = "Check the `rack` and `slot`: the CPU is in slot 1 of an S7-1200 or S7-1500, and in 2 of an S7-300."

    def __init__(self, connection: Connection, password: str = "", home: Path | None = None) -> None:
        super().__init__(connection)
        silence("snap7")
        self._rack = connection.rack
        self._slot = _USUAL_SLOT if connection.slot is None else connection.slot
        if (self._rack, self._slot) != (0, _USUAL_SLOT):
            self.address += f", rack {self._rack}, slot {self._slot}"
        self._protocol = S7Protocol()
        self._tags: dict[str, S7Tag] = {}
        self._seen_as_real: set[str] = set()

    def _open_session(self, stream: Stream) -> None:
        try:
            self._session = _IsoSession(stream, self._rack, self._slot)
            self._session.send_data(self._protocol.build_setup_communication_request())
            self._protocol.parse_response(self._session.receive_data())
        except S7Error:
            raise StreamFault("did not accept an S7 connection") from None

    def _tag(self, text: str) -> S7Tag:
        if text not in self._tags:
            self._tags[text] = S7Tag.parse(text)
        return self._tags[text]

    def places(self, tag: str) -> set[str]:
        return self._tag(tag).places

    def storage(self, tag: str) -> Storage:
        return self._tag(tag).storage

    def check_output(self, tag: str) -> None:
        place = self._tag(tag)
        if not place.storage.is_writable:
            raise LinkError(f"{tag} is an input, which can only be read.")
        if place.is_type_guessed:
            (reading,) = self.read([tag])
            if not reading.fault and tag not in self._seen_as_real:
                raise LinkError(f"{tag} holds 0, which does not show its type. Add :REAL or :DINT to it.")

    def _ask(self, request: bytes) -> _S7Answer:
        try:
            self._session.send_data(request)
            return self._answer(request, self._session.receive_data())
        except S7Error as error:
            raise ValueError from error

    def _answer(self, request: bytes, message: bytes) -> _S7Answer:
        if message[_REFERENCE] != request[_REFERENCE]:
            raise ValueError("It answers another request.")
        try:
            content = self._protocol.parse_response(message)
        except S7ProtocolError as error:
            if not error.error_code:
                raise
            return _S7Answer(error.error_code, {})
        return _S7Answer((content["data"] or {})["return_code"], content)

    def _read(self, tags: Sequence[str]) -> list[Reading]:
        (tag,) = tags
        place = self._tag(tag)
        request = self._protocol.build_read_request(
            AREAS[place.area], place.block, place.byte, S7WordLen.BYTE, place.size
        )
        with self._exchange():
            answer = self._ask(request)
        if answer.code != _SUCCESS:
            return [Reading(math.nan, fault=answer.explanation)]
        try:
            data = bytes(self._protocol.extract_read_data(answer.content, S7WordLen.BYTE, place.size))
        except S7Error:
            return [Reading(math.nan, fault="the PLC's answer has the wrong length")]
        value = place.decode(data)
        if place.is_type_guessed and tag not in self._seen_as_real and any(data):
            if not abs(place.storage.raw(value)) > _SMALLEST_LIKELY_REAL:
                whole = int.from_bytes(data, "big", signed=True)
                return [Reading(math.nan, fault=f"it looks like the DINT {whole}. Add :DINT or :REAL to the address")]
            self._seen_as_real.add(tag)
        return [Reading(value)]

    def _write(self, tag: str, value: float) -> None:
        place = self._tag(tag)
        # A bit is written by itself, so that its neighbours stay the PLC's.
        start, unit = (place.byte, S7WordLen.BYTE) if place.bit is None else (8 * place.byte + place.bit, S7WordLen.BIT)
        request = self._protocol.build_write_request(AREAS[place.area], place.block, start, unit, place.encode(value))
        with self._exchange(partial(self._settles, request)):
            answer = self._ask(request)
        if not answer.is_final:
            raise WriteUnknown(f"The answer was that {answer.explanation}.")
        if answer.code != _SUCCESS:
            raise LinkError(f"It was refused: {answer.explanation}.")

    def _settles(self, request: bytes, heard: bytes) -> bool:
        with suppress(S7Error, *GARBLED):
            return self._answer(request, heard[_ENVELOPE:]).is_final
        return False
