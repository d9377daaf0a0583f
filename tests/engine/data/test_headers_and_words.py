"""Headers of many shapes, serial logs, states in words, and quality codes that no convention explains."""

import contextlib
import encodings
import io
import pkgutil

import numpy as np
import pytest

import plantloop as pl
from plantloop.core.errors import DataError

N = np.arange(30)


def read(header, row, end="", **options):
    return pl.read(io.StringIO("\n".join([*filter(None, [header]), *map(row, N), end])), **options)


def stamp(second):
    return f"2026-05-01 08:00:{second:02}"


def missing(data, name="PV"):
    return np.flatnonzero(np.isnan(data[name])).tolist()


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Time,A,A,B,B\n,PV,OP,PV,OP\ns,kg/h,%,kg/h,%", ("A PV", "A OP", "B PV", "B OP")),
        (",A,,B,\nTime,PV,OP,PV,OP", ("A PV", "A OP", "B PV", "B OP")),
        (",A,,B,\nTime,PV,OP,SP,Mode", ("PV", "OP", "SP", "Mode")),
        ("Time,A,B,C,D\n,Value,Value,Value,Value", ("A", "B", "C", "D")),
        ("Time,A,B,C,D\nAlarm high,90,91,92,93", ("A", "B", "C", "D")),
        ("Trend,North\nTime,101,102,103,104", ("101", "102", "103", "104")),
        (",,Time,A,B,C,D", ("A", "B", "C", "D")),
    ],
)
def test_names(header, names):
    data = read(header, lambda n: f"{n},1,2,3,{n}")
    assert (data.names, data.time.tolist(), data[names[-1]].tolist()) == (names, N.tolist(), N.tolist())


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("OP,,PV,\nTimestamp,Value,Timestamp,Value", "{0},1,{1},{2}"),
        ("OP,,,PV,,\nTimestamp,Value,Quality,Timestamp,Value,Quality", "{0},1,Good,{1},{2},Good"),
        ("OP,,,PV,", "{0},1,,{1},{2}"),
        ("OP,OP,PV,PV", "{0},1,{1},{2}"),
        ("OP,,PV,", "{2},1,{3},{2}"),
    ],
)
def test_a_tag_over_its_own_times(header, row):
    data = read(header, lambda n: row.format(stamp(n), stamp(2 * n), n, 2 * n))
    logged = ~np.isnan(data["PV"])
    assert data.names == ("OP", "PV")
    np.testing.assert_array_equal([data.time[logged], data["PV"][logged]], [2 * N, N])


@pytest.mark.parametrize(
    "header",
    [
        "Time,OP,PV\nRange,0-100,-50..150",
        "Time,OP,PV\nZero,0,-50\nSpan,100,200",
        "Lo Scale,0,-50\nHi Scale,100,150\nTime,OP,PV",
    ],
)
def test_ranges_become_spans_and_follow_a_change_of_unit(header):
    data = read(header, lambda n: f"{stamp(n)},1,{n}")
    assert (data.rows, [signal.span for signal in data.signals]) == (30, [(0, 100), (-50, 150)])
    assert pl.prepare(data, "scale", signal="PV", factor=1.8, offset=32).signal("PV").span == (-58, 302)


def test_a_second_header_holds_across_chunks_and_one_with_other_columns_is_refused(monkeypatch):
    monkeypatch.setattr("plantloop.data.formats.text_table._CHUNK_VALUES", 1)
    parts = ["time,OP,PV", *(f"{n},1,{n}" for n in range(150)), "PV,time,OP", *(f"{n},{n},1" for n in range(150, 420))]
    data = pl.read(io.StringIO("\n".join([*parts, "time,OP,PV", "420,1,420", ""])))
    np.testing.assert_array_equal([data.time, data["PV"], data["OP"]], [np.arange(421), np.arange(421), np.ones(421)])
    with pytest.raises(DataError, match="second header with other columns"):
        read("time,OP,PV", lambda n: f"{n},1,2" + ("\ntime,OP,TT2" if n == 9 else ""))


def test_no_row_is_lost_when_a_second_header_puts_text_where_the_time_was():
    first, later = (f"{stamp(n)},{n},Good\n" for n in N[:9]), (f"Good,{n},{stamp(n)}\n" for n in N[9:])
    data = pl.read(io.StringIO("".join(["Time,PV,Quality\n", *first, "Quality,PV,Time\n", *later])))
    np.testing.assert_array_equal([data.time, data["PV"]], [N, N])


@pytest.mark.parametrize(
    "line",
    [
        "12:00:{n:02}.123 -> temp: {pv} C, heater: 5 %",
        "t = {n} | Temp = {pv}°C | Set point = 50 | Mode = AUTO",
        "Time: {n}000 ms\ntemp: {pv}\n---",
        ">t:{n}\n>temp:{pv}",
        '{{"time": "2026-05-01T08:00:{n:02}", "temp": {pv}, "on": true}}',
        "time:,{n},temp:,{pv}",
        "\x1b[32mms:{n}000\x1b[0m mode: MAN temp: {pv}",
    ],
)
def test_serial_logs(line):
    data = read("booting\nKp: 2", lambda n: line.format(n=n, pv=20 + n / 4))
    np.testing.assert_allclose([data.time, data["temp"]], [N, 20 + N / 4], atol=1e-6)
    assert "Kp" not in data.names


def test_a_serial_log_that_was_cut_off_loses_its_last_row():
    data = read("", lambda n: f"t:{n},pv:20.5,op:4", end="t:30,pv:2")
    assert (data.rows, [notice.code for notice in data.notices]) == (30, ["truncated-file"])


@pytest.mark.parametrize(
    ("first", "second", "values"),
    [("Fill", "Drain", [0, 1]), ("Heating", "Off", [1, 0]), ("HIGH", "LOW", [1, 0]), ("Ein", "Aus", [1, 0])],
)
def test_two_words_are_two_states_in_a_column_or_in_a_tag(first, second, values):
    wide = read("Time,State,PV", lambda n: f"{n},{first if n < 9 else second},{n}")
    long = read(
        "Tag,Time,Value", lambda n: f"PV,{n},{n}" + {0: f"\nState,0,{first}", 9: f"\nState,9,{second}"}.get(n, "")
    )
    assert wide["State"].tolist() == long["State"].tolist() == np.repeat(values, [9, 21]).tolist()
    assert "missing-readings" not in [notice.code for notice in long.notices]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Alarm,Time,Level", lambda n: f"{'High' if n % 9 else 'Low'},{n},{n}"),
        ("Time,Level,Quality", lambda n: f"{n},{n},{95 + n % 3}"),
        ("Time,Level,Level OK", lambda n: f"{n},{n},{int(n > 9)}"),
        ("Time,Value,Status", lambda n: f"{n},{n},{'Heating' if n > 2 else 'Cooling'}"),
        ("Settling time in minutes: long\nTime,Level,Flow", lambda n: f"{n},{n},1"),
    ],
)
def test_signals_that_look_like_ranges_qualities_or_units_stay_whole(header, row):
    data = read(header, row)
    assert (data.time.tolist(), [signal.summary()["count"] for signal in data.signals]) == (N.tolist(), [30, 30])


def test_one_garbled_state_is_a_missing_value():
    rows = (f"{n},{'Fi#l' if n == 7 else 'Fill' if n < 90 else 'Ｄrain' if n == 95 else 'drain'}\n" for n in range(200))
    data = pl.read(io.StringIO("Time,State\n" + "".join(rows)))
    assert (missing(data, "State"), np.nansum(data["State"])) == ([7], 110)
    assert "'Fi#l'" in data.warnings[-1]


def test_remarks_and_three_words_stay_text():
    data = read("Time,Remark,Phase,PV", lambda n: f"{n},{ {3: 'start', 20: 'end'}.get(n, '') },{'ABC'[n // 10]},{n}")
    assert data.names == ("PV",)


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [("PV Status", 0, 1), ("PV_Q", 192, 0), ("PV Error", False, True), ("Kvalitet", 192, 24), ("Good", "Y", "N")],
)
def test_a_quality_is_known_by_the_zeros_that_it_marks(title, good, bad):
    data = read(f"Time,PV,{title}", lambda n: f"{n},0,{bad}" if n in (4, 5) else f"{n},{n + 1},{good}")
    assert (data.names, missing(data)) == (("PV",), [4, 5])


@pytest.mark.parametrize(("title", "usual"), [("Status", 1), ("Speed status", 1), ("Q", 100)])
def test_a_machine_that_stops_is_no_bad_reading(title, usual):
    data = read(f"Time,Speed,{title}", lambda n: f"{n},0,0" if n in (4, 5) else f"{n},{n + 1},{usual}")
    assert (data.names, missing(data, "Speed")) == (("Speed", title), [])


def test_codes_that_nothing_explains_are_asked_about():
    def row(n):
        return f"{n},{n + 1},{int(n >= 18)}"

    with pytest.raises(DataError, match="good_quality='1'"):
        read("Time,PV,Quality", row)
    assert missing(read("Time,PV,Quality", row, good_quality="1")) == list(range(18))
    assert read("Time,PV,Quality", row, good_quality="none").names == ("PV", "Quality")


def test_every_codec_gives_the_record_or_a_refusal(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"time,PV (\xb0C)\n0,1\n1,2\n")
    for name in [module.name for module in pkgutil.iter_modules(encodings.__path__)] + ["a\0b", "\udc80"]:
        with contextlib.suppress(pl.PlantloopError):
            assert pl.read(tmp_path / "a.csv", encoding=name).rows == 2, name
    with pytest.raises(DataError, match="no encoding of text files called 'idna'"):
        pl.read(tmp_path / "a.csv", encoding="idna")
