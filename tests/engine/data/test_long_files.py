"""Files too long to be judged by their first lines, or to be parsed in one piece."""

import io

import numpy as np
import pytest

import plantloop as pl
from plantloop.core import progress
from plantloop.core.errors import Cancelled, DataError
from plantloop.data.formats import plain_numbers, text_table

ROWS = 3000
VALUES = np.random.default_rng(1).normal(50, 10, (ROWS, 2)).round(4)
LINES = [f"{n / 2},{op},{pv}" for n, (op, pv) in enumerate(VALUES)]


def table(lines=LINES, **changed):
    return "time,OP,PV\n" + "".join(changed.get(f"row{n}", line) + "\n" for n, line in enumerate(lines))


def outcome(text):
    try:
        data = pl.read(io.StringIO(text))
    except DataError as error:
        return str(error)
    return data.names, data.warnings, data.detected, [data.time.tobytes(), *(data[n].tobytes() for n in data.names)]


@pytest.fixture
def taken(monkeypatch):
    """Small blocks, and whether the fast path gave the columns each time it was tried."""
    results = []

    def watched(*arguments):
        columns = plain_numbers.read_plain_numbers(*arguments)
        results.append(columns is not None)
        return columns

    monkeypatch.setattr(plain_numbers, "BLOCK_BYTES", 5000)
    monkeypatch.setattr(text_table, "read_plain_numbers", watched)
    return results


PLAIN = {
    "commas": table(),
    "decimal commas": table().replace(",", ";").replace(".", ","),
    "blanks": table().replace(",", "  "),
    "Windows": table().replace("\n", "\r\n"),
    "trailing separator": table().replace("\n", ",\n"),
    "title and footer": "Test 7\n\n" + table() + "Mean,50,50\n",
    "cut short": table() + "1500,4",
    "missing cells": table(row2000="1000,,NaN", row2001="1000.5,3"),
    "overflow": table(row2000="1000,inf,3e38"),
    "shorter rows later": table([f"{n},{n / 7:.12f},{n / 3:.12f}" if n < 500 else f"{n},1,2" for n in range(ROWS)]),
}
UNUSUAL = {
    "word": table(row2000="1000,Bad,3"),
    "truth values": table([*LINES[:1000], *(f"{n / 2},True,1" for n in range(1000, ROWS))]),
    "remark": table(row2000="Logger restarted"),
    "empty line": table(row2000=""),
    "empty row": table(row2000=",,"),
    "no time": table(row2000=",1,2"),
    "one cell too many": table(row2000="1000,1,2,3"),
    "two cells too many": table(row2000="1000,1,2,3,4"),
    "cell absent among blanks": table(row2000="1000,1").replace(",", " "),
    "open quotation": table(row2000='1000,"1,2'),
    "minus sign": table(row2000="1000,−1,2"),
    "zero byte": table([f"{n},{n / 7:.200f},{n / 3:.200f}" for n in range(ROWS)], row2900="2900,1\0,2"),
    "in the last block": table(row2998="1499,Bad,3"),
}


@pytest.mark.parametrize("kind", PLAIN | UNUSUAL)
def test_the_fast_path_gives_what_the_general_reader_gives(kind, taken, monkeypatch):
    text = (PLAIN | UNUSUAL)[kind]
    fast = outcome(text)
    assert taken == [kind in PLAIN]
    monkeypatch.setattr(text_table, "read_plain_numbers", lambda *arguments: None)
    assert fast == outcome(text)


def test_the_fast_path_reports_progress_and_can_be_cancelled(taken):
    heard = []

    def cancel_half_way(fraction, activity):
        if (fraction or 0) > 0.3:
            raise Cancelled

    with progress.listening(lambda fraction, activity: heard.append(fraction)):
        np.testing.assert_allclose(pl.read(io.StringIO(table()))["PV"], VALUES[:, 1], rtol=1e-14)
    assert len(heard) > 10
    assert heard == sorted(heard)
    with progress.listening(cancel_half_way), pytest.raises(Cancelled):
        pl.read(io.StringIO(table()))
    assert taken == [True]


def read_column(cells, separator, stamp="{}"):
    lines = (f"{stamp.format(n, *divmod(n, 60))}{separator}{cell}\n" for n, cell in enumerate(cells))
    return pl.read(io.StringIO(f"time{separator}PV\n" + "".join(lines)))


@pytest.mark.parametrize("stamp", ["{}", "13.02.2026 10:{1:02}:{2:02}.5"])
@pytest.mark.parametrize(("separator", "mark"), [(";", "."), ("\t", "."), ("\t", ","), (",", ",")])
@pytest.mark.parametrize(
    "values",
    [[990] * 2000 + [1003] + [990] * 999, [300] * 900 + [2400] * 99, [1003] * 900 + [990] * 99],
    ids=["once", "leap", "falling"],
)
def test_a_thousands_mark_is_known_wherever_it_shows(values, separator, mark, stamp):
    assert (
        read_column([f'"{value:,}"'.replace(",", mark) for value in values], separator, stamp)["PV"].tolist() == values
    )


def test_a_decimal_comma_that_first_shows_late_holds_for_the_whole_file():
    assert read_column(["0"] * 900 + ["1,234", "0,5"], ";")["PV"][-2:].tolist() == [1.234, 0.5]


def test_a_late_mark_that_could_be_either_is_questioned():
    assert "'1.234'" in read_column(["5"] * 900 + ["1.234"] + ["5"] * 900, ";").warnings[0]
    assert "'2.345'" in read_column(["120"] * 900 + ["2.345"], "\t").warnings[0]
    with pytest.raises(DataError, match="decimals or thousands"):
        read_column(["5"] * 900 + ['"1,234"'], ",")
