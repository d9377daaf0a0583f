import datetime
import io

import numpy as np
import pandas as pd
import pytest

import plantloop as pl
from plantloop.core.numbers import TimeUnit
from plantloop.core.wall_clock import WallClock
from plantloop.report.drawing import drawn


def clock_at(*moment):
    return WallClock(zero=datetime.datetime(*moment, tzinfo=datetime.UTC).timestamp())


@pytest.mark.parametrize(
    ("duration", "texts"),
    [
        (40, ["22:47:20", "22:47:30", "22:47:40", "22:47:50"]),
        (2 * 3600, ["23:00", "23:30", "4 Mar", "00:30"]),
        (3 * 86400, ["4 Mar", "5 Mar", "6 Mar"]),
    ],
)
def test_ticks_fall_on_round_clock_times(duration, texts):
    clock = clock_at(2026, 3, 3, 22, 47, 13)
    assert [tick.text for tick in clock.ticks(0, duration, 5)] == texts


def test_a_view_far_outside_the_calendar_still_has_few_ticks():
    assert len(clock_at(2026, 1, 1).ticks(-1e15, 1e15, 8)) <= 9


def dated_step_test(zone=None):
    time = np.arange(0, 1800, 5.0)
    output = 50 + 2 * pl.step_response("exp(-20*s)/(90*s+1)", np.maximum(time - 600, 0))[0, 0]
    output += np.random.default_rng(0).normal(0, 0.02, len(time))
    stamps = pd.date_range("2026-03-23 08:00", periods=len(time), freq="5s", tz=zone)
    return pl.read(pd.DataFrame({"OP": 40.0 + (time >= 600), "PV": output}, index=stamps))


@pytest.mark.parametrize("structure", ["process", "arx"])
def test_a_stretch_its_fit_and_its_prediction_all_show_the_move_at_its_clock_time(structure):
    data = pl.select(dated_step_test(), start=300)
    fit = pl.fit(data, "OP", "PV", structure=structure)
    for result in (data, fit, pl.predict(fit, data)):
        chart = result.present(TimeUnit.named("min")).charts[0]
        (moves,) = chart.panels[-1].series
        moved_at = moves.x[np.argmax(moves.y > 40.5)]
        assert chart.clock.in_words(moved_at * chart.seconds_per_x) == "23 March 2026 08:10"
        assert b"08:10" in drawn(chart, "svg")


def test_the_axis_names_its_clock_after_a_selection_too():
    def axis(data):
        return pl.select(data, start=1).chart(TimeUnit()).x_title

    assert axis(dated_step_test()) == "Clock time, from 23 March 2026"
    assert axis(dated_step_test("Asia/Tokyo")) == "Clock time, from 22 March 2026, UTC"
    either = "Time,PV\n" + "".join(f"03/04/2026 08:{minute:02},{minute}\n" for minute in range(20))
    assert axis(pl.read(io.StringIO(either))) == "Clock time"
    spring = "Time,PV\n" + "".join(f"2026-03-29 {hour:02}:{m}0,{m}\n" for hour in (1, 3) for m in range(6))
    assert axis(pl.read(io.StringIO(spring))).endswith("as before the clocks changed")
