"""A table together with its memory: the one thing that advances a loop."""

import ctypes
import time
from collections.abc import Callable, Generator, Mapping
from typing import Any

import numpy as np

from plantloop.core import limits
from plantloop.core.values import Floats
from plantloop.operations.routine import DECLINED, DONE, Routine
from plantloop.operations.routines import TOO_LATE
from plantloop.operations.table import Key, OperationTable

# So many scans are made in one call. The number is odd so that the rows fall on different lines of the cache.
_BATCH = 4099
# A loop with routines may be slow, so its batches start this short and then grow to about this many seconds.
_FIRST_SLOW_BATCH, _SECONDS_A_BATCH = 64, 0.1
# A response that dies away would end in subnormal numbers, which are many times slower.
_DIED_AWAY = 1e-150
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


class Program:
    """It starts at rest, or carries on from an `earlier` program of the same loop. States are read and set by key.

    `scans` counts those that it has made, and `latest` is the record of the last. Both hold after an exception too.
    """

    def __init__(self, table: OperationTable, earlier: "Program | None" = None) -> None:
        self.table = table
        self._values = np.array(table.values)
        self._state_places = np.array(list(table.states.values()), dtype=int)
        self._longest = max((tap.scans for tap in table.taps), default=0)
        limits.SIMULATED_SAMPLES.check(self._longest * len(table.lines), TOO_LATE)
        # What is delayed is written along these rows, and moved back to their start when they are full.
        self._lines = np.zeros((len(table.lines), self._longest + max(self._longest // 4, _BATCH)))
        self._now = self._longest
        self.scans = 0
        self.latest = np.zeros(table.records)
        self._linked: _Linked | None = None
        if earlier:
            for key in table.states.keys() & earlier.table.states.keys():
                self[key] = earlier[key]
            self._lines, self._now = earlier._lines, earlier._now

    def __getitem__(self, key: Key) -> float:
        return float(self._values[self.table.states[key]])

    def __setitem__(self, key: Key, value: float) -> None:
        self._values[self.table.states[key]] = value

    def __getstate__(self) -> dict[str, Any]:
        """Addresses mean nothing in a copy or in another process."""
        return self.__dict__ | {"_linked": None}

    def run(
        self, feeds: Mapping[str, Floats | float], scans: int, report: Callable[[int], None] | None = None
    ) -> Floats:
        """The record, with a column for each scan that counted. `report` is told now and then how many are made.

        A feed is a number, or has one for each scan and maybe more for a preview. Its last is held.
        """
        linked = self._linked = self._linked or _Linked(self.table, self._values, self._lines)
        record = np.empty((self.table.records, scans))
        varying = []
        for row, name in zip(linked.fed, self.table.feeds, strict=True):
            if isinstance(feed := feeds[name], np.ndarray):
                varying.append((row, feed))
            else:
                row[: scans + self.table.preview] = feed
        done, batch = 0, _FIRST_SLOW_BATCH if self.table.routines else _BATCH
        last_report = time.perf_counter()
        while done < scans:
            count, began = min(batch, scans - done), time.perf_counter()
            for row, feed in varying:
                part = feed[done : done + count + self.table.preview]
                row[: len(part)], row[len(part) : count + self.table.preview] = part, part[-1]
            made = self._run_batch(linked, count)
            record[:, done : done + made] = linked.record[:, :made]
            done += made
            if made < count:
                break
            now = time.perf_counter()
            if now - began < _SECONDS_A_BATCH / 2:
                batch = min(2 * batch, _BATCH)
            if report and now - last_report > _SECONDS_A_BATCH:
                last_report = now
                report(done)
        return record[:, :done]

    def _run_batch(self, linked: "_Linked", count: int) -> int:
        if self._now + count > self._lines.shape[1]:
            # As one row, they are moved in place. NumPy would copy an overlapping matrix first.
            end_to_end, shift = self._lines.reshape(-1), self._now - self._longest
            end_to_end[:-shift] = end_to_end[shift:]
            self._now = self._longest
        linked.made.value = 0
        try:
            linked.run(self._now, count)
        except BaseException:
            self._linked = None  # Its callback may be spent.
            raise
        finally:
            # Nothing is called here, so Ctrl+C cannot come between these lines.
            made = linked.made.value
            self._now += made
            self.scans += made
            if made:
                self.latest[:] = linked.record[:, made - 1]
        if count > 1:
            self._values[self._state_places[np.abs(self._values[self._state_places]) < _DIED_AWAY]] = 0.0
            for array in linked.memories:
                array[np.abs(array) < _DIED_AWAY] = 0.0
        return made

    def snapshot(self) -> list[Floats]:
        """What `take_back` needs, if it is taken just before a run of one scan."""
        return [array.copy() for array in self._memories()]

    def take_back(self, snapshot: list[Floats]) -> None:
        """Undo the last scan, but for `latest`."""
        for array, saved in zip(self._memories(), snapshot, strict=True):
            array[...] = saved
        self._now -= 1
        self.scans -= 1

    def has_overflowed_since(self, snapshot: list[Floats]) -> bool:
        """Whether anything that was a number then is none now."""
        pairs = zip(snapshot, self._memories(), strict=True)
        return any((np.isfinite(old) & ~np.isfinite(new)).any() for old, new in pairs)

    def _memories(self) -> list[Floats]:
        return [self._values, *(array for routine in self.table.routines.values() for array in routine.memory())]


class _Linked:
    """The machine code of a table, and the addresses of all that it works on."""

    def __init__(self, table: OperationTable, values: Floats, lines: Floats) -> None:
        from plantloop.operations import machine_code

        self.fed = np.empty((len(table.feeds), _BATCH + table.preview))
        self.record = np.empty((table.records, _BATCH))
        self._code = machine_code.compiled(table.operations, self.fed.shape[1], _BATCH)
        routines = list(table.routines.values())
        self.memories = [array for routine in routines for array in routine.memory()]
        self._layouts = [routine.layout() for routine in routines]
        self._errors: list[BaseException] = []
        calls = _calls_in_python(routines, self._errors)
        next(calls)
        self._callback = _CALLBACK(calls.send)
        book = [values.ctypes.data, self.fed.ctypes.data, self.record.ctypes.data]
        book.append(ctypes.cast(self._callback, ctypes.c_void_p).value or 0)
        # Where each tap reads and each line is written, at the lines' first column.
        places = [*table.taps, *((line, 0) for line in range(len(lines)))]
        start, row_size, self._number_size = lines.ctypes.data, *lines.strides
        self._on_lines = np.array([start + line * row_size - lag * self._number_size for line, lag in places], np.int64)
        self._moving = slice(len(book), len(book) + len(places))
        book += [0] * len(places)
        for routine, layout in zip(routines, self._layouts, strict=True):
            kernel = routine.compiled()
            book += [kernel.address if kernel else 0, layout.ctypes.data]
            book += [routine.given.ctypes.data, routine.made.ctypes.data]
        self._book = np.array(book, dtype=np.int64)
        self._book_address = self._book.ctypes.data
        self.made = ctypes.c_int64()
        self._made_address = ctypes.addressof(self.made)

    def run(self, column: int, scans: int) -> None:
        """From this column of the delay lines. `made` then counts the scans."""
        self._book[self._moving] = self._on_lines + column * self._number_size
        self._code.run(self._book_address, scans, self._made_address)
        if self._errors:
            raise self._errors.pop()


def _calls_in_python(routines: list[Routine], errors: list[BaseException]) -> Generator[int, int, None]:
    """Runs each routine whose number it is sent, until one fails.

    Nothing can be raised through machine code, so an error is kept to be raised after it. A signal that came during
    machine code is raised as Python is entered: in a function before its `try`, but in a generator within it.
    """
    try:
        number = yield DONE
        while True:
            routines[number].run()
            number = yield DONE
    except GeneratorExit:
        raise
    except BaseException as error:
        errors.append(error)
    yield DECLINED
