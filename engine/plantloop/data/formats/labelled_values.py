"""Serial logs in which each value follows its label, as in "t: 1.0  out: 20  pv: 40.1" or "out=20,pv=40.1"."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from plantloop.core import progress
from plantloop.core.notices import note
from plantloop.core.numbers import counted
from plantloop.data.formats import cells
from plantloop.data.table import UNIT, check_size
from plantloop.data.timing import stamps
from plantloop.data.timing.vocabulary import seconds_in

# A label starts with a letter that no digit touches, so the T of 2026-03-01T10:00 starts none.
_NAME = r"[^\W\d][\w./-]{0,40}(?: \w{1,20}){0,3}?(?: ?[\[(][^\])]{1,12}[\])])?"
_LABEL = re.compile(rf"""(?<![\w.°%/])["']?({_NAME})["']? ?[:=]""")
_NUMBER_AND_UNIT = re.compile(r"([-+]?\d[\d.,]*(?:[eE][-+]?\d+)?) ?([^\d\s,;]{1,8})")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
# ESP-IDF starts a line with its level, the milliseconds since boot or the time of day, and its source: "I (312) pid:".
_ESP_PREFIX = re.compile(r"^[EWIDV] \((?:(\d+)|([\d:.]+))\) [^\s:]+: (?=.*[:=])")
_PADDING = " \t\r\n,;|>{}\"'"
# What a serial monitor puts before each line ends in an arrow, or stands in brackets.
_PREFIX_PADDING = _PADDING + "-[]:"
_LONGEST_LINE = 10_000

Pairs = dict[str, str]


def is_labelled_log(lines: list[str]) -> bool:
    """Whether most of the later lines hold labelled numbers, and little else."""
    later = [line for line in lines[len(lines) // 2 :] if re.search(r"\d", line)][-40:]
    if not later or max(map(len, later)) > _LONGEST_LINE:
        return False
    if not any(":" in line or "=" in line for line in later):
        return False
    parsed = [_pairs_in(line) for line in later]
    labels = Counter(label for _, pairs in parsed for label, value in pairs.items() if cells.is_number(value))
    recurring = {label for label, count in labels.items() if count > 1}
    is_plain = [bool(recurring & pairs.keys()) and _leading_values(start) is not None for start, pairs in parsed]
    return sum(is_plain) > len(later) / 2


def _as_time(prefix: re.Match[str]) -> str:
    milliseconds, time_of_day = prefix.groups()
    return f"Time [ms]: {milliseconds}, " if milliseconds else f"{time_of_day} "


def _pairs_in(line: str) -> tuple[str, Pairs]:
    """What stands before the first label, and each label's value. A unit after a number joins its label."""
    line = _ESP_PREFIX.sub(_as_time, _COLOUR_CODE.sub("", line))
    start, *rest = _LABEL.split(line)
    labels, values = rest[::2], [value.strip(_PADDING) for value in rest[1::2]]
    # Blanks may part a label's words, but also a word of the value before it, or its unit, from the label.
    for index in range(1, len(labels)):
        word, _, remainder = labels[index].partition(" ")
        is_unit = _is_unit(word) and rest[2 * index - 1].rstrip(" ")[-1:].isdigit()
        if remainder[:1].isalpha() and (is_unit or not values[index - 1]):
            labels[index] = remainder
            values[index - 1] = f"{values[index - 1]} {word}".strip()
    pairs = {}
    for label, value in zip(labels, values, strict=True):
        if match := _NUMBER_AND_UNIT.fullmatch(value):
            number, unit = match.groups()
            pairs[f"{label} [{unit}]"] = number
        else:
            pairs[label] = value
    return start.strip().lstrip("[>{ ").rstrip(_PREFIX_PADDING), pairs


def _leading_values(start: str) -> Pairs | None:
    """A stamp or numbers may come before the labels, and are named by their place. None if it is other text."""
    if not start:
        return {}
    values = [start] if stamps.parts_of(start).has_clock else re.split(r"[\s;|]+|, ", start)
    return {f"c{place}": value for place, value in enumerate(values, 1)} if all(map(cells.is_value, values)) else None


def _is_unit(word: str) -> bool:
    return bool(UNIT.fullmatch(word) or seconds_in(word))


def as_table(lines: Iterable[str], has_last_line_end: bool, name: str, warnings: list[str]) -> io.BytesIO:
    """The log as tab-separated UTF-8, with a column for each label that recurs."""
    rows = list(_rows(lines, name, warnings))
    counts = Counter(label for row in rows for label in row)
    labels = [label for label, count in counts.items() if count > 1]
    check_size(len(rows), len(labels), name)
    text = io.StringIO()
    writer = csv.DictWriter(text, labels, extrasaction="ignore", delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(row for row in rows if any(counts[label] > 1 for label in row))
    # A log that was cut off in mid-line must show that as a table too.
    return io.BytesIO((text.getvalue() if has_last_line_end else text.getvalue().rstrip()).encode())


def _rows(lines: Iterable[str], name: str, warnings: list[str]) -> Iterator[Pairs]:
    """A row may take several lines: the next one starts when a label comes again."""
    row: Pairs = {}
    left_out = 0
    for number, line in enumerate(lines):
        if number % 10_000 == 0:
            progress.checkpoint()
            check_size(number, 1, name)
        start, pairs = _pairs_in(line[:_LONGEST_LINE])
        leading = _leading_values(start)
        if not pairs or leading is None:
            left_out += 1 if line.strip() else 0
            continue
        if row.keys() & pairs.keys():
            yield row
            row = {}
        row = leading | row | pairs
    yield row
    if left_out:
        warnings.append(note("lines-left-out", f"Left out: {counted(left_out, 'line')} with no labelled value."))
