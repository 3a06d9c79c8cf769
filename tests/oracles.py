"""Slow, plain implementations that share no code with the library."""

import numpy as np
from scipy import optimize


def exact_el(scores):
    """Return -2 log of the EL ratio of an n x d matrix, by Newton's method with step halving."""
    g = np.linalg.qr(np.reshape(scores, (len(scores), -1)))[0]
    multiplier, height = np.zeros(g.shape[1]), 0.0
    for _ in range(60):
        u = g / (1 + g @ multiplier)[:, None]
        step = np.linalg.lstsq(u, np.ones(len(g)))[0]
        if u.sum(axis=0) @ step < 1e-12:
            return 2 * height
        if (g @ step >= 0).all():
            break
        while (z := 1 + g @ (multiplier + step)).min() <= 0 or np.log(z).sum() < height - 1e-13:
            step /= 2
        multiplier, height = multiplier + step, np.log(z).sum()
    return np.inf


def quadratic(scores):
    """Return the quadratic approximation, as printed: s' B^-1 s."""
    total = scores.sum(axis=0)
    return total @ np.linalg.solve(scores.T @ scores, total)


def adjusted_el(scores):
    """Return adjusted EL, for scores that have no row of zeros."""
    extra = -max(1, np.log(len(scores)) / 2) * scores.mean(axis=0)
    return exact_el(np.vstack([scores, extra]))


def least_value(function, low, high, points=25):
    """Minimise a function of one variable: first on a grid, then around the grid's best point."""
    grid = np.linspace(low, high, points)
    k = np.argmin([function(t) for t in grid])
    assert 0 < k < points - 1, "The minimum is not inside the range searched."
    options = {"xatol": 1e-8 * (high - low)}
    bounds = (grid[k - 1], grid[k + 1])
    return optimize.minimize_scalar(function, bounds=bounds, method="bounded", options=options).fun


def lad_programme(design, y, bounds=None, weight=None):
    """Return the least weighted sum of absolute residuals of a linear model, as an LP."""
    n, d = design.shape
    weight = np.ones(n) if weight is None else weight
    found = optimize.linprog(
        np.concatenate([np.zeros(d), weight, weight]),
        A_eq=np.hstack([design, np.eye(n), -np.eye(n)]),
        b_eq=y,
        bounds=list(bounds or [(None, None)] * d) + [(0, None)] * (2 * n),
    )
    assert found.success
    return found.fun


def kernel_propensity(x, observed, bandwidth):
    """Return the paper's kernel estimate for one covariate, from the whole n x n matrix."""
    kernel = 0.75 * np.maximum(0, 1 - np.subtract.outer(x, x) ** 2 / bandwidth**2)
    return kernel @ observed / np.maximum(1, kernel.sum(axis=1))
