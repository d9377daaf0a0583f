"""The change sheet and the verdict on a change, through the real widgets."""

import loop_pairs
import pytest
from PySide6.QtWidgets import QAbstractButton

import plantloop as pl
from plantloop.project.loops import history_of
from plantloop_gui import dialogs
from plantloop_gui.sheet_dialog import SheetDialog


@pytest.fixture(scope="module")
def tuned():
    project = pl.Project().add("card", "loop-card", {"tag": "TIC/101", "scan_time": 1, "p": 1.5, "i": 20})
    project = project.add("model", "type-process", {"gain": 2, "lag": 50, "dead_time": 10}, inputs={"card": "card"})
    return project.add("tuning", "tune-loop", {"p": 1, "i": 50}, inputs={"model": "model", "card": "card"}).run()


def open_dialog(user):
    user.click_button("Change sheet…")
    (dialog,) = (dialog for dialog in user.window.findChildren(SheetDialog) if dialog.isVisible())
    return dialog


def test_a_sheet_takes_two_clicks_and_enters_the_history(user, tuned, tmp_path):
    user.window.preferences.last_folder = tmp_path
    user.window.document.load(tuned, None)
    user.window.workspace.select("tuning")
    dialog = open_dialog(user)
    user.qtbot.keyClicks(dialog.author, "Ann Lee")
    user.qtbot.keyClicks(dialog.number, "17")
    user.click(dialog.save_button)
    written = tmp_path / "TIC-101 change sheet.pdf"
    assert [url.toLocalFile() for url in user.opened_urls] == [written.as_posix()] and written.exists()
    (entry,) = (entry for entry in history_of(user.project, "card") if entry.kind == "proposal")
    assert entry.text.startswith("Change sheet 17 by Ann Lee: ") and "20 s to 50 s" in entry.text

    dialog = open_dialog(user)
    assert dialog.author.text() == "Ann Lee" and dialog.file.text().endswith("sheet 2.pdf")
    dialog.file.setText("sheet.txt")
    user.click(dialog.save_button)
    assert ".html or .pdf" in dialog.problem.text()
    dialog.file.setText(str(written))
    user.will_answer(dialogs.Button.Cancel)
    user.click(dialog.save_button)
    assert dialog.isVisible() and len(user.opened_urls) == 1
    dialog.reject()


def test_a_second_file_gives_the_outcome_and_the_card_keeps_it(user, tuned, tmp_path):
    pair = loop_pairs.pair("bump-cured", 1)
    pl.save_data(pair.before, tmp_path / "old.csv")
    pl.save_data(pair.after, tmp_path / "new.csv")
    user.window.document.load(tuned.add("old", "import", {"path": str(tmp_path / "old.csv")}).run(), None)
    user.window.workspace.select("card")
    user.click_button("Before and after…")
    assert "time of the change" in user.wizard.reason.text() and not user.wizard.next_button.isEnabled()
    names = [button.text() for button in user.wizard.findChildren(QAbstractButton)]
    assert "Interrupt" in names and names.count("Cancel") == 1
    user.will_pick(tmp_path / "new.csv")
    user.click_button("After from a file…")
    assert user.wizard.page.view.verdict.text().startswith("Better.")
    user.click(user.wizard.next_button)
    assert [entry.text[:7] for entry in history_of(user.project, "card") if entry.kind == "outcome"] == ["Better."]

    user.qtbot.waitUntil(lambda: user.wizard is None)
    user.window.workspace.select("old")
    user.window.commands.before_after.trigger()
    user.wait()
    assert user.wizard.page.view.verdict.text().startswith("Better.")
