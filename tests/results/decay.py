"""A decay curve with responses missing at random, and its scores written out by hand."""

import numpy as np
import pandas as pd
import pytest

import elhelpers as el
from tests import oracles

FORMULA, TRUTH, BANDWIDTH = "y ~ a*exp(-b*x)", {"a": 5.0, "b": 0.7}, 0.8

_rng = np.random.default_rng(0)
X = _rng.uniform(0, 3, 80)
SEEN = _rng.random(80) < 0.95 - 0.1 * X
Y = np.where(SEEN, 5 * np.exp(-0.7 * X) + 0.4 * _rng.laplace(size=80), np.nan)


def data():
    return pd.DataFrame({"x": X, "y": Y}, index=[f"row {i}" for i in range(80)])


def fit(frame=None, **options):
    options = {"start": TRUTH, "propensity": el.KernelPropensity(BANDWIDTH)} | options
    return el.fit(FORMULA, data() if frame is None else frame, **options)


def unconverged():
    """Return a fit whose minimum is at infinity."""
    y = np.where(SEEN, -1 - X, np.nan)
    with pytest.warns(el.InferenceWarning):
        return el.fit("y ~ exp(a + b*x)", {"x": X, "y": y}, start=TRUTH)


def reconstituted(params):
    fitted = params["a"] * np.exp(-params["b"] * X)
    chance = oracles.kernel_propensity(X, SEEN, BANDWIDTH)
    return fitted + np.where(SEEN, (Y - fitted) / chance, 0)


def scores(a, b, method="ls", y=Y):
    """Return the scores of the rows in which `y` is known."""
    x, y = X[~np.isnan(y)], y[~np.isnan(y)]
    curve = np.exp(-b * x)
    residual = y - a * curve
    psi = residual if method == "ls" else np.sign(residual)
    return psi[:, None] * np.column_stack([curve, -a * x * curve])


def ends(table):
    return table[["lower", "upper"]].to_numpy(float)


def label(options):
    """Name a test after its options."""
    return ",".join(v if isinstance(v, str) else k for k, v in options.items()) or "default"
