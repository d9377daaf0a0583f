"""The one wizard of all control structures."""

import plantloop as pl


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
