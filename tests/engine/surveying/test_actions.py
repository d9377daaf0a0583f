import numpy as np
import pytest
import scipy.signal
from sites import peak_sensitivity, simulated_loop, write_loop

import plantloop as pl
from plantloop.surveying import assessment
from plantloop.surveying.ranking import weighted
from plantloop.surveying.row import LoopRow
from plantloop.surveying.verdict import LoopVerdict
from plantloop.surveying.worklist.actions import with_actions
from plantloop.surveying.worklist.entries import LoopFacts


@pytest.fixture
def cycles_are_the_tunings(monkeypatch):
    """The diagnosis has its own tests. These are of what follows from it."""
    remedies = assessment.with_remedies

    def blaming_the_tuning(row, *rest):
        return remedies(row.replace(verdict=LoopVerdict(cause="tuning")) if "period" in row.figures else row, *rest)

    monkeypatch.setattr(assessment, "with_remedies", blaming_the_tuning)


def surveyed(loop, folder, **settings):
    return pl.survey(write_loop(loop, folder), workers=1, **settings)


def pid_from(terms):
    return pl.Pid(terms["p"], terms["i"])


@pytest.mark.parametrize(("seed", "kind"), [(41, "F"), (42, "P"), (43, "T"), (44, "L")])
def test_a_detuning_stops_the_cycle_on_the_true_plant(site, seed, kind):
    loop = simulated_loop(seed, "tight", kind=kind, is_moved=False)
    (row,) = surveyed(loop, site).loops
    current, new = pid_from(row.action.settings.current), pid_from(row.action.settings.new)
    assert row.action.kind == "detune" and 0.2 <= new.kc / current.kc <= 0.7
    assert peak_sensitivity(loop, current) > 4 and peak_sensitivity(loop, new) < 2
    (after,) = surveyed(simulated_loop(seed, "tight", kind=kind, is_moved=False, pid=new), site).loops
    assert "oscillating" not in after.findings

    # A compressed record hides the settings, but not how far to back off.
    (row,) = surveyed(simulated_loop(seed, "tight", "compressed", kind=kind, is_moved=False), site).loops
    if factors := row.action.detuning:
        blind = pl.Pid(current.kc * factors.gain_factor, current.ti * factors.integral_time_factor)
        assert peak_sensitivity(loop, blind) < 2.2


def test_a_levels_slow_cycle_gets_less_integral_action_and_keeps_its_gain(site, cycles_are_the_tunings):
    plant = simulated_loop(3, kind="L", is_moved=False, rows=200)
    running = pl.Pid(1 / (40 * plant.gain * plant.step), 4 * plant.step + plant.dead_time)
    (row,) = surveyed(simulated_loop(3, kind="L", is_moved=False, rows=3000, pid=running), site).loops
    current, new = pid_from(row.action.settings.current), pid_from(row.action.settings.new)
    assert (current.kc, current.ti) == pytest.approx((running.kc, running.ti), rel=0.02)
    assert new.kc == current.kc and peak_sensitivity(plant, new) < 1.6


@pytest.mark.parametrize("kind", "FPT")
def test_the_advised_bump_test_gives_safe_settings(site, kind):
    loop = simulated_loop(51, "manual", kind=kind, is_moved=False)
    test = surveyed(loop, site).loops[0].action.test
    held = round(test.hold / loop.step)
    steps = np.concatenate([np.zeros(20), np.repeat([test.size, 0, test.size, 0], held)])
    pole, random = np.exp(-loop.step / loop.lag), np.random.default_rng(1)
    delayed = [0] * (round(loop.dead_time / loop.step) + 1) + [loop.gain * (1 - pole)]
    drift = np.cumsum(random.normal(0, 0.05, len(steps)))
    pv = 100 + scipy.signal.lfilter(delayed, [1, -pole], steps + drift) + random.normal(0, 0.1, len(steps))
    loop.signals = {"time": loop.step * np.arange(len(pv)), "pv": pv, "sp": np.full(len(pv), 100.0), "op": 50 + steps}
    loop.signals["automatic"] = np.zeros(len(pv), bool)
    action = surveyed(loop, site).loops[0].action
    assert (test.signal, action.kind) == ("op", "retune") and peak_sensitivity(
        loop, pid_from(action.settings.new)
    ) < 1.9


@pytest.mark.parametrize(
    ("cells", "in_form"),
    [("Yokogawa,-100,400", True), ("Yokogawa,,", False), ("Yokogawa,0,10", False)],
)
def test_settings_are_in_the_systems_form_and_the_card_agrees(site, tmp_path, cells, in_form):
    plant = simulated_loop(1, kind="F", is_moved=True, rows=900)
    running = pl.Pid(0.15 / plant.gain, 3 * plant.lag)
    loop = simulated_loop(1, kind="F", is_moved=True, rows=900, pid=running)
    (tmp_path / "tags.csv").write_text(f"Tag,Scan time,DCS,Low,High\nFIC-101,{loop.step},{cells}\n")
    survey = surveyed(loop, site, tag_list=tmp_path / "tags.csv")
    row = survey["FIC101"]
    settings, project = row.action.settings, pl.loop_project(survey, "FIC101").run()
    card = project.result("card").card
    assert {project.status(step.id) for step in project.steps} == {"ok"} and card.form == "yokogawa-centum"
    assert ("tag-list-range" in [notice.code for notice in survey.notices]) == cells.endswith("10")
    if not in_form:
        assert settings.new["p"] == pytest.approx(row.figures["kc"], rel=1e-3) and "not in the terms" in settings.note
        assert card.p is None and card.pv_span is None
        return
    # A band is 100 % over the gain in percent of span, and the PV's span is five times the OP's.
    bands = [100 / abs(5 * kc) for kc in (running.kc, row.figures["kc"])]
    assert [settings.current["p"], settings.new["p"]] == pytest.approx(bands, rel=0.02)
    assert (card.p, card.i) == pytest.approx((bands[0], running.ti), rel=0.02)
    assert project.result("tuning").export.as_typed()["p"] == settings.new["p"]


def test_every_row_has_an_action_and_opens_as_its_card(site):
    for seed, fault in enumerate(("stiction", "frozen", "limits", "sluggish", "upset", ""), 61):
        write_loop(simulated_loop(seed, fault, kind="F", is_moved=False), site)
    (site / "FIC9.csv").write_text("Time,PV,OP\n0,1,2\n1,2,3\n")
    survey = pl.survey(site, workers=1)
    kinds = [survey[f"FIC{number}"].action.kind for number in (161, 162, 163, 164, 166)]
    assert kinds == ["work-order", "work-order", "work-order", "bump-test", "none"]
    for row in survey.loops:
        project = pl.loop_project(survey, row.name).run()
        assert {project.status(step.id) for step in project.steps} == {"ok"}
        assert row.action.text in [entry.text for entry in project.result("card").card.history]
    periods, error, _ = survey["FIC165"].spectrum
    true_period = simulated_loop(65, "upset", kind="F", is_moved=False).period
    assert periods[error.argmax()] == pytest.approx(true_period, rel=0.1)


def test_a_follower_points_to_the_source_which_takes_its_weight():
    def cycling(name, weight, *findings):
        figures = {"priority": 70, "period": 150, "oscillation_percent": 80}
        facts = LoopFacts(criticality="given", weight=weight)
        verdict = LoopVerdict(cause="tuning")
        return LoopRow(
            name=name, source="", figures=figures, findings=findings, cycle_source="B", facts=facts, verdict=verdict
        )

    rows = [cycling("A", 3, "oscillating", "retune"), cycling("B", 0.5, "stiction", "oscillating")]
    source, follower = weighted(with_actions(rows))
    assert (source.name, source.action.kind, source.weighted_priority) == ("B", "work-order", 210)
    assert (follower.action.kind, follower.action.source, follower.is_to_decide) == ("none", "B", False)
