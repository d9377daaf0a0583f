"""Typed equations, a click in their phase portrait, and the linearising wizard, through the real widgets."""

import pytest
from equations import REVERSED_VAN_DER_POL, TWO_TANKS
from PySide6.QtCore import QPointF, Qt


def test_equations_are_typed_corrected_and_given_a_law_that_is_run_beside_a_pid(user):
    user.window.commands.methods["equations"].trigger()
    user.wait()
    editor = user.wizard.page.form.editors["equations"]
    user.type(user.wizard.page.form, "equations", "state h = 1; input q = 1 in 0..5; dh/dt = (q - sqrt(hh))/10")
    assert [mark.cursor.selectedText() for mark in editor.field.extraSelections()] == ["hh"]
    assert "did you mean 'h'?" in editor.faults.text() and not user.wizard.next_button.isEnabled()
    user.click(editor.jump)
    user.qtbot.keyClicks(editor.field, "h")
    user.qtbot.waitUntil(user.wizard.next_button.isEnabled)
    assert not editor.faults.isVisible()
    user.click(user.wizard.next_button)
    user.type(user.wizard.page.form, "at", "h = 4")
    assert [card.value.text() for card in user.wizard.page.view.cards[:2]] == ["4", "2"]
    user.click(user.wizard.next_button)

    user.window.commands.methods["linearising"].trigger()
    user.wait()
    assert "no zero dynamics" in user.wizard.page.view.verdict.text()
    user.click(user.wizard.next_button)
    user.click(user.wizard.next_button)
    user.type(user.wizard.page.form, "settling_time", "60")
    user.click(user.wizard.next_button)
    user.click(user.wizard.next_button)
    run = user.project.result(user.window.workspace.selected)
    assert [track.label for track in run.tracks] == ["Linearising law", "PID"]
    assert run.figures()["settling_time"] == pytest.approx(60, rel=0.01)


def test_an_lq_servo_takes_typed_weights_and_is_compared_on_the_equations(user):
    user.window.document.edit("a model", user.project.add("model", "equations", {"equations": TWO_TANKS}))
    user.window.workspace.select("model")
    user.wait()
    user.window.commands.methods["lq-servo"].trigger()
    user.wait()
    user.type(user.window.workspace.panel.form, "q", "0, 1, 0.01")
    user.wait()
    assert user.project.result(user.window.workspace.selected).feedback[0, -1] == pytest.approx(-0.1)
    user.window.commands.compare_controllers.trigger()
    user.wait()
    assert [track.label for track in user.project.result(user.window.workspace.selected).tracks] == ["LQ servo"]


def test_a_click_in_the_portrait_starts_a_trajectory_that_undo_removes(user):
    project = user.project.add("model", "equations", {"equations": REVERSED_VAN_DER_POL})
    user.window.document.edit("a region", project.add("region", "stability-region", inputs={"model": "model"}))
    user.window.workspace.select("region")
    user.wait()
    user.qtbot.wait(50)
    chart = user.window.workspace.view.chart_view
    place = chart.canvas.mapFromScene(chart.plots[0].view.mapViewToScene(QPointF(1, -0.5)))
    user.qtbot.mouseClick(chart.canvas.viewport(), Qt.MouseButton.LeftButton, pos=place)
    user.qtbot.waitUntil(lambda: "starts" in user.project.step("region").settings)
    user.wait()
    (run,) = user.project.result("region").started
    assert run.states[0] == pytest.approx([1, -0.5], abs=0.05) and run.has_returned
    user.window.commands.undo.trigger()
    assert user.project.result("region").started == ()
