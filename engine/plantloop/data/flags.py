"""How files say that a value is bad or unchanged: quality columns, marker values and empty cells."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from plantloop.core.numbers import listed
from plantloop.core.values import Floats
from plantloop.data.dataset import Signal
from plantloop.data.roles import words_in
from plantloop.data.table import Column

QUALITY_WORDS = {"quality", "qual", "status", "statuscode", "validity", "valid", "questionable"}
_GOOD = r"\s*(good|ok|valid|$)"
_BAD = r"\s*(bad|uncertain|questionable|invalid|error|fail|suspect)"
_OPC_GOOD = 192


def apply_quality_columns(columns: list[Column], warnings: list[str]) -> list[Column]:
    """A quality column speaks for the signal in its name, or if it is the only one for all, or else for the last."""
    verdicts = {column: bad for column in columns if (bad := _bad_rows(column)) is not None}
    kept = [column for column in columns if column not in verdicts]
    signals = [c for c in kept if c.numbers is not None and not {"time", "t", "timestamp"} & set(words_in(c.name))]
    changed: dict[Column, Column] = {}
    for quality, bad in verdicts.items():
        owners = sorted(
            (c for c in signals if quality.name.casefold().startswith(c.name.casefold())), key=lambda c: len(c.name)
        )
        earlier = [c for c in signals if columns.index(c) < columns.index(quality)]
        targets = owners[-1:] or (signals if len(verdicts) == 1 else earlier[-1:])
        for column in targets if bad.any() else ():
            assert column.numbers is not None
            changed[column] = replace(column, numbers=np.where(bad, np.nan, column.numbers), has_bad_readings=True)
        if bad.any() and targets:
            names = listed((column.name for column in targets), 4)
            warnings.append(f"{bad.sum():,} row(s) of {names} count as missing, because {quality.name} marks them bad.")
    return [changed.get(column, column) for column in kept]


def _bad_rows(column: Column) -> NDArray[np.bool_] | None:
    """None unless the column is plainly about quality: a pump's status is a signal."""
    words = QUALITY_WORDS.intersection(words_in(column.name))
    if column.numbers is None:
        probe = [cell.lower() for cell in column.text.iloc[:: max(len(column.text) // 50, 1)] if cell]
        if probe and all(re.match(_GOOD, cell) or re.match(_BAD, cell) for cell in probe):
            is_bad = ~column.text.str.lower().str.match(_GOOD).to_numpy()
            return is_bad if words or not is_bad.all() else None
        return None
    if not words:
        return None
    codes = set(np.unique(column.numbers[~np.isnan(column.numbers)]))
    if len(codes) <= 8 and codes <= set(range(256)) and np.mean(column.numbers == _OPC_GOOD) > 0.4:
        return np.asarray(column.numbers < _OPC_GOOD)
    if words & {"validity", "valid"} and 1 in codes and codes <= {0, 1, 2}:
        return np.asarray(column.numbers != 1)
    is_status_code = 0 in codes and all(code == 0 or code >= 2**30 for code in codes) and "code" in column.name.lower()
    return np.asarray(column.numbers > 0) if is_status_code or ("questionable" in words and codes <= {0, 1}) else None


def suspected_marker(signals: list[Signal]) -> float | None:
    """A whole number that recurs far outside its signal's values, in several signals or in a usual form like -9999."""
    found = Counter[float]()
    for signal in signals:
        values = signal.values[:: max(len(signal.values) // 10_000, 1)]
        values = values[~np.isnan(values)]
        for extreme in {values.min(), values.max()} if values.size else ():
            others = values[values != extreme]
            if extreme % 1 == 0 and abs(extreme) >= 99 and len(np.unique(others[:2000])) > 10:
                gap, is_usual = (
                    np.abs(others - extreme).min(),
                    re.fullmatch(r"9{3,}|3276[78]|65535", f"{abs(extreme):.0f}"),
                )
                if gap > np.ptp(others) or (extreme < 0 <= others.min()):
                    found[float(extreme)] += 2 if is_usual else len(values) - len(others) >= 3
    return next((marker for marker, count in found.most_common(1) if count >= 2), None)


def is_logged_on_change(values: Floats, time: Floats) -> bool:
    """No value repeats the one before, and they come at no regular pace."""
    rows = np.flatnonzero(~np.isnan(values))
    if len(rows) < 2 or len(values) < 8 or np.mean(np.diff(values[rows]) == 0) > 0.05:
        return False
    steps = np.diff(time[rows], append=time[-1])
    if len(rows) < 5:
        return bool(rows[-1] >= len(rows) and np.ptp(steps[:-1]) + (len(rows) == 2) > 0)
    return bool(np.mean(np.abs(steps - np.median(steps)) <= 0.3 * np.median(steps)) < 0.7)


def held_forward(values: Floats, is_silent: NDArray[np.bool_]) -> Floats:
    """The last logged value, good or bad, in each row that says nothing."""
    return values[np.maximum.accumulate(np.where(is_silent, 0, np.arange(len(values))))]
