import numpy as np
import plants
import pytest
import scipy.signal

from plantloop.identify.least_squares import regress, triangle_from_products, window_products
from plantloop.identify.linear.prediction_error import ErrorEquation, PolynomialOrders
from plantloop.identify.linear.state_space import Aligned, Innovations, Refinement
from plantloop.identify.record import even_record
from plantloop.identify.validation.kernels import autoregression
from plantloop.models.linear.filters import filtered, output_of
from plantloop.models.linear.matrices import System


@pytest.mark.parametrize("apart", [1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-7])
def test_a_regression_loses_no_digits_however_alike_its_terms(apart):
    random = np.random.default_rng(0)
    terms = (random.normal(size=5000) + apart * random.normal(size=(6, 5000))) * np.geomspace(1e-6, 1e6, 6)[:, None]
    sizes = np.linalg.norm(terms, axis=1)
    target = random.normal(size=6) / sizes @ terms + 0.01 * apart * random.normal(size=5000)
    expected = np.linalg.lstsq(terms.T / sizes, target)[0] / sizes
    np.testing.assert_allclose(regress(terms, target), expected, rtol=1e-7)
    if not 1e-4 < apart < 1e-2:
        assert (triangle_from_products(terms @ terms.T) is None) == (apart <= 1e-4)


@pytest.mark.parametrize("fault", [0, np.nan, np.inf])
def test_a_signal_without_a_size_is_left_to_qr(fault):
    assert triangle_from_products(np.diag([1, fault])) is None


@pytest.mark.parametrize(("rows", "depth", "stride"), [(300, 8, 1), (9, 8, 1), (50, 2, 1), (12_000, 5, 9), (30, 8, 3)])
def test_the_hankel_matrixs_products_are_those_of_its_rows(rows, depth, stride):
    run = np.random.default_rng(0).normal(1, 1, (3, rows))
    count = rows - (depth - 1) * stride
    hankel = np.vstack([np.ones(count), *(run[:, lag * stride :][:, :count] for lag in range(depth))])
    np.testing.assert_allclose(window_products(run, depth, stride), hankel @ hankel.T, atol=1e-10)


@pytest.mark.parametrize("order", [0, 1, 2, 3, 4, 5, 8, 9, 40])
def test_a_filter_agrees_with_scipys_and_dies_away_to_zero(order):
    random = np.random.default_rng(order)
    numerator, signals = np.array([0, 0, 0.5, 0, -1.0]), random.normal(size=(2, 100))
    denominator = 2 * np.atleast_1d(np.poly(random.uniform(-0.6, 0.6, order)))
    for rows in (1, 3, 100):
        expected = scipy.signal.lfilter(numerator, denominator, signals[:, :rows])
        np.testing.assert_allclose(filtered(numerator, denominator, signals[:, :rows]), expected, atol=1e-10)
    assert not filtered(numerator, denominator, np.eye(1, 3000))[0, 2000:].any()


def test_an_autoregression_is_recovered_from_its_exact_covariances():
    polynomial = np.poly([0.8, -0.5, 0.3])
    impulse = scipy.signal.lfilter([1], polynomial, np.eye(1, 500)[0])
    covariance = 4 * np.correlate(impulse, impulse, "full")[499:510]
    variance, found = autoregression(covariance, covariance[0], 10_000)
    assert variance == pytest.approx(4)
    np.testing.assert_allclose(found, np.pad(polynomial, (0, 7)), atol=1e-10)


def test_a_regression_with_a_repeated_term_shares_its_weight():
    first, second = np.random.default_rng(0).normal(size=(2, 2000))
    np.testing.assert_allclose(regress(np.array([first, second, first]), 4 * first - second), [2, -1, 2])


def test_a_long_run_carries_its_state_from_block_to_block():
    system = System(*plants.random_system(5, 2, 3, 0))._replace(d=np.ones((3, 2)))
    inputs = np.random.default_rng(0).normal(size=(2, 8002))
    np.testing.assert_allclose(output_of(system, inputs), plants.run_system(system, inputs), atol=1e-10)


@pytest.mark.parametrize("focus", ["prediction", "simulation"])
def test_a_refinements_jacobian_agrees_with_differences(focus):
    random = np.random.default_rng(0)
    runs = [tuple(random.normal(size=(2, 2, rows))) for rows in (4100, 37)]
    first = Innovations(*plants.random_system(3, 2, 2, 0), 0.01 * random.normal(size=(3, 2)), np.eye(2))
    problem = Refinement(Aligned(runs, has_direct_term=True), first, focus)
    assert_jacobian(problem.errors, problem.start)


@pytest.mark.parametrize("orders", [{"a": 3, "c": 2, "is_coupled": True}, {"f": 2}, {"f": 3, "c": 1, "d": 2}])
def test_a_polynomial_models_jacobian_agrees_with_differences(orders):
    random = np.random.default_rng(0)
    record = even_record([plants.signals(*random.normal(size=(2, 2, rows))) for rows in (90, 60)], (), (), (), [])
    equation = ErrorEquation(record, 1, PolynomialOrders((1, 4), b=3, **orders))
    assert_jacobian(equation.errors, random.uniform(-0.3, 0.3, equation.size + 2 * equation.orders.start_size))


def assert_jacobian(errors, values):
    changes = [
        errors(values + nudge).residual - errors(values - nudge).residual for nudge in 1e-6 * np.eye(len(values))
    ]
    np.testing.assert_allclose(errors(values).jacobian(), np.array(changes) / 2e-6, rtol=1e-5, atol=1e-5)
