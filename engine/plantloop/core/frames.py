"""Time series, charts and tables as pandas DataFrames. Importing this loads pandas."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from plantloop.core.numbers import labelled
from plantloop.core.presentation import Chart, Table, TimeSeries
from plantloop.core.values import Floats
from plantloop.core.wall_clock import WallClock

_NUMBER_AND_UNIT = re.compile(r"([+-]?\d[\d,]*\.?\d*(?:e[+-]?\d+)?)(?:(°)| (\D\S*))?")
_NO_VALUE = ("", "–")


def series_frame(parts: Sequence[TimeSeries]) -> pd.DataFrame:
    """With the time as its index, and the units in `attrs`. Several runs follow each other, named in a column."""
    frames = []
    for part in parts:
        frame = pd.DataFrame(dict(enumerate(column.values for column in part.columns)))
        frame.columns = [column.name for column in part.columns]
        if part.time is not None:
            frame.index = _times(part.time, part.clock)
        if len(parts) > 1:
            frame["run"] = part.label
        frames.append(frame)
    whole = pd.concat(frames)
    whole.attrs["units"] = {column.name: column.unit for part in parts for column in part.columns if column.unit}
    return whole


def _times(time: Floats, clock: WallClock | None) -> pd.Index:
    if clock is None:
        return pd.Index(time, name="time")
    # Each is rounded apart, since their sum is too large a number to hold microseconds.
    microseconds = round(clock.zero * 1e6) + np.round(time * 1e6).astype(np.int64)
    return pd.DatetimeIndex(
        microseconds.astype("datetime64[us]"), name="time", tz="UTC" if clock.zone == "UTC" else None
    )


def chart_frame(chart: Chart) -> pd.DataFrame:
    """A row for each point of each curve."""
    curves = []
    for panel in chart.panels:
        for series in panel.series:
            curve = pd.DataFrame({"panel": panel.y_label, "curve": series.name, "value": series.y})
            if series.width is not None:
                curve["low"] = series.y - series.width
                curve["high"] = series.y + series.width
            if chart.clock:
                curve.index = _times(series.x * chart.seconds_per_x, chart.clock)
            else:
                curve.index = pd.Index(series.x, name=chart.x_label)
            curves.append(curve)
    return pd.concat(curves)


def table_frame(table: Table) -> pd.DataFrame:
    """The first column is the index. A column of numbers in one unit holds numbers, rounded as they are shown."""
    frame = pd.DataFrame(list(table.rows), columns=range(len(table.header)), dtype=object)
    titles = list(table.header)
    for place, title in enumerate(table.header):
        if (found := _numbers_in(frame[place])) is not None:
            frame[place], unit = found
            titles[place] = labelled(title, unit)
    frame = frame.set_index(0)
    frame.index.name, *columns = titles
    frame.columns = columns
    return frame


def _numbers_in(cells: Iterable[str]) -> tuple[list[float], str] | None:
    numbers = []
    units = set()
    for cell in cells:
        if cell in _NO_VALUE:
            numbers.append(np.nan)
        elif match := _NUMBER_AND_UNIT.fullmatch(cell.replace("−", "-")):
            number, degrees, unit = match.groups()
            number = number.replace(",", "")
            numbers.append(int(number) if number.isdigit() else float(number))
            units.add(degrees or unit or "")
        else:
            return None
    return (numbers, units.pop()) if len(units) == 1 else None
