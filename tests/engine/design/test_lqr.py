"""LQR's own weights on plants in any units, and Q and R against python-control."""

import control
import numpy as np
import pytest
from columns import state_space
from equations import TWO_TANKS

import plantloop as pl

pytestmark = pytest.mark.usefixtures("one_thread")
Q = np.array([[3, 1, 0], [1, 2, 0], [0, 0, 0.0]])
R = np.array([[2, -0.5], [-0.5, 1]])


def untidy_plant(outputs=2, sample_time=None):
    random = np.random.default_rng(outputs)
    a = random.normal(size=(3, 3)) * 0.4
    return state_space(a, random.normal(size=(3, 2)), random.normal(size=(outputs, 3)), sample_time=sample_time)


def law_at(design, point):
    law = design.diagram.blocks[0]
    return law.c @ np.linalg.solve(point * np.eye(len(law.a)) - law.a, law.b) + law.d


@pytest.mark.parametrize(
    "plant",
    [
        untidy_plant(),
        untidy_plant(outputs=3),
        untidy_plant(outputs=1, sample_time=0.5),
        state_space([[-1, 0, 0], [1, -0.1, 0], [0, 1, 0]], [[1, 0], [0, 2], [0, 0]], [[1, 0, 0], [0, 0, 1]]),
    ],
    ids=["square", "tall", "wide and discrete", "triangular with an integrator"],
)
def test_no_unit_changes_the_default_gain_or_its_observer(plant):
    inputs = np.array([1e5, 1e-4])
    outputs = np.array([1e-3, 1e6, 40])[: len(plant.c)]
    converted = plant.replace(b=plant.b / inputs, c=outputs[:, None] * plant.c)
    first, second = (pl.place(model, observer_speed=1) for model in (plant, converted))
    np.testing.assert_allclose(second.feedback / inputs[:, None], first.feedback, rtol=1e-6, atol=1e-9)
    read = np.concatenate([outputs, outputs, inputs])
    np.testing.assert_allclose(law_at(second, 2j) * read / inputs[:, None], law_at(first, 2j), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(
    "plant",
    [
        "low-power-turbine",
        TWO_TANKS,
        "1e7/((1000*s+1)*(100*s+1))",
        "1e-6/(s*(0.01*s+1))",
        "1e-5/(s^2+0.01*s+1)",
        "1e6/(10*s+1), 1/(5*s+1); 1/(3*s+1), -1e-6/(s+1)",
    ],
    ids=range(6),
)
def test_the_default_is_robust_and_keeps_to_the_plants_pace(plant):
    design = pl.place(plant)
    open_loop = np.linalg.eigvals(design.model.a)
    assert np.abs(design.poles).max() < 3 * np.abs(open_loop).max()
    assert design.poles.real.max() < min(1.15 * open_loop.real.max(), -0.02 * np.abs(open_loop).max())
    assert design.trial.runs[0].tone == "good"


def test_the_weights_that_are_shown_give_the_same_gain_and_unit_weights_keep_their_meaning():
    design = pl.place("low-power-turbine")
    assert design.input_weights == pytest.approx([1 / 0.03]) and len(design.weight_tables()[0].rows) == 4
    again = pl.place("low-power-turbine", output_weights=design.output_weights, input_weights=design.input_weights)
    np.testing.assert_allclose(again.feedback, design.feedback, rtol=1e-8)
    raw = pl.place("low-power-turbine", input_weights=1)
    assert raw.poles.real.min() == pytest.approx(-2.39e9, rel=0.01)
    assert "weights-far-apart" in [notice.code for notice in raw.notices]


@pytest.mark.parametrize("sample_time", [None, 0.5])
def test_q_and_r_are_python_controls(sample_time):
    plant = untidy_plant(sample_time=sample_time)
    peer = control.dlqr if sample_time else control.lqr
    for given, q, r in [
        ({"q": Q, "r": R}, Q, R),
        ({"q": "3 1 0\n1 2 0\n0 0 0", "r": "[[2, -0.5], [-0.5, 1]]"}, Q, R),
        ({"q": [1, 2, 3], "input_weights": 3}, np.diag([1, 2, 3]), 9 * np.eye(2)),
        ({"r": 4}, plant.c.T @ plant.c, 4 * np.eye(2)),
    ]:
        expected, *_ = peer(plant.a, plant.b, q, r)
        np.testing.assert_allclose(pl.place(plant, observer_speed=1, **given).feedback, expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"q": [1, 2]}, "3 for its diagonal, or 3 by 3"),
        ({"q": "1, 2; 3"}, "rows of equal length"),
        ({"q": "heavy"}, "must be numbers"),
        ({"q": ";"}, "3 by 3"),
        ({"q": [1, np.nan, 1]}, "finite"),
        ({"q": [1, -1, 1]}, "semidefinite"),
        ({"r": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"r": [[1, 1], [1, 1]]}, "positive definite"),
        ({"r": 0}, "positive definite"),
        ({"r": [1j, 1]}, "must be a number"),
        ({"q": 1, "output_weights": 1}, "not both"),
        ({"r": 1, "input_weights": 1}, "not both"),
    ],
)
def test_bad_weights_are_refused_with_their_cause(given, cause):
    with pytest.raises(pl.PlantloopError, match=cause):
        pl.place(untidy_plant(), **given)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_weights_may_be_numpy_matrices():
    design = pl.place(control.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0), q=np.matrix("1 0; 0 0"), r=np.matrix(1))
    np.testing.assert_allclose(design.feedback, [[1, np.sqrt(2)]])


def test_a_path_in_very_small_units_keeps_its_state():
    poles = [np.sort(pl.place(plant).poles) for plant in ("1e6/(10*s+1), 1e-6/(3*s+1)", "1/(10*s+1), 1/(3*s+1)")]
    np.testing.assert_allclose(*poles, rtol=1e-6)
