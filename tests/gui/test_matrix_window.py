"""The model matrix in the window."""

import time

import numpy as np
import pytest
from plant_test_records import DEAD_TIMES, GAINS, LAGS, plant_test
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication

import plantloop as pl
from plantloop_gui.matrix.forms import FieldsDialog

CONTROL = Qt.KeyboardModifier.ControlModifier


def sheet(values):
    return "\n".join("\t".join(str(value).replace(".", ",") for value in row) for row in values)


def table_of(user):
    return user.window.workspace.view.grid_view.table


def model_of(user):
    return user.project.result(user.window.workspace.selected).model


def click_cell(user, row, column):
    table = table_of(user)
    middle = table.visualRect(table.cells.index(row, column)).center()
    user.qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=middle)


def press(user, key, modifier=Qt.KeyboardModifier.NoModifier):
    user.qtbot.keyClick(table_of(user), key, modifier)
    user.wait()


def choose(user, menu_name, *titles):
    menu = user.window.workspace.matrix_bar.menus[menu_name]
    menu.aboutToShow.emit()
    for title in titles:
        action = next(action for action in menu.actions() if action.text().startswith(title))
        menu = action.menu()
    action.trigger()
    user.wait()


def fill(user, **texts):
    (dialog,) = (dialog for dialog in user.window.findChildren(FieldsDialog) if dialog.isVisible())
    for name, text in texts.items():
        dialog.fields[name].selectAll()
        user.qtbot.keyClicks(dialog.fields[name], text)
    return dialog


def test_a_matrix_is_pasted_named_edited_and_mended(user):
    window = user.window
    window.commands.methods["model-matrix"].trigger()
    user.wait()
    QApplication.clipboard().setText(f"{sheet(GAINS)}\n\n{sheet(LAGS)}")
    press(user, Qt.Key.Key_V, CONTROL)
    QApplication.clipboard().setText(sheet(DEAD_TIMES))
    choose(user, "Paste", "Dead times")
    user.choose(window.workspace.panel.form, "time_unit", "minutes")
    table = table_of(user)
    assert np.allclose(model_of(user).gain, GAINS)
    assert np.allclose(model_of(user).dead_times, 60 * DEAD_TIMES)
    assert "Time (min)" in window.workspace.view.grid_view.caption.text()
    assert (table.horizontalScrollBar().maximum(), table.verticalScrollBar().maximum()) == (0, 0)

    click_cell(user, 1, 3)
    press(user, Qt.Key.Key_Return)
    dialog = fill(user, gain="2,5", lag="-3")
    user.click(dialog.ok_button)
    assert "negative" in dialog.banner.text()
    user.click(fill(user, lag="30").ok_button)
    user.click_button("Lock or unlock")
    press(user, Qt.Key.Key_Delete)
    assert "locked" in user.message()
    table.horizontalHeader().sectionDoubleClicked.emit(3)
    dialog = fill(user, name="Feed", unit="t/h")
    dialog.switch.setChecked(True)
    user.click(dialog.ok_button)
    assert model_of(user).element(1, 3).expression() == "2.5*exp(-900*s)/(1800*s+1)"
    assert model_of(user).disturbances == ("Feed",)

    table.selectRow(1)
    press(user, Qt.Key.Key_C, CONTROL)
    copied = QApplication.clipboard().text()
    press(user, Qt.Key.Key_Delete)
    assert model_of(user).gain[1].tolist() == [0, 0, 0, 2.5, 0]
    QApplication.clipboard().setText(copied)
    press(user, Qt.Key.Key_V, CONTROL)
    assert np.allclose(model_of(user).dead_times, 60 * DEAD_TIMES)

    choose(user, "Collinear pairs", "u1, u2 → y1, y4", "Make collinear")
    assert abs(np.linalg.det(model_of(user).gain[np.ix_([0, 3], [0, 1])])) < 1e-10
    window.commands.undo.trigger()
    user.wait()
    assert model_of(user).gain[0, 0] == GAINS[0, 0]


def test_a_fit_is_told_what_is_known_and_leads_to_a_matrix(user, tmp_path):
    small = {"gains": GAINS[2:4, :2], "lags": LAGS[2:4, :2], "dead_times": DEAD_TIMES[2:4, :2]}
    plant_test(0, 1200, 4, **small).to_csv(tmp_path / "test.csv", index=False)
    settings = {"inputs": ["u1", "u2"], "outputs": ["y1", "y2"], "structure": "fopdt"}
    project = pl.Project().add("data", "import", {"path": str(tmp_path / "test.csv")})
    user.window.document.load(project.add("fit", "fit-model", settings, inputs={"data": "data"}, name="First"), None)
    user.window.workspace.select("fit")
    user.wait()
    user.window.workspace.view.open_tab("Matrix")
    click_cell(user, 0, 1)
    choose(user, "Tell the fit", "There is no path")
    assert model_of(user).gain[0, 1] == 0
    user.click_button("Edit the matrix")
    assert user.project.time_unit == "min"
    click_cell(user, 0, 1)
    choose(user, "Refit", "First order")
    assert model_of(user).gain[0, 1] == pytest.approx(1.65, rel=0.25)
    choose(user, "Take from", "First")
    assert model_of(user).gain[0, 1] == 0
    assert "Orange is Fit 1" in user.window.workspace.view.grid_view.caption.text()


def test_a_matrix_of_40_by_20_is_shown_without_a_stall(user):
    gains = np.random.default_rng(0).uniform(-2, 2, (40, 20))
    settings = {"gains": gains, "lags": 10 + gains, "uncertainties": 0.1 + 0 * gains}
    project = pl.Project().add("small", "model-matrix").add("large", "model-matrix", settings).run()
    user.window.document.load(project, None)
    user.window.workspace.select("small")
    view = user.window.workspace.view
    start = time.thread_time()
    user.window.workspace.select("large")
    user.wait()
    for tab in range(view.tabs.count()):
        view.tabs.setCurrentIndex(tab)
        user.window.grab()
    assert time.thread_time() - start < 2
    assert table_of(user).cells.rowCount() == 40


def test_a_sheet_in_minutes_is_shown_in_minutes(user):
    user.window.commands.methods["model-matrix"].trigger()
    user.wait()
    QApplication.clipboard().setText(f"Gains\n{sheet(GAINS)}\n\nDead times (min)\n{sheet(DEAD_TIMES)}")
    press(user, Qt.Key.Key_V, CONTROL)
    assert user.project.time_unit == "min" and np.allclose(model_of(user).dead_times, 60 * DEAD_TIMES)
