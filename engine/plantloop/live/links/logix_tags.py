"""Logix tags such as Program:Main.Loop.PV, Flows[3] or Status.5."""

import re
from typing import NamedTuple

from plantloop.core.errors import SettingsError
from plantloop.live.links.scaling import split_scaling

_NAME = r"[A-Za-z_]\w*"
_INDEX = r"(?:\[[0-9]{1,9}(?:,[0-9]{1,9}){0,2}\])?"
# The first name may be a program's or a module's, as in Program:Main and Local:1:I.
_FIRST = rf"(?:(?i:Program):{_NAME}(?=\.[A-Za-z_])|{_NAME}(?::[0-9]+)?:[A-Za-z]{{1,2}}[0-9]*|{_NAME})"
_TAG = re.compile(rf"(?P<word>{_FIRST}{_INDEX}(?:\.{_NAME}{_INDEX})*)(?:\.(?P<bit>[0-9]{{1,2}}))?", re.ASCII)
# With its overheads, a longer name would not fit in one request.
_LONGEST = 250


class LogixTag(NamedTuple):
    """`word` is the tag less the number of a `bit` in it."""

    word: str
    bit: int | None
    scale: float
    offset: float

    @classmethod
    def parse(cls, text: str) -> "LogixTag":
        plain, scale, offset = split_scaling(text)
        # pylogix would misread an index that has spaces around it or zeros before it.
        plain = re.sub(r"(?<=[\[,]) *0*([0-9]+) *(?=[\],])", r"\1", plain)
        if len(plain) > _LONGEST or not (parts := _TAG.fullmatch(plain)):
            raise SettingsError(
                f"'{text}' is not a Logix tag. Write it as in FIC101.PV, Program:Main.Loop.PV, Flows[3] or Status.5, "
                "with no type, and with a number for each index."
            )
        return cls(parts["word"], int(parts["bit"]) if parts["bit"] else None, scale, offset)

    @property
    def name(self) -> str:
        return self.word if self.bit is None else f"{self.word}.{self.bit}"

    @property
    def places(self) -> set[str]:
        # An array with no index is its first element.
        word = re.sub(r"\[0(,0)*\]", "", self.word.lower())
        return {f"{word}.{bit}" for bit in (range(64) if self.bit is None else [self.bit])}
