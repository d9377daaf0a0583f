"""The one wizard of all control structures."""

from PySide6.QtCore import Qt
from records import ROOT

import plantloop as pl
from plantloop_gui import dialogs


def test_signals_a_card_and_a_design_lead_to_a_change_sheet(user):
    window = user.window
    plant = {"expression": "3*exp(-15*s)/(20*s+1), 2*exp(-10*s)/(50*s+1)"}
    window.document.load(pl.Project().add("plant", "type-model", plant).run(), None)
    window.workspace.select("plant")
    assert window.commands.methods["feedforward"] in window.commands.structures.actions()
    window.commands.methods["feedforward"].trigger()
    user.wait()
    wizard = user.wizard
    assert [page.title for page in wizard.pages] == ["Signals", "Loop card", "Design"]
    user.choose(wizard.page.form, "input", "u2")
    user.choose(wizard.page.form, "disturbance", "u1")
    user.click(wizard.next_button)
    for name, text in {"tag": "TIC-7", "p": "0.5", "i": "80"}.items():
        user.type(wizard.page.form, name, text)
    user.click(wizard.next_button)
    user.click(wizard.next_button)
    design = user.project.result(window.workspace.selected)
    assert (design.feedforward["gain"], design.pid_changes[0].tag) == (-1.5, "TIC-7")
    assert design.trial.runs[1].label == "Current"
    assert window.commands.change_sheet.isEnabled()


def test_a_cascade_goes_from_one_record_to_two_cards(user):
    window = user.window
    record = {"path": str(ROOT / "tests" / "samples" / "records" / "exchanger-cascade.csv")}
    window.document.load(pl.Project().add("record", "import", record).run(), None)
    window.workspace.select("record")
    window.commands.methods["cascade"].trigger()
    wizard = user.wizard
    assert [page.title for page in wizard.pages] == ["Model", "Signals", "Secondary", "Primary", "Design"]
    assert wizard.reason.text() == "Tick at least 2 outputs."
    for side, name in (("inputs", "Feed"), ("outputs", "SteamFlow")):
        (item,) = wizard.page.form.editors[side].field.findItems(name, Qt.MatchFlag.MatchExactly)
        item.setCheckState(Qt.CheckState.Checked)
    user.wait()
    user.click(wizard.next_button)
    assert wizard.page.form.editors["inner"].field.currentText() == "SteamFlow"
    user.click(wizard.next_button)
    wizard.page.edit({"tag": "FIC-2", "form": "deltav-standard", "scan_time": 1, "pv_low": 0, "pv_high": 20})
    user.click(wizard.next_button)
    assert "scan time" in wizard.reason.text()
    wizard.page.edit({"scan_time": 1})
    assert "Give the PV range" in wizard.reason.text()
    wizard.page.edit({"tag": "TIC-1", "pv_low": 50, "pv_high": 200})
    user.click(wizard.next_button)
    user.click(wizard.next_button)
    primary, secondary = user.project.result(window.workspace.selected).pid_changes
    assert (primary.name, secondary.name) == ("TIC-1 (primary)", "FIC-2 (secondary)")
    assert primary.new.scaling == "For a PV span of 150 degC and an OP span of 20 t/h."
    user.will_answer(dialogs.Button.Yes)
    window.commands.record_change.trigger()
    gains = [step.settings["p"] for step in user.project.of_kind("loop")]
    assert gains == [secondary.new.values["GAIN"], primary.new.values["GAIN"]]


def test_a_staircase_of_steps_leads_to_a_schedule(user):
    window = user.window
    record = {"path": str(ROOT / "projects" / "gain-scheduling" / "staircase-simulated.csv")}
    window.document.load(pl.Project().add("record", "import", record).run(), None)
    window.workspace.select("record")
    window.commands.methods["schedule"].trigger()
    user.wait()
    for title in ("Local models", "Loop card", "Design"):
        assert user.wizard.page.title == title
        user.click(user.wizard.next_button)
    design = user.project.result(window.workspace.selected)
    assert (design.chosen, design.pid_changes[0].tag) == ("schedule", "TIC-204")
