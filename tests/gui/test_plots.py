import numpy as np
import pytest
from PySide6.QtCore import QPointF
from PySide6.QtGui import QColor, QImage
from PySide6.QtWidgets import QFileDialog

from plantloop.core.numbers import TimeUnit
from plantloop.core.presentation import Chart, Panel, Series
from plantloop.core.wall_clock import WallClock
from plantloop_gui import theme
from plantloop_gui.plots.chart_view import ChartView

RED = 1


@pytest.fixture
def plot(qtbot):
    def plot(x, y, style="line"):
        theme.apply("light")
        view = ChartView()
        qtbot.addWidget(view)
        view.resize(800, 500)
        view.show()
        view.show_chart(Chart("Test", "x", (Panel("y", (Series("curve", x, y, style, RED),)),)))
        qtbot.wait(50)
        return view

    return plot


def red_points(view):
    """Where the canvas shows the curve's colour, in the plot's own coordinates."""
    image = view.canvas.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
    pixels = np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), image.width(), 4)[..., :3].astype(int)
    rows, columns = np.nonzero(np.abs(pixels - QColor(theme.LIGHT.series[RED]).getRgb()[:3]).sum(axis=2) < 150)
    box = view.plots[0].view
    return np.array(
        [box.mapSceneToView(QPointF(x + 0.5, y + 0.5)).toTuple() for x, y in zip(columns, rows, strict=True)]
    )


def test_a_red_diagonal_is_drawn_and_the_view_holds_still(plot, qtbot):
    view = plot(np.arange(101.0), np.arange(101.0))
    points, before = red_points(view), view.plots[0].view.viewRange()
    assert len(points) > 600
    assert np.abs(points[:, 0] - points[:, 1]).max() < 1.5
    assert np.ptp(points[:, 0]) > 98
    qtbot.wait(1000)
    assert view.plots[0].view.viewRange() == before


def test_a_million_points_with_bad_samples_keep_their_gap_and_their_spike(plot):
    x = np.arange(1e6)
    y = np.sin(x / 1e5)
    y[[0, 500_000]], y[250_001] = np.nan, 5
    view = plot(x, y)
    points = red_points(view)
    assert np.ptp(points[:, 0]) > 0.99e6
    assert points[points[:, 1].argmax()] == pytest.approx([250_001, 5], rel=0.03)

    view.plots[0].view.setXRange(499_990, 500_010, padding=0)
    near = np.abs(red_points(view)[:, 0] - 500_000)
    assert 0.8 < near.min() < 1.2


def test_a_held_signal_steps_when_it_changes(plot):
    points = red_points(plot(np.array([0.0, 50, 100]), np.array([0.0, 1, 1]), "steps"))
    assert points[np.abs(points[:, 1] - 0.5) < 0.3, 0] == pytest.approx(50, abs=0.5)


def test_the_cursor_reads_the_curve(plot):
    view = plot(np.arange(101.0), 2 * np.arange(101.0))
    view.canvas.scene().sigMouseMoved.emit(view.plots[0].view.mapViewToScene(QPointF(30, 10)))
    assert view.legend.readout.split() == ["x:", "30", "curve:", "60"]


def test_a_plot_exports_as_png_svg_and_csv(plot, monkeypatch, tmp_path):
    view = plot(np.arange(3.0), np.array([1, np.nan, 3]))
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "plot"), ""))
    for action in view.export_menu.actions():
        action.trigger()
    assert QImage(str(tmp_path / "plot.png")).width() == 800
    assert "<svg" in (tmp_path / "plot.svg").read_text()
    assert (tmp_path / "plot.csv").read_text() == "x,y\n0,1\n1,\n2,3\n"


def test_bands_are_shaded_and_points_stand_alone_in_a_true_plane(qtbot):
    view, x = ChartView(), np.linspace(0, 1, 50)
    qtbot.addWidget(view)
    view.resize(700, 400)
    view.show()

    def colour_at(chart, *place):
        view.show_chart(chart)
        qtbot.wait(20)
        point = view.canvas.mapFromScene(view.plots[0].view.mapViewToScene(QPointF(*place)))
        return view.canvas.grab().toImage().pixelColor(point)

    plain, banded = (Chart("", "x", (Panel("y", (Series("y", x, x, width=width),)),)) for width in (None, 0 * x + 0.3))
    assert colour_at(banded, 0.47, 0.67).red() < colour_at(plain, 0.47, 0.67).red() - 20
    points = Series.points("poles", np.array([0.9, -0.5]), np.array([0.3, -0.5]), "crosses")
    plane = Chart("", "x", (Panel("y", (points,)),), is_plane=True)
    assert colour_at(plane, 0.9, 0.3).red() < 100 < colour_at(plane, 0.2, -0.1).red()
    across, up = view.plots[0].view.viewPixelSize()
    assert across == pytest.approx(up, rel=0.02)


def test_a_dated_trend_shows_clock_time_however_it_is_zoomed(plot, qtbot):
    minutes = np.arange(181.0)
    view = plot(minutes, minutes)
    quarter_to_eight = WallClock(zero=7.75 * 3600)
    view.show_chart(Chart.trend("Test", view.chart.panels, TimeUnit.named("min"), quarter_to_eight))
    axis = view.plots[0].bottom

    def ticks():
        qtbot.wait(20)
        ((spacing, places),) = axis.tickValues(*axis.range, axis.width())
        return dict(zip(axis.tickStrings(places, 1, spacing), places, strict=True))

    assert ticks()["09:00"] == pytest.approx(75)
    view.plots[0].view.setXRange(75, 76)
    assert ticks()["09:00:30"] == pytest.approx(75.5)
