"""The practice plant's values in the memory of snap7's server."""

from collections.abc import Callable, Mapping

from snap7.datatypes import S7Area
from snap7.server import Server

from plantloop.live.links.s7 import AREAS
from plantloop.live.links.s7_tags import S7Tag

_SUCCESS = 0xFF
_NO_SUCH_ADDRESS = 0x05
_NO_SUCH_BLOCK = 0x0A


class PracticeS7Server(Server):
    """`take` gets each write by its signal's name, on the client's thread, and says whether it was taken."""

    def __init__(
        self, host: str, tags: Mapping[str, str], values: Mapping[str, float], take: Callable[[str, float], bool]
    ) -> None:
        super().__init__(log=False)
        # Left to itself, the library listens on every address.
        self.host = host
        self._values = values
        self._take = take
        self._areas: dict[tuple[S7Area, int], dict[str, S7Tag]] = {}
        for name, text in tags.items():
            tag = S7Tag.parse(text)
            self._areas.setdefault((AREAS[tag.area], tag.block), {})[name] = tag

    def _read_from_memory_area(self, area: S7Area, db_number: int, start: int, count: int) -> tuple[int, bytearray]:
        if not (tags := self._areas.get((area, db_number))):
            return _NO_SUCH_BLOCK, bytearray()
        memory = bytearray(max(tag.byte + tag.size for tag in tags.values()))
        if start + count > len(memory):
            return _NO_SUCH_ADDRESS, bytearray()
        for name, tag in tags.items():
            memory[tag.byte : tag.byte + tag.size] = tag.encode(self._values[name])
        return _SUCCESS, memory[start : start + count]

    def _write_to_memory_area(self, area: S7Area, db_number: int, start: int, write_data: bytearray) -> bool:
        for name, tag in self._areas.get((area, db_number), {}).items():
            if (tag.byte, tag.size) == (start, len(write_data)):
                return self._take(name, tag.decode(bytes(write_data)))
        return False
