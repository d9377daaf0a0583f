import runpy

import numpy as np
import pytest
from PySide6.QtCore import Qt

from plantloop_gui.views.loop_view import LoopView


def test_an_mpc_is_designed_compared_exported_and_run_by_hand(user, tmp_path):
    user.open_example()
    user.window.commands.methods["mpc"].trigger()
    user.wait()
    wizard = user.wizard
    table, id = wizard.page.form.editors["mvs"].mvs, wizard.page.id
    for text, words in (("many", "not a number"), ("55", "")):
        user.enter(table, 0, "high", text)
        user.wait()
        assert words in wizard.reason.text() and wizard.next_button.isEnabled() == (not words)
    user.enter(table, 0, "low", "60")
    user.wait()
    assert "crossed" in wizard.page.view.verdict.text() and not wizard.next_button.isEnabled()
    user.enter(table, 0, "low", "0")
    user.wait()
    user.click(wizard.next_button)

    before = wizard.draft.project.result(id).tuning.move_weights
    user.qtbot.keyClick(wizard.page.form.editors["speed"].slider, Qt.Key.Key_Right)
    # The slider's positions were computed ahead, so there is nothing to wait for.
    assert wizard.page.view.result.tuning.move_weights == pytest.approx(before / 2)
    user.click(wizard.next_button)
    scenario = wizard.page.form.editors["schedule"]
    user.click(scenario.add_button)
    user.enter(scenario.field, 0, "amount", "90")
    user.wait()
    assert "cannot reach its set point" in wizard.page.view.warnings.text()
    user.enter(scenario.field, 0, "amount", "70")
    user.wait()
    user.click(wizard.next_button)
    runs = wizard.page.view.result.runs
    assert len(runs) == 4 and runs[0].label == "MPC" and max(run.moves.max() for run in runs) == pytest.approx(55)
    user.click(wizard.next_button)
    assert user.window.workspace.selected == id

    user.will_pick(tmp_path / "controller.py")
    user.window.commands.export_mpc.trigger()
    run = user.project.result(id).run
    controller = runpy.run_path(str(tmp_path / "controller.py"))["Controller"]()
    assert controller.move(run.outputs[:, 0], [70]) == pytest.approx(run.moves[:, 0])

    user.window.commands.run_by_hand.trigger()
    view = user.window.findChild(LoopView)
    user.qtbot.waitUntil(lambda: view.history is not None, timeout=60_000)
    user.enter(view.tables.cvs, 0, "setpoint", "100")
    user.qtbot.waitUntil(lambda: "Heater at its limit" in view.verdict.text(), timeout=60_000)
    assert np.max(view.loop.forecast.moves) == pytest.approx(55)
    user.qtbot.waitUntil(lambda: "Heater goes to its high limit" in view.tables.reasons.text())
    view.close()
