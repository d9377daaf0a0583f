"""The wizards of a ratio and of a split range."""

import pytest

import plantloop as pl

BURNER = "0.1*exp(-s)/(3*s+1), 0; 0, exp(-2*s)/(8*s+1); -0.3*exp(-9*s)/(15*s+1), 0.3*exp(-9*s)/(20*s+1)"


def test_a_trim_that_is_taken_out_again_leaves_no_card_behind(user):
    window = user.window
    window.document.load(pl.Project().add("plant", "type-model", {"expression": BURNER}).run(), None)
    window.workspace.select("plant")
    window.commands.methods["ratio"].trigger()
    user.wait()
    wizard = user.wizard
    for title in ("Flow loop", "Master loop", "Trim loop", "Design"):
        user.click(wizard.next_button)
        assert wizard.page.title == title
    for _ in range(4):
        user.click(wizard.back_button)
    user.choose(wizard.page.form, "analyser", "None")
    user.choose(wizard.page.form, "wild", "u1")
    assert wizard.reason.text().startswith("Name the master")
    user.choose(wizard.page.form, "wild", "None")
    for title in ("Flow loop", "Master loop", "Design"):
        user.click(wizard.next_button)
        assert wizard.page.title == title
    user.type(wizard.page.form, "ratio", "11")
    user.click(wizard.next_button)
    assert len(user.project.result(window.workspace.selected).loops) == len(user.project.of_kind("loop")) == 2


def test_a_split_range_is_fitted_and_designed_from_a_record(user):
    window = user.window
    example = pl.open_project("jacket-split-range")
    window.document.load(example.remove("model").run(), None)
    window.workspace.select("data")
    window.commands.methods["split-range"].trigger()
    user.wait()
    wizard = user.wizard
    wizard.page.edit({"inputs": ["Water valve", "Steam valve"], "outputs": ["Jacket temperature"]})
    user.wait()
    for _ in wizard.pages:
        user.click(wizard.next_button)
    # The record was made with gains of -0.22 and 0.65.
    assert user.project.result(window.workspace.selected).split == pytest.approx(100 * 0.22 / 0.87, abs=0.3)
