"""Loops that cycle together, and the source of their cycle."""

import numpy as np
import pytest
import scipy.signal
from connected_plants import connected_plant, write_plant

import plantloop as pl
from plantloop.surveying import cycling_together
from plantloop.surveying.cycle_groups import CycleTrace
from plantloop.surveying.resuming import Notebook
from plantloop.surveying.row import LoopRow

SECONDS = 9000


def write(folder, name, swing, every=2, first=0, day=1):
    """`swing` has a value a second."""
    rows = np.arange(first, len(swing), every)
    noise = 0.03 * np.random.default_rng(list(name.encode())).normal(size=len(rows))
    stamps = np.datetime64(f"2026-03-{day:02}T06:00:00") + rows.astype("timedelta64[s]")
    lines = [f"{stamp},{50 + value:.5f},50" for stamp, value in zip(stamps, swing[rows] + noise, strict=True)]
    (folder / f"{name}.csv").write_text("\n".join([f"Time,{name}.PV,{name}.SP", *lines]) + "\n")


def phase(seed, period=150.0, wander=0.03):
    slips = wander * np.random.default_rng(seed).normal(size=SECONDS)
    return np.cumsum(2 * np.pi / period + slips)


def downstream(swing, delay, lag):
    return -scipy.signal.lfilter([1 / lag], [1, 1 / lag - 1], np.roll(swing, delay))


def test_files_of_other_paces_and_starts_are_one_group_and_a_stranger_of_that_period_is_not(site):
    square = np.sign(np.sin(phase(1)))
    write(site, "FIC103", square)
    write(site, "PIC101", downstream(square, 10, 20), every=3, first=701)
    write(site, "TIC102", downstream(downstream(square, 10, 20), 15, 30), every=5, first=1333)
    write(site, "LIC104", np.sin(phase(2)))
    survey = pl.survey(site)
    (group,) = survey.cycle_groups
    assert group.loops == ("FIC103", "PIC101", "TIC102")
    assert group.period == pytest.approx(150, rel=0.04)
    assert survey["LIC104"].figures["period"] == pytest.approx(150, rel=0.04)
    assert [survey[name].figures["source_rank"] for name in group.loops] == [1, 2, 3]
    assert (survey["TIC102"].cycle_source, survey["LIC104"].cycle_source) == ("FIC103", "")
    # A square wave's harmonics are 1/3, 1/5, ... of its fundamental.
    assert group.suspects[0].harmonics == pytest.approx(100 * np.linalg.norm(1 / np.arange(3, 12, 2)), rel=0.2)
    assert all(row.trace is None for row in survey.loops)


@pytest.mark.parametrize("delay", [40, 110])
def test_a_cycle_without_harmonics_is_traced_by_its_lead_even_if_its_phase_misleads(site, delay):
    wave = np.sin(phase(3))
    write(site, "FIC102", wave)
    write(site, "FIC101", -np.roll(wave, delay), every=3, first=200)
    (group,) = pl.survey(site).cycle_groups
    assert group.source == "FIC102"
    # The size of a lead of most of a period is not given.
    assert delay > 75 or group.suspects[0].lead == pytest.approx(delay, rel=0.3)


def test_steady_sines_are_joined_only_at_one_frequency_and_show_no_source(site):
    for name, period, shift in (("FIC101", 151, 0), ("FIC102", 151, 2), ("FIC103", 151.5, 1), ("FIC104", 154, 0)):
        write(site, name, np.sin(2 * np.pi * np.arange(SECONDS) / period + shift))
    (group,) = pl.survey(site).cycle_groups
    assert (sorted(group.loops), group.source_is) == (["FIC101", "FIC102"], "unclear")
    assert "may be outside" in group.reason()


def test_records_of_other_days_are_joined_only_if_they_are_of_one_loop(site):
    for day, name in enumerate(("LIC301R01", "LIC301R02", "LIC302R01"), 1):
        write(site, name, np.sin(phase(day, wander=0.01)), day=day)
    (group,) = pl.survey(site).cycle_groups
    assert (group.loops, group.source_is) == (("LIC301R02", "LIC301R01"), "repeated")


@pytest.mark.parametrize("seed", [2001, 2003])
def test_the_source_in_a_connected_plant_is_first(site, seed):
    plant = connected_plant(seed)
    write_plant(plant, site, seed)
    assert pl.survey(site, fit=False).cycle_groups[0].source == plant.source


def test_groups_are_the_same_after_resuming_and_in_a_saved_project(site, tmp_path, monkeypatch):
    wave = np.sin(phase(4))
    write(site, "FIC101", wave)
    write(site, "FIC102", downstream(wave, 20, 10))
    # The rows then stay on disk, as after an interruption.
    monkeypatch.setattr(Notebook, "discard", lambda notebook: None)
    pl.survey(site)
    resumed = pl.survey(site)
    assert any("Resumed, keeping 2 rows" in text for text in resumed.warnings)
    project = pl.Project(name="Site").add("survey", "survey", {"path": str(site)}).run()
    pl.save_project(project, tmp_path / "site.plantloop")
    (saved,) = pl.open_project(tmp_path / "site.plantloop").result("survey").cycle_groups
    assert (saved,) == resumed.cycle_groups


def test_the_comparisons_grow_only_as_the_number_of_loops(monkeypatch):
    pairs = []
    monkeypatch.setattr(cycling_together, "kinship", lambda *pair: pairs.append(None))
    blank = {"harmonics": np.zeros((3, 1)), "distortion": 0, "output_distortion": None, "purity": 0.5}
    trace = CycleTrace(first=0, spacing=128, samples=np.ones((4, 60)), **blank)
    rows = [LoopRow(name=f"FIC{100 + n}", source="", figures={"period": 150}, trace=trace) for n in range(600)]
    assert cycling_together.grouped(rows)[1] == ()
    assert 0 < len(pairs) <= 30 * len(rows)
