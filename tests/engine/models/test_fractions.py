"""Matrix fractions against closed forms, and against the responses of the models that they came from."""

import numpy as np
import pytest
from columns import state_space

import plantloop as pl

SIDES = ("left", "right")


def response_of(fraction, point):
    numerator, denominator = (
        sum(matrix * point**power for power, matrix in enumerate(part[::-1]))
        for part in (fraction.numerator, fraction.denominator)
    )
    return (
        numerator @ np.linalg.inv(denominator) if fraction.side == "right" else np.linalg.solve(denominator, numerator)
    )


def random_model(order, outputs, inputs, **more):
    random = np.random.default_rng(order)
    a = 0.15 * random.normal(size=(order, order)) - 0.5 * np.eye(order)
    shapes = (order, inputs), (outputs, order), (outputs, inputs)
    return state_space(a, *(random.normal(size=shape) for shape in shapes), **more)


@pytest.mark.parametrize("side", SIDES)
def test_one_path_gives_its_polynomials_without_what_cancels(side):
    converted = pl.convert("(s+3)*(s+5)*exp(-2*s)/((s+1)*(s+2)*(s+5))", f"{side}-fraction")
    np.testing.assert_allclose(converted.fraction.denominator.ravel(), [1, 3, 2])
    np.testing.assert_allclose(converted.fraction.numerator.ravel(), [0, 1, 3])
    np.testing.assert_allclose(converted.fraction.in_time_unit(60).denominator.ravel(), [1, 180, 7200])
    assert converted.present(converted.held_time).tables[-1].rows == (("u", "2 s"),)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    ("model", "left", "right"),
    [
        (random_model(7, 3, 2), (3, 2, 2), (4, 3)),
        (random_model(5, 1, 3, sample_time=2.0), (5,), (2, 2, 1)),
        ("1/(s+1), 2/(s+1); 3/(s+1), 6/(s+1)", (1, 0), (1, 0)),
        ("1/s^2, 0; 1/s, 1/(s+1)", (2, 1), (2, 1)),
        ("0, 1/(s+1); 0, 2/(s+1)^2", (1, 1), (0, 2)),
        ("1e6/(1000*s+1), 2/(5000*s+1); 3/(200*s+1), -1e-6/((700*s+1)*(90*s+1))", (2, 3), (2, 3)),
    ],
    ids=range(6),
)
def test_a_fraction_is_coprime_and_has_the_models_response(model, left, right, side):
    model = pl.model(model)
    converted = pl.convert(model, f"{side}-fraction")
    assert converted.fraction.degrees == (left if side == "left" else right)
    assert converted.match > 99.99
    for frequency in (1e-3, 0.4):
        point = np.exp(1j * frequency * model.period) if model.period else 1j * frequency
        exact = model.frequency_response([frequency])[..., 0]
        np.testing.assert_allclose(response_of(converted.fraction, point), exact, rtol=1e-6, atol=1e-12)


def test_what_polynomials_cannot_hold_is_refused():
    fast = pl.convert("1/((s+1)*(2*s+1)*(3*s+1)*(4*s+1)*(5*s+1)*(6*s+1)*(7*s+1))", "state-space")
    with pytest.raises(pl.PlantloopError, match="sampled too fast"):
        pl.convert(pl.convert(fast, "discrete", sample_time=0.005), "left-fraction")
    with pytest.raises(pl.PlantloopError, match="no dynamics"):
        pl.convert("2", "right-fraction")
    with pytest.raises(pl.PlantloopError, match="discrete first"):
        pl.convert("ogunnaike-ray", "right-fraction")


@pytest.mark.parametrize(
    ("plant", "delays"),
    [
        ("exp(-3*s)/(s+1), 1/s", {"u1": 3}),
        ("1/(s+1), 2/(s+2); exp(-4*s)/(s+3), exp(-4*s)/(s+4)", {"y2": 4}),
    ],
)
def test_each_dead_time_is_shown_at_its_signal(plant, delays):
    table = pl.convert(plant, "left-fraction").to_frame("Dead times outside the fraction")
    assert table["Dead time (s)"].to_dict() == delays
