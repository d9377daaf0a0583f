import pytest
import xlsxwriter
from sites import simulated_loop, write_loop

import plantloop as pl
from plantloop.surveying.row import LoopRow
from plantloop.surveying.worklist import headings
from plantloop.surveying.worklist.cards import card_of_row
from plantloop.surveying.worklist.tag_list import read_tag_list, with_facts

WANTED = {"area": "Boilers", "service": "Feed water", "pv_range": (0, 12.5), "pv_unit": "t/h", "weight": 2}
LISTS = {
    "plain": "Tag,Area,Service,Criticality,PV low,PV high,Units\nFIC101,Boilers,Feed water,High,0,12.5,t/h\n",
    "titled": (
        "Loop index\nRev. C,,\n\nP&ID,Tag No.,Tag description,Unit,Crit.,Alarm high,LRV,URV,Eng. units\n"
        'D-7,FIC-101,"Feed water",Boilers,A,11,0,12.5,t/h\n'
    ),
    "german": "Messstelle;Bezeichnung;Anlage;Priorität;Messbereich\nFIC 101;Feed water;Boilers;1;0 ... 12,5 t/h\n",
    "in sections": "Loop\tName\tPriority\tRange\tUnit\nBoilers\nfic_101\tFeed water\t1 - High\t0-12.5\tt/h\n",
    "by signal": (
        "Point,Descriptor,Plant area,Criticality,EULO,EUHI,EU\nFIC101.OP,Valve,Boilers,H,0,100,%\n"
        "FIC101.PV,Feed water,Boilers,H,0,12.5,t/h\n"
    ),
    "by span": (
        "Transmitter tag,DCS tag,Process unit,Duty,Severity,Zero,Span,UOM\n"
        "FT-101,FIC-101,Boilers,Feed water,Major,0,12.5,t/h\n"
    ),
    "two heading rows": (
        ",,,,OP range,,PV range,,\nTag,Area,Service,Criticality,Low,High,Low,High,Unit\n"
        "FIC101,Boilers,Feed water,high,0,100,0,12.5,t/h\n"
    ),
}


def read(tmp_path, text, most_critical=None):
    (tmp_path / "tags.csv").write_text(text, "cp1252")
    return read_tag_list(tmp_path / "tags.csv", most_critical)


@pytest.mark.parametrize("layout", LISTS)
def test_lists_are_read_as_people_keep_them(tmp_path, layout):
    (line,) = read(tmp_path, LISTS[layout]).lines
    assert line.model_dump(include=set(WANTED)) == WANTED
    assert line.tag.upper().startswith("FIC") and line.op_range == (
        (0, 100) if layout in ("by signal", "two heading rows") else None
    )


def test_a_workbook_may_have_a_cover_and_a_sheet_for_each_area(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "tags.xlsx") as book:
        book.add_worksheet("Cover").write_row(0, 0, ["Loop index", "Rev. 3"])
        for area, tag in (("Boilers", "FIC1"), ("Tanks", "LIC2")):
            sheet = book.add_worksheet(area)
            sheet.write_row(1, 1, ["Loop", "Min", "Max", "Scan (ms)"])
            sheet.write_row(2, 1, [tag, -1.125, 1500, 250])
    lines = read_tag_list(tmp_path / "tags.xlsx", None).lines
    assert [(line.area, line.pv_range, line.scan_time) for line in lines] == [
        (area, (-1.125, 1500), 0.25) for area in ("Boilers", "Tanks")
    ]


@pytest.mark.parametrize(
    ("system", "form"),
    [
        ("DeltaV", "deltav-standard"),
        ("Emerson Delta V series", "deltav-series"),
        ("Yokogawa CENTUM VP", "yokogawa-centum"),
        ("Experion PKS", "honeywell-experion"),
        ("ControlLogix PIDE independent", "pide-independent"),
        ("pid-compact", "pid-compact"),
        ("ControlLogix", None),
        ("Siemens PCS 7", None),
        ("ABB Freelance", None),
        ("Danfoss drive", None),
    ],
)
def test_a_control_system_is_named_only_where_its_form_is_certain(system, form):
    assert headings.one_form_for(headings.forms_meant_by(system)) == form


def test_an_area_that_is_written_once_holds_for_the_rows_below(tmp_path):
    merged = read(tmp_path, "Area,Tag\nBoilers,FIC1\n,FIC2\nTanks,FIC3\n,FIC4\n")
    with_a_gap = read(tmp_path, "Area,Tag\nBoilers,FIC1\nBoilers,FIC2\n,FIC3\n,FIC4\n")
    assert [line.area for line in merged.lines] == ["Boilers", "Boilers", "Tanks", "Tanks"]
    assert [line.area for line in with_a_gap.lines] == ["Boilers", "Boilers", "", ""]


def test_an_outputs_limits_are_not_its_range(tmp_path):
    (line,) = read(tmp_path, "Tag,Range,OP min,OP max\nFIC1,0 to 1.5e3,5,95\n").lines
    card = card_of_row(LoopRow(name="FIC1", source="", facts=line, units={"op": "%"}))
    assert (card.pv_span, card.op_span) == (1500, 100)


def test_doubts_are_told_and_not_guessed(tmp_path):
    text = 'Tag,Criticality,Range\nFIC1,1,"0-1,500"\nFIC2,5,9 to 2\nFIC3,purple,\nFIC-3,low,\n'
    found = read(tmp_path, text)
    assert [(line.weight, line.pv_range) for line in found.lines] == [(2, None), (0.5, None), (1, None)]
    codes = {"tag-list-twice", "criticality-order", "tag-list-criticality", "tag-list-cell"}
    assert {notice.code for notice in found.warnings} == codes
    assert [line.weight for line in read(tmp_path, text, "highest").lines] == [0.5, 2, 1]
    with pytest.raises(pl.PlantloopError, match="no column of tags"):
        read(tmp_path, "Time,Flow\n0,1\n")


def test_tags_match_across_spellings_but_never_across_units_or_instruments(tmp_path):
    listed = ["FIC-0101", "21-PIC-7", "LC 30", "20TIC5", "TI-9", "1-FIC-8", "2-FIC-8"]
    tag_list = read(tmp_path, "Tag,Area\n" + "".join(f"{tag},A\n" for tag in listed))
    names = ["FIC101/PID1", "PIC7", "LIC30", "10TIC5", "TIC9", "FIC8"]
    found = with_facts([LoopRow(name=name, own_name=name, source="", files=("x",)) for name in names], tag_list)
    assert [row.facts.tag for row in found.rows] == [*listed[:3], "", "", ""]
    assert (found.unlisted, found.unmatched) == (["10TIC5", "FIC8", "TIC9"], listed[3:])


def test_criticality_ranks_and_areas_roll_up_from_a_project_that_moves(site, tmp_path):
    for seed, fault in enumerate(("frozen", "manual", ""), 1):
        write_loop(simulated_loop(seed, fault, kind="F", is_moved=False, rows=900), site)
    (site / "tags.csv").write_text("Tag,Area,Criticality\nFIC-101,Tanks,low\nFIC-102,Boilers,high\nFIC-103,tanks,\n")
    settings = {"path": "site", "tag_list": "site/tags.csv", "history": "site/a.history", "fit": False}
    plain = pl.survey(sorted(site.glob("FIC*")), fit=False)
    (tmp_path / "other").mkdir()
    pl.save_project(pl.Project(folder=tmp_path).add("s", "survey", settings), tmp_path / "other" / "p.plantloop")
    survey = pl.open_project(tmp_path / "other" / "p.plantloop").run().result("s")
    assert [row.name for row in survey.loops] == ["FIC102", "FIC101", "FIC103"]
    assert survey["FIC102"].figures["priority"] == plain["FIC102"].figures["priority"]
    assert survey["FIC101"].weighted_priority == pytest.approx(plain["FIC101"].figures["priority"] / 2, abs=0.1)
    assert [(area["area"], area["loops"], area["work_orders"]) for area in survey.areas()] == [
        ("Boilers", 1, 0),
        ("Tanks", 2, 1),
    ]
    assert not survey.unused and not survey.warnings and (site / "a.history").exists()
