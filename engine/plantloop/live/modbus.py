"""The link to a Modbus TCP device."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from plantloop.core.numbers import show
from plantloop.live.connection import Connection, joined, silence
from plantloop.live.link import Link, LinkError, LinkLost, Reading, Storage
from plantloop.live.modbus_tags import ModbusTag

_ILLEGAL_FUNCTION = 1
_EXCEPTIONS = {
    1: "the device does not have that function",
    2: "the device has no such address, or does not allow this there",
    3: "the device does not allow that value",
    4: "the device failed",
    6: "the device is busy",
    10: "the gateway has no path to the device",
    11: "the device behind the gateway did not answer",
}


class ModbusLink(Link):
    def __init__(self, connection: Connection) -> None:
        silence("pymodbus")
        self._connection, (self._host, self._port) = connection, connection.endpoint()
        self.address = joined(self._host, self._port) + f", unit {connection.unit_id}" * (connection.unit_id != 1)
        self._client: ModbusTcpClient | None = None
        self._tags: dict[str, ModbusTag] = {}
        self._has_single_writes = True

    def connect(self) -> None:
        self.close()
        # The library's own retries would keep the guard from hearing of a silence.
        client = ModbusTcpClient(self._host, port=self._port, timeout=self._connection.timeout, retries=0)
        if not client.connect():
            raise LinkLost(f"Cannot connect to {self.address}. Check the address, and that the device is running.")
        self._client = client

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def _tag(self, text: str) -> ModbusTag:
        if text not in self._tags:
            self._tags[text] = ModbusTag.parse(text, self._connection.word_order == "low-first")
        return self._tags[text]

    def places(self, tag: str) -> set[str]:
        own = self._tag(tag)
        return {f"{own.table}:{own.address + offset}" for offset in range(own.count)}

    def storage(self, tag: str) -> Storage:
        return self._tag(tag).storage

    def check_output(self, tag: str) -> None:
        if not self.storage(tag).is_writable:
            raise LinkError(f"{tag} can only be read. Modbus writes to holding registers and coils.")

    def _ask(self, request: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        if self._client is None:
            raise LinkLost(f"There is no connection to {self.address}.")
        began = self.now()
        try:
            return request(self._client, *arguments, **named, device_id=self._connection.unit_id)
        except (ModbusException, OSError):
            # A late answer on this connection could be taken for that of the next request.
            self.close()
            timeout = self._connection.timeout
            is_silent = self.now() - began > 0.9 * timeout
            fault = f"did not answer within {show(timeout, 's')}" if is_silent else "closed the connection"
            raise LinkLost(f"{self.address} {fault}.") from None

    def read(self, tags: Sequence[str]) -> list[Reading]:
        return [self._read(self._tag(tag)) for tag in tags]

    def _read(self, tag: ModbusTag) -> Reading:
        request = {
            "holding": ModbusTcpClient.read_holding_registers,
            "input": ModbusTcpClient.read_input_registers,
            "coil": ModbusTcpClient.read_coils,
            "discrete": ModbusTcpClient.read_discrete_inputs,
        }[tag.table]
        answer = self._ask(request, tag.address, count=tag.count)
        if answer.isError():
            return Reading(math.nan, fault=_explain(answer.exception_code))
        if tag.is_bit and answer.bits:
            return Reading(float(answer.bits[0]))
        if len(answer.registers) != tag.count:
            return Reading(math.nan, fault="the device's answer has the wrong length")
        return Reading(float(tag.decode(answer.registers)))

    def _write(self, tag: str, value: float) -> None:
        own = self._tag(tag)
        if own.is_bit:
            answer = self._ask(ModbusTcpClient.write_coil, own.address, bool(value))
        elif own.count == 1 and self._has_single_writes:
            answer = self._ask(ModbusTcpClient.write_register, own.address, own.encode(value)[0])
            if answer.isError() and answer.exception_code == _ILLEGAL_FUNCTION:
                self._has_single_writes = False
                self._write(tag, value)
                return
        else:
            # One request for all the words, so that the device never holds half a number.
            answer = self._ask(ModbusTcpClient.write_registers, own.address, own.encode(value))
        if answer.isError():
            raise LinkError(f"It was refused: {_explain(answer.exception_code)}.")


def _explain(code: int) -> str:
    return f"{_EXCEPTIONS.get(code, 'the device reports a fault')} (Modbus exception {code})"
