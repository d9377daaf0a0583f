"""Modbus tags such as holding:10:float32:low-first:scale=0.1, and the numbers in their registers."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import listed
from plantloop.live.links.link import Storage, WordOrders
from plantloop.live.links.scaling import split_scaling

_FORMATS = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "float32": "f", "float64": "d"}
_REGISTERS = ("holding", "input")
_BITS = ("coil", "discrete")
# Manuals number each table's entries from 1, after a digit that names the table: 40001 is holding:0.
_TABLE_OF_DIGIT = {1: "discrete", 3: "input", 4: "holding"}
_ORDERS = ("low-first", "high-first", "swap-bytes")
FORM = "holding:ADDRESS or input:ADDRESS, then any of :TYPE, :low-first, :swap-bytes, :scale=S and :offset=O"


@dataclass(frozen=True)
class ModbusTag:
    """`is_hexadecimal` says how the address was written."""

    table: str
    address: int
    storage: Storage
    is_low_first: bool = False
    swaps_bytes: bool = False
    is_hexadecimal: bool = False

    @classmethod
    def parse(cls, text: str, is_low_first: bool = False) -> "ModbusTag":
        plain, scale, shift = split_scaling(text)
        table, _, rest = plain.lower().partition(":")
        address, *options = (part.strip() for part in rest.split(":"))
        if table not in _REGISTERS + _BITS or not re.fullmatch(r"[0-9]{1,8}|0x[0-9a-f]{1,8}", address):
            raise SettingsError(f"'{text}' is not a Modbus tag. Write {FORM}, as in holding:10:float32.")
        if table in _BITS and (options or (scale, shift) != (1, 0)):
            raise SettingsError(f"In '{text}', a single bit takes no type or scaling.")
        kinds = []
        for option in options:
            if option in _FORMATS:
                kinds.append(option)
            elif option in ("low-first", "high-first"):
                is_low_first = option == "low-first"
            elif option != "swap-bytes":
                raise SettingsError(f"In '{text}', '{option}' is not known. Write {FORM}. Types: {listed(_FORMATS)}.")
        if len(kinds) > 1:
            raise SettingsError(f"'{text}' must have one type at most.")
        usual_kind = "bool" if table in _BITS else "uint16"
        kind = kinds[0] if kinds else usual_kind
        storage = Storage(kind, scale, shift, is_writable=table in ("holding", "coil"))
        is_hexadecimal = address.startswith("0x")
        offset = int(address, 16 if is_hexadecimal else 10)
        tag = cls(table, offset, storage, is_low_first, "swap-bytes" in options, is_hexadecimal)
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

    @property
    def meant_instead(self) -> str:
        """If the address looks like one from a manual, such as 40001, the tag for that."""
        digit, number = divmod(self.address, 10_000)
        if self.is_hexadecimal or digit not in _TABLE_OF_DIGIT:
            return ""
        table = _TABLE_OF_DIGIT[digit]
        # Registers from 10001 on are common, and no manual would number a register as a bit.
        return f"{table}:{max(number - 1, 0)}" if (table in _BITS) == self.is_bit else ""

    @property
    def _order(self) -> str:
        words = "low-first" if self.is_low_first else "high-first"
        return f"{words}:swap-bytes" if self.swaps_bytes else words

    def orders(self, text: str, registers: Sequence[int]) -> WordOrders:
        """The registers of this tag, which was written as `text`, in each order that devices use for its type."""
        plain = ":".join(part for part in text.split(":") if part.strip().lower() not in _ORDERS)
        # Round counts, such as the 13824 of a half-open valve, also look right with their bytes swapped.
        swaps = (self.swaps_bytes,) if self.storage.is_whole else (False, True)
        tags = (replace(self, is_low_first=low, swaps_bytes=swap) for swap in swaps for low in (False, True))
        others = {f"{plain}:{tag._order}": tag.decode(registers) for tag in tags if tag != self}
        return WordOrders(self._order, self.decode(registers), others)

    @property
    def _words(self) -> str:
        return f"{'<' if self.swaps_bytes else '>'}{self.count}H"

    def decode(self, registers: Sequence[int]) -> float:
        words = registers[::-1] if self.is_low_first else registers
        return self.storage.scaled(struct.unpack(self._format, struct.pack(self._words, *words))[0])

    def encode(self, value: float) -> list[int]:
        words = list(struct.unpack(self._words, struct.pack(self._format, self.storage.raw(value))))
        return words[::-1] if self.is_low_first else words
