import numpy as np
import plants
import pytest
import scipy.signal

import plantloop as pl

B, A = [0, 0, 1, 0.5], [1, -1.5, 0.7]
FREQUENCIES = np.array([0, 0.1, 0.4, 1])


def record(noise=([1], [1]), rows=2000):
    u, e = np.random.default_rng(0).normal(size=(2, rows))
    return plants.signals(40 + u, 7 + scipy.signal.lfilter(B, A, u) + scipy.signal.lfilter(*noise, 0.05 * e))


@pytest.mark.parametrize("delay", [2, None])
@pytest.mark.parametrize(
    ("structure", "noise"),
    [
        ("arx", ([1], A)),
        ("armax", ([1, -0.6], A)),
        ("oe", ([1], [1])),
        ("bj", ([1], [1, -0.5])),
        ("subspace", ([1], A)),
    ],
)
def test_an_estimate_finds_the_plant(structure, noise, delay):
    model = pl.estimate(record(noise), structure=structure, order=2, delay=delay)
    true = scipy.signal.freqz(B, A, FREQUENCIES)[1]
    np.testing.assert_allclose(model.frequency_response(FREQUENCIES)[0, 0], true, rtol=0.01)
    assert model.inputs[0].operating_value == pytest.approx(40, abs=0.1)


def test_an_arx_estimate_is_the_least_squares_solution():
    data = record(([1], A))
    u, y = data["u1"], data["y1"]
    expected = np.linalg.lstsq(np.transpose([-y[2:-1], -y[1:-2], u[1:-2], u[:-3], np.ones(len(y) - 3)]), y[3:])[0]
    model = pl.estimate(data, "u1", "y1", structure="arx", order=2, delay=2)
    np.testing.assert_allclose([*model.a[0, 0, 1:], *model.b[0, 0, 2:]], expected[:4], rtol=1e-8)


def test_a_design_repeats_that_nothing_was_checked_and_what_was_assumed():
    data = record()
    gapped = plants.signals(data["u1"], np.where(np.arange(data.rows) == 500, np.nan, data["y1"]))
    warnings = " ".join(pl.tune(pl.estimate(gapped, structure="oe", order=2, delay=2), rule="simc").warnings)
    assert "without checks" in warnings
    assert "missing or unevenly spaced rows" in warnings


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"structure": "auto"}, "one of the structures"),
        ({"order": None}, "needs an order"),
        ({"horizon": 5}, "'Horizon' has no effect"),
        ({"loop": "closed"}, "loop to be open"),
        ({"order": 30}, "Too few samples"),
        ({"input": "flow"}, "flow"),
        ({"data": plants.signals(np.ones(50), np.arange(50))}, "u1 never moves"),
        ({"data": plants.signals([np.arange(50) % 3] * 2, np.arange(50))}, "move together"),
    ],
)
def test_what_cannot_be_estimated_is_refused(settings, message):
    with pytest.raises(pl.PlantloopError, match=message):
        pl.estimate(**{"data": record(rows=50), "structure": "arx", "order": 2, "delay": 1} | settings)
