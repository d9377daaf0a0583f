"""A loop's card, and its history."""

import datetime

import pytest

import plantloop as pl
from plantloop.project.loops import card_id, card_of, history_of, with_change, with_entry

CARD = {"tag": "TIC-7", "form": "deltav-standard", "pv_low": 50, "pv_high": 250, "op_low": 0, "op_high": 100}


def test_a_card_and_its_history_are_saved_whole(tmp_path):
    link = {"connection": {"protocol": "modbus", "address": "127.0.0.1:5020", "unit_id": 3}, "pv_tag": "40001"}
    project = pl.Project().add("card", "loop-card", CARD | link | {"p": 2, "i": 30})
    project = with_change(with_entry(project, "card", "test", "Bumped."), "card", 1.2, 90, 0, "It cycled.").run()
    pl.save_project(project, tmp_path / "loop.plantloop")
    opened = pl.open_project(tmp_path / "loop.plantloop")
    card = opened.result("card").product
    assert card == card_of(project, "card")
    assert (card.pv_span, card.p, card.i, card.connection["unit_id"]) == (200, 1.2, 90, 3)
    test, change = history_of(opened, "card")
    assert change.text == "From GAIN 2, RESET 30 s to GAIN 1.2, RESET 90 s. It cycled."
    age = datetime.datetime.now() - datetime.datetime.fromisoformat(test.date)
    assert datetime.timedelta(0) <= age < datetime.timedelta(minutes=10)
    assert card_id(opened, "card") == "card"


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"pv_low": 300}, "PV range must go from its lower end"),
        ({"form": "deltaw"}, "no controller form 'deltaw'"),
        ({"history": [{"date": "yesterday", "kind": "note", "text": ""}]}, "History"),
    ],
)
def test_a_wrong_card_is_refused(fields, message):
    with pytest.raises(pl.PlantloopError, match=message):
        pl.compute("loop-card", **CARD | fields)
