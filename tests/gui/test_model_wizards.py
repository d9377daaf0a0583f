"""Fitting by purpose, and the analyses that follow, through the real widgets."""

import numpy as np
import plants
import pytest
import scipy.io
from nonlinear_plants import tank
from PySide6.QtCore import Qt
from records import held_response, write_csv

import plantloop as pl


def open_wizard(user, path, purpose):
    user.will_pick(path)
    user.click_button("Import data")
    user.click(user.wizard.next_button)
    user.click(user.wizard.next_button)
    user.click_button("Fit a model…")
    while user.wizard.page.purpose.currentText() != purpose:
        user.qtbot.keyClick(user.wizard.page.purpose, Qt.Key.Key_Down)
    user.wait()


def tick(user, name, *signals):
    field = user.wizard.page.form.editors[name].field
    for index in range(field.count()):
        if (field.item(index).checkState() == Qt.CheckState.Checked) != (field.item(index).text() in signals):
            field.setCurrentRow(index)
            user.qtbot.keyClick(field, Qt.Key.Key_Space)
    user.wait()


def shown_everywhere(user):
    """The selected result, after each of its tabs has been drawn."""
    view = user.window.workspace.view
    for index in range(view.tabs.count()):
        view.tabs.setCurrentIndex(index)
        assert not view.grab().isNull()
    return view.result


def run(user, action):
    action.trigger()
    user.wait()
    return shown_everywhere(user)


def test_a_nonlinear_fit_is_linearised_elsewhere_from_the_menu(user, tmp_path):
    record = tank(0, 500)
    pl.save_model(pl.estimate(record, "u", "y", structure="narx", order=1, delay=1), tmp_path / "tank.json")
    user.will_pick(tmp_path / "tank.json")
    run(user, user.window.commands.import_model)
    run(user, user.window.commands.methods["rest-elsewhere"])
    user.type(user.window.workspace.panel.form, "at", "y = 4")
    assert shown_everywhere(user).point == pytest.approx({"u": 2, "y": 4}, rel=0.02)


def test_two_inputs_go_from_the_best_linear_model_to_a_pid(user, tmp_path):
    u = plants.binary_signals(2, 500, 8)
    y = plants.noisy(held_response([2], [10, 1], 3, u[0]) + held_response([-1], [5, 1], 1, u[1]), 0.03)[0]
    open_wizard(user, write_csv(tmp_path / "two.csv", time=np.arange(500), OP=u[0], Feed=u[1], PV=y), "Best linear")
    tick(user, "inputs", "OP", "Feed")
    user.click(user.wizard.next_button)
    page, grid = user.wizard.page, user.wizard.page.candidates.grid
    assert grid.rowCount() == 6 and not page.form.editors["input_curve"].isVisible()
    row = next(row for row in range(6) if grid.item(row, 0).text() == "Output error")
    user.qtbot.mouseClick(
        grid.viewport(), Qt.MouseButton.LeftButton, pos=grid.visualItemRect(grid.item(row, 0)).center()
    )
    user.click(user.wizard.next_button)
    user.qtbot.waitUntil(lambda: user.wizard is None)
    fit, commands = shown_everywhere(user), user.window.commands
    assert fit.structure == "oe"
    np.testing.assert_allclose(fit.model.gain, [[2, -1]], atol=0.02)

    user.will_pick(tmp_path / "model.mat")
    commands.export_matlab.trigger()
    assert scipy.io.loadmat(tmp_path / "model.mat")["IODelay"].tolist() == [[3, 1]]
    assert run(user, commands.methods["spectrum"]).test == "spectral"
    assert run(user, commands.methods["perturb-model"]).figures()["controllable"] == 100
    assert run(user, commands.methods["convert-model"]).match > 98
    assert len(run(user, commands.methods["compare-models"]).models) == 2
    user.window.workspace.select("model-2")
    user.type(user.window.workspace.panel.form, "input", "1")
    user.click_button("Design a PID…")
    user.finish_card()
    assert user.window.workspace.view.result.margins.ms == pytest.approx(1.6, abs=0.01)


def test_a_valve_check_says_what_it_needs_and_then_draws_the_deposit(user, tmp_path):
    columns = dict(zip(("SP", "OP", "PV"), plants.fuel_valve(2500), strict=True))
    open_wizard(user, write_csv(tmp_path / "loop.csv", time=0.1 * np.arange(2500), **columns), "Valve check")
    form = user.wizard.page.form
    assert "does not explain" in user.wizard.page.view.verdict.text() and not user.wizard.next_button.isEnabled()
    for name, text in (("nominal", plants.NOMINAL), ("ti", "4"), ("kc", "2,5")):
        user.type(form, name, text)
    user.click(user.wizard.next_button)
    assert "less than its nominal curve near OP = 59" in user.wizard.page.view.verdict.text()
    user.click(user.wizard.next_button)
    assert shown_everywhere(user).figures()["depth"] == pytest.approx(-0.036, rel=0.1)
    form = user.window.workspace.panel.form
    user.type(form, "law", "2.5+0.0625/(z-1)")
    assert not form.editors["kc"].isEnabled()
    assert shown_everywhere(user).figures()["depth"] == pytest.approx(-0.036, rel=0.1)


def test_each_newly_ticked_signal_is_plotted(user, tmp_path):
    names = ["OP", "SP", "Feed", "Air", "Steam", "Reflux", "Purge"]
    columns = dict(zip(["PV", *names], plants.binary_signals(8, 60, 4), strict=True))
    open_wizard(user, write_csv(tmp_path / "many.csv", time=np.arange(60), **columns), "For several loops")
    page = user.wizard.page
    for count, name in enumerate(names[1:], 2):
        page.draft.set(page.draft.project.edit(page.id, {"inputs": names[:count]}))
        chart = page.view.shown.charts[page.view.tabs.currentIndex()]
        assert name in [panel.y_label for panel in chart.panels]
    tick(user, "inputs", "OP", "Air")
    assert [panel.y_label for panel in page.view.shown.charts[0].panels] == ["PV", "OP", "Air"]
