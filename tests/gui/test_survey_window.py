import pandas as pd
from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QMessageBox
from sites import simulated_loop, write_loop

from plantloop_gui import survey_commands
from plantloop_gui.manual.viewer import Manual
from plantloop_gui.views.survey_view import COLUMNS


def test_a_folder_is_surveyed_sorted_exported_and_a_loop_opened(user, tmp_path):
    window, qtbot, site = user.window, user.qtbot, tmp_path / "site"
    for seed, fault in enumerate(("", "tight", "manual"), 1):
        write_loop(simulated_loop(seed, fault, kind="F", is_moved=not fault, rows=900), site)
    (site / "empty.csv").touch()
    user.will_pick(site)
    user.click_button("Survey loops")
    (question,) = (box for box in window.findChildren(QMessageBox) if box.isVisible())
    user.click(next(button for button in question.buttons() if button.text() == "A folder…"))
    view = window.workspace.survey_view

    def listed():
        return [view.loops.index(row, 0).data() for row in range(view.loops.rowCount())]

    assert view.isVisible() and view.verdict.text().startswith("2 of 3 loops need work")
    assert listed() == ["FIC102", "FIC103", "FIC101", "empty.csv"] and "It cycles" in view.reason.text()
    header, manual = view.table.horizontalHeader(), [own.name for own in COLUMNS].index("manual_percent")
    for expected in (["FIC102", "FIC101", "FIC103"], ["FIC103", "FIC102", "FIC101"]):
        place = QPoint(header.sectionViewportPosition(manual) + 20, 8)
        qtbot.mouseClick(header.viewport(), Qt.MouseButton.LeftButton, pos=place)
        assert listed() == [*expected, "empty.csv"] and view.current.name == "FIC102"

    user.will_pick(tmp_path / "loops.csv")
    user.click(view.export_button)
    assert list(pd.read_csv(tmp_path / "loops.csv")["status"]) == ["ok", "ok", "ok", "failed"]

    window.activateWindow()
    qtbot.waitUntil(window.isActiveWindow)
    qtbot.keyClick(window, Qt.Key.Key_F1)
    (help,) = (own for own in window.findChildren(Manual) if own.isVisible())
    assert help.page == "survey"
    help.close()

    qtbot.keyClicks(view.search, "failed")
    assert listed() == ["empty.csv"] and not view.open_button.isEnabled()
    view.search.setText("101")
    user.click(view.open_button)
    user.windows.append(opened := survey_commands.loop_windows.pop())
    user.wait()
    project = opened.document.project
    assert {project.status(step.id) for step in project.steps} == {"ok"}
    assert abs(project.result("settings").product.pid.kc / view.current.figures["kc"] - 1) < 1e-3

    wizard = opened.steps.wizard
    card = wizard.page.form.editors
    assert (card["tag"].field.text(), card["scan_time"].field.text()) == ("FIC101", "")
    wizard.page.edit({"scan_time": 0.5})
    user.wait()
    user.click(wizard.next_button)
    assert opened.document.project.result(opened.workspace.selected).scan_time == 0.5
