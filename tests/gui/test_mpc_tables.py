"""The tables of MVs and CVs, of a scenario, and of the operator."""

from dataclasses import replace

import pytest
from PySide6.QtCore import Qt

import plantloop as pl
from plantloop.analysis.comparing.comparison_settings import ComparisonSettings
from plantloop.core.numbers import TimeUnit
from plantloop.design.mpc.settings import MpcSettings
from plantloop.design.mpc.signals import Roles
from plantloop.models.model import Channel
from plantloop.project.context import StepContext
from plantloop.simulation.schedule import TableChange, read_schedule
from plantloop_gui.forms.settings_form import SettingsForm
from plantloop_gui.views.loop_view import LoopView

INPUTS = (Channel(name="Steam", unit="t/h"), Channel(name="Reflux"), Channel(name="Feed rate", is_disturbance=True))
OUTPUTS = (Channel(name="Purity", unit="%", operating_value=95.123456789), Channel(name="Pressure"))
CONTEXT = StepContext(TimeUnit.named("min"), input_channels=INPUTS, output_channels=OUTPUTS)
MODEL = pl.model("1/(s+1), 1/(s+1), 1/(s+1); 1/(s+1), 0, 0").replace(inputs=INPUTS, outputs=OUTPUTS)


class Filled:
    """A form whose edits are kept and shown again, as a step's are."""

    def __init__(self, user, settings_type, name, context=CONTEXT, **values):
        self.form, self._type, self._context = SettingsForm(settings_type, [name]), settings_type, context
        self.editor, self.values = self.form.editors[name], {}
        user.qtbot.addWidget(self.form)
        self.form.edited.connect(self.change)
        self.change(values)
        self.form.show()

    def change(self, changes):
        self.settings = self._type(**{k: v for k, v in (self.values | changes).items() if v is not None})
        self.values = self.settings.changed()
        self.form.show_values(self.values, self._context)


def test_a_block_is_pasted_by_its_names_and_titles_in_the_projects_time(user):
    filled = Filled(user, MpcSettings, "mvs")
    mvs, cvs = filled.editor.mvs, filled.editor.cvs
    user.paste(mvs, 2, "cost", "MV\tRate (/min)\tHigh\r\nreflux\t0,3\t\r\nSteam (t/h)\t0.06\t8\r\n")
    steam, reflux = filled.settings.mvs
    assert (steam.name, steam.high, reflux.high) == ("Steam", 8, None)
    assert (steam.rate, reflux.rate) == pytest.approx((0.001, 0.005))
    assert filled.settings.cvs[0].setpoint == OUTPUTS[0].operating_value
    user.paste(cvs, 1, "setpoint", "\t-1\t2\t3")
    assert filled.settings.cvs[1].model_dump(exclude_none=True) == {"name": "Pressure", "low": -1, "high": 2, "rank": 3}
    before = filled.values
    for block, words in (("Steam\t1\nCoal\t2", "no row for Coal"), ("1\n2\n3\n4", "do not fit")):
        user.paste(mvs, 0, "low", block)
        assert words in filled.editor.refusal.text() and filled.values == before


def test_a_fault_is_named_and_nothing_typed_is_lost(user):
    filled = Filled(user, MpcSettings, "mvs")
    mvs = filled.editor.mvs
    user.enter(mvs, 1, "rate", "-2")
    user.enter(mvs, 0, "low", "7")
    assert "of Reflux: it must be above 0" in filled.form.problem and not filled.settings.mvs
    user.enter(mvs, 1, "rate", "6")
    assert not filled.form.problem and [mv.low for mv in filled.settings.mvs] == [7, None]
    user.paste(mvs, 0, "role", "dv")
    assert filled.settings.disturbances == "Steam; Feed rate" and len(filled.settings.mvs) == 1
    user.paste(mvs, 0, "role", "MV")
    assert filled.settings.mvs[0].low == 7
    assert Roles.of(MODEL, MpcSettings()).known == [2]
    user.paste(mvs, 2, "role", "MV")
    assert Roles.of(MODEL, filled.settings).moved == [0, 1, 2]
    filled.change({"mvs": [{"name": "Old name", "low": 3}]})
    assert (mvs.names[-1], mvs.text(3, "low"), mvs.text(0, "low")) == ("Old name", "3", "")


def test_the_lists_of_an_older_step_are_shown_by_name(user):
    lists = {"disturbances": "1", "input_max": [4, 5], "rate_limit": 0.1, "limited": "2", "output_min": [None, -1]}
    filled = Filled(user, MpcSettings, "mvs", **lists)
    mvs, cvs = filled.editor.mvs, filled.editor.cvs
    assert [mvs.text(row, "high") for row in range(3)] == ["", "4", "5"]
    assert [cvs.text(row, "setpoint") for row in range(2)] == ["95.12346", ""]
    user.enter(mvs, 1, "rate_limit", "0.2")
    assert not filled.settings.follows_optimiser and filled.settings.rate_limit[1:] == (0.2, 0.1)
    user.enter(mvs, 1, "high", "6")
    assert [mv.high for mv in filled.settings.mvs] == [6, 5] and not filled.settings.input_max
    assert filled.settings.cvs[1].low == -1


def test_a_large_controller_has_a_row_for_each_signal(user):
    inputs, outputs = ([Channel(name=f"{kind} {n}") for n in range(count)] for kind, count in (("MV", 20), ("CV", 40)))
    filled = Filled(user, MpcSettings, "mvs", replace(CONTEXT, input_channels=inputs, output_channels=outputs))
    edits = []
    filled.form.edited.connect(edits.append)
    user.paste(filled.editor.cvs, 0, "low", "\n".join(f"{-n}\t{n}" for n in range(40)))
    assert len(edits) == 1 and filled.settings.cvs[39].high == 39
    assert filled.form.sizeHint().height() < 730


def test_a_scenario_is_shown_in_rows_and_written_back(user):
    text = "r1 to 96 at 120 over 1 min; Feed rate by 2; u2 rate to 0.01 at 1 h; y2 bad at 5 min; nonsense"
    filled = Filled(user, ComparisonSettings, "schedule", schedule=text)
    table = filled.editor.field
    assert [list(table.texts(row).values()) for row in range(5)] == [
        ["2", "Purity", "Set point to", "96", "1"],
        ["0", "Feed rate", "Step by", "2", ""],
        ["60", "Reflux", "Rate limit to", "0.6", ""],
        ["5", "Pressure", "Goes bad", "", ""],
        ["", "nonsense", "", "", ""],
    ]
    table.selectRow(4)
    user.click(filled.editor.remove_button)
    assert read_schedule(filled.settings.schedule, MODEL, None) == read_schedule(text.rpartition(";")[0], MODEL, None)
    user.click(filled.editor.add_button)
    user.paste(table, 4, "time", "10\tSteam\toff\n20\tCoal\tOn")
    assert "Event 6, of Coal" in filled.form.problem
    user.paste(table, 5, "signal", "Steam")
    changes = read_schedule(filled.settings.schedule, MODEL, None).changes
    assert changes[1:3] == [TableChange(600, True, 0, "on", 0), TableChange(1200, True, 0, "on", 1)]


def test_the_operator_changes_limits_as_it_runs_and_sees_what_they_are_worth(user):
    """y = 2 u1 + u2 + d must stay at 0, and u1 costs 3. So u2 goes to its limit, each unit of which saves 1.5."""
    plant = {"expression": "2/(3*s+1), 1/(2*s+1), 1/(4*s+1)", "time_unit": "min", "input_name": "Gas; Waste; Feed"}
    mvs = {"Gas": {"low": -5, "cost": 3}, "Waste": {"high": 1}}
    project = pl.Project().add("plant", "type-model", plant)
    settings = {"mvs": mvs, "cvs": {"y": {"setpoint": 0}}, "disturbances": "Feed"}
    user.window.document.load(project.add("mpc", "mpc", settings, inputs={"model": "plant"}), None)
    user.window.workspace.select("mpc")
    user.wait()
    user.window.commands.run_by_hand.trigger()
    view = user.window.findChild(LoopView)
    user.qtbot.waitUntil(lambda: view.tables is not None, timeout=60_000)
    table = view.tables.mvs

    def until(row, key, value):
        user.qtbot.waitUntil(lambda: float(table.text(row, key)) == pytest.approx(value, abs=2e-3), timeout=30_000)

    view.speed.setCurrentIndex(view.speed.count() - 1)
    until(0, "value", -0.5)
    assert (table.text(1, "active"), table.text(1, "worth")) == ("High limit", "1.5")
    assert "Waste goes to its high limit" in view.tables.reasons.text()
    assert "while no limit is active" in view.verdict.text()
    user.enter(table, 2, "value", "1")
    until(0, "value", -1)
    user.enter(table, 1, "low", "4")
    user.qtbot.waitUntil(lambda: "Waste cannot be changed" in view.problem.text() and not table.text(1, "low"))
    user.qtbot.mouseClick(view.pause_button, Qt.MouseButton.LeftButton)
    user.enter(table, 1, "high", "3")
    until(0, "target", -2)
    assert float(table.text(0, "value")) == pytest.approx(-1, abs=2e-3)
    user.tick(table, 1, "on")
    until(0, "target", -1)
    view.close()

    user.window.commands.methods["benefit"].trigger()
    user.wait()
    assert "today's controller" in user.window.workspace.view.verdict.text()
