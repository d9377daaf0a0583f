"""Settings that are whole: with their cycle time, within the maker's ranges and steps, and in today's structure."""

import json

import numpy as np
import pytest
from records import ROOT, P

import plantloop as pl
from plantloop.cli import main
from plantloop.core.numbers import TimeUnit
from plantloop.design.pid.entered_pid import EnteredPidSettings, as_typed
from plantloop.design.pid.vendor_table import FORMS, form_named
from plantloop.models.evidence import RunningPid

PERCENT = {"pv_span": 100, "output_span": 100}
SLOW = "2*exp(-100*s)/(500*s+1)"


def codes(result, level=None):
    return [notice.code for notice in result.warnings if level in (None, notice.level)]


def tiles(design):
    return {item.title: item.value for item in design.present(TimeUnit()).highlights}


def entered(form, plant=P, **settings):
    return pl.compute("enter-pid", model=plant, form=form, **PERCENT | settings)


def peak_of(gain, lag, delay, kc, ti, td, tf):
    """Ms on a first-order plant, with none of the engine's numerics."""
    s = 1j * np.geomspace(1e-3, 1e3, 3000) / delay
    controller = kc * (1 + 1 / (ti * s) + td * s / (1 + tf * s))
    return np.max(1 / np.abs(1 + controller * gain * np.exp(-delay * s) / (lag * s + 1)), axis=-1)


@pytest.fixture
def printed(capsys):
    def run(*words, status=0):
        with pytest.raises(SystemExit, match=str(status)):
            main([str(word) for word in words])
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("form", "name", "value", "text"),
    [
        ("pid-compact", "Cycle", 0.25, "0.25 s"),
        ("logix-dependent", ".UPD", 0.25, "0.25 s"),
        ("logix-independent", ".UPD", 0.25, "0.25 s"),
        ("beckhoff", "fCtrlCycleTime", 0.25, "0.25 s"),
        ("cont-c", "CYCLE", 0.25, "T#0s250ms"),
        ("cont-c-units", "CYCLE", 0.25, "T#0s250ms"),
        ("arduino", "SetSampleTime", 250, "250 ms"),
    ],
)
def test_the_cycle_time_is_a_setting_to_type(form, name, value, text):
    in_minutes = pl.model("2*exp(-0.2*s)/(s+1)").replace(time_unit="min")
    design = pl.tune(in_minutes, rule="simc", form=form, scan_time=0.25 / 60, **PERCENT)
    assert (design.export.values[name], tiles(design)[name]) == (value, text)
    assert codes(design, "warning") == []


def test_a_cycle_time_is_never_guessed_or_rounded():
    sampled_every_5_s = pl.compute("convert-model", model=P, form="discrete", sample_time=5)
    for plant in (P, sampled_every_5_s):
        design = pl.tune(plant, rule="simc", form="logix-dependent", **PERCENT)
        assert ".UPD" not in design.export.values
        assert codes(design, "warning") == ["scan-time-needed"]
    for form, scan_time in (("arduino", 0.0105), ("cont-c", 0.0002), ("pid-compact", 2e5)):
        with pytest.raises(pl.PlantloopError, match="cannot run every"):
            pl.to_vendor(pl.Pid(1, 10), form, scan_time=scan_time, **PERCENT)


def test_the_search_finds_the_best_within_a_drives_ranges():
    design = pl.tune(SLOW, controller="pid", form="abb-drive", **PERCENT)
    kc, ti, td, tf = design.export.values.values()
    assert (td, tf, round(kc, 2), round(ti, 1)) == (10, 1, kc, ti)
    assert design.margins.ms == pytest.approx(peak_of(2, 500, 100, kc, ti, td, tf), rel=1e-3)
    assert design.margins.ms <= 1.6
    assert "40.34 derivation time is held at 10 s" in design.present(TimeUnit()).tables[0].note
    assert codes(design, "warning") == []
    # Merely cutting Td down would pass the limit, and no other integral time does better at its highest gain.
    free = pl.tune(SLOW, controller="pid").pid
    assert peak_of(2, 500, 100, free.kc, free.ti, 10, 1) > 1.7
    gains = np.arange(0.8, 1.5, 0.01)
    for other_ti in (220, 260, 340, 400):
        highest = gains[peak_of(2, 500, 100, gains[:, None], other_ti, 10, 1) <= 1.6].max()
        rival = entered("abb-drive", SLOW, p=highest, i=other_ti, d=10, filter=1)
        assert design.figures()["load_iae"] < 1.01 * rival.figures()["load_iae"]


@pytest.mark.parametrize("seed", range(8))
def test_what_is_judged_is_on_the_drives_steps_and_within_the_limit(seed):
    random = np.random.default_rng(seed)
    gain, lag = 10 ** random.uniform(-1, 0.7), 10 ** random.uniform(0, 2.5)
    delay = lag * random.uniform(0.1, 0.6)
    design = pl.tune(f"{gain}*exp(-{delay}*s)/({lag}*s+1)", controller="pid", form="abb-drive", **PERCENT)
    typed = [float(tiles(design)[name].split()[0]) for name in design.export.values]
    for value, step, most in zip(typed, (0.01, 0.1, 0.001, 0.1), (100, 32767, 10, 10), strict=True):
        assert 0 < value <= most and value / step == pytest.approx(round(value / step))
    assert design.margins.ms == pytest.approx(peak_of(gain, lag, delay, *typed), rel=1e-3)
    assert 1.5 < design.margins.ms <= 1.6


def test_a_lower_gain_makes_up_for_coarse_times():
    plant = "0.28*exp(-0.23*s)/((1.01*s+1)*(0.337*s+1))"
    design = pl.tune(plant, controller="pid", form="abb-drive", max_noise_gain=10.65, **PERCENT)
    assert design.margins.ms <= 1.6 and design.pid.noise_gain <= 10.65
    assert "setting-rounded" in codes(design) and codes(design, "warning") == []


@pytest.mark.parametrize("form", FORMS)
def test_typing_the_tiles_gives_the_loop_that_was_judged(form):
    loop = {"form": form, "pv_span": 130, "output_span": 100, "scan_time": 0.5}
    design = pl.tune(P, controller="pid", rule="amigo", **loop)
    shown, table = tiles(design), form_named(form)

    def typed(name):
        if shown[name].startswith("T#"):
            seconds, _, milliseconds = shown[name][2:].removesuffix("ms").partition("s")
            return int(seconds) + int(milliseconds or 0) / 1000
        return float(shown[name].split()[0])

    terms = {key: typed(term.name) for key, term in table.terms.items()}
    again = pl.compute("enter-pid", model=P, **loop, **terms, b=design.export.numbers.b, c=design.export.numbers.c)
    assert again.pid.model_dump() == pytest.approx(design.pid.model_dump(), rel=1e-12)
    assert again.export.texts == design.export.texts
    assert design.export.texts.keys() <= shown.keys()


def test_nothing_is_brought_into_range_silently():
    by_formula = pl.tune(SLOW, controller="pid", rule="imc", form="abb-drive", **PERCENT)
    assert (by_formula.pid.td, codes(by_formula, "warning")[0]) == (10, "setting-past-range")
    assert "would be 45.455 s" in by_formula.warnings[codes(by_formula).index("setting-past-range")]
    unfiltered = pl.to_vendor(pl.Pid(1, 100, 10, 0), "deltav-standard", **PERCENT)
    assert (unfiltered.values["ALPHA"], codes(unfiltered, "warning")) == (0.05, ["setting-past-range"])
    quick = pl.to_vendor(pl.Pid(0.134, 0.02), "abb-drive", **PERCENT)
    assert (quick.pid, codes(quick)[:2]) == (pl.Pid(0.13, 0.1), ["setting-past-range", "setting-rounded"])


def test_ranges_that_leave_no_good_settings_are_named():
    assert "within the control system's ranges" in pl.tune("0.7*exp(-10*s)/s", form="abb-drive", **PERCENT).warnings[0]
    with pytest.raises(pl.PlantloopError, match=r"40\.32 gain 0\.1 to 100.*Check the spans"):
        pl.tune("5*exp(-10*s)/s", form="abb-drive", **PERCENT)


def test_typed_numbers_are_neither_rounded_nor_brought_into_range():
    today = entered("abb-drive", SLOW, p=0.12345, i=300, d=47, filter=2.5)
    assert today.pid == pl.Pid(0.12345, 300, 47, 2.5, c=1)
    assert [entry.text for entry in today.export.entries] == ["0.12345 %/%", "300 s", "47 s", "2.5 s"]
    assert codes(today, "warning") == ["setting-past-range"]


@pytest.mark.parametrize("form", ["logix-dependent", "logix-independent", "pide-dependent", "pide-independent"])
def test_rockwell_switches_a_term_off_with_zero(form):
    assert pl.from_vendor(form, 2, 0, 0, **PERCENT) == pl.Pid(2)
    assert list(pl.to_vendor(pl.Pid(2), form, **PERCENT).values.values()) == [2, 0, 0]


@pytest.mark.parametrize("sign", [1, -1])
def test_independent_gains_can_leave_the_integral_alone(sign):
    plant, s = f"{sign}*{P}", 1j * np.geomspace(1e-4, 1, 5000)
    today = entered("logix-independent", plant, p=0, i=0.004)
    true_ms = np.max(1 / np.abs(1 + 0.004 / s * 2 * np.exp(-10 * s) / (50 * s + 1)))
    assert today.margins.ms == pytest.approx(true_ms, rel=1e-3)
    design = pl.tune(plant, form="logix-independent", today=today, **PERCENT)
    assert (design.todays_export.values[".KP"], design.first_stage) == (0, None)


def test_cont_c_says_which_terms_to_switch_on():
    pi, pd = (pl.to_vendor(pid, "cont-c", scan_time=1, **PERCENT) for pid in (pl.Pid(1, 20), pl.Pid(1, None, 10)))
    assert (pi.switches, pd.switches) == ({"I_SEL": "TRUE", "D_SEL": "FALSE"}, {"I_SEL": "FALSE", "D_SEL": "TRUE"})
    assert pi.options == "P_SEL = TRUE; I_SEL = TRUE; D_SEL = FALSE"


def test_todays_structure_is_kept_until_it_is_freed_and_then_stands_beside_the_gain():
    loop = {"form": "deltav-standard", "today": entered("deltav-standard", p=0.8, i=40), **PERCENT}
    kept, freed = pl.tune(P, **loop), pl.tune(P, **loop, keep_structure=False)
    assert (kept.pid.b, list(tiles(kept))[:3]) == (1, ["GAIN", "RESET", "Peak sensitivity"])
    assert "Keep today's structure" in kept.warnings[codes(kept).index("overshoot")]
    assert (tiles(freed)["BETA"], tiles(freed)["STRUCTURE"]) == (f"{freed.pid.b:g}", "Two degrees of freedom")
    assert freed.figures()["overshoot"] < 5 < 15 < kept.figures()["overshoot"]
    assert freed.present(TimeUnit()).tables[0].note.startswith("To change: GAIN, RESET, BETA, STRUCTURE.")


@pytest.mark.parametrize("aim", [{}, {"event": "setpoint"}, {"rule": "simc"}])
@pytest.mark.parametrize(
    ("form", "structure"),
    [
        ("pid-compact", {"b": 0.35, "c": 0.5, "filter": 0.3}),
        ("deltav-series", {"b": 0.8, "filter": 0.2}),
        ("yokogawa-centum", {"b": 0.0}),
        ("logix-dependent", {"c": 1.0}),
    ],
)
def test_every_kind_of_structure_is_kept(form, structure, aim):
    today = entered(form, p=0.5, i=60, d=0.1, **structure)
    design = pl.tune(P, controller="pid", form=form, today=today, **PERCENT, **aim)
    assert {key: getattr(design.export.numbers, key) for key in structure} == structure
    assert design.export.changes(design.todays_export) == [entry.name for entry in design.export.entries[:3]]
    assert "rule" in aim or 1.58 < design.margins.ms <= 1.6


def test_a_derivative_that_is_dropped_stands_beside_the_gain():
    design = pl.tune(P, form="deltav-standard", today=entered("deltav-standard", p=1, i=30, d=4), **PERCENT)
    assert tiles(design)["RATE"] == "0 s"
    assert tiles(pl.tune(P, today=pl.Pid(1, 30, 4)))["Derivative time Td"] == "None"


def test_the_command_takes_todays_weights_and_lists_what_changes(printed):
    flags = ("--form", "pid-compact", "--output-span", 100, "--scan-time", 1, "--today", "1,40", "--today-weights", 0.8)
    kept, freed = (json.loads(printed("tune", P, *flags, *more, "--json")) for more in ((), ("--no-keep-structure",)))
    assert kept["today"]["parameters"] == {"Gain": 1, "Ti": 40, "Td": 0, "PWeighting": 0.8, "Cycle": 1}
    assert (kept["export"]["changes"], freed["export"]["changes"]) == (["Gain", "Ti"], ["Gain", "Ti", "PWeighting"])
    assert "To change: Gain, Ti, PWeighting." in printed("tune", P, *flags, "--no-keep-structure")
    assert json.loads(printed("analyse", P, "--pid", "1,40", "--pid-weights", "0.5", "--json"))["pid"]["b"] == 0.5
    for wrong in (("--today-weights", 1), ("--today", "1,40", "--today-weights", "half")):
        printed("tune", P, *wrong, status=2)


def test_typed_settings_stay_as_typed_when_the_span_is_corrected(tmp_path):
    loop = {"form": "deltav-standard", **PERCENT}
    project = pl.Project().add("plant", "type-model", {"expression": P})
    project = project.add("today", "enter-pid", loop | {"p": 0.15, "i": 30}, inputs={"model": "plant"})
    project = project.add("new", "tune-pid", loop, inputs={"model": "plant", "today": "today"})
    pl.save_project(project.run(), tmp_path / "loop.plantloop")
    project = pl.open_project(tmp_path / "loop.plantloop")
    assert project.result("today").export.numbers.p == 0.15
    design = project.edit("new", {"pv_span": 200}).run().result("new")
    assert (design.todays_export.values["GAIN"], design.comparison.runs[1].pid) == (0.15, pl.Pid(0.075, 30))
    assert codes(design, "warning") == ["spans-differ"]
    corrected = project.edit("new", {"pv_span": 200}).edit("today", {"pv_span": 200}).run().result("new")
    assert (corrected.todays_export.values["GAIN"], codes(corrected, "warning")) == (0.15, [])


def test_settings_that_the_first_release_stored_stay_as_typed_too():
    project = pl.open_project(ROOT / "tests" / "samples" / "format-1-vendor.plantloop")
    assert "Direct Acting off" in project.result("new").export.remark
    design = project.edit("new", {"pv_span": 200}).run().result("new")
    assert design.todays_export.values == pytest.approx(project.result("today").export.values)
    assert design.comparison.runs[1].pid.kc == pytest.approx(project.result("today").pid.kc / 2)


@pytest.mark.parametrize("form", ["honeywell-experion", "deltav-standard", "yokogawa-centum"])
def test_a_form_that_is_not_confirmed_says_so_without_amber(form):
    design = pl.tune(P, rule="simc", form=form, **PERCENT)
    assert (codes(design, "warning"), codes(design, "note")) == ([], ["form-unconfirmed"])
    assert "caution" not in [item.tone for item in design.present(TimeUnit()).highlights]


@pytest.mark.parametrize("loop", [{}, {"form": "logix-dependent", "pv_span": 70, "output_span": 100}])
def test_the_report_tells_recovered_settings_from_entered_ones(tmp_path, loop):
    model = pl.model(P).replace(running_pid=RunningPid(kc=0.77, ti=47))
    offered = as_typed(pl.Pid(0.77, 47), model, EnteredPidSettings(**loop))

    def report(settings):
        today = pl.compute("enter-pid", model=model, **loop, **settings)
        pl.write_report(tmp_path / "report.html", today, pl.tune(model, today=today, rule="simc", **loop))
        return (tmp_path / "report.html").read_text("utf-8")

    recovered, corrected = report(offered), report(offered | {"b": 0.0, "p" if loop else "kc": 0.5})
    assert "As recovered from the record" in recovered and "As entered" not in recovered
    assert "As entered" in corrected and "recovered" not in corrected


def test_a_gain_alone_is_not_given_a_structure_that_integrates():
    def structure(pid):
        return pl.to_vendor(pid, "deltav-standard", pv_span=100, output_span=100).switches["STRUCTURE"]

    assert structure(pl.Pid(2, 30)) == "PI on error, D on PV"
    assert structure(pl.Pid(2)).startswith("One with no integral action")
