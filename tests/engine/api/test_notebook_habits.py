"""Records, models and results as pandas, matplotlib and a notebook meet them."""

import ast
import html
import io
import re

import control
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from every_method_sample import PROJECT
from matplotlib.figure import Figure
from records import EXAMPLE, ROOT

import plantloop as pl
from plantloop.cli import main

DATA = pl.read(EXAMPLE / "heater-simulated.csv")
LAG = "2*exp(-10*s)/(50*s+1)"
pytestmark = pytest.mark.usefixtures("closing_figures")


def dated(zone=None):
    stamps = pd.date_range("2026-03-23 08:00", periods=60, freq="10s", tz=zone)
    return pd.DataFrame({"OP (%)": np.arange(60.0) % 7, "PV (bar)": np.sin(np.arange(60.0))}, index=stamps)


def test_a_result_of_every_method_is_drawn_tabulated_and_shown():
    project = pl.open_project(PROJECT)
    for step in project.steps:
        result = project.result(step.id)
        shown = result.present(result.held_time)
        figure = result.plot()
        assert isinstance(figure, Figure) and figure.axes, step.id
        plt.close(figure)
        assert not result.to_frame().empty, step.id
        for table in shown.tables:
            assert result.to_frame(table.title).shape[1] == len(table.header) - 1, (step.id, table.title)
        assert html.escape(shown.verdict) in result._repr_html_(), step.id


def test_a_plot_holds_the_numbers_of_the_chart_that_was_named():
    fit = pl.fit(DATA, "Heater", "Temperature")
    (line,) = fit.plot("residuals", time_unit="min").axes[0].lines
    assert line.get_xdata() == pytest.approx(DATA.time / 60)
    assert line.get_ydata() == pytest.approx(fit.residuals[0])
    assert fit.to_frame("Residuals")["value"].to_numpy() == pytest.approx(fit.residuals[0])
    with pytest.raises(pl.PlantloopError, match=r"`chart`.*'Fit'.*'Residuals'"):
        fit.plot("nonsense")


def test_names_from_a_file_stay_text_in_a_notebook():
    page = pl.read({"time": [0, 1, 2], "<img src=x>": [1, 2, 4]})._repr_html_()
    assert "<img" not in page and "&lt;img" in page


def test_a_shown_table_has_numbers_with_their_unit_in_the_heading():
    fit = pl.fit(DATA, "Heater", "Temperature")
    assert fit.to_frame("Candidates")["Fit (%)"].iloc[0] == round(fit.fit, 1)
    assert fit.to_frame("Parameters").loc["Dead time", "Value"].endswith(" s")


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_dated_frame_comes_back_with_its_clock_times_and_units(zone):
    given = dated(zone)
    frame = pl.read(given)[10:].to_frame()
    assert list(frame.index) == list(given.index[10:])
    assert frame.to_numpy() == pytest.approx(given.to_numpy()[10:])
    again = pl.read(frame)
    assert [(signal.name, signal.unit) for signal in again.signals] == [("OP", "%"), ("PV", "bar")]


def test_the_constructor_of_a_frame_gets_the_rows():
    pd.testing.assert_frame_equal(pd.DataFrame(DATA), DATA.to_frame().reset_index())


def test_slices_are_those_of_pandas():
    given = dated()
    data = pl.read(given)
    assert len(data) == 60 and "PV" in data and "SP" not in data
    for kept in (slice(5, 20), slice(-7, None), slice(3, None, 4), slice("2026-03-23 08:01:00", "2026-03-23 08:02:30")):
        assert list(data[kept].to_frame().index) == list(given[kept].index)
        assert data[kept]["PV"] == pytest.approx(given[kept]["PV (bar)"].to_numpy())
    assert data[["PV"]].names == ("PV",)
    for wrong, cause in (
        (slice(70, 80), "none of the 60"),
        (slice(1.5, 9.0), "select"),
        (slice(None, None, -1), "back"),
    ):
        with pytest.raises(pl.PlantloopError, match=cause):
            data[wrong]


def test_a_slice_with_a_step_keeps_runs_apart():
    runs = pl.prepare([DATA[:11], DATA[:11]], "merge", how="runs")
    assert runs[1::3].to_frame()["separate run"].tolist() == [1, 1, 1, 1, 2, 2, 2]


def test_a_dictionary_arrays_and_an_indexed_frame_give_the_fit_of_the_file():
    time, heater, temperature = DATA.time, DATA["Heater"], DATA["Temperature"]
    expected = pl.fit(DATA, "Heater", "Temperature", structure="fopdt").parameters
    for given in (
        {"t": time, "c1": list(heater), "c2": temperature[None]},
        pd.DataFrame({"c1": heater, "c2": temperature}, index=time),
        pl.read([heater, temperature], sample_time=2),
        pl.read(np.array([heater, temperature]), sample_time=2),
        pl.read(np.column_stack([heater, temperature]), sample_time=2),
    ):
        assert pl.fit(given, "c1", "c2", structure="fopdt").parameters == pytest.approx(expected)
    with pytest.raises(pl.PlantloopError, match="u has 3, y has 2"):
        pl.read({"u": [1, 2, 3], "y": [1, 2]})


def test_row_numbers_are_not_taken_for_seconds_unasked():
    frame = pd.DataFrame({"u": np.sin(np.arange(40.0)), "y": np.cos(np.arange(40.0))})
    for rows in (frame, frame[10:], frame[frame.u > 0]):
        assert pl.read(rows).sample_time is None
    assert [notice.level for notice in pl.read(frame[::5]).notices] == ["warning"]
    assert pl.read(frame[::5], sample_time=3).sample_time == 3
    assert pl.read(frame.set_axis(0.5 * frame.index), time_unit="min").sample_time == 30


@pytest.mark.parametrize("inputs", [["u"], ["u", "v"]])
def test_a_fit_gives_back_the_load_and_the_noise_that_were_added(inputs):
    random = np.random.default_rng(3)
    moves = random.choice([-1.0, 1.0], (len(inputs), 30)).repeat(50, axis=1)
    load = 1.5 * np.sin(np.arange(1500) / 170)
    noise = random.normal(0, 0.05, 1500)
    plant = pl.model(", ".join(["2*exp(-3*s)/(10*s+1)"] * len(inputs)))
    record = dict(zip(inputs, moves, strict=True)) | {"y": plant.simulate(moves, 1)[0] + load + noise}
    fit = pl.fit(pl.read(record, sample_time=1), inputs, "y")
    assert np.std(fit.load[0] - load) < 0.1
    assert np.corrcoef(fit.residuals[0], noise)[0, 1] > 0.7
    frame = fit.to_frame()
    assert frame[["y model", "y load", "y residual"]].sum(axis=1).to_numpy() == pytest.approx(record["y"])


def test_several_runs_follow_each_other_under_the_signals_names():
    result = pl.closed_loop(LAG, pl.Pid(1, 50), pl.Pid(0.5, 50))
    frame = result.to_frame()
    for run, (_, rows) in zip(result.runs, frame.groupby("run", sort=False), strict=True):
        assert (
            pytest.approx(np.vstack([run.setpoints, run.outputs, run.moves]))
            == rows[["y set point", "y", "u"]].to_numpy().T
        )
    assert run.to_frame()["u1"].to_numpy() == pytest.approx(run.moves[0])
    stretch = pl.start_loop(LAG, pl.Pid(1, 50), scan_time=1).advance(5)
    assert list(stretch.to_frame().columns) == ["r1", "y1", "u1"]


def test_poles_zeros_and_dead_times():
    model = pl.model("(1-4*s)*exp(-3*s)/((3*s+1)*(s^2+s+1))")
    peer = control.tf([-4, 1], np.polymul([3, 1], [1, 1, 1]))
    assert np.sort_complex(model.poles()) == pytest.approx(np.sort_complex(peer.poles()))
    assert (model.zeros(), model.dead_times) == (pytest.approx([0.25]), [[3]])
    square = control.ss(np.diag([-1.0, -2, -3]), [[1, 0], [0, 1], [1, 1]], [[1, 0, 1], [0, 1, 2]], 0)
    assert np.sort_complex(pl.model(square).zeros()) == pytest.approx(np.sort_complex(square.zeros()))
    paths = pl.model("exp(-2*s)/(s+1), (s+4)/(s+3)^2")
    assert (paths.zeros(input=2), paths.poles(1, 1)) == (pytest.approx([-4]), pytest.approx([-1]))
    assert paths.dead_times.tolist() == [[2, 0]]
    with pytest.raises(pl.PlantloopError, match="Choose a path"):
        paths.zeros()


def test_margins_know_the_models_unit_of_time():
    column = pl.model(LAG).replace(time_unit="min")
    design = pl.tune(column)
    for margins in (design.margins, pl.margins(column, design)):
        assert re.search(r"Delay margin: [\d.]+ min", str(margins))
        assert margins.plot().axes[-1].get_xlabel() == "Frequency (rad/min)"


AMBIGUOUS = "Time,PV\n01/01/2026,1\n02/03/2026,3\n05/04/2026,2\n"


def test_python_hears_of_keywords_and_a_command_of_its_flags(tmp_path, capsys):
    for text, keyword, flag in (
        ("u,y\n1,5\n3,4\n2,7\n", "`sample_time`", "--sample-time"),
        (
            "t,y\n" + "".join(f"{n},{-9999 if n % 9 == 4 else 50 + np.sin(n)}\n" for n in range(60)),
            "=-9999`",
            "--missing-value=-9999",
        ),
        (AMBIGUOUS, "`date_order='month-first'`", "--month-first"),
    ):
        try:
            said = " ".join(pl.read(io.StringIO(text)).warnings)
        except pl.PlantloopError as error:
            said = str(error)
        assert keyword in said and "--" not in said
        (tmp_path / "data.csv").write_text(text)
        with pytest.raises(SystemExit):
            main(["inspect", str(tmp_path / "data.csv")])
        printed = capsys.readouterr().err
        assert flag in printed and "`" not in printed


def test_no_message_of_the_engine_names_a_flag():
    engine = ROOT / "engine" / "plantloop"
    named = []
    for path in engine.rglob("*.py"):
        if "cli" in path.relative_to(engine).parts:
            continue
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = (node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings)
        named += [text for text in texts if isinstance(text, str) and re.search(r"[ (]--(?! )", text)]
    assert named == []


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("kind", [np.ndarray.tolist, np.matrix])
def test_time_runs_along_the_longer_side_of_a_nested_list_or_a_matrix(kind):
    rows = np.array([[1.0, 7], [3, 2], [2, 9], [5, 4], [1, 1]])
    for given in (rows, rows.T):
        assert pl.read(kind(given), sample_time=1)["c2"].tolist() == [7, 2, 9, 4, 1]


def test_series_that_cannot_be_aligned_are_refused():
    with pytest.raises(pl.PlantloopError, match="side by side"):
        pl.read({"u": pd.Series([1, 2, 3], [0, 0, 1]), "y": pd.Series([4, 5, 6], [0, 1, 2])})


def test_an_index_of_periods_is_the_time_and_a_date_slices_its_whole_day_as_in_pandas():
    frame = pd.DataFrame({"y": np.sin(np.arange(96))}, pd.period_range("2026-01-20", periods=96, freq="h"))
    days = slice("2026-01-21", "2026-01-22")
    assert pl.read(frame)[days]["y"] == pytest.approx(frame[days]["y"].to_numpy())
