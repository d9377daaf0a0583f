"""Valve wear and size, noise, the state of the measurement, and operators' interventions."""

import numpy as np
import pytest
from sites import simulated_loop, write_loop

import plantloop as pl

HEALTH = {"oversized", "undersized", "noisy", "interventions"}


def judged(loop, site):
    write_loop(loop, site)
    return pl.survey(site, fit=False)[loop.name]


def sound_loop(kind="F"):
    return simulated_loop(3, kind=kind, is_moved=False)


def test_travel_and_reversals_of_a_sine(site):
    loop = sound_loop()
    loop.signals["op"] = 50 + 3 * np.sin(2 * np.pi * loop.signals["time"] / 200)
    figures = judged(loop, site).figures
    assert figures["travel_per_hour"] == pytest.approx(4 * 3 * 18, rel=0.01)
    assert figures["reversals_per_hour"] == pytest.approx(2 * 18, rel=0.03)


def test_noise_is_measured_under_a_cycle_and_steps(site):
    loop = sound_loop()
    time = loop.signals["time"]
    noise = 0.2 * np.random.default_rng(0).normal(size=len(time))
    loop.signals["pv"] = 100 + 3 * np.sin(time / 6) + 5 * (time // 700 % 2) + noise
    assert judged(loop, site).figures["noise"] == pytest.approx(0.2, rel=0.08)


@pytest.mark.parametrize(("opening", "found"), [(5, {"oversized"}), (15, set()), (85, set()), (95, {"undersized"})])
def test_a_valve_that_works_at_one_end(site, opening, found):
    loop = sound_loop()
    loop.signals["op"] += opening - loop.signals["op"].mean()
    row = judged(loop, site)
    assert HEALTH & set(row.findings) == found
    assert not found or "Its valve works nearly" in row.reason()


@pytest.mark.parametrize("middle", [0.0, 0.5, 400.0])
def test_an_output_that_is_not_in_percent_has_no_size(site, middle):
    loop = sound_loop()
    loop.signals["op"] = middle + 0.05 * (loop.signals["op"] - loop.signals["op"].mean())
    assert "valve_too_large" not in judged(loop, site).figures


def test_noise_is_a_finding_only_if_it_shakes_the_valve(site):
    loop = sound_loop()
    noise = np.random.default_rng(0).normal(size=2000)
    loop.signals["pv"] += noise
    assert "noisy" not in judged(loop, site).findings
    loop.signals["op"] -= 2 * noise
    row = judged(loop, site)
    assert "noisy" in row.findings and "filter the measurement" in row.reason()


def test_operators_visits_are_counted_and_only_takeovers_are_a_finding(site):
    loop = sound_loop("T")
    days = 2000 * 15 / 86400
    for first in (150, 450, 750, 1050, 1350):
        loop.signals["sp"][first:] += 0.1
    row = judged(loop, site)
    assert row.figures["setpoint_changes_per_day"] * days == pytest.approx(5)
    assert "interventions" not in row.findings
    for first in (300, 600, 900, 1200):
        loop.signals["automatic"][first : first + 12] = False
        loop.signals["op"][first : first + 12] = loop.signals["op"][first] + (np.arange(12) > 5)
    row = judged(loop, site)
    counts = [row.figures[f"{name}_per_day"] * days for name in ("mode_changes", "output_changes", "interventions")]
    assert counts == pytest.approx([8, 4, 9])
    assert "into manual 4 times" in row.reason()


def test_a_stuck_and_a_compressed_measurement(site):
    loop = sound_loop()
    loop.signals["pv"][500:650] = loop.signals["pv"][500]
    figures = judged(loop, site).figures
    assert (figures["longest_freeze"], figures["over_compressed"]) == (300, 0)
    loop = sound_loop()
    loop.signals["pv"] = np.interp(np.arange(2000), np.arange(0, 2000, 6), loop.signals["pv"][::6])
    figures = judged(loop, site).figures
    assert figures["compression"] == pytest.approx(6, rel=0.2)
    assert figures["over_compressed"] and "noise" not in figures
