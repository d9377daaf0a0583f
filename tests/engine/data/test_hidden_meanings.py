"""Files whose meaning lies away from the column that it concerns: in a title, a twin, or a second header."""

import datetime
import io

import numpy as np
import pytest

import plantloop as pl
from plantloop.core.errors import DataError

N = np.arange(40)
BAD = [20, 21, 33]
PV, OP = 50 + np.sin(N).round(2), 40.0 + 5 * (N >= 10)


def read(header, row, **options):
    return pl.read(io.StringIO("\n".join([*filter(None, [header]), *map(row, N.tolist()), ""])), **options)


def missing(data, name):
    return np.flatnonzero(np.isnan(data[name])).tolist()


def warned(data):
    return [notice.code for notice in data.notices if notice.level == "warning"]


def stamp(minutes, start="2025-06-17 08:00"):
    return f"{datetime.datetime.fromisoformat(start) + datetime.timedelta(minutes=int(minutes)):%Y-%m-%d %H:%M}"


def test_a_stopwatch_with_tenths_may_gain_its_hours():
    data = read("Time,PV", lambda n: f"59:{40 + n}.0,1" if n < 20 else f"1:00:{n - 20:02}.0,2")
    assert data.time.tolist() == N.tolist()


@pytest.mark.parametrize(
    ("header", "row", "good", "bad"),
    [
        ("PV,OP,Quality1,Quality2", "{pv},{op},{q},192", 192, 0),
        ("Quality,Quality,OP,PV", "Good,{q},{op},{pv}", "Good", "Bad"),
        ("OP,PV,Quality,Quality", "{op},{pv},0,{q}", 0, 1),
        ("PV,Q,OP,Q", "{pv},{q},{op},192", 192, 0),
        ("PV,Sts_00,OP,Sts_01", "{pv},{q},{op},", "", "E"),
        ("PV,PV_flag,OP", "{pv},{q},{op}", "", "B"),
        ("PV,PV Status,OP", "{pv},{q},{op}", "", "Stale"),
        ("PV,PV Confidence,OP", "{pv},{q},{op}", 100, 0),
    ],
)
def test_a_quality_blanks_its_signal_and_no_other(header, row, good, bad):
    def line(n):
        return f"{n}," + row.format(pv=0 if n in BAD else PV[n], op=OP[n], q=bad if n in BAD else good)

    data = read(f"Time,{header}", line)
    assert (set(data.names), missing(data, "PV"), missing(data, "OP"), warned(data)) == ({"PV", "OP"}, BAD, [], [])


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Value,vValue,Quality,QualityDetail,OPCQuality", "{0},{0},0,192,192", "0,0,1,24,24"),
        ("Value,Spare,dataintegrity", "{0},,192", "0,,0"),
        ("Value,Spare,Kvalitet", "{0},,192", "0,,0"),
        ("Value,Status,Marker", "{0},,", "0,E,"),
    ],
)
def test_every_quality_of_a_long_form_is_its_values(header, good, bad):
    def lines(n):
        return f"{stamp(n)},PV,{bad if n in BAD else good.format(PV[n])}\n{stamp(n)},OP,{good.format(OP[n])}"

    data = read(f"Time,Tag,{header}", lines)
    assert (missing(data, "PV"), missing(data, "OP"), warned(data)) == (BAD, [], [])


@pytest.mark.parametrize("name", ["N", "I", "Particle count"])
def test_a_signal_named_like_a_counter_keeps_its_quality(name):
    header = f"Index,Time,OP,Quality,{name},Quality"
    data = read(header, lambda n: f"{n},{n},{OP[n]},192,{PV[n]},{0 if n in BAD else 192}")
    assert (missing(data, name), missing(data, "OP"), warned(data)) == (BAD, [], [])


def test_a_quality_on_the_other_side_is_not_dropped():
    data = read("Time,Quality,OP,PV,Quality", lambda n: f"{n},192,{OP[n]},{PV[n]},{0 if n in BAD else 192}")
    assert (missing(data, "PV"), warned(data)) == (BAD, ["missing-readings"])


def test_an_unnamed_signal_at_zero_is_no_quality():
    data = read("", lambda n: f"{n},0,0,{OP[n]},0" if n in BAD else f"{n},{PV[n]},192,{OP[n]},0")
    assert (data.names, missing(data, "c2")) == (("c2", "c4", "c5"), BAD)
    assert np.nanmax(data["c4"]) == 45


def test_a_quality_in_doubt_is_a_warning():
    unpaired = read("Time,PV,SP,OP,Quality1,Quality2", lambda n: f"{n},{PV[n]},50,{OP[n]},{192 * (n not in BAD)},192")
    assert (missing(unpaired, "PV"), warned(unpaired)) == (BAD, ["missing-readings"])
    live = read("Time,PV,PV_flag", lambda n: f"{n},{PV[n]},{'B' * (n in BAD)}")
    assert (missing(live, "PV"), warned(live)) == (BAD, ["quality-code"])
    remarks = read("Time,PV,Status", lambda n: f"{n},{PV[n]},{'step made' * (n == 10)}")
    assert (missing(remarks, "PV"), warned(remarks)) == ([], [])


@pytest.mark.parametrize("header", ["t1,PV,t2,OP", "t,PV,t_2,OP", "T1,PV,T2,OP"])
def test_numbered_clocks_each_time_their_signal(header):
    data = read(header, lambda n: f"{30 * n},{PV[n]},{30 * (n + 5)},{OP[n]}")
    assert (data.names, data.time[np.argmax(data["OP"] == 45)]) == (("PV", "OP"), 450)


def test_a_numbered_temperature_is_no_clock():
    data = read("t,OP,t1,Flow", lambda n: f"{n},{OP[n]},{40 * (1 - np.exp(-n / 9)):.3f},3")
    assert data.names == ("OP", "t1", "Flow")


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        (",PV,OP", ",OP,PV", ("PV", "OP")),
        (",PV,OP\nTime,Value,Value", ",OP,PV\nTime,Value,Value", ("PV", "OP")),
        ("Time,A,B\n,PV,PV", "Time,B,A\n,PV,PV", ("A", "B")),
    ],
)
@pytest.mark.parametrize("time", [stamp, str])
def test_a_second_header_is_matched_whatever_its_corner(first, second, names, time):
    def row(n):
        return f"{time(n)},{PV[n]},{OP[n]}" if n < 20 else f"{second}\n" * (n == 20) + f"{time(n)},{OP[n]},{PV[n]}"

    data = read(first, row)
    np.testing.assert_allclose([data[name] for name in names], [PV, OP])


def test_a_second_header_of_two_rows_is_matched_by_both():
    def row(n):
        return f"{n},1,2,3,4" if n < 20 else ",B,,A,\nTime,OP,PV,PV,OP\n" * (n == 20) + f"{n},4,3,1,2"

    data = read(",A,,B,\nTime,PV,OP,PV,OP", row)
    assert [set(data[name]) for name in ("A PV", "A OP", "B PV", "B OP")] == [{1}, {2}, {3}, {4}]


@pytest.mark.parametrize(
    ("title", "step"),
    [
        *(
            (title, 30)
            for title in ("X axis: Time (min)", "All times are in minutes", "Zeiteinheit;min", "XUnits: min")
        ),
        ("Time unit: 10 ms", 0.005),
        ("Time (10ms)", 0.005),
        ("Level in m over time", 0.5),
        *((title, None) for title in ("Time unit: phút", "Time base: 100 ms", "Oven 3 trial, with the time in hours")),
        *(
            (title, 0.5)
            for title in ("Averaging time: 100 ms", "Sample time (ms): 500", "Unit 3 time log", "Time zone: UTC")
        ),
    ],
)
@pytest.mark.parametrize("name", ["Time", "t"])
def test_a_unit_in_a_title_is_taken_or_asked_about(title, step, name):
    if step is None:
        with pytest.raises(DataError, match="time_unit='min'"):
            read(f"{title}\n{name},PV,OP", lambda n: f"{n / 2},{PV[n]},{OP[n]}")
    else:
        data = read(f"{title}\n{name},PV,OP", lambda n: f"{n / 2},{PV[n]},{OP[n]}")
        assert (data.sample_time, warned(data)) == (pytest.approx(step), [])


@pytest.mark.parametrize(
    ("header", "row", "step"),
    [
        ("Time,Unit,PV", "{},min,3", 30),
        ("Time,PV,Time unit", "{},3,h", 1800),
        ("Time,PV,Unit", "{},3,min", 0.5),
        ("Time,Unit,Conductance", "{},mS,3", 0.5),
        ("Time,Unit,PV", "{},D,3", 0.5),
        ("Time,PV,Run time unit", "{},3,h", 0.5),
        ("Time,PV,Dead time,Dead time unit", "{},3,2,min", 0.5),
        ("Time,PV,Residence time,Time unit", "{},3,2,min", 0.5),
    ],
)
def test_a_column_of_units_may_be_the_times(header, row, step):
    assert read(header, lambda n: row.format(n / 2)).sample_time == step


@pytest.mark.parametrize(("name", "minutes"), [("Time (UTC)", 255), ("UTC", 255), ("TimeGMT", 255), ("Time", 195)])
def test_utc_has_no_clock_change(name, minutes):
    data = read(f"{name},PV", lambda n: f"{stamp(5 * n + 60 * (n >= 30), '2025-03-29 23:30')},{PV[n]}")
    assert data.duration == 60 * minutes


@pytest.mark.parametrize("change", [60, -60])
def test_utc_is_taken_beside_a_local_time_that_changes(change):
    data = read("Time,UTC,PV", lambda n: f"{stamp(5 * n + 120 + change * (n >= 20))},{stamp(5 * n)},{PV[n]}")
    assert (data.time_column, data.duration, warned(data)) == ("UTC", 195 * 60, [])


@pytest.mark.parametrize("words", ["WAHR FALSCH", "Abierto Cerrado", "Vrai Faux", "Ligado Desligado", "Открыт Закрыт"])
def test_states_keep_their_sense_in_other_languages(words):
    data = read("Time,Valve,PV", lambda n: f"{n},{words.split()[int(n >= 10)]},{PV[n]}")
    assert (data["Valve"].tolist(), warned(data)) == ((N < 10).tolist(), [])


def test_a_state_with_a_full_stop_is_the_same_state():
    data = read("Time,Mode,PV", lambda n: f"{n},{'Man.' if n < 9 else 'MAN'},{PV[n]}")
    assert set(data["Mode"]) == {0}


def test_states_of_unknown_sense_are_a_warning():
    assert warned(read("Time,Valve,PV", lambda n: f"{n},{'Fill' if n < 9 else 'Drain'},{n}")) == ["words-as-states"]


@pytest.mark.parametrize("start", ["I ({ms}) pid:", "\x1b[0;32mI (10:00:{n:02}.312) pid:", "[{n:9.3f}]"])
def test_a_serial_log_may_start_with_its_uptime(start):
    data = read("I (29) boot: ready", lambda n: f"{start.format(n=n, ms=1000 * n + 312)} PV={PV[n]} OP={OP[n]}")
    np.testing.assert_allclose([data.time - data.time[0], data["PV"]], [N, PV], atol=1e-6)
