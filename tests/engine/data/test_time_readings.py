"""Which reading of a table's times is taken, which is asked about, and what is said."""

import datetime
import io
import pickle
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import plantloop as pl
from plantloop.core.errors import DataError, SettingsError
from plantloop.core.numbers import TimeUnit
from plantloop.data.pace import span_in_words

N = np.arange(60)


def read(header, times, **options):
    return pl.read(io.StringIO(f"{header},PV\n" + "".join(f"{time},{n}\n" for n, time in enumerate(times))), **options)


def question(header, times):
    with pytest.raises(DataError) as refusal:
        read(header, times)
    return str(refusal.value)


def codes(data):
    return [(notice.level, notice.code) for notice in data.notices]


def local(start, step, rows, zone="Europe/Berlin"):
    """Evenly spaced moments from one in UTC, as a clock on the wall shows them."""
    first = datetime.datetime.fromisoformat(f"{start}Z")
    moments = (first + datetime.timedelta(seconds=step * n) for n in range(rows))
    return [f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}" for moment in moments]


@pytest.mark.parametrize("name", ["time", "t", "Time (s)", "sim_time"])
def test_plain_seconds_are_taken_without_a_word(name):
    steps = (1e-4, 1 / 48000, 0.001, 0.0125, 0.1, 0.125, 0.33445, 1, 7, 45, 60, 100, 250, 480, 600, 3600, 86400)
    for step in steps:
        for start in (0, step, -30, 1000):
            data = read(name, start + step * N)
            assert (data.time.tolist(), data.warnings) == (pytest.approx(start + step * N), ()), (step, start)


@pytest.mark.parametrize(
    ("times", "other"),
    [(N / 60, "min"), (1000 * N, "ms"), (1003 * N + N % 3, "ms"), (46098 + N, "d")],
    ids=["minutes", "ms", "jittered", "dates"],
)
def test_seconds_that_look_like_another_unit_are_taken_with_a_warning_until_confirmed(times, other):
    data = read("time", times)
    assert (data.time.tolist(), codes(data)) == (pytest.approx(times), [("warning", "time-unit")])
    assert f"`time_unit='{other}'`." in data.warnings[0]
    assert read("time", times, time_unit="s").warnings == read("time (s)", times).warnings == ()


@pytest.mark.parametrize(
    ("header", "times"),
    [
        *((name, N / 2) for name in ("Time (yr)", "Tid (timer)", "time_ticks", "Time (a.u.)", "t [смены]", "时间(班)")),
        ("Time", N / 3600),
        ("Time", [f"{n} shifts" for n in N]),
        ("Timestamp", 46098 + N / 2),
        ("Time", [f"0:{n:02}" for n in N]),
        ("Time", [1130 + n + 40 * (n >= 30) for n in N]),
    ],
)
def test_a_doubtful_unit_is_asked_for_and_every_answer_gives_the_step_that_it_shows(header, times):
    asked = question(header, times)
    assert "`time_unit=" in asked
    for answer in asked.answers:
        data = read(header, times, **answer.settings)
        assert f"for {span_in_words(data.duration)}" in answer.text
        assert not any(level == "warning" for level, _ in codes(data))


def test_a_question_reaches_another_process_and_a_projects_error(tmp_path):
    (tmp_path / "a.csv").write_text("Time (shifts),PV\n0,1\n1,2\n2,4\n")
    project = pl.Project().add("data", "import", {"path": str(tmp_path / "a.csv")}).run()
    asked = pickle.loads(pickle.dumps(project.error("data")))
    assert asked == project.error("data")
    (hours,) = (answer for answer in asked.answers if answer.text == "hours: a row every 1 h, for 2 h")
    assert project.edit("data", hours.settings).run().result("data").duration == 7200


def test_two_clocks_that_disagree_are_a_question():
    asked = question("OP,Time (s),Zeit (min)", [f"1,{n},{n}" for n in N])
    assert {"time": "Zeit", "time_unit": "min"} in [answer.settings for answer in asked.answers]


def test_any_multiple_of_a_unit_can_be_given_and_nonsense_cannot():
    assert read("Time (shifts)", N, time_unit="8h").sample_time == 8 * 3600
    assert read("Time", N, time_unit="1/3 s").sample_time == pytest.approx(1 / 3)
    assert read("Time", N, time_unit="0.3 us").sample_time == pytest.approx(3e-7)
    with pytest.raises(SettingsError, match="such as s, min"):
        read("Time", N, time_unit="shifts")
    with pytest.raises(DataError, match="cannot be read"):
        read("Time", 1000 + 9 * N, time_unit="hhmmss")


@pytest.mark.parametrize(
    ("header", "times", "step"),
    [
        ("Time of day", 36000 + N, 1),
        ("Zeit\nMinuten", N, 60),
        ("Time unit: hours\nTime", N, 3600),
        ("Time", [f"{250 * n}ms" for n in N], 0.25),
        ("Time", [f"T#{n // 6}m{n % 6 * 10}s" for n in N], 10),
        ("Time", [f"Mar 17 11:{n // 2:02}:{n % 2 * 30:02}" for n in N], 30),
        ("Time", ["31.12. 23:59:00", "01.01. 00:00:00", "01.01. 00:01:00"], 60),
        ("Time", [f"2026. 3. 17. 오후 1:{n:02}:00" for n in N], 60),
        ("Time", [f"Tue Mar 17 2026 11:{n:02}:00 GMT+0100 (Central European Time)" for n in N], 60),
        ("Date,Time", [f"{20260317 + 2 * n},08:00" for n in range(5)], 2 * 86400),
        ("Date", 46098 + N, 86400),
        ("Time", [f"{n / 2} m" for n in N], 30),
        ("Time", [f"{46098 + 7.3 * n / 86400:.11f}" for n in N], 7.3),
        ("Time,Epoch", [f"{n},{1.7e9 + 5 * n}" for n in N], 5),
        ("Time,Time (h)", [f"{n / 2},{n / 120}" for n in N], 30),
    ],
)
def test_further_spellings(header, times, step):
    np.testing.assert_allclose(np.diff(read(header, times).time), step)


@pytest.mark.parametrize(
    ("few", "many"),
    [
        (["46098.5", "46098.5125"], [f"{46098.5 + n / 1440}" for n in N]),
        (["03/12/2026 00:00", "03/12/2026 18:00"], [f"03/{12 + n // 24}/2026 {n % 24:02}:00" for n in N]),
    ],
    ids=["unit", "date order"],
)
def test_a_tag_with_two_rows_is_read_as_its_neighbour_is(few, many):
    cells = [f"{few[n]},{n},{time}" if n < 2 else f",,{time}" for n, time in enumerate(many)]
    data = read("Time,OP,Time", cells)
    assert (data.rows, np.flatnonzero(np.diff(data["OP"])).tolist()) == (60, [17])


def test_a_row_from_before_the_clock_was_set_does_not_hide_the_epoch():
    assert read("Time", [0, *(1.7e12 + 100 * N[:20])]).sample_time == pytest.approx(0.1, rel=1e-4)


def test_separate_runs_of_a_minute_are_not_taken_for_a_clock_that_starts_again():
    with pytest.raises(DataError, match="several runs"):
        read("Time", [*N, *N])
    assert read("Time", (N + 50) % 60).time.tolist() == (N + 50).tolist()


def test_tags_in_blocks_that_each_pass_midnight_stay_side_by_side():
    data = read("Tag,Time", [f"{tag},{(23 + (n >= 10)) % 24}:{(50 + n) % 60:02}:00" for tag in "AB" for n in range(30)])
    np.testing.assert_array_equal([data.time, data["A"], data["B"]], [60 * N[:30], N[:30], N[30:]])


@pytest.mark.parametrize("step", [7, 300, 3600])
@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Europe/Berlin", "2026-03-29T01:00"),
        ("Europe/Lisbon", "2026-10-25T01:00"),
        ("America/Chicago", "2025-03-09T08:00"),
        ("America/Denver", "2025-11-02T08:00"),
        ("Australia/Melbourne", "2026-04-04T16:00"),
        ("America/Santiago", "2026-04-05T03:00"),
    ],
)
def test_clock_changes_are_taken_out(zone, change, step):
    start = datetime.datetime.fromisoformat(change) - datetime.timedelta(seconds=max(20 * step, 4000))
    stamps = local(start.isoformat(), step, max(60, 9000 // step), zone)
    for data in (read("Time", stamps), read("Time", stamps[::-1])):
        assert set(np.diff(data.time)) == {step}
        assert ("note", "clock-change") in codes(data)


def test_an_hour_is_kept_on_another_night_in_utc_or_when_told():
    spring = local("2026-03-29T00:30", 60, 60)
    for stamps, options in (
        ([stamp.replace("03-29", "03-22") for stamp in spring], {}),
        ([f"{stamp}Z" for stamp in spring], {}),
        (spring, {"clock_changes": "no"}),
    ):
        assert read("Time", stamps, **options).duration == 59 * 60 + 3600


def test_a_tag_that_is_logged_seldom_changes_its_clock_with_the_others():
    stamps = local("2026-10-24T22:00", 300, 72)
    rows = [f"PV,{stamp}" for stamp in stamps] + [f"OP,{stamps[n]}" for n in (0, 66)]
    data = pl.read(io.StringIO("Tag,Time,Value\n" + "".join(f"{row},{n}\n" for n, row in enumerate(rows))))
    assert (data.rows, np.flatnonzero(np.diff(data["OP"])).tolist()) == (72, [65])


def test_a_sorted_hour_whose_passes_cannot_be_told_apart_is_refused():
    with pytest.raises(DataError, match="two passes"):
        read("Time", sorted(local("2026-10-24T23:00", 70, 200)))


def test_what_was_taken_is_said_in_words():
    def said(*arguments):
        return read(*arguments).present(TimeUnit()).verdict

    assert "a row every 30 s, for 2 h 10 min, from 3 March 2026 08:00." in said(
        "Time", local("2026-03-03T07:00", 30, 261)
    )
    assert "from 03/04/2026 08:00" in said("Time", [f"03/04/2026 08:{n:02}" for n in N])
    assert "every 50 ms, for 2.95 s. The time is its column 'Time', read as milliseconds." in said("Time (ms)", 50 * N)
    assert "60 rows, with no time" in said("OP", N % 2)
