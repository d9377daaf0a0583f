"""Modbus tags such as holding:10:float32:low-first:scale=0.1, and the numbers in their registers."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import listed
from plantloop.live.link import Storage

_FORMATS = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "float32": "f", "float64": "d"}
_REGISTERS, _BITS = ("holding", "input"), ("coil", "discrete")
FORM = "holding:ADDRESS or input:ADDRESS, then any of :TYPE, :low-first, :scale=S and :offset=O"


@dataclass(frozen=True)
class ModbusTag:
    table: str
    address: int
    storage: Storage
    is_low_first: bool = False

    @classmethod
    def parse(cls, text: str, is_low_first: bool = False) -> "ModbusTag":
        table, address, *options = [part.strip() for part in text.lower().split(":")] + [""] * (":" not in text)
        if table not in _REGISTERS + _BITS or not (address.isascii() and address.isdigit() and len(address) < 9):
            raise SettingsError(f"'{text}' is not a Modbus tag. Write {FORM}, as in holding:10:float32.")
        if table in _BITS and options:
            raise SettingsError(f"In '{text}', a single bit takes no type or scaling.")
        kinds, numbers = [], {"scale": 1.0, "offset": 0.0}
        for option in options:
            name, _, number = option.partition("=")
            if option in _FORMATS:
                kinds.append(option)
            elif option in ("low-first", "high-first"):
                is_low_first = option == "low-first"
            elif name.strip() in numbers:
                numbers[name.strip()] = _number(number, text)
            else:
                raise SettingsError(f"In '{text}', '{option}' is not known. Write {FORM}. Types: {listed(_FORMATS)}.")
        if len(kinds) > 1 or not numbers["scale"]:
            raise SettingsError(f"'{text}' must have one type at most, and a scale that is not 0.")
        kind = "bool" if table in _BITS else kinds[0] if kinds else "uint16"
        storage = Storage(kind, numbers["scale"], numbers["offset"], is_writable=table in ("holding", "coil"))
        tag = cls(table, int(address), storage, is_low_first)
        if tag.address + tag.count > 65536:
            raise SettingsError(f"In '{text}', the address is past 65535. Count from 0: 400001 is holding:0.")
        return tag

    @property
    def is_bit(self) -> bool:
        return self.table in _BITS

    @property
    def count(self) -> int:
        return 1 if self.is_bit else struct.calcsize(self._format) // 2

    @property
    def _format(self) -> str:
        return f">{_FORMATS[self.storage.kind]}"

    def decode(self, registers: Sequence[int]) -> float:
        words = registers[::-1] if self.is_low_first else registers
        return self.storage.scaled(struct.unpack(self._format, struct.pack(f">{self.count}H", *words))[0])

    def encode(self, value: float) -> list[int]:
        words = list(struct.unpack(f">{self.count}H", struct.pack(self._format, self.storage.raw(value))))
        return words[::-1] if self.is_low_first else words


def _number(number: str, text: str) -> float:
    try:
        if math.isfinite(value := float(number)):
            return value
    except ValueError:
        pass
    raise SettingsError(f"In '{text}', '{number}' is not a number. Write decimals with a point.")
