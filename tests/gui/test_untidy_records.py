"""Records as plants give them go from the file to settings and a report, with only the scan time typed."""

from types import SimpleNamespace

import pytest
from pypdf import PdfReader
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel
from records import ROOT
from untidy_loops import Plant
from untidy_loops_judge import judge

RECORDS = ROOT / "tests" / "samples" / "records"


def alarms_in(view):
    """The texts on show in amber or red."""
    labels = (label for label in view.findChildren(QLabel) if label.isVisible())
    return [label.text() for label in labels if label.property("tone") in ("caution", "bad")]


def press_next_until_done(user):
    """Returns the alarms of every page."""
    alarms, wizard = [], user.wizard
    for page in wizard.pages:
        user.wait()
        alarms += alarms_in(page.view)
        user.click(wizard.next_button)
    return alarms


def open_fit_wizard(user, path):
    user.will_pick(path)
    user.click_button("Import data")
    alarms = press_next_until_done(user)
    user.click_button("Fit a model…")
    return alarms


def plotted_in(view):
    return [series.name for panel in view.shown.charts[0].panels for series in panel.series]


def tune_with_defaults(user, path, report):
    """Returns the fit and the design, once the wizards, the steps and the report have been seen to be free of amber."""
    workspace = user.window.workspace
    alarms = open_fit_wizard(user, path) + press_next_until_done(user)
    fit = workspace.view.result
    assert "Estimated load" in plotted_in(workspace.view)

    user.click_button("Design a PID…")
    user.finish_card(scan_time="1")
    design = workspace.view.result
    user.will_pick(report)
    user.window.commands.report.trigger()
    user.wait()

    for step in user.project.steps:
        workspace.select(step.id)
        user.wait()
        assert workspace.tree.mark_of(step.id) == "ok", step.name
        alarms += alarms_in(workspace.view)
    assert alarms == []
    assert (fit.grade, design.grade) == ("good", "good")
    first_page = PdfReader(report).pages[0].extract_text()
    for words in ("Recommendation", f"{design.pid.kc:.4g}", "Current", "None of the steps gave a warning"):
        assert words in first_page
    return fit, design


def test_a_shift_in_automatic_gives_right_settings_beside_those_that_ran(user, tmp_path):
    fit, design = tune_with_defaults(user, RECORDS / "shift-in-automatic.csv", tmp_path / "report.pdf")
    assert judge(SimpleNamespace(plant=Plant(1.6, (240,), 45)), design.pid).is_right
    today = design.comparison.runs[1].pid
    assert (today.kc, today.ti) == pytest.approx((1.9, 110), rel=0.03)

    # The verdict explains the poor free run, and is printed on the same page as the plot that it speaks of.
    pages = PdfReader(tmp_path / "report.pdf").pages
    (page,) = (page for page in pages if "Fit on fitted data" in page.extract_text())
    assert fit.fit < 50 and "is low because" in " ".join(page.extract_text().split())
    assert "Fit" in page.extract_text().splitlines()


def test_a_real_heater_in_automatic_gives_right_settings(user, tmp_path, shared_data):
    _, design = tune_with_defaults(user, shared_data / "plants" / "tclab-closed-loop-1.txt", tmp_path / "report.pdf")
    assert judge(SimpleNamespace(plant=Plant(0.776, (165,), 16.5)), design.pid).is_right


def test_drop_outs_are_the_one_thing_in_amber(user):
    alarms = open_fit_wizard(user, RECORDS / "probe-drop-outs.csv") + press_next_until_done(user)
    assert len(alarms) == 1 and "14 rows" in alarms[0]


def test_the_first_page_of_a_fit_plots_the_signals_that_are_ticked(user):
    open_fit_wizard(user, RECORDS / "exchanger-cascade.csv")
    user.qtbot.keyClick(user.wizard.page.purpose, Qt.Key.Key_Down)
    page = user.wizard.page
    assert page.purpose.currentText() == "For several loops"
    assert "Feed" not in plotted_in(page.view)
    (feed,) = page.form.editors["inputs"].field.findItems("Feed", Qt.MatchFlag.MatchExactly)
    feed.setCheckState(Qt.CheckState.Checked)
    user.qtbot.waitUntil(lambda: "Feed" in plotted_in(page.view))
