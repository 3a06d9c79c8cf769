"""Values computed elsewhere: by R 4.2 (nls, quantreg, melt, emplik) and by brute-force profiles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import elhelpers as el

pytestmark = pytest.mark.filterwarnings("error")
FORMULA = "y ~ exp(-b1*x)/(b2 + b3*x)"
START = {"b1": 0.1, "b2": 0.01, "b3": 0.02}
CERTIFIED = {"b1": 1.9027818370e-01, "b2": 6.1314004477e-03, "b3": 1.0530908399e-02}


def chwirut(x, b1, b2, b3):
    return np.exp(-b1 * x) / (b2 + b3 * x)


@pytest.fixture(scope="module", params=["formula", "function", "built in"])
def fits(request):
    """LS and LAD fits to Chwirut1 without every third response, and LAD with all."""
    whole = el.datasets.chwirut1()
    gaps = whole.assign(y=whole["y"].mask(np.arange(214) % 3 == 2))
    options = {"start": START, "propensity": el.KernelPropensity(bandwidth=214 ** (-1 / 7))}

    def run(data, method):
        if request.param == "formula":
            return el.fit(FORMULA, data, method=method, **options)
        model = chwirut if request.param == "function" else el.models.chwirut
        return el.fit(model, x=data["x"], y=data["y"], method=method, **options)

    return {"ls": run(gaps, "ls"), "lad": run(gaps, "lad"), "whole": run(whole, "lad")}


@pytest.mark.parametrize(
    ("name", "estimate", "objective"),
    [
        ("ls", [0.19994109, 0.0063034653, 0.010194682], 1589.058421),
        ("lad", [0.17855266, 0.0058047515, 0.011255317], 320.8272151),
        ("whole", [0.16911894, 0.0056694730, 0.011633979], 476.2089281),
    ],
)
def test_chwirut_estimates(fits, name, estimate, objective):
    assert fits[name].converged
    assert_allclose(fits[name].params, estimate, rtol=1e-5)
    # The reference objective has ten digits.
    assert objective * (1 - 1e-5) < fits[name].objective <= objective * (1 + 5e-10)


def test_chwirut_reconstitution(fits):
    table = fits["ls"].impute()
    assert_allclose(table["propensity"][:3], [0.6263704836, 0.6342821354, 0.6412453623], rtol=1e-9)
    expected = [100.971571, 83.931481, 61.704539, 70.259564]
    assert_allclose(table["reconstituted"][:4], expected, rtol=1e-5)


def test_chwirut_mean(fits):
    row = fits["ls"].mean().conf_int(statistic="el").iloc[0]
    assert_allclose(row.iloc[:3].to_numpy(float), [30.166048, 27.123167, 33.471450], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "imputed", "expected"),
    [
        ("ls", False, [0.2207408437, 0.2258809716]),
        ("lad", False, [1.647505266, 1.635763812]),
        ("ls", True, [0.3491494, 0.3604085]),
    ],
)
def test_chwirut_statistics(fits, name, imputed, expected):
    tests = [fits[name].test(CERTIFIED, statistic=s, imputed=imputed) for s in ("el", "quadratic")]
    assert_allclose([test.statistic for test in tests], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "start", "expected"),
    [
        (
            "Ozone ~ a + b*Temp + c*Wind",
            {"a": 0, "b": 0, "c": 0},
            [
                [-71.033218, -110.176926, -21.474401],
                [1.840179, 1.425053, 2.218590],
                [-3.055491, -5.092485, -1.591263],
            ],
        ),
        (
            "Ozone ~ a*exp(b*Temp - c*Wind)",
            {"a": 1, "b": 0.05, "c": 0.1},
            [
                [3.168838, 0.597735, 45.21903],
                [0.04174661, 0.017192, 0.057664],
                [0.08392856, 0.039631, 0.168952],
            ],
        ),
    ],
)
def test_airquality_intervals(formula, start, expected):
    fit = el.fit(formula, el.datasets.airquality(), start=start)
    table = fit.conf_int(statistic="el")
    assert (fit.n_observed, fit.n_missing) == (116, 37)
    assert (table["status"] == "ok").all()
    assert_allclose(table[["estimate", "lower", "upper"]], expected, rtol=1e-4)
