import pandas as pd
import pytest
from pypdf import PdfReader
from PySide6.QtCore import QEvent, QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QMouseEvent
from PySide6.QtWidgets import QApplication, QToolButton
from records import P, step_test_csv

import plantloop as pl
from plantloop.methods import METHODS

LEFT = Qt.MouseButton.LeftButton


def import_file(user, path):
    user.will_pick(path)
    user.click_button("Import data")
    user.click(user.wizard.next_button)
    user.click(user.wizard.next_button)


def drag(user, widget, start, *path):
    none, kind = Qt.MouseButton.NoButton, QEvent.Type
    moves = [(kind.MouseMove, place, none, LEFT) for place in path]
    press, release = (kind.MouseButtonPress, start, LEFT, LEFT), (kind.MouseButtonRelease, path[-1], LEFT, none)
    for event, place, *buttons in ((kind.MouseMove, start, none, none), press, *moves, release):
        user.qtbot.wait(30)
        places = QPointF(place), QPointF(widget.mapToGlobal(place))
        QApplication.sendEvent(widget, QMouseEvent(event, *places, *buttons, Qt.KeyboardModifier.NoModifier))


def selected_result(user):
    return user.project.result(user.window.workspace.selected)


def test_the_main_job_by_clicks_alone(user, tmp_path):
    import_file(user, step_test_csv(tmp_path))
    user.click_button("Fit a model…")
    user.click(user.wizard.next_button)
    assert user.wizard.page.candidates.grid.rowCount() == 8
    user.click(user.wizard.next_button)
    fit = selected_result(user)
    assert fit.parameters == pytest.approx({"gain": 2, "time_constant": 50, "dead_time": 10}, rel=0.01)

    user.click_button("Design a PID…")
    panel = user.finish_card(scan_time="0,5")
    user.type(panel.current, "p", "1,5")
    user.type(panel.current, "i", "15")
    user.qtbot.keyClick(panel.speed.editors["max_sensitivity"].slider, Qt.Key.Key_Left)
    assert selected_result(user).margins.ms == pytest.approx(1.55, abs=0.002), "the slider should not have to wait"
    user.click(panel.more_button)
    user.type(panel.more, "op_max", "55")

    design = selected_result(user)
    expected = pl.tune(fit, max_sensitivity=1.55, scan_time=0.5).pid
    assert (design.pid.kc, design.pid.ti) == pytest.approx((expected.kc, expected.ti), rel=0.001)
    assert design.comparison.runs[1].pid == pl.Pid(1.5, 15)
    assert design.comparison.runs[1].moves.max() == pytest.approx(55)

    user.will_pick(tmp_path / "report")
    user.window.commands.report.trigger()
    user.wait()
    assert f"{design.pid.kc:.4g}" in PdfReader(tmp_path / "report.pdf").pages[0].extract_text()
    assert [url.fileName() for url in user.opened_urls] == ["report.pdf"]

    user.will_pick(tmp_path / "job.plantloop")
    user.window.commands.save.trigger()
    (tmp_path / "step.csv").unlink()
    assert pl.open_project(tmp_path / "job.plantloop").run(everything=True).result("controller-1").pid == design.pid


def test_the_public_heater_step_by_clicks_alone(user, shared_data):
    import_file(user, shared_data / "plants" / "tclab-step.csv")
    user.click_button("Fit a model…")
    assert "never moves" in user.wizard.page.view.verdict.text()
    assert not user.wizard.next_button.isEnabled()
    assert user.wizard.reason.text()
    user.type(user.wizard.page.form, "input_before", "0")
    user.click(user.wizard.next_button)
    grid = user.wizard.page.candidates.grid
    (item,) = grid.findItems("First order", Qt.MatchFlag.MatchExactly)
    user.qtbot.mouseClick(grid.viewport(), LEFT, pos=grid.visualItemRect(item).center())
    user.wait()
    user.click(user.wizard.next_button)
    found = selected_result(user).parameters
    assert (found["gain"], found["time_constant"] + found["dead_time"]) == pytest.approx((0.78, 166), rel=0.05)

    user.will_pick(shared_data / "plants" / "tclab-sine.csv")
    user.window.commands.import_data.trigger()
    for _ in range(2):
        user.wait()
        user.click(user.wizard.next_button)
    user.window.commands.methods["predict"].trigger()
    user.wait()
    assert selected_result(user).fit[0] == pytest.approx(90, abs=3)

    user.window.commands.design_pid.trigger()
    user.finish_card(scan_time="1")
    assert selected_result(user).margins.ms == pytest.approx(1.6, abs=0.002)


@pytest.mark.parametrize("number", [1, 2])
def test_the_public_closed_loop_records_by_next_next_finish(user, shared_data, number):
    import_file(user, shared_data / "plants" / f"tclab-closed-loop-{number}.txt")
    user.click_button("Fit a model…")
    user.click(user.wizard.next_button)
    user.click(user.wizard.next_button)
    assert selected_result(user).fit >= 95


def test_a_dropped_file_with_a_dragged_range_is_one_undo_step(user, tmp_path):
    dropped = QMimeData()
    dropped.setUrls([QUrl.fromLocalFile(str(step_test_csv(tmp_path)))])
    arguments = Qt.DropAction.CopyAction, dropped, LEFT, Qt.KeyboardModifier.NoModifier
    QApplication.sendEvent(user.window, QDragEnterEvent(QPointF(50, 200), *arguments))
    QApplication.sendEvent(user.window, QDropEvent(QPointF(50, 200), *arguments))
    user.qtbot.waitUntil(lambda: user.wizard is not None)
    user.wait()
    user.click(user.wizard.next_button)

    chart = user.wizard.page.view.chart_view
    user.qtbot.wait(50)
    start, middle, end = (
        chart.canvas.mapFromScene(chart.plots[0].view.mapViewToScene(QPointF(x, 75))) for x in (499, 400, 300)
    )
    drag(user, chart.canvas.viewport(), start, middle, end)
    user.wait()
    user.click(user.wizard.next_button)
    assert selected_result(user).duration == pytest.approx(300, abs=2)

    user.window.commands.undo.trigger()
    assert not user.project.steps
    assert user.window.start_page.isVisible()


def test_roles_that_cannot_be_guessed_are_asked_for(user, tmp_path):
    (tmp_path / "bare.txt").write_text("1 5\n3 6\n2 8\n")
    user.window.open_anything(str(tmp_path / "bare.txt"))
    user.wait()
    user.type(user.wizard.page.form, "sample_time", "2")
    user.click(user.wizard.next_button)
    assert "Choose the OP and the PV" in user.wizard.page.view.verdict.text()
    user.choose(user.wizard.page.form, "inputs", "c1")
    user.choose(user.wizard.page.form, "outputs", "c2")
    user.click(user.wizard.next_button)
    assert [signal.role for signal in selected_result(user).signals] == ["input", "output"]
    assert selected_result(user).sample_time == 2


def test_a_wrong_file_says_why_and_cancel_changes_nothing(user, tmp_path):
    (tmp_path / "empty.csv").touch()
    user.window.open_anything(str(tmp_path / "empty.csv"))
    user.wait()
    assert user.wizard.page.view.verdict.text() == "empty.csv is empty."
    assert not user.wizard.next_button.isEnabled()
    user.click_button("Cancel")
    assert not user.project.steps
    assert not user.window.document.is_modified


def test_a_typed_model_and_todays_settings_that_are_taken_back(user):
    user.click_button("Type a model")
    user.type(user.wizard.page.form, "expression", "2/(50s+1)")
    assert "operator is missing" in user.wizard.page.view.verdict.text()
    user.type(user.wizard.page.form, "expression", f"-{P}")
    user.click(user.wizard.next_button)

    user.click_button("Design a PID…")
    panel = user.finish_card()
    user.type(panel.current, "i", "20")
    user.type(panel.current, "p", "1")
    assert selected_result(user).comparison.runs[1].pid == pl.Pid(-1, 20)
    field = panel.current.editors["p"].field
    field.selectAll()
    user.qtbot.keyClick(field, Qt.Key.Key_Delete)
    panel.flush()
    user.wait()
    assert panel.current.editors["i"].field.text() == ""
    assert len(selected_result(user).comparison.runs) == 1
    assert selected_result(user).pid.kc < 0


def test_settings_that_were_entered_before_go_onto_the_card_and_are_never_changed(user):
    user.open_example()
    (before,) = (step for step in user.project.steps if step.method == "enter-pid")
    user.window.workspace.select("model")
    user.click_button("Design a PID…")
    panel = user.finish_card()
    assert float(panel.current.editors["p"].field.text()) == before.settings["kc"]
    user.type(panel.current, "p", "2")
    assert user.project.step(before.id).settings == before.settings
    assert selected_result(user).comparison.runs[1].pid == pl.Pid(2, before.settings["ti"])


def test_a_pasted_table_shows_what_was_detected(user):
    QApplication.clipboard().setText("Zeit (min)\tFIC1.OUT\tFIC1.PV\n0\t40\t20,5\n1\t45\t20,75\n2\t45\t21")
    user.window.commands.paste_table.trigger()
    user.wait()
    shown = {name: user.wizard.page.form.editors[name].field.currentText() for name in ("time", "time_unit", "decimal")}
    assert shown == {"time": "Detected: Zeit", "time_unit": "Detected: minutes", "decimal": "Detected: comma"}
    user.choose(user.wizard.page.form, "time_unit", "hours")
    user.click(user.wizard.next_button)
    user.click(user.wizard.next_button)
    data = selected_result(user)
    assert (data.sample_time, [signal.role for signal in data.signals]) == (3600, ["input", "output"])


def test_a_sheet_is_chosen_and_a_newer_export_is_read_with_the_same_choices(user, tmp_path):
    for name, level in (("monday.xlsx", 1.0), ("friday.xlsx", 5.0)):
        with pd.ExcelWriter(tmp_path / name, engine="xlsxwriter") as book:
            for sheet, sign in (("Line 1", 1), ("Line 2", -1)):
                pd.DataFrame({"time": range(9), "OP": 1, "PV": sign * level}).to_excel(
                    book, sheet_name=sheet, index=False
                )
    user.window.open_anything(str(tmp_path / "monday.xlsx"))
    user.wait()
    user.choose(user.wizard.page.form, "sheet", "Line 2")
    user.click(user.wizard.next_button)
    user.type(user.wizard.page.form, "end", "4")
    user.click(user.wizard.next_button)
    user.window.workspace.select("data-1")
    user.qtbot.wait(10)
    user.will_pick(tmp_path / "friday.xlsx")
    user.click(user.window.workspace.panel.form.editors["path"].findChild(QToolButton))
    assert user.project.result("data-2")["PV"].tolist() == [-5] * 5


def test_every_preparing_step_has_a_preview_and_undoes(user, tmp_path):
    import_file(user, step_test_csv(tmp_path))
    user.window.workspace.select("data-1")
    user.window.commands.methods["select"].trigger()
    user.wait()
    for method in [
        name for name, found in METHODS.items() if found.menu and found.menu.guidance and not found.is_structure
    ]:
        user.window.commands.methods[method].trigger()
        user.wait()
        assert user.wizard.page.view.shown is not None, user.wizard.page.view.verdict.text()
        user.click(user.wizard.next_button)
        assert (user.project.steps[-1].method, selected_result(user).rows > 100) == (method, True)
        user.window.commands.undo.trigger()
        assert len(user.project.steps) == 3

    user.window.commands.methods["cut"].trigger()
    user.wait()
    user.wizard.page.view.chart_view.regions[0].setRegion((199.8, 300.3))
    user.wait()
    user.click(user.wizard.next_button)
    assert (selected_result(user).rows, selected_result(user).breaks) == (399, (200,))
    user.will_pick(tmp_path / "cut.xlsx")
    user.window.commands.export_data.trigger()
    user.wait()
    assert pl.read(tmp_path / "cut.xlsx").breaks == (200,)
