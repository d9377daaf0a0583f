import json
import re
from collections import Counter

import pytest
from commands import plantloop
from pypdf import PdfReader
from records import EXAMPLE

import plantloop as pl
from plantloop.core.notices import warning
from plantloop.report import change_sheet as content
from plantloop.report.change_sheet import SheetSettings, change_sheet, proposed_change
from plantloop.report.writing import write_sheet

CARD = {"tag": "TIC-101", "service": "Jacket <b>temperature</b>", "form": "deltav-standard", "scan_time": 0.5}
CARD |= {"pv_low": 50, "pv_high": 250, "pv_unit": "°C", "op_low": 0, "op_high": 100, "op_unit": "%", "p": 3, "i": 20}


def tuned(card=None, **proposed):
    project = pl.Project().add("card", "loop-card", CARD | (card or {}))
    project = project.add("model", "type-process", {"gain": 2, "lag": 50, "dead_time": 10}, inputs={"card": "card"})
    return project.add("tuning", "tune-loop", proposed, inputs={"model": "model", "card": "card"}).run()


@pytest.fixture(scope="module")
def project():
    return tuned(p=3, i=60)


def pages(path):
    return [" ".join(page.extract_text().split()) for page in PdfReader(path).pages]


def test_one_page_holds_all_that_an_approver_needs(project, tmp_path):
    pl.write_change_sheet(tmp_path / "sheet.pdf", project, author="Ann Lee", reason="It cycles.", number="MOC-17")
    (page,) = pages(tmp_path / "sheet.pdf")
    wanted = [
        "TIC-101",
        CARD["service"],
        "Ann Lee",
        "It cycles.",
        "MOC-17",
        "GAIN 3 %/% 3 %/% RESET 20 s 60 s ◄ change",
    ]
    wanted += ["SP overshoot", "Grade: good", "Back out at once", "To back out Enter RESET 20 s.", "Approved"]
    assert [words for words in wanted if words not in page] == []
    assert page.count("◄") == 1 and len(PdfReader(tmp_path / "sheet.pdf").pages[0].images) == 1


def test_the_longest_sheet_has_two_pages(project, tmp_path, monkeypatch):
    notices = {f"Warning {number}. " + "Check the record. " * 15: 0 for number in range(40)}
    monkeypatch.setattr(content, "_warnings", lambda *_: {text: warning("test", text) for text in notices})
    long = tuned({"tag": "T" * 500, "service": "Jacket " * 500, "d": 2}, p=1, i=60, d=4, b=0)
    settings = SheetSettings(author="W" * 100, number="W" * 100, reason="W\n" * 300)
    write_sheet(proposed_change(long), settings, tmp_path / "sheet.pdf")
    _, last = pages(tmp_path / "sheet.pdf")
    assert "Further warnings: 32" in last


def test_backing_out_restores_what_the_new_settings_drop():
    sheet = change_sheet(proposed_change(tuned({"d": 4}, p=3, i=60, d=0)), SheetSettings())
    assert sheet.back_out == "Enter RESET 20 s, RATE 4 s, ALPHA 0.125, GAMMA 0."


def test_unknown_old_settings_are_to_be_written_in():
    sheet = change_sheet(proposed_change(tuned({"p": None, "i": None}, p=2, i=60)), SheetSettings())
    assert "not known" in sheet.back_out and {row[1] for row in sheet.settings.rows} == {content.BLANK}


def test_fragile_settings_are_not_recommended():
    (objection,) = change_sheet(proposed_change(tuned(p=5.5, i=60)), SheetSettings()).objections
    assert objection.startswith("Not recommended") and "close to cycling" in objection


def test_there_is_no_sheet_without_sound_new_settings(project, tmp_path):
    refused = {
        "unusable": tuned(p=30, i=60),
        "nothing to change": tuned(p=3, i=20),
        "recomputed": project.edit("card", {"p": 1}),
        "Tune a loop first": pl.Project(),
    }
    for cause, other in refused.items():
        with pytest.raises(pl.PlantloopError, match=cause):
            pl.write_change_sheet(tmp_path / "sheet.pdf", other)
    assert not (tmp_path / "sheet.pdf").exists()


def test_nothing_in_the_appendix_appears_twice(tmp_path):
    example = pl.open_project(EXAMPLE).run()
    pl.write_change_sheet(tmp_path / "sheet.html", example, appendix=True)
    page = (tmp_path / "sheet.html").read_text("utf-8")
    for part in (r'src="([^"]+)"', r"<tbody>(.*?)</tbody>", r'class="verdict \w+">(.*?)<', r"<li>(.*?)</li>"):
        found = Counter(re.findall(part, page, re.S))
        assert found and [text[:200] for text, count in found.items() if count > 1] == []
    sheet, appendix = page.split("Appendix")
    assert sheet.count("src=") == 1 and f"<td>{example.result('controller').pid.kc:.4g} %/°C</td>" in sheet
    assert all(words in appendix for words in ("95 % interval", "Phase margin", "Fit on unseen data"))


def test_the_command_remembers_the_author(project, tmp_path, monkeypatch):
    monkeypatch.setenv("PLANTLOOP_HOME", str(tmp_path / "home"))
    pl.save_project(project, tmp_path / "loop.plantloop")
    ended = plantloop("change-sheet", tmp_path / "loop.plantloop", tmp_path / "a.html", "--author", "Zoë", "--json")
    told = json.loads(ended.out)
    assert (told["changed"], told["old"]["RESET"], told["new"]["RESET"]) == (["RESET"], "20 s", "60 s")
    assert plantloop("change-sheet", tmp_path / "loop.plantloop", tmp_path / "b.html").status == 0
    page = (tmp_path / "b.html").read_text("utf-8")
    assert "Zoë" in page and "&lt;b&gt;temperature" in page and page.count('class="marked"') == 1
    assert plantloop("change-sheet", tmp_path / "loop.plantloop", tmp_path / "c.txt").status == 2
