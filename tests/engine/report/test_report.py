import base64
import re
from xml.etree import ElementTree

import pytest
from records import EXAMPLE

import plantloop as pl
from plantloop.report.tables import as_text


def pictures(page):
    return [base64.b64decode(code).decode() for code in re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)]


def test_the_example_report_leads_with_the_settings_and_needs_no_other_file(tmp_path):
    project = pl.open_project(EXAMPLE).run()
    pl.write_report(tmp_path / "report.html", project)
    page = (tmp_path / "report.html").read_text("utf-8")
    lead = page[: page.index("<h2>1.")]
    assert f"<td>Gain Kc</td><td>{project.result('controller').pid.kc:.4g} %/°C</td><td>1.5 %/°C</td>" in lead
    assert all(words in lead for words in ("Simulated data", "Phase margin", "the loop is fragile"))
    assert all(words in page for words in ("95 % interval", "Fit on unseen data", "Valve travel"))
    assert len(pictures(page)) == page.count("src=") > 8
    assert not re.search(r"href=|url\(|<script|@import", page)


def test_names_from_files_stay_text(tmp_path):
    (tmp_path / "odd.csv").write_text("time,<script>x</script>,$\\bad$ 温度\n0,1,5\n1,2,6\n", "utf-8")
    pl.write_report(tmp_path / "report.html", pl.read(tmp_path / "odd.csv"))
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert {"<script>x</script>", "$\\bad$ 温度"} <= set(ElementTree.fromstring(pictures(page)[0]).itertext())


def test_a_failed_step_is_in_the_report_with_its_cause(tmp_path):
    pl.write_report(tmp_path / "report.html", pl.Project().add("m", "type-model", {"expression": "1/"}).run())
    assert "cannot be read at character 3" in (tmp_path / "report.html").read_text("utf-8")


def test_html_is_not_written_under_another_name(tmp_path):
    with pytest.raises(pl.PlantloopError, match=r"must end in \.html or \.pdf"):
        pl.write_report(tmp_path / "report.docx", pl.Project())


def test_formulas_are_defused_and_negative_numbers_are_not():
    assert [as_text(cell) for cell in ("=A1", "-2+3", "@x", "-2.5", "-1e-05 s")] == [
        "'=A1",
        "'-2+3",
        "'@x",
        "-2.5",
        "-1e-05 s",
    ]
