"""Siemens addresses such as DB1.DBD4:REAL or %MW10, and the numbers in their bytes."""

import re
from dataclasses import dataclass

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.core.numbers import listed
from plantloop.live.links.link import Storage
from plantloop.live.links.scaling import split_scaling

_KINDS = {
    "BOOL": "bool",
    "BYTE": "uint8",
    "USINT": "uint8",
    "SINT": "int8",
    "WORD": "uint16",
    "UINT": "uint16",
    "INT": "int16",
    "DWORD": "uint32",
    "UDINT": "uint32",
    "DINT": "int32",
    "TIME": "int32",
    "REAL": "float32",
    "LREAL": "float64",
}
# By the address's letter: the type if none is given, and the sizes in bytes that a type may have.
_WIDTHS = {"B": ("BYTE", (1,)), "W": ("INT", (2,)), "D": ("REAL", (4, 8))}
_GERMAN_AREAS = {"E": "I", "A": "Q"}
_ADDRESS = re.compile(
    r"%?(?:DB(?P<block>[0-9]{1,9})\.DB|(?P<area>[MIQEA]))(?P<width>[XBWD]?) *(?P<byte>[0-9]{1,9})(?:\.(?P<bit>[0-9]+))?"
    r"(?:[: ]+(?P<type>[A-Z].*))?"
)
_PERIPHERAL = re.compile(r"%?P[IQEA][BWD] *[0-9]+(:.*)?|%?[IQEA][BWD]?[0-9.]+:P(:.*)?")
# A request has 16 bits for the block, and 21 for the byte.
_LAST_BLOCK = 2**16 - 1
_BYTES = 2**21


@dataclass(frozen=True)
class S7Tag:
    """`area` is DB, M, I or Q. A double word with no type is taken for a REAL, and `is_type_guessed`."""

    area: str
    block: int
    byte: int
    bit: int | None
    storage: Storage
    is_type_guessed: bool = False

    @classmethod
    def parse(cls, text: str) -> "S7Tag":
        plain, scale, offset = split_scaling(text)
        if _PERIPHERAL.fullmatch(plain.upper()):
            raise SettingsError(f"'{text}' is a peripheral address. Use the process image, as in %IW64, or a DB.")
        if not (parts := _ADDRESS.fullmatch(plain.upper())):
            raise SettingsError(
                f"'{text}' is not an S7 address. Write it as in DB1.DBD4:REAL, DB1.DBW2:INT, DB1.DBX0.1, %MD10:REAL or "
                "%IW64. Symbolic names cannot be used: take the offset from a DB without optimised block access."
            )
        name = _type_of(parts, text)
        if name == "BOOL" and (scale, offset) != (1, 0):
            raise SettingsError(f"In '{text}', a single bit takes no scaling.")
        area = _GERMAN_AREAS.get(parts["area"], parts["area"]) or "DB"
        tag = cls(
            area,
            int(parts["block"] or 0),
            int(parts["byte"]),
            int(parts["bit"]) if name == "BOOL" else None,
            Storage(_KINDS[name], scale, offset, is_writable=area != "I"),
            is_type_guessed=name == "REAL" and not parts["type"],
        )
        if area == "DB" and not 1 <= tag.block <= _LAST_BLOCK:
            raise SettingsError(f"In '{text}', the DB's number must be from 1 to {_LAST_BLOCK}.")
        if tag.byte + tag.size > _BYTES:
            raise SettingsError(f"In '{text}', the address is past byte {_BYTES - 1}.")
        return tag

    @property
    def _format(self) -> np.dtype:
        return np.dtype(self.storage.kind).newbyteorder(">")

    @property
    def size(self) -> int:
        return self._format.itemsize

    @property
    def places(self) -> set[str]:
        bits = range(8) if self.bit is None else [self.bit]
        area = f"{self.area}{self.block or ''}"
        return {f"{area}:{self.byte + offset}.{bit}" for offset in range(self.size) for bit in bits}

    def decode(self, data: bytes) -> float:
        """A bit is given its whole byte."""
        if self.bit is not None:
            return float(data[0] >> self.bit & 1)
        return self.storage.scaled(np.frombuffer(data, self._format).item())

    def encode(self, value: float) -> bytes:
        return np.array([self.storage.raw(value)], self._format).tobytes()


def _type_of(parts: re.Match[str], text: str) -> str:
    name, bit, width = parts["type"], parts["bit"], parts["width"]
    if name and name not in _KINDS:
        raise SettingsError(f"In '{text}', '{name}' is not known. Types: {listed(_KINDS)}.")
    if width not in _WIDTHS:
        if bit is None or int(bit) > 7:
            raise SettingsError(f"'{text}' needs a bit from .0 to .7, or else B, W or D for its size, as in %MD10.")
        # TIA Portal shows the offset of any variable as that of its first bit.
        if name not in (None, "BOOL") and int(bit):
            raise SettingsError(f"In '{text}', a {name} must begin at bit 0.")
        return name or "BOOL"
    if bit is not None:
        raise SettingsError(f"In '{text}', a byte or word takes no bit. Write a bit as in DB1.DBX0.1 or %M10.1.")
    usual, sizes = _WIDTHS[width]
    fitting = [other for other, kind in _KINDS.items() if kind != "bool" and np.dtype(kind).itemsize in sizes]
    if name and name not in fitting:
        raise SettingsError(f"In '{text}', {name} does not fit the address's size. These do: {listed(fitting)}.")
    return name or usual
