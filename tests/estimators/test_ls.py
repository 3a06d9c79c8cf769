"""Least squares, against closed forms and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import elhelpers as el
from elhelpers.estimators import Status, least_squares
from tests.estimators.problems import linear_sample

pytestmark = pytest.mark.filterwarnings("error", "ignore:On a bound")
TIGHT = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1, 1e9]])
def test_a_weighted_linear_fit_is_the_closed_form(units):
    rng = np.random.default_rng(0)
    design, y, weight = rng.normal(size=(30, 3)), rng.normal(size=30), rng.integers(0, 3, 30)
    expected, (total,), *_ = np.linalg.lstsq(design * weight[:, None], y * weight)
    found = least_squares(linear_sample(design * units, y, weight=1.0 * weight), np.zeros((1, 3)))
    assert found.converged[0]
    assert_allclose(found.beta[0] * units, expected, rtol=1e-10)
    assert found.objective[0] == pytest.approx(total, rel=1e-12)


@settings(max_examples=80)
@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([0, 3, 30]))
def test_bounded_linear_fits_agree_with_scipy(seed, d, shared):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(25, d)) + shared * rng.normal(size=(25, 1))
    y = design @ rng.normal(size=d) + rng.normal(size=25)
    lower = np.where(rng.random(d) < 0.7, -rng.random(d), -np.inf)
    upper = np.where(rng.random(d) < 0.7, rng.random(d), np.inf)
    expected = optimize.lsq_linear(design, y, (lower, upper), method="bvls", tol=1e-14)
    found = least_squares(linear_sample(design, y, lower, upper), np.zeros((1, d)))
    assert found.converged[0]
    assert ((lower <= found.beta) & (found.beta <= upper)).all()
    assert found.objective[0] == pytest.approx(2 * expected.cost, rel=1e-9)
    assert_allclose(found.beta[0], expected.x, atol=1e-6)


@pytest.mark.parametrize(
    "bounds",
    [{}, {"b1": (0, 0.15)}, {"b2": (0.007, 1), "b3": (0, 0.009)}, {"b1": (0, 1), "b3": (0.012, 1)}],
)
def test_bounded_nonlinear_fits_agree_with_scipy(bounds):
    data = el.datasets.chwirut1()
    x, y = data["x"].to_numpy(), data["y"].to_numpy()
    lower, upper = np.transpose([bounds.get(b, (-np.inf, np.inf)) for b in ("b1", "b2", "b3")])
    start = np.clip([0.1, 0.01, 0.02], lower + 1e-4, upper - 1e-4)
    expected = optimize.least_squares(
        lambda b: y - np.exp(-b[0] * x) / (b[1] + b[2] * x), start, bounds=(lower, upper), **TIGHT
    )
    found = el.fit(el.models.chwirut, x=x, y=y, start=start, bounds=bounds)
    assert found.converged
    assert_allclose(found.params, expected.x, rtol=1e-5)
    assert found.objective <= 2 * expected.cost * (1 + 1e-10)


@pytest.mark.parametrize("errors", ["normal", "cauchy"])
def test_scipy_cannot_improve_a_fit_that_is_called_converged(errors):
    batch = el.designs.two_compartment(60, errors).batch(np.random.default_rng(1), 40)
    found, model = batch.estimates("ls"), batch.model
    assert found.converged.sum() >= 25
    for k in np.flatnonzero(found.converged):
        x, y = batch.x[k][None, :, batch.observed[k]], batch.y[k, batch.observed[k]]

        def residuals(beta, x=x, y=y):
            return y - model.value(x, beta[None])[0]

        assert found.objective[k] == pytest.approx(np.square(residuals(found.beta[k])).sum())
        polished = optimize.least_squares(residuals, found.beta[k], method="lm")
        assert found.objective[k] <= 2 * polished.cost * (1 + 1e-7)


def test_an_unfinished_search_is_not_converged():
    batch = el.designs.two_compartment(100).batch(np.random.default_rng(2), 5)
    found = least_squares(batch.complete, 2 * batch.start, 1)
    assert (found.status == Status.ITERATION_LIMIT).all() and not found.converged.any()
