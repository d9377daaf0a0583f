"""Ordinary tables whose times, tags or quality columns are easily taken for something else."""

import io

import numpy as np
import pytest

import plantloop as pl

N = np.arange(60)


def read(header, row, rows=60, end="", **options):
    return pl.read(io.StringIO(header + "\n" + "".join(f"{row(n)}\n" for n in range(rows)) + end), **options)


def stamp(second):
    return f"2026-05-01 08:{second // 60:02}:{second % 60:02}"


def missing(data):
    return {signal.name: np.flatnonzero(np.isnan(signal.values)).tolist() for signal in data.signals}


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [
        ("Quality", "", "Bad"),
        ("Quality", "Good", "Comm Failure"),
        ("Status", "Good", "No Good Data"),
        ("Quality", "G", "B"),
        ("Quality", "Normal", "Bad"),
        ("Quality", "192 (Good)", "0 (Bad)"),
        ("Quality", 216, 24),
        ("StatusCode", "0x00000000", "0x80310000"),
    ],
)
def test_one_bad_row_in_many_is_found_however_it_is_marked(title, good, bad):
    data = read(f"time,PV,{title}", lambda n: f"{n},{n % 7},{bad if n == 3 else good}", 1000)
    assert missing(data) == {"PV": [3]}


def test_a_signal_that_is_mostly_bad():
    assert missing(read("time,PV,Quality", lambda n: f"{n},1,{192 * (n >= 50)}")) == {"PV": list(range(50))}


@pytest.mark.parametrize(
    ("header", "cells", "blanked"),
    [
        ("T1,T10,T10 Quality,Quality of T1", "1,2,Good,{}", ["T1"]),
        ("A,B,Quality_A,Quality_B", "1,2,{},Good", ["A"]),
        ("A.Value,A.Quality,B.Value", "1,{},2", ["A.Value"]),
        ("Quality,A,Quality,B", "Good,1,{},2", ["B"]),
        ("FIC1.PV,FIC1.OP,FIC12.PV,FIC1 status", "1,2,3,{}", ["FIC1.PV", "FIC1.OP"]),
        ("S,T,Status", "1,2,{}", ["S", "T"]),
    ],
)
@pytest.mark.parametrize("time", ["Zeit", "Seconds", "x"])
def test_a_quality_column_blanks_its_own_signals_and_never_the_time(time, header, cells, blanked):
    data = read(f"{time},{header}", lambda n: f"{n}," + cells.format("Bad" if n % 3 == 1 else "Good"))
    assert data.time.tolist() == N.tolist()
    assert [name for name, rows in missing(data).items() if rows] == blanked


@pytest.mark.parametrize(
    ("title", "cells"), [("Pump status", ("OK", "Error")), ("Inspection", ("OK", "Fail")), ("Valid samples", (1, 2))]
)
def test_a_verdict_on_something_else_blanks_nothing(title, cells):
    assert missing(read(f"time,PV,{title}", lambda n: f"{n},{n % 7},{cells[n % 5 == 0]}"))["PV"] == []


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("Time,Tag,Value", lambda n: f"{n // 2},{['A', 'B', 'a', 'Ｂ'][n % 4]}", ("A", "B")),
        ("Time,Tag,Value", lambda n: f"{n // 2},{'Tt'[n % 2]}", ("T", "t")),
        ("Time,Source,Value", lambda n: f"{n // 2 + n % 2 / 100},{'AB'[n % 2]}", ("A", "B")),
        ("Time,Tag name,Level", lambda n: f"{n // 2 + n % 2 / 100},{'AB'[n % 2]}", ("A", "B")),
        ("Time,Device,Level", lambda n: f"{n // 2},{n % 2 + 1}", ("Device 1", "Device 2")),
        ("Seconds,Tag,Value", lambda n: f"{n // 2},{'AB'[n % 2]}", ("A", "B")),
        ("Tag,Time,Value", lambda n: f"{'AB'[n % 2]},{'' if n % 2 else stamp(n // 2)}", ("A", "B")),
        (
            "Time,Tag,Parameter,Value",
            lambda n: f"{n // 4},{'AB'[n // 2 % 2]},{['PV', 'OP'][n % 2]}",
            ("A.PV", "A.OP", "B.PV", "B.OP"),
        ),
    ],
    ids=["case", "case apart", "polled", "polled by name", "numbered", "seconds", "time once", "two keys"],
)
def test_interleaved_tags_are_told_apart(header, row, names):
    data = read(header, lambda n: f"{row(n)},{n}", 61 if header.startswith("Tag") else 60)
    assert data.names == names
    assert data.time[:15].tolist() == N[:15].tolist()
    np.testing.assert_array_equal([data[name][:15] for name in names], N.reshape(-1, len(names))[:15].T)


def test_numbered_sensors_under_coarse_stamps_are_signals():
    assert read("Time,Sensor 1,Sensor 2", lambda n: f"{stamp(n // 2)},{n % 2},{n}").names == ("Sensor 1", "Sensor 2")


def test_a_tag_named_once_above_its_rows():
    data = read("Time,Tag,Value", lambda n: f"{n % 30},{'' if n % 30 else 'AB'[n // 30]},{n}")
    np.testing.assert_array_equal([data["A"], data["B"]], N.reshape(2, 30))


def test_no_column_is_lost_in_silence_beside_a_value():
    assert read("Time,Name,Value,Setpoint", lambda n: f"{n},Oven,{n},50").names == ("Value", "Setpoint")
    assert "Left out: Limit" in read("Time,Tag,Value,Limit", lambda n: f"{n // 2},{'AB'[n % 2]},{n},9").warnings[-1]


@pytest.mark.parametrize(("end", "is_cut"), [('"$COUNT$",60,,,', False), ('"$COUNT$",60,', False), ("A,2026", True)])
def test_a_closing_marker_is_not_a_cut_row(end, is_cut):
    data = read("Tag,Time,Value,Validity", lambda n: f"{'AB'[n % 2]},{stamp(n // 2)},{n},1", end=end)
    assert (data.names, data.rows) == (("A", "B"), 30)
    assert any("truncated" in warning for warning in data.warnings) == is_cut


@pytest.mark.parametrize(
    ("header", "cells", "step"),
    [
        ("Hour,Minute,Second", lambda n: f"{(23 + (n >= 6)) % 24},{(59 + n // 6) % 60},{n % 6 * 10}", 10),
        ("Year,Month,Day,Hour", lambda n: f"2026,{4 + (n >= 24)},{[30, 1, 2][n // 24]},{n % 24}", 3600),
        ("Date,Hour", lambda n: f"2026-05-0{1 + n // 6 // 2},{n % 12 * 2}", 7200),
        ("Date,Hour", lambda n: f"{20260501 + n // 24},{n % 24}", 3600),
        ("Time,Millitm", lambda n: f"{stamp(n * 7 // 10)},{n * 700 % 1000}", 0.7),
        ("Date,Time", lambda n: f"2026-05-0{1 + (n >= 20)},{(86380 + n) % 86400}", 1),
        ("Date,Time", lambda n: f"{20260501 + (n >= 20)},{235940 + n if n < 20 else n - 20:06}", 1),
        ("Date,Time", lambda n: f"46000,{0.5 + n / 86400:.9f}", 1),
        ("Date", lambda n: f"2026{n // 31 + 7:02}{n % 31 + 1:02}", 86400),
        ("Date", lambda n: f"20260115{10 + (n + 30) // 60}{(n + 30) % 60:02}", 60),
        ("time_us", lambda n: 500 * n, 5e-4),
        ("Time (ns)", lambda n: 10**7 * n, 0.01),
        ("Batch start,Timestamp", lambda n: f"{stamp(0)},{stamp(n)}", 1),
        ("tout", lambda n: n / 4, 0.25),
    ],
)
def test_times_in_parts_and_in_other_spellings(header, cells, step):
    data = read(f"{header},PV", lambda n: f"{cells(n)},{n}")
    assert (data.names, data["PV"].tolist()) == (("PV",), N.tolist())
    np.testing.assert_allclose(data.time, step * N, atol=1e-6)


@pytest.mark.parametrize("name", ["T", "T1", "T (°C)", "T min", "Tout", "h", "Total l/min"])
def test_a_signal_on_a_ramp_is_not_the_time(name):
    data = read(f"Q,{name}", lambda n: f"50,{20 + n / 10}")
    assert (len(data.names), data.has_time) == (2, False)


def test_the_time_is_chosen_among_its_look_alikes():
    assert read("Operating time,Time,PV", lambda n: f"{5000 + n / 10},{n},1").time_column == "Time"
    assert "finer than Time" in read("Time,Run time,PV", lambda n: f"{n // 2},{n / 2},1").warnings[0]
    assert not read("Dead time,PV", lambda n: f"{5 + n // 25},{n % 7}").has_time
    assert read("Date,Hour,Min,Max", lambda n: f"2026-05-0{1 + n // 24},{n % 24},{n % 7},9").names == ("Min", "Max")
    assert read("Time (s),u,Time (min),y", lambda n: f"{n},1,{n / 60:.2f},{n}").time.tolist() == N.tolist()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("No,Time,u,Time,y", lambda n: f"{n},{stamp(n)},1,{stamp(2 * n)},{n}"),
        ("Time_A,u,Time_B,y", lambda n: f"{stamp(n)},1,{stamp(2 * n)},{n}"),
        ("Date,Time,u,Date,Time,y", lambda n: f"{stamp(n)},1,{stamp(2 * n)},{n}".replace(" ", ",")),
        ("u,u time,y,y time", lambda n: f"1,{stamp(n)},{n},{stamp(2 * n)}"),
        ("Time (s),u,Time (ms),y", lambda n: f"{1.5 * n},1,{2000 * n},{n}"),
    ],
)
def test_each_signal_keeps_its_own_time_column(header, row):
    data = read(header, row)
    logged = ~np.isnan(data["y"])
    np.testing.assert_allclose([data.time[logged], data["y"][logged]], [2 * N, N])


@pytest.mark.parametrize(("word", "seconds"), [("sec", 1), ("min", 60), ("hr", 3600)])
def test_a_timetable_has_its_unit_in_every_time(tmp_path, word, seconds):
    (tmp_path / "table.csv").write_text("Time,u,y\n" + "".join(f"{k / 2} {word},{k % 3},{k * k}\n" for k in range(20)))
    data = pl.read(tmp_path / "table.csv")
    assert (data.sample_time, data.names, data.warnings) == (seconds / 2, ("u", "y"), ())
