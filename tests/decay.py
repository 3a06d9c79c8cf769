"""One small data set with missing responses, and everything that a user would ask of its fit.

Responses are whole numbers and x is in eighths, so narrower types hold both exactly.
"""

import functools

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import elhelpers as el

FORMULA = "y ~ a*exp(-b*x)"
START = {"a": 80, "b": 1}
N = 80


def curve(x, a, b):
    return a * np.exp(-b * x)


def table():
    """Return columns x (with zeros), y (20 of 80 missing) and a 0/1 column z."""
    rng = np.random.default_rng(0)
    x, z = rng.integers(0, 33, N) / 8, rng.integers(0, 2, N).astype(float)
    y = np.round(curve(x, 100, 0.5) + 4 * rng.normal(size=N))
    y[rng.random(N) < 0.25] = np.nan
    return pd.DataFrame({"x": x, "y": y, "z": z})


def fit(data, formula=FORMULA, start=START, **options):
    return el.fit(formula, data, start=start, **options)


def results(result, units=1.0):
    """Return every number that a fit reports, with the parameters divided by `units`."""
    assert result.converged and not result.warnings
    summary, intervals = result.summary(), result.conf_int(statistic="el")
    ends = ["estimate", "lower", "upper"]
    return {
        "counts": [result.n_observed, result.n_missing, result.objective],
        "params": result.params.to_numpy() / units,
        "summary": summary.table[ends].to_numpy(float).T / units,
        "intervals": intervals[ends].to_numpy(float).T / units,
        "impute": result.impute().to_numpy(float),
        "predict": result.predict().to_numpy(),
        "mean": result.mean().conf_int()[ends].to_numpy(float),
    }


def assert_same(found, expected):
    for name, values in expected.items():
        assert np.isfinite(values).all(), name
        assert_allclose(found[name], values, rtol=1e-6, err_msg=name)


@functools.cache
def _clean():
    return results(fit(table()))


def assert_clean(result, units=1.0):
    """Check that a fit reports what the plain DataFrame of floats gives."""
    assert_same(results(result, units), _clean())
