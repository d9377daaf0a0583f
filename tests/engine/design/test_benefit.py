import numpy as np
import pandas as pd
import pytest
import scipy

import plantloop as pl
from plantloop.core.numbers import TimeUnit

PLANT = "2/(10*s+1), 1/(6*s+1); 1/(8*s+1), -1/(5*s+1)"
GAINS = np.array([[2, 1], [1, -1]])
MVS = {"u1": {"low": -3, "high": 3, "cost": 5}, "u2": {"low": -3, "high": 3, "cost": 1}}
TODAY = pl.blocks.Diagram.single(pl.Pid(0.5, 10), "PI", path=(0, 0))


@pytest.fixture(scope="module")
def design():
    return pl.mpc(PLANT, mvs=MVS, cvs={"y1": {"setpoint": 0.5}, "y2": {"low": -2}})


def least_cost(mvs, cvs, floor):
    """From these steady values, with y1 at its set point and y2 at the `floor` or more."""
    moves = scipy.optimize.linprog(
        [5, 1], [-GAINS[1]], [cvs[1] - floor], [GAINS[0]], [0.5 - cvs[0]], [(-3 - mv, 3 - mv) for mv in mvs]
    )
    return np.dot([5, 1], mvs) + moves.fun


def record(mean_y2):
    """A historian's rows: dense for the first tenth of the time, when u1 was high, and with a gap."""
    time = np.append(np.arange(0, 1000, 1.0), np.arange(1000, 10_001, 10.0))
    swing = 0.2 * np.sign(np.sin(2 * np.pi * (time + 0.5) / 200))
    columns = {"FC1": np.where(time < 1000, 1.9, 0.9), "u2": 0.0, "y1": 0.5, "y2": mean_y2 + swing}
    frame = pd.DataFrame({"time": time} | columns)
    frame.loc[1500:1510, "y1"] = np.nan
    return frame


def test_the_settled_saving_is_that_of_the_linear_program(design):
    found = pl.benefit(design, today=TODAY, plant=PLANT, schedule="d1 by 0.4 at 100", costs_per="d")
    # The PI holds y1 with u1 alone: 2 (u1 + 0.4) = 0.5.
    assert found.settled_saving == pytest.approx(5 * -0.15 - least_cost([0, 0], [0.8, 0.4], -2), abs=1e-3)
    assert 0.8 * found.settled_saving < found.saving < 1.05 * found.settled_saving
    assert found.figures()["saving_a_year"] == pytest.approx((found.today.cost - found.with_mpc.cost) * 8000 / 24)
    assert "a day against PI" in found.present(TimeUnit()).verdict


@pytest.mark.parametrize(
    ("mean", "spread", "floor"), [(1, 100, -1.6), (1, 50, -1.8), (-1.9, 100, -1.9), (-2.1, 100, -1.6)]
)
def test_against_a_record_the_means_keep_their_margins(design, mean, spread, floor):
    found = pl.benefit(design, data=record(mean), tags="u1 = FC1", spread=spread)
    assert found.today.cost == pytest.approx(5.0)
    assert found.with_mpc.cost == pytest.approx(least_cost([1, 0], [0.5, mean], floor), abs=1e-3)
    assert found.today.past_limit[1] == pytest.approx(0.5 if mean < 0 else 0, abs=0.01)


def test_a_saving_that_is_bought_by_breaking_a_limit_is_doubted(design):
    found = pl.benefit(design, today=TODAY, plant=PLANT, schedule="y2 low to 1 at 0")
    assert any("Under PI, y2 is past a limit" in text and "understates" in text for text in found.warnings)


def test_what_is_missing_is_named(design):
    for arguments, words in (
        ({}, "today's controller, or a record"),
        ({"today": TODAY}, "plant"),
        ({"data": record(1)}, "no readings of u1"),
        ({"today": pl.blocks.Diagram.single(pl.Pid(-5, 1), "PI", path=(0, 0)), "plant": PLANT}, "PI is unstable"),
    ):
        with pytest.raises(pl.PlantloopError, match=words):
            pl.benefit(design, **arguments)
    with pytest.raises(pl.PlantloopError, match="No MV has a cost"):
        pl.benefit(pl.mpc("1/(s+1)"), data=record(1))


def test_a_verdict_says_that_it_holds_only_while_no_limit_is_active(design):
    proviso = "while no limit is active"
    shown = pl.closed_loop(PLANT, design, TODAY, schedule="r1 to 0.5", duration=300, draws=2).present(TimeUnit())
    margins, whole_run, _ = shown.tables
    assert shown.verdict.count(proviso) == 1 and proviso in margins.note and proviso in whole_run.note
    assert [proviso in cell for cell in margins.rows[0][1:]] == [True, False]
    assert proviso in pl.closed_loop(PLANT, TODAY, output_max=[2, None]).verdict
    assert proviso in pl.simulate("1/(s+1)", pl.Pid(1, 1), output_max=2).verdict
    assert proviso in pl.margins(PLANT, design).present(TimeUnit()).verdict


def test_minutes_stay_minutes_in_a_project_and_its_report(tmp_path):
    pl.save_model(pl.model("2*exp(-9*s)/(50*s+1)").replace(time_unit="min"), tmp_path / "slow.json")
    project = pl.Project().add("plant", "model-file", {"path": str(tmp_path / "slow.json")})
    settings = {"mvs": {"u": {"rate": 0.05 / 60}}, "cvs": {"y": {"setpoint": 0}}}
    project = project.add("mpc", "mpc", settings, inputs={"model": "plant"}).run()
    design = project.result("mpc")
    assert project.time_unit == "min" and design.tuning.sample_time % 60 == 0
    # With nothing to seek, it is shown on steps.
    assert design.run.setpoints.max() > 0
    pl.write_report(tmp_path / "report.html", project)
    assert "u (rate 0.05/min)" in (tmp_path / "report.html").read_text("utf-8")


def test_an_mpc_of_ranges_alone_is_shown_with_no_set_point():
    design = pl.mpc(
        PLANT, mvs=MVS, cvs={"y1": {"low": -1, "high": 1}, "y2": {"low": -2}}, schedule="y2 low to -1 at 99"
    )
    comparison = pl.closed_loop(PLANT, design, setpoint_steps=0, load_steps=0, duration=200)
    for result in (design, comparison):
        response = result.present(TimeUnit()).charts[0]
        assert "Set point" not in {series.name for panel in response.panels for series in panel.series}
    (limit,) = (series for series in design.charts(TimeUnit())[0].panels[1].series if series.name == "Limit")
    assert (limit.y[0], limit.y[-1]) == (-2, -1)
    assert not any("set point" in text for text in pl.benefit(design, today=TODAY, plant=PLANT).warnings)
